"""Every row of a log counts once, whatever is done to its files."""

import datetime as dt
import gzip
import json
import os
import random
import shutil
import subprocess
from collections import Counter

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.formats.contents import Contents
from dcube_spark.sources import listing
from dcube_spark.sources.following import cutter, index
from dcube_spark.storage.location import locate
from dcube_spark.storage.splicing import parquet_bytes
from dcube_spark.workflows.run import Run
from growing import START, killed_after, story, watch
from rotating import FORMATS, Server, values_in

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")


def rows_of(count, first=0):
    return [(f"u{n}é", f"/p{n}x", START + dt.timedelta(minutes=n)) for n in range(first, first + count)]


def run_among_changes(server, look, patch, rng):
    """Looks now and then until the log is written. The server also acts within a look, and some looks are killed."""
    is_writing = True

    def disturbed(function):
        def call(*arguments):
            while is_disturbed and rng.random() < 0.1 and server.step():
                pass
            return function(*arguments)

        return call

    for owner, name in ((listing, "listed_file"), (Contents, "__init__"), (Contents, "_stored")):
        patch.setattr(owner, name, disturbed(getattr(owner, name)))
    is_disturbed = False
    look()
    while is_writing:
        is_writing = all(server.step() for _ in range(rng.choice([1, 1, 2, 3, 12])))
        is_disturbed = rng.random() < 0.3
        if rng.random() < 0.15:
            with killed_after(rng.randrange(14)):
                look()
            is_writing = server.step()
        look()
    is_disturbed = False
    look()


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("seed", [*range(120), 234, 251, 253])
def test_under_any_mix_of_changes_and_kills_each_row_is_added_once(seed, tmp_path, monkeypatch):
    form, rng, rows = list(FORMATS)[seed % 6], random.Random(seed), rows_of(60)
    server, tensor = Server(tmp_path / "logs", seed, form, rows), tmp_path / "tensor"
    data = tmp_path / rng.choice(["logs", "logs/app.log", "logs/*.log"])
    (tmp_path / "logs/other.txt").write_text("not\nan input\n" * (data.name != "logs"))
    if rng.random() < 0.3:  # As if the files were too large to keep in memory.
        monkeypatch.setattr(cutter, "_MOST_HELD", 0)
    dims = FORMATS[form][2]
    reading = {"dims": dims, "bucket": {dims.split(",")[2]: "1s"}, "append": True}
    run_among_changes(server, lambda: dc.prepare(data, tensor, **reading), monkeypatch, rng)
    for dim, values in enumerate(zip(*rows, strict=True)):
        count, found = values_in(tensor, dim=dim)
        assert (count, Counter(str(value)[:19] for value in found.elements())) == (60, Counter(map(str, values)))


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(12))
def test_the_alerts_are_those_of_the_whole_log_read_at_once(seed, tmp_path, monkeypatch):
    rows = [tuple(row.values()) for row in pa.concat_tables(story(600)).sort_by("time").to_pylist()]
    form, rng, state = ["csv", "quoted", "json", "zeek"][seed % 4], random.Random(seed), tmp_path / "state"
    server = Server(tmp_path / "logs", seed, form, rows)
    (whole := tmp_path / "whole.log").write_bytes(server.file.read_bytes() + b"".join(reversed(server.lines)))
    data = tmp_path / rng.choice(["logs", "logs/app.log"])
    run_among_changes(server, lambda: watch(data, state), monkeypatch, rng)
    assert dc.alerts(state) == watch(whole, tmp_path / "at-once") != []


class Log:
    """A folder of CSV files, and a tensor that is appended to from it."""

    def __init__(self, folder):
        self.folder, self.tensor = folder / "logs", folder / "tensor"

    def write(self, name, numbers, header="user,n\n", end="", mode="w"):
        (file := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        data = (header + "".join(f"u{n},{n}\n" for n in numbers) + end).encode()
        with open(file, mode + "b") as stream:
            stream.write(gzip.compress(data) if name.endswith(".gz") else data)
        return file

    def add(self, name, numbers, end=""):
        return self.write(name, numbers, "", end, "a")

    def append(self, name="", **options):
        """The number of rows that the tensor then has."""
        dc.prepare(self.folder / name, self.tensor, **{"dims": "user,n", "append": True} | options)
        return values_in(self.tensor)[0]


@pytest.fixture
def log(tmp_path):
    return Log(tmp_path)


def test_a_last_line_counts_at_once_and_is_corrected_if_it_was_only_half(log):
    log.write("a.csv", [1], end="u22,2")
    log.write("b.csv", [3], end="u4,4")
    assert log.append() == 4
    log.add("a.csv", [], "2\nu5")
    (log.folder / "b.csv").rename(log.folder / "c.csv")
    assert log.append() == 4 and set(values_in(log.tensor, dim=1)[1]) == {"1", "22", "3", "4"}
    log.add("a.csv", [], ",5\n")
    assert log.append() == 5 == dc.detect(log.tensor, k=1).run["rows"]["read"]


def test_a_last_line_counts_for_good_in_a_compact_copy_and_after_a_day(log, tmp_path, monkeypatch):
    log.write("a.csv", [1], end="u2,2")
    log.write("b.csv", [3], end="u4")
    log.append()
    compact = dc.prepare(log.tensor, tmp_path / "compact")
    monkeypatch.setattr("dcube_spark.sources.following.tails.FINISHED_AFTER", -1)
    with pytest.warns(dc.DCubeWarning, match=r"b\.csv ends in 'u4', which is not a whole row"):
        assert log.append() == 3
    log.add("a.csv", [], "\nu5,5\n")
    dc.prepare(log.folder, compact, append=True)
    assert log.append() == 4 == values_in(compact)[0]


def test_a_row_that_a_plain_prepare_met_half_written_counts_once(log):
    log.write("a.csv", [1], end="u22,2")
    dc.prepare(log.folder, log.tensor, "user,n")
    log.add("a.csv", [], "2\nu3,3\n")
    with pytest.warns(dc.DCubeWarning, match="counted before its end, '2', was written"):
        assert log.append() == 3


@pytest.mark.parametrize(("time", "windows"), [("2025-03-02 00:01", 1), ("2025-03-0", 0), ("2925-03-02 00:01", 0)])
def test_a_last_row_with_no_line_break_closes_a_window_if_its_time_can_be_true(time, windows, tmp_path):
    (file := tmp_path / "a.csv").write_text(f"user,item,time\na,b,2025-03-01 10:00\na,b,{time}")
    watch(file, tmp_path / "state")
    assert len(list(tmp_path.glob("state/windows/*"))) == windows


@pytest.mark.parametrize("name", ["app.log", "*.log"])
@pytest.mark.parametrize("header", ["", "user,item,time\n"])
def test_rows_that_are_rotated_away_after_a_look_at_an_empty_log_count(name, header, log, tmp_path):
    log.write("app.log", [], header)
    watch(log.folder / name, tmp_path / "state")
    log.write("app.log.1", [], "user,item,time\na,b,2025-03-01 10:00\n")
    log.write("app.log", [], "user,item,time\nc,d,2025-03-01 11:00\n")
    watch(log.folder / name, tmp_path / "state")
    assert values_in(tmp_path / "state", "watch")[0] == 2


def test_an_export_that_is_corrected_in_its_middle_as_it_grows_is_refused(log):
    log.write("a.csv", range(10_000, 20_000))
    log.append()
    log.write("a.csv", [*range(10_000, 15_000), 99_999, *range(15_001, 20_100)])
    with pytest.raises(dc.InputError, match=r"a\.csv has changed"):
        log.append()


def test_copytruncate_may_copy_into_a_folder_beside_the_logs(log):
    log.write("now/app.log", range(3))
    log.append()
    log.add("now/app.log", [3])
    log.write("old/app.log.1", range(4))
    assert log.append() == 4
    log.write("now/app.log", [4], header="")
    assert log.append() == 5


def test_one_file_is_followed_to_any_name_in_its_folder(log):
    file = log.write("app.log", range(3))
    log.write("error.log", range(10, 20))
    log.append("app.log")
    file.rename(log.folder / "app.log.old")
    log.write("app.log", [4])
    for count in (5, 6):
        log.add("app.log.old", [100 + count])
        assert log.append("app.log") == count


@pytest.mark.parametrize("name", ["", "current"])
def test_a_link_to_the_latest_file_counts_no_row_twice(name, log):
    for day in (1, 2, 3):
        file = log.write(f"app-2025030{day}.log", [day])
        (log.folder / "current").unlink(missing_ok=True)
        (log.folder / "current").symlink_to(file)
        assert log.append(name) == 2 * day - 1
        log.add(file.name, [10 + day])


def test_a_copy_under_another_name_counts_with_a_warning(log):
    file = log.write("a.csv", range(3))
    log.append()
    shutil.copy(file, log.folder / "a (1).csv")
    with pytest.warns(dc.DCubeWarning, match=r"a \(1\)\.csv has just what was read of .*a\.csv; both count"):
        assert log.append() == 6


def test_a_quote_that_is_never_closed_is_reported_and_not_waited_for(log):
    log.write("a.csv", [1], end='"u2,2\nu3,3\nu4,4\n')
    with pytest.raises(dc.InputError, match="row 3: a quote is never closed"):
        log.append()


@pytest.mark.parametrize("names", [("a.csv", "b.csv"), ("app.log", "app.log.1"), ("web1/a.csv", "web2/a.csv")])
def test_a_file_that_is_at_first_only_the_start_of_another_is_a_second_one(names, log):
    log.write(names[0], range(9))
    log.write(names[1], range(5))
    log.append()
    log.add(names[1], [20, 21])
    assert log.append() == 16


def test_files_that_differ_only_in_their_middle_or_their_partition_are_two(tmp_path):
    log, rows = Log(tmp_path), list(range(10_000, 20_000))
    state = {"dims": "user,n", "time": "day", "window": "4d", "every": "1d", "once": True, "state": tmp_path / "state"}
    for count, (name, middle) in enumerate(
        [("day=2025-03-01/a", 10), ("day=2025-03-01/b", 11), ("day=2025-03-02/b", 11)]
    ):
        file = log.write(name, [*rows[:5000], 1000 * middle, *rows[5000:]])
        dc.watch(str(log.folder), **state, until="2025-03-01")
        file.unlink()
        assert values_in(tmp_path / "state", "watch")[0] == 10_001 * (count + 1)


def test_identical_files_of_two_hosts_both_count_and_a_gz_beside_its_original_does_not(log):
    for name in ("web1/day.csv", "web2/day.csv", "web2/day.csv.gz"):
        log.write(name, range(5))
    assert log.append() == 10
    (log.folder / "web2/day.csv").unlink()
    log.write("web3/day.csv.gz", range(7))
    assert log.append() == 17


@pytest.mark.parametrize("rows", [[1, 2, 30, 4, 5], [10, 2, 3, 4], [2, 3, 4]])
def test_an_edited_file_is_refused(rows, log):
    log.write("a.csv", [1, 2, 3])
    log.append()
    log.add("a.csv", [4])
    log.append()
    log.write("a.csv", rows)
    with pytest.raises(dc.InputError, match=r"a\.csv has changed"):
        log.append()


def test_a_log_that_is_emptied_with_no_copy_goes_on_and_says_what_may_be_lost(log):
    log.write("a.csv", range(5))
    log.append("a.csv")
    log.write("a.csv", [7], header="")
    with pytest.warns(dc.DCubeWarning, match="any rows that it gained after the last look are lost"):
        assert log.append("a.csv") == 6


def test_one_file_is_followed_through_two_rotations_and_its_older_ones_are_not_read(log):
    log.write("app.log.1", range(100, 150))
    log.write("app.log", [1])
    assert log.append("app.log") == 1
    log.write("app.log.9", range(200, 250))
    assert log.append("app.log") == 1
    for name, numbers in {
        "app.log.3.gz": range(100, 150),
        "app.log.2.gz": [1, 2],
        "app.log.1": [3],
        "app.log": [4],
    }.items():
        log.write(name, numbers)
    log.write("error.log.1", [5])
    assert log.append("app.log") == 4
    assert log.append() == 105


@pytest.mark.parametrize("form", FORMATS)
def test_a_bad_row_among_the_new_ones_is_named_by_its_line_in_the_file(form, tmp_path):
    header, line, dims = FORMATS[form]
    text, file = header + "".join(line(*row) for row in rows_of(30)), tmp_path / "a.log"
    reading = {"dims": dims, "bucket": {dims.split(",")[2]: "1s"}, "append": True}
    file.write_bytes(text.encode())
    dc.prepare(file, tmp_path / "tensor", **reading)
    file.write_bytes((text + "nonsense\n").encode())
    with pytest.raises(dc.InputError, match=rf"a\.log, row {text.count(chr(10)) + 1}:"):
        dc.prepare(file, tmp_path / "tensor", **reading)


def test_new_rows_are_read_by_the_last_directives_above_them(log):
    log.write("a.log", [], "#Fields: user n\nu1 1\n#Fields: n more user\n2 x u2\n")
    log.append()
    log.add("a.log", [], "3 x u3\n")
    assert log.append() == 3 and set(values_in(log.tensor)[1]) == {"u1", "u2", "u3"}


def test_a_log_with_room_set_aside_at_its_end_is_followed(log):
    for count in (1, 2):
        log.write("a.csv", range(count), end="\0" * (100_000 - 5 * count))
        assert log.append() == count


def test_a_look_opens_only_the_files_that_changed_and_reads_about_their_new_bytes(log, monkeypatch):
    for n in range(70):
        log.write(f"old{n}.csv", [n])
    log.write("live.csv", range(100, 100_000))
    log.append()
    read, stored = Counter(), Contents._stored

    def counted(contents, start, end):
        read[contents.file.location.name] += end - start
        return stored(contents, start, end)

    monkeypatch.setattr(Contents, "_stored", counted)
    monkeypatch.setattr(index, "_ALWAYS_COMPARED", 0)  # As if the file were large.
    size = log.add("live.csv", [-1]).stat().st_size
    assert log.append() == 99_971 and list(read) == ["live.csv"] and read.total() < size / 2


@pytest.mark.parametrize("kind", ["parquet", "json", "csv.gz"])
def test_a_polling_watch_waits_for_a_half_written_file_that_cannot_grow(kind, tmp_path, monkeypatch):
    rows, file, counts = [{"user": "a", "item": "b", "time": "2025-03-01"}] * 9, tmp_path / f"logs/a.{kind}", []
    data = {
        "parquet": bytes(parquet_bytes(pa.Table.from_pylist(rows))),
        "json": json.dumps(rows, indent=1).encode(),
        "csv.gz": gzip.compress(b"user,item,time\n" + b"a,b,2025-03-01\n" * 9),
    }[kind]
    Log(tmp_path).write("0.csv", [], "user,item,time\nc,d,2025-03-01\n")
    cuts = [1, 5, len(data) // 2, len(data) - 1, len(data)]

    def wait(intake):
        counts.append(values_in(tmp_path / "state", "watch")[0])
        return bool(cuts) and bool(file.write_bytes(data[: cuts.pop(0)]))

    monkeypatch.setattr("dcube_spark.workflows.watch.intake._SETTLING", -1)
    monkeypatch.setattr("dcube_spark.workflows.watch.intake.Intake.wait", wait)
    if kind == "parquet":
        (tmp_path / "logs/0.csv").write_bytes(parquet_bytes(pa.Table.from_pylist(rows[:1])))
    list(watch(tmp_path / "logs", tmp_path / "state", once=False))
    assert counts == [1, 1, 1, 1, 1, 10]


def test_a_file_that_is_replaced_while_the_engine_reads_is_looked_at_again(log, tmp_path, monkeypatch):
    file, encode, turns = log.write("app.log", range(5)), Run._encode, [0]
    monkeypatch.setattr(cutter, "_MOST_HELD", 0)

    def rotating(*arguments):
        if turns and not turns.pop():
            file.rename(log.folder / "app.log.1")
            log.write("app.log", range(5, 8))
        return encode(*arguments)

    monkeypatch.setattr(Run, "_encode", rotating)
    log.append(work_dir=tmp_path / "work")
    assert log.append() == 8 == len(values_in(log.tensor)[1]) and not list((tmp_path / "work").iterdir())


def as_released(tensor):
    manifest = json.loads((tensor / "manifest.json").read_text())
    manifest["seen"] = {key: manifest["seen"][key] for key in ("files", "layout")}
    (tensor / "manifest.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("name", ["app.log", "app.log.1", "app.log.1.gz", "renamed.csv"])
def test_a_file_that_the_release_read_may_have_grown_and_been_rotated(name, log):
    log.write("old.csv.gz", range(-9, 0))
    file = log.write("app.log", range(9000))
    dc.prepare(log.folder, log.tensor, "user,n")
    as_released(log.tensor)
    file.unlink()
    (log.folder / "old.csv.gz").rename(log.folder / "older.csv.gz")
    log.write(name, range(9002))
    assert log.append() == 9011 == log.append()


@pytest.mark.exhaustive
@pytest.mark.parametrize("released", [False, True])
def test_files_on_s3_may_grow_move_and_be_compressed(released, bucket, tmp_path):
    folder, tensor = locate(f"{bucket}/logs"), tmp_path / "tensor"

    def put(name, numbers):
        (folder / name).write(Log(tmp_path).write(name.replace("/", "-"), numbers).read_bytes())

    def appended():
        return values_in(dc.prepare(f"{bucket}/logs", tensor, append=True))[0]

    put("web1/day.csv", range(10))
    put("app.log", range(100, 105))
    dc.prepare(f"{bucket}/logs", tensor, "user,n")
    if released:
        as_released(tensor)
    (folder / "web1/day.csv").delete()
    put("web1/day.csv.gz", range(10))
    put("web2/day.csv.gz", range(10, 40))
    assert appended() == 45
    put("app.log", range(100, 107))
    assert appended() == 47
    put("app.log.1.gz", range(100, 109))
    put("app.log", range(200, 220))
    assert appended() == 69 == len(values_in(tensor)[1])


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["", "app.log"])
@pytest.mark.parametrize(
    "how", ["create", "create compress delaycompress", "copytruncate compress", "nocreate compress"]
)
def test_the_real_logrotate(how, name, log, tmp_path):
    directives = "\n".join(["rotate 3", "nomail", *how.split()])
    (settings := tmp_path / "logrotate.conf").write_text(f"{log.folder}/app.log {{\n{directives}\n}}\n")
    settings.chmod(0o644)
    program = shutil.which("logrotate", path=f"{os.environ['PATH']}:/usr/sbin") or "logrotate"
    log.write("app.log", [-1])
    for turn in range(6):
        log.add("app.log", range(20 * turn, 20 * turn + 10))
        if turn != 3:
            log.append(name)
        log.add("app.log", range(20 * turn + 10, 20 * turn + 20))
        subprocess.run([program, "--force", "--state", tmp_path / "status", settings], check=True)
    assert log.append(name) == 121 == len(values_in(log.tensor)[1])
