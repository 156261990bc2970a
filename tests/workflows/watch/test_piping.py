"""A watch on a pipe that stays open."""

import contextlib
import errno
import gzip
import io
import itertools
import os
import random
import signal
import threading

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.cleaning.batch import Request
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.progress import Silent
from dcube_spark.sources.piped import spool
from dcube_spark.sources.piped.followed import FollowedPipe
from dcube_spark.sources.seen import Seen
from dcube_spark.storage.location import locate
from dcube_spark.storage.splicing import parquet_bytes
from dcube_spark.workflows import append
from dcube_spark.workflows.prepare import store
from dcube_spark.workflows.watch.sparing import Sparing
from engines.spark.servers import wait_for
from growing import watch
from streaming import Watcher, as_csv, as_json, results_in, rows_of_story, rows_read

ROWS = rows_of_story(600)
LINES = as_csv(ROWS)


@pytest.fixture
def piping(tmp_path, monkeypatch):
    """Watches standard input in this process, as it gives some bytes and ends."""

    def run(data, **options):
        (tmp_path / "input").write_bytes(data)
        with open(tmp_path / "input", "rb") as file:
            monkeypatch.setattr("sys.stdin", io.TextIOWrapper(file))
            return list(watch("-", tmp_path / "state", **{"once": False} | options))

    return run


class Runs:
    """The runs of a watch on one state, down to the values that each look takes from its pipe."""

    def __init__(self, folder, *dims):
        self.folder, self.options = folder, InputOptions(dims=dims)
        self.record, self.rows, self.bad, self.warnings = {}, [], [], []

    def run(self, *pieces, ends=False):
        """Looks after each piece. Unless the pipe ends, the run is stopped."""
        pipe, (reading, writing) = FollowedPipe("it", locate(self.folder), self.record, self.warnings.append), os.pipe()
        pipe.spool.fill_from(reading)
        with open(writing, "wb", 0) as writer, contextlib.closing(pipe.spool):
            for n, piece in enumerate(pieces):
                writer.write(piece)
                while pipe.spool._size < sum(map(len, pieces[: n + 1])):
                    pipe.spool.wait(0.001)
                self._look(pipe)
            if ends:
                writer.close()
                pipe.spool.wait(60)
                self._look(pipe)
        return self

    def _look(self, pipe):
        pipe.look(self.record)
        if pipe.narrow_to_new(Seen(self.record, self.warnings.append), self.options):
            for batch in (chunk() for chunk in pipe.chunks(Request.of(self.options))):
                columns = [batch.columns[dim].listed() for dim in self.options.dims]
                self.rows += zip(*(values.take(codes).to_pylist() for codes, values in columns), strict=True)
                self.bad += [(batch.offset or 0) + reject.row for reject in batch.malformed]
        pipe.committed(self.record)
        if pipe.is_behind:
            self._look(pipe)


@pytest.fixture
def runs(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_HELD_FOR", 0)
    monkeypatch.setattr(spool, "_TICK", 0.002)
    return lambda *dims: Runs(tmp_path / "piped", *dims)


PAIRS = [(f"user{n % 7}é", f"item{n}") for n in range(40)]
ZEEK = "#separator \\x09\n#path\tconn\n#fields\t{}\t{}\n#types\tstring\tstring\n"
SPELLINGS = {
    "csv": ("user,item\n", "{},{}\n", ("user", "item")),
    "titled": ("\ufeffA report\r\n\r\nuser;note;item\r\n", '{};"two\r\nlines, ""quoted""";{}\r\n', ("user", "item")),
    "headerless": ("", "{}\t{}\t5\n", ("1", "2")),
    "numbered": ("user,item,n\n", "{},{},5\n", ("1", "2")),
    "json": ("", '{{"who": {{"id": "{}"}}, "item": "{}"}}\n', ("who.id", "item")),
    "zeek": (ZEEK.format("user", "item"), "{}\t{}\n", ("user", "item")),
}


@pytest.mark.quick_cases(6)
@pytest.mark.parametrize("seed", range(120))
def test_every_row_counts_once_wherever_looks_and_stops_cut_the_stream(runs, seed):
    rng, (header, row, dims) = random.Random(seed), list(SPELLINGS.values())[seed % len(SPELLINGS)]
    rows = [row.format(*pair) for pair in PAIRS]
    data, state = "".join([header, *rows]).encode(), runs(*dims)
    cuts = [0, *sorted(rng.sample(range(1, len(data)), 12)), len(data)]
    pieces = [data[start:end] for start, end in itertools.pairwise(cuts)]
    # A run is stopped once it has some rows. The next gets the rest, or all of it again.
    stop = rng.choice([n for n, cut in enumerate(cuts) if cut > len(data) // 3])
    state.run(*pieces[:stop]).run(*pieces[rng.choice([0, stop]) :], ends=True)
    assert (state.rows, state.bad) == (PAIRS, []) and not state.folder.exists()


def test_a_later_run_may_lack_the_header_repeat_it_or_bring_its_own(runs):
    state = runs("user", "item").run(b"user,item\na,1\n", b"b,2\nuser,item\n", b"c,3\n").run(b"d,4\n")
    state.run(b"user,item\ne,5\n").run(b"item,more,user\n6,x,f\n", b"7,x,g", ends=True)
    assert state.rows == list(zip("abcdefg", "1234567", strict=True))


def test_new_directives_serve_the_rows_of_later_looks(runs):
    first, second = (ZEEK.format(*names).encode() for names in (("user", "item"), ("item", "user")))
    state = runs("user", "item").run(first + b"a\t1\n", b"b\t2\n" + second + b"3\tc\n", b"4\td\n")
    assert state.rows == list(zip("abcd", "1234", strict=True))


def test_a_half_line_is_joined_only_to_its_other_half(runs):
    state = runs("user", "item").run(b"user,item\na,1\nb,2").run(b"c,3\n")
    assert state.rows == [("a", "1"), ("c", "3")] and "passed over the half line 'b,2'" in state.warnings[-1]


def test_a_look_with_nothing_but_a_bad_line_names_its_place_in_the_stream(runs):
    state = runs("user").run(b'{"user": "a"}\n\n', b"tail: the file was replaced\n", b'{"user": "b"}\n')
    assert (state.rows, state.bad) == ([("a",), ("b",)], [3])


def test_a_stream_that_only_begins_as_the_last_is_new_and_a_stopped_repeat_is_not(runs):
    state = runs("user").run(b"".join(LINES[:90])).run(b"".join(LINES[:60])).run(ends=True)
    state.run(b"".join(LINES[:100]))
    assert state.rows == [(row["user"],) for row in ROWS[:99]]
    assert len(state.run(b"".join(LINES[:3] + LINES[200:210])).rows) == 99 + 12


def test_a_fast_producer_waits_for_the_next_look(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_WORTH_A_LOOK", 1 << 20)
    monkeypatch.setattr(spool, "_MOST_HELD", 1 << 20)
    with contextlib.closing(spool.Spool(locate(tmp_path), 0)) as endless:
        endless.fill_from(os.open("/dev/zero", os.O_RDONLY))
        for looks in (1, 2):
            wait_for(lambda: endless._size >= looks * (2 << 20), "the spool filled")  # noqa: B023
            endless._is_stopped.wait(0.2)
            assert sum(file.stat().st_size for file in tmp_path.iterdir()) == looks * (2 << 20)
            endless.look()


@pytest.mark.quick_cases("gzip-False")
@pytest.mark.parametrize("once", [False, True])
@pytest.mark.parametrize("spelling", ["csv", "json", "gzip", "parquet"])
def test_the_end_of_input_gives_the_alerts_of_a_file_and_a_repeat_none(told, piping, tmp_path, spelling, once):
    data = {
        "csv": lambda: b"".join(LINES),
        "json": lambda: b"".join(as_json(ROWS)),
        "gzip": lambda: gzip.compress(b"".join(LINES)),
        "parquet": lambda: bytes(parquet_bytes(pa.Table.from_pylist(ROWS))),
    }[spelling]()
    assert piping(data, once=once) == told[2] and piping(data, once=once) == []
    assert rows_read(tmp_path / "state") == len(ROWS) and not (tmp_path / "state/piped").exists()


@pytest.mark.exhaustive
@pytest.mark.parametrize("once", [False, True])
def test_a_watch_with_scan_reads_every_column_of_a_pipe(piping, tmp_path, once):
    (log := tmp_path / "log.csv").write_bytes(b"".join(LINES))
    assert piping(log.read_bytes(), target=None, once=once) == watch(log, tmp_path / "of-file", target=None)
    assert results_in(tmp_path / "state") == results_in(tmp_path / "of-file") != []


def test_a_bad_row_loses_nothing_that_was_taken(piping, tmp_path):
    with pytest.raises(dc.InputError, match=r"standard input, row 51: .*bad_rows=\"skip\".* kept in .*state/piped"):
        piping(b"".join([*LINES[:50], b"no,row\n", *LINES[50:100]]))
    piping(b"", bad_rows="skip", once=True)
    assert rows_read(tmp_path / "state") == 100


def test_only_the_latest_files_of_bad_rows_are_kept(piping, tmp_path, monkeypatch):
    monkeypatch.setattr("dcube_spark.workflows.watch.intake._MOST_FILES_OF_BAD_ROWS", 2)
    for n in range(1, 4):
        piping(LINES[0] + LINES[n] + b"no,row\n", bad_rows="skip")
    assert sorted(os.listdir(tmp_path / "state/bad_rows")) == ["000001.csv", "000002.csv"]


def test_a_batch_whose_storage_is_out_of_reach_is_taken_at_the_next_look(piping, tmp_path, monkeypatch):
    def failing_once(*arguments):
        monkeypatch.setattr(append, "store", store)
        raise OSError(errno.EIO, "the disk has gone")

    monkeypatch.setattr(append, "store", failing_once)
    with pytest.warns(dc.DCubeWarning, match="will be tried again: the disk has gone"):
        piping(b"".join(LINES[:10]), poll=0.01)
    assert rows_read(tmp_path / "state") == 9


def assert_alerts_come_while_a_named_pipe_is_open(expected, folder, state, **running):
    os.mkfifo(pipe := folder / "pipe")
    has_alerted = threading.Event()

    def produce():
        with open(pipe, "wb", 0) as writer:
            writer.write(b"".join(LINES[:3500]))
            if has_alerted.wait(120):
                writer.write(b"".join(LINES[3500:]))

    threading.Thread(target=produce, daemon=True).start()
    alerts = watch(pipe, state, once=False, poll=0.05, **running)
    first = next(alerts)
    has_alerted.set()
    assert [first, *alerts] == expected


def test_a_named_pipe_gives_alerts_while_it_is_open(told, tmp_path):
    assert_alerts_come_while_a_named_pipe_is_open(told[2], tmp_path, tmp_path / "state")


@pytest.mark.exhaustive
def test_spark_follows_a_pipe_with_its_state_behind_the_jvm(told, tmp_path, spark, viewfs):
    assert_alerts_come_while_a_named_pipe_is_open(told[2], tmp_path, f"{viewfs.uri}/state", engine="spark")


@pytest.mark.exhaustive
def test_a_stop_or_a_kill_loses_nothing(told, tmp_path):
    state, data = tmp_path / "state", b"".join(LINES)
    first, second = (len(b"".join(LINES[:rows])) + 5 for rows in (1001, 3501))
    with Watcher("-", state, "--poll=1000") as watcher:
        watcher.stdin.write(data[: first // 2])
        watcher.until_read(1)
        watcher.stdin.write(data[first // 2 : first])  # No look sees these.
        watcher.send_signal(signal.SIGTERM)
        assert watcher.wait() == 0
    with Watcher("-", state) as watcher:
        watcher.stdin.write(data[first:second])
        watcher.until_alerts(1)
        watcher.until_read(3500)
    with Watcher("-", state) as watcher:
        watcher.communicate(data[second:])
        assert watcher.returncode == 0
    assert dc.alerts(state) == told[2] and rows_read(state) == len(ROWS)


def test_a_warning_of_every_batch_is_shown_now_and_then(monkeypatch):
    sparing = Sparing(shown := Silent())
    for rows in range(1, 100):
        sparing.warn(f"column 'a' is missing in {rows} row{'s' * (rows > 1)}")
    sparing.warn("column 'b' is missing in 5 rows")
    monkeypatch.setattr("dcube_spark.workflows.watch.sparing._PAUSE", 0)
    sparing.warn("column 'a' is missing in 500 rows")
    assert shown.warnings[2:] == [
        "column 'a' is missing in 3 rows",
        "column 'b' is missing in 5 rows",
        "column 'a' is missing in 500 rows (and 96 more like this since the last)",
    ]
