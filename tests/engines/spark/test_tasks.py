"""What tasks send each other and the driver stays bounded as the input grows. No Spark is needed to see that."""

import bisect
import datetime
import importlib
import pickle
import sys
import zipfile
import zipimport
from collections import Counter
from functools import partial, reduce
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.cleaning.batch import Request
from dcube_spark.cleaning.cleaner import Cleaner
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.engines.spark.clusters.base import Inline
from dcube_spark.engines.spark.clusters.classic import ClassicCluster
from dcube_spark.engines.spark.encoding import tasks as stages
from dcube_spark.engines.spark.encoding.numbers import Numbers
from dcube_spark.engines.spark.encoding.sorted_values import as_arrays, from_arrays, places_of
from dcube_spark.engines.spark.files import worker_disk
from dcube_spark.engines.spark.workers import passes, records, sum_records
from dcube_spark.engines.spark.workers.compact import Compact
from dcube_spark.engines.spark.workers.pipeline import Pipeline
from dcube_spark.formats.arrow import typed_batch
from dcube_spark.search.rings.pairing import Pairing
from dcube_spark.search.rings.profile import Profile
from dcube_spark.search.rings.settings import Settings
from dcube_spark.storage.location import locate
from dcube_spark.tensor.column import TEXT
from dcube_spark.tensor.kernels import Mask
from dcube_spark.tensor.packing import pack, unpack, values_from_bytes
from dcube_spark.tensor.part import Part, concat
from dcube_spark.tensor.regrouping import KeyRanges
from dcube_spark.tensor.scan import Filter, PartScan, Totals, ValueMasses

OPTIONS = InputOptions.of(dims=["user"])


def totals_for(size, tuples=10**9):
    return Totals(PartScan(Filter({}), ValueMasses([size])), tuples)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "seen"), [(7, 5), (5_000_000, 900), (5_000_000, 400_000), (2**62, 900)])
def test_sums_travel_by_range_and_only_where_seen(size, seen):
    draw, expected, sent = np.random.default_rng(0), Counter(), {}
    for _ in range(4):
        task, keys, masses = totals_for(size), draw.integers(size, size=seen), draw.integers(2**40, size=seen) >> 20
        task.sums[0].add(keys, masses)
        for key, mass in zip(keys.tolist(), masses.tolist(), strict=True):
            expected[key] += mass
        for key, data in sum_records.totals_records(task):
            assert len(data) < 300 + 12 * seen
            sent.setdefault(key, []).append(data)
    # A reducer may spill what it has so far, and join it with more of the same later.
    halves = {
        key: [reduce(sum_records.merge_sums, half) for half in (own[:2], own[2:]) if half] for key, own in sent.items()
    }
    reduced = [
        (key, bytes(reduce(sum_records.merge_sums, pickle.loads(pickle.dumps(own))))) for key, own in halves.items()
    ]
    sum_records.add_records(driver := totals_for(size), reduced)
    assert dict(zip(*(array.tolist() for array in driver.sums[0].items()), strict=True)) == +expected
    assert len(sent) > 5 or size == 7


def groups_of(*columns, part_size=512):
    request = Request(OPTIONS, OPTIONS.columns)
    chunks = [
        (f"{n:05d}", partial(typed_batch, pa.table({"user": column}), {"user": "user"}, request))
        for n, column in enumerate(columns)
    ]
    return list(Pipeline([partial(stages.read_groups, Cleaner(OPTIONS), part_size)])(chunks))


def test_a_task_sends_the_driver_few_values_however_many_it_reads(monkeypatch):
    monkeypatch.setattr(stages, "_SAMPLING", 4)
    sent = groups_of(*(pa.array(np.arange(3000) + 3000 * n).cast(TEXT) for n in range(5)))
    ((arrays, counts),) = [unpack(data) for key, data in sent if key.startswith("@sample")]
    assert (len(values_from_bytes(arrays[0])), counts) == (256, [15_000])


def test_each_range_gets_its_share_and_no_more():
    users = [pa.array([f"u{n:04d}" for n in np.random.default_rng(seed).permutation(4000)]) for seed in range(3)]
    values = [record for record in groups_of(*users) if record[0].startswith("values")]
    ranges = stages.Ranges(Cleaner(OPTIONS), {}, [pa.array(["u1000", "u2000", "u3000"], TEXT)])
    pieces = sorted(stages.split_values(Inline(ranges), iter(values)))
    assert len(pieces) == 12
    assert max(len(data) for _, data in pieces) < 1.05 * min(len(data) for _, data in pieces)
    # With parts this small, the ranges' provisional codes wait on disk.
    built = list(stages.build_ranges(["user"], 16, iter(pieces)))
    starts = {stages.range_name(0, n): 1000 * n for n in range(4)}
    for key, data in stages.explode_tables(starts, (record for record in built if record[0].startswith("tables"))):
        (codes, rows), _ = unpack(data)
        assert users[int(records.group_of(key))].sort().take(rows).to_pylist() == [f"u{code:04d}" for code in codes]
        assert len(codes) == 1000


def test_a_piece_of_several_records_needs_each_of_them_once(monkeypatch):
    monkeypatch.setattr(stages, "_VALUES_PER_RECORD", 100)
    users = pa.array([f"u{n:03d}" for n in range(250)], TEXT)
    values = [record for record in groups_of(users) if record[0].startswith("values")]
    pieces = list(stages.split_values(Inline(stages.Ranges(Cleaner(OPTIONS), {}, [users[:0]])), iter(values)))
    built = dict(stages.build_ranges(["user"], 16, reversed(pieces)))
    assert len(pieces) == 3 and values_from_bytes(unpack(built["dictionary/0-00000/"])[0][0]).equals(users)
    for faulty in (pieces[1:], pieces + pieces[:1]):
        with pytest.raises(dc.IntegrityError, match="lost or doubled"):
            list(stages.build_ranges(["user"], 16, iter(faulty)))


@pytest.mark.parametrize("is_text", [False, True])
@pytest.mark.parametrize("largest", [300, 2**27])
def test_numbers_get_the_codes_of_their_sorted_values_and_send_no_values(largest, is_text):
    drawn = np.unique([0, 1, 10, 100, 19, 2, largest, *np.random.default_rng(0).integers(largest, size=200)])
    numbers = pickle.loads(pickle.dumps(Numbers.of(drawn, is_text)))
    expected = sorted(drawn.tolist(), key=str if is_text else None)
    assert numbers.values(numbers.dictionary).to_pylist() == [str(n) if is_text else n for n in expected]
    assert numbers.table()[expected].tolist() == list(range(len(drawn)))
    assert numbers.packed.nbytes <= min(4 * len(drawn), largest // 8 + 8)


@pytest.mark.parametrize(("length", "expected"), [(5, (6, 1)), (200, (6, 6))])
def test_a_task_with_more_memory_makes_fewer_groups_unless_the_values_are_long(length, expected):
    request, columns = Request(OPTIONS, OPTIONS.columns), [pa.array([f"u{n:0{length}}" for n in range(3000)])] * 6
    chunks = [
        (f"{n}", partial(typed_batch, pa.table({"user": c}), {"user": "user"}, request)) for n, c in enumerate(columns)
    ]

    def groups(**given):
        return sum(
            key.startswith("values") for key, _ in stages.read_groups(Cleaner(OPTIONS), 512, iter(chunks), **given)
        )

    assert (groups(), groups(memory=4 << 30)) == expected


KINDS = {
    "text": (TEXT, lambda n: "é" * (n % 3) + str(n) * (n > 0)),
    "bytes": (pa.large_binary(), lambda n: n.to_bytes(3, "little")),
    "large numbers": (pa.int64(), lambda n: (n - 5000) * 2**49),
    "times": (pa.timestamp("s"), lambda n: datetime.datetime(1969, 12, 31) + datetime.timedelta(minutes=n)),
    "reals": (pa.float64(), lambda n: n / 7),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [0, 1, 64, 65, 6000])
@pytest.mark.parametrize("missing", [0, 1])
def test_sorted_values_are_cut_at_the_splitters_and_arrive_as_they_were(kind, size, missing):
    (kind, value), draw = KINDS[kind], np.random.default_rng(size)
    own, cuts = (sorted(map(value, draw.choice(10_000, n, replace=False).tolist())) for n in (size, 300))
    cuts = sorted({*cuts, *own[:1], *own[63:66], *own[-1:]})
    values = pa.array(own + [None] * missing, kind)
    places = places_of(pa.array([*cuts, None], kind), values)
    assert places == [*(bisect.bisect_left(own, cut) for cut in cuts), size]
    for piece in (values, values[size // 3 :], values[: size // 2], values[size:], values[:0]):
        assert from_arrays(unpack(pack(as_arrays(piece), squeeze=True))[0]).equals(piece)


def random_parts(count, size, values):
    draw = np.random.default_rng(0)
    return [(f"part/{n:03d}/", Part(list(draw.integers(values, size=(2, size), dtype=np.int32)))) for n in range(count)]


@pytest.mark.parametrize("keep", [False, True])
def test_a_task_answers_early_when_its_sums_would_not_fit_its_memory(keep):
    parts, scan = random_parts(4, 20_000, 50_000), PartScan(Filter({}), ValueMasses([50_000, 50_000]))

    def answers(memory):
        sent, totals = list(passes.ScanTask(scan, keep, 20_000, 80_000, memory).run(parts)), Totals(scan, 20_000)
        sum_records.add_records(totals, (record for record in sent if record[0].startswith("@")))
        assert [key for key, _ in sent if key.startswith("part")] == [key for key, _ in parts if keep]
        for sums, column in zip(totals.sums, concat([part for _, part in parts]).columns, strict=True):
            assert np.array_equal(sums.all(), np.bincount(column, minlength=50_000))
        return sum(key == "@sums/counts/" for key, _ in sent)

    assert (answers(1 << 30), answers(500_000)) == (1, 4)


def test_a_regrouping_sends_few_records_and_still_makes_a_part_of_each_range():
    parts, ranges = random_parts(64, 500, 3000), KeyRanges(np.arange(0, 3001, 10))
    then = passes.ScanTask(PartScan(Filter({}), ValueMasses()), True, 16, 1, 1 << 30)
    plan = Inline(passes.Regrouping(Filter({}), ranges, [1] * 7, 4000, then, is_whole=True))
    sent = list(Pipeline([partial(passes.send_pieces, plan)])(parts))
    assert len(sent) == 7 * 8 + 1, "and not one for each of 64 parts and 300 ranges"
    arrived = iter(sorted(sent, key=lambda record: (records.group_of(record[0]), record[0])))
    made = [part for key, part in passes.scan_bundles(plan, arrived) if key.startswith("part")]
    assert [set(part.columns[0] // 10) for part in made] == [{n} for n in range(300)]
    given = concat([part for _, part in parts])
    assert sorted(zip(*concat(made).columns, strict=True)) == sorted(zip(*given.columns, strict=True))


def test_a_shared_value_arrives_as_it_was_and_a_sparse_mask_takes_few_bytes():
    zeros, mask = np.full(20_000, -0.0), Mask.of(np.array([5, 10**7], np.int32), 10**8)
    sent = pickle.dumps(Compact([zeros, mask]))
    arrived = pickle.loads(sent)
    assert arrived[0].tobytes() == zeros.tobytes() and np.array_equal(arrived[1].bits, mask.bits)
    assert len(sent) < mask.bits.nbytes / 100


def test_a_workers_copies_are_private_and_few(tmp_path, monkeypatch):
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(tmp_path))
    monkeypatch.setattr(worker_disk, "_MOST_COPIES", 4)
    files = [locate(tmp_path / f"work-{n}") for n in range(9)]
    for file in files:
        worker_disk.keep_copy(file, [file.name.encode()])
    (folder,) = tmp_path.iterdir()
    assert (folder.stat().st_mode & 0o777, len(list(folder.iterdir()))) == (0o700, 4)
    assert bytes(worker_disk.copy_of(files[-1])) == b"work-8"


def test_the_search_for_rings_tells_a_task_a_few_bytes_for_each_target():
    draw, targets = np.random.default_rng(0), 100_000
    audiences, seconds = np.sort(draw.zipf(2, targets)), np.arange(20_000.0)
    before, degrees = np.linspace(0, audiences.sum(), len(seconds) + 1).astype(np.int64), np.array([0, 900, 500, 200])
    pairing = Pairing.of(Profile(Settings(), seconds, before, audiences, audiences * 20, 3, degrees, 0))
    reach, rates = pairing.reach, pairing.rates
    sent = pickle.dumps(Compact(pairing))
    arrived = pickle.loads(sent)
    assert len(sent) < 3 * targets
    for theirs, ours in zip(
        (arrived.reach, arrived.rates, arrived.profile.seconds), (reach, rates, seconds), strict=True
    ):
        assert np.array_equal(theirs, ours) and theirs.dtype == ours.dtype
    assert np.array_equal(pickle.loads(pickle.dumps(Compact(odd := np.append(seconds, [0.5, np.inf])))), odd)


@pytest.mark.parametrize(
    ("master", "settings", "megabytes"),
    [
        ("local[4]", {"memoryOverhead": "64g"}, 2048),
        ("yarn", {}, 512),
        ("yarn", {"memoryOverhead": "3000"}, 3000),
        ("k8s://host", {"memoryOverhead": "8G", "cores": "4"}, 2048),
        ("yarn", {"memoryOverhead": "8g", "pyspark.memory": "2gb", "cores": "2"}, 1024),
        ("spark://host:7077", {"memoryOverhead": "8g"}, 512),
    ],
)
def test_a_task_has_its_share_of_what_an_executor_has_outside_its_jvm(master, settings, megabytes):
    settings = {f"spark.executor.{name}": value for name, value in settings.items()}
    context = SimpleNamespace(master=master, defaultParallelism=4, getConf=lambda: settings, getLocalProperty=str)
    assert ClassicCluster(SimpleNamespace(sparkContext=context)).task_memory(8 << 30) == megabytes << 20


def test_after_a_task_no_zip_file_is_read_again_and_all_can_still_be_imported_from(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "code.zip", "w") as archive:
        for name in ("__init__", "early", "late"):
            archive.writestr(f"zipped/{name}.py", f"NAME = {name!r}")
    monkeypatch.syspath_prepend(tmp_path / "code.zip")
    monkeypatch.setattr(zipimport.zipimporter, "invalidate_caches", lambda importer: read.append(importer))
    read, task = [], lambda names: [(importlib.import_module(f"zipped.{name}").NAME, b"") for name in names]
    for name in ("early", "late"):
        assert list(Pipeline([task])([name])) == [(name, b"")]
        importlib.invalidate_caches()
    for name in ("zipped", "zipped.early", "zipped.late"):
        del sys.modules[name]
    assert not read
