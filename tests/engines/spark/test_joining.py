"""Segments that Spark's tasks merge must give the tensor that one machine makes of them, and of the log in one go."""

import contextlib
import datetime as dt
import random
from collections import Counter
from decimal import Decimal

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.arrays import all_values
from dcube_spark.core.errors import IntegrityError, NoRows
from dcube_spark.core.progress import Silent
from dcube_spark.engines.options import RunOptions
from dcube_spark.engines.spark.clusters.base import Cluster, Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.joining.merger import ClusterMerger
from dcube_spark.engines.spark.stores.folders import FolderStore
from dcube_spark.engines.spark.workers.pipeline import Pipeline
from dcube_spark.engines.spark.workers.records import group_of
from dcube_spark.engines.spark.workers.tasks import reduce_sorted
from dcube_spark.passes.joining import Joiner, View
from dcube_spark.passes.widening import widened
from dcube_spark.storage.location import locate
from dcube_spark.tensor.ledger import Ledger
from dcube_spark.tensor.stored import DictionaryFile
from dcube_spark.workflows.prepare import store
from dcube_spark.workflows.run import Run
from growing import RING, START, appended, random_pieces, story, watch, write_all
from support import ROOT, files_below

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")
WHERES = [
    None,
    "time >= '2025-03-02' AND time < '2025-03-03 13:00'",
    "user LIKE 'u%' OR item IS NULL",
    "NOT (item < 3 AND time < DATE '2025-03-02')",
    "user IS NULL OR user NOT IN ('u1', 'é')",
    "item IS NULL",
]
FIXTURES = ROOT / "tests/fixtures"
STORED = sorted(path for kind in ("tensor", "appended") for path in FIXTURES.glob(f"**/{kind}"))
# The types that a column may have in the segments of one tensor, each with the value that it makes of a number.
KINDS = [
    [(pa.int64(), int), (pa.float64(), lambda n: n / 2)],
    [(pa.int64(), int), (pa.decimal128(9, 2), lambda n: Decimal(n) / 4), (pa.decimal128(5, 1), Decimal)],
    [(pa.string(), lambda n: "aé"[n % 2] + str(n)), (pa.binary(), lambda n: b"a\xff"[n % 2 :] + b"%d" % n)],
    [(pa.timestamp(unit), lambda n: START + dt.timedelta(hours=n)) for unit in ("us", "ns")],
    [(pa.bool_(), lambda n: n > 0)],
    [(pa.date32(), lambda n: START.date() + dt.timedelta(n))],
]


def contents(tensor):
    """All that a search or `prepare` can see of a tensor."""
    values = tensor.dictionaries.lookup(all_values(tensor.info.cardinalities))
    cells = Counter()
    for part in tensor.parts:
        for *cell, mass in zip(*part.columns, part.masses, strict=True):
            cells[tuple(cell)] += mass
    return tensor.info, [(own.type, own) for own in values], [own.tolist() for own in tensor.value_masses], cells


def opened(tensor, where=None, order=None, merger=None, **running):
    with Run(str(tensor), InputOptions(), RunOptions(**running), Silent()) as run:
        run.start("test", None)
        view, warnings = View(Ledger.at(run.engine.locate(str(tensor))), where, order=order), set()
        try:
            joined = Joiner(view, warnings.add).tensor(merger(run.engine) if merger else run.engine.merger, False)
        except NoRows:
            return None
        return *contents(joined), warnings


class Lists(Dataset):
    """The tasks run in this process, so that many cases cost little."""

    def __init__(self, partitions):
        self.partitions = partitions

    def map(self, task):
        return Lists([list(Pipeline([task])(records)) for records in self.partitions])

    def grouped(self, partitions, other=None, firsts=()):
        records = sorted(self.collected() + (other.collected() if other else []), key=lambda r: (group_of(r[0]), r[0]))
        groups = {group: n % partitions for n, group in enumerate({group_of(key): 0 for key, _ in records})}
        return Lists([[record for record in records if groups[group_of(record[0])] == n] for n in range(partitions)])

    def reduced(self, reducers=None):
        return self.grouped(1).map(reduce_sorted)

    def collected(self):
        return [record for records in self.partitions for record in records]

    stream = frame = collected


def in_lists(folder, part_size):
    def merger(engine):
        cluster = type("InLists", (Cluster,), dict.fromkeys(Cluster.__abstractmethods__))(None)
        cluster.parallelism, cluster.least_per_task, cluster.is_local, cluster.spread = 3, 16 * part_size, True, Lists
        context = Context(cluster, engine, 0, part_size, "auto")
        context.store = FolderStore(cluster, locate(folder), in_files=True)
        return lambda segments, order, cache: ClusterMerger(context, segments, order)

    return merger


@pytest.fixture(autouse=True)
def several_files_to_a_dictionary(monkeypatch):
    monkeypatch.setattr("dcube_spark.tensor.tensor.CHUNK", 3)


@pytest.mark.quick_cases(6)
@pytest.mark.parametrize("seed", range(60))
def test_tasks_make_the_tensor_of_one_machine_and_of_one_go(seed, tmp_path):
    (pieces, reading), rng = random_pieces(seed), random.Random(seed)
    tensor = appended(pieces, tmp_path, reading, part_size=16)
    whole = dc.prepare(tmp_path / "log", tmp_path / "whole", **reading)
    where, order = WHERES[seed % 6], rng.choice([None, None, 2])
    merger = in_lists(tmp_path / "work", rng.choice([2, 8]))
    ours, in_one_go = opened(tensor, where, order, merger), opened(whole, where, order)
    assert ours == opened(tensor, where, order)
    assert ours is in_one_go is None or ours[1:4] == in_one_go[1:4]


@pytest.mark.quick_cases(6)
@pytest.mark.parametrize("seed", range(60))
def test_values_of_several_types_are_widened_alike(seed, tmp_path):
    rng, pieces = random.Random(seed), []
    for day in range(4):
        kind, value = rng.choice(KINDS[seed % 6])
        numbers = [rng.choice([None, *range(-5, 20 * (rng.random() < 0.8))]) for _ in range(rng.choice([1, 30]))]
        values = pa.array([None if n is None else value(n) for n in numbers], kind)
        pieces.append(pa.table({"v": values, "day": [day] * len(values), "lacks": [n is None for n in numbers]}))
    tensor, merger = appended(pieces, tmp_path, {"dims": "v,day,lacks"}), in_lists(tmp_path / "work", 4)
    whole = dc.prepare(tmp_path / "log", tmp_path / "whole", "v,day,lacks")
    assert opened(tensor, merger=merger)[1:4] == opened(whole)[1:4]
    # A segment that is left with only missing values has no say in the type.
    for where in (None, f"lacks = true OR day = {rng.randrange(4)}", "v IS NULL"):
        assert opened(tensor, where, merger=merger) == opened(tensor, where)


@pytest.mark.parametrize("tensor", STORED, ids=lambda path: str(path.relative_to(FIXTURES)))
def test_tasks_merge_what_the_releases_stored(tensor, tmp_path):
    last = opened(tensor)[1][2][1][-1].as_py()
    for where in (None, f"time < '{last}'"):
        assert opened(tensor, where, merger=in_lists(tmp_path, 64)) == opened(tensor, where) is not None


def test_a_value_that_the_common_type_cannot_hold_is_refused_only_if_it_is_chosen(tmp_path):
    pieces = [pa.table({"v": [2**60 + 1, 3], "n": [0, 1]}), pa.table({"v": [0.5], "n": [1]})]
    tensor, merger = appended(pieces, tmp_path, {"dims": "v,n"}), in_lists(tmp_path / "work", 1)
    assert opened(tensor, "n = 1", merger=merger)[1][0][1].to_pylist() == [0.5, 3]
    with pytest.raises(RuntimeError, match="several types that double cannot all hold"):
        opened(tensor, merger=merger)


@pytest.mark.parametrize("fault", ["lost", "doubled"])
@pytest.mark.parametrize("kind", ["stored/000001-000-", "stored/000001-000000/", "flags", "piece", "codes"])
def test_a_record_that_a_shuffle_loses_or_doubles_is_an_error(kind, fault, tmp_path, monkeypatch):
    pieces = [pa.table({"a": [f"a{n}" for n in range(day, day + 5)], "b": range(5)}) for day in range(2)]
    tensor, grouped, struck = appended(pieces, tmp_path, {"dims": "a,b"}), Lists.grouped, []

    def faulty(*arguments, **options):
        shuffled = grouped(*arguments, **options)
        for records in shuffled.partitions:
            for n in [n for n, (key, _) in enumerate(records) if key.startswith(kind) and not struck][:1]:
                records[n : n + 1] = [records[n]] * (2 * (fault == "doubled"))
                struck.append(n)
        return shuffled

    monkeypatch.setattr(Lists, "grouped", faulty)
    with pytest.raises((IntegrityError, RuntimeError), match="lost or doubled"):
        opened(tensor, "b > 0", merger=in_lists(tmp_path / "work", 2))


@pytest.mark.parametrize("dims", ["a,b,new", "new,a,other,b", "b,a"])
def test_a_widened_tensor_is_stored_as_if_the_new_columns_were_empty(dims, tmp_path):
    rows, dims = {"a": [f"a{n}" for n in range(8)], "b": [n % 5 for n in range(8)]}, dims.split(",")
    with Run(pa.table(rows), InputOptions.of(dims="a,b"), RunOptions(), Silent()) as run:
        store(run, wide := widened(run.read("test"), dims), locate(tmp_path / "wide"))
        held = contents(wide)
    whole = dc.prepare(pa.table({dim: rows.get(dim, [None] * 8) for dim in dims}), tmp_path / "whole", dims)
    assert held[1:] == opened(tmp_path / "wide")[1:4] == opened(whole)[1:4]
    assert files_below(tmp_path / "wide/dictionaries") == files_below(tmp_path / "whole/dictionaries")


@contextlib.contextmanager
def no_dictionary_on_the_driver():
    """Spark's workers are other processes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DictionaryFile, "read", lambda *_: pytest.fail("the driver read a dictionary"))
        yield


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "route", ["direct", "executors", "helper", "carried", "uploaded", "connect", "connect-carried", "connect-uploaded"]
)
def test_every_route_merges_with_no_dictionary_on_the_driver(route, request, viewfs, spark_home, monkeypatch):
    pieces, reading = random_pieces(7)
    (folder := viewfs.path / "a b").mkdir()
    tensor = appended(pieces, folder, reading, part_size=16)
    expected, running = opened(tensor, WHERES[2]), {"engine": "spark", "local_below": 0, "part_size": 8}
    if route.startswith("connect"):
        request.getfixturevalue("connect")
        running["remote"] = request.getfixturevalue("connect_url")
    else:
        request.getfixturevalue("spark")
    if route in ("helper", "carried", "connect-carried"):
        tensor = f"{viewfs.uri}/a b/tensor"
    if route in ("helper", "carried"):
        running["work_dir"] = f"{viewfs.uri}/work"
    if route == "executors":
        running["route"] = "spark"
    if route == "carried":
        monkeypatch.setattr("dcube_spark.engines.spark.files.hadoop_files.HadoopFiles.opens_in_python", False)
    if route.endswith("uploaded"):
        monkeypatch.setattr(Context, "workers_see", lambda *_: False)
    with no_dictionary_on_the_driver():
        assert opened(tensor, WHERES[2], **running) == expected


@pytest.mark.exhaustive
def test_spark_compacts_segments_with_no_dictionary_on_the_driver(spark, tmp_path):
    pieces, reading = random_pieces(3)
    tensor = appended(pieces, tmp_path, reading)
    expected = opened(dc.prepare(tmp_path / "log", tmp_path / "whole", **reading))
    with no_dictionary_on_the_driver():
        compact = dc.prepare(tensor, tmp_path / "compact", engine="spark", local_below=0, part_size=4)
    assert opened(compact)[1:4] == expected[1:4]


@pytest.mark.exhaustive
def test_a_watch_on_spark_applies_a_new_exclusion_to_its_stored_rows(spark, tmp_path):
    log, found = write_all(tmp_path / "log", story(600)[2:5]), []
    for name, running in [("local", {}), ("spark", {"engine": "spark", "local_below": 0, "part_size": 512})]:
        watch(log, tmp_path / name, until="2025-03-04")
        alerts = watch(log, tmp_path / name, exclude={"user": RING[:2]}, until="2025-03-05", **running)
        found.append([alerts, dc.load(tmp_path / name / "windows/20250305T000000Z").to_json()])
    assert found[0] == found[1]
    assert [alert["block"]["values"]["user"] for alert in found[0][0]] == [RING[2:]]
