"""What the tests of the Spark engine compare."""

from collections import Counter

import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from faults import SEARCH, event_log

# Never hand over to the driver, and cut a few hundred tuples into several parts and tasks.
DISTRIBUTED = {"engine": "spark", "local_below": 0, "part_size": 128}
ONE_BLOCK = SEARCH | {"k": 1}

RING = [(f"u{u}", f"p{p}", 1) for u in range(4) for p in range(3)]
ROWS = [*RING, ("x", "y", 1), *((f"v{u}", "q", 2) for u in range(3))]
SCHEMA = "user string, product string, day int"


def locally(data, **options):
    return dc.detect(data, **options, engine="local")


def write_log(folder, seed=0, files=3):
    table = event_log(seed)
    folder.mkdir(parents=True)
    size = len(table) // files
    for number in range(files):
        pq.write_table(table.slice(number * size, size), folder / f"part-{number}.parquet")
    return folder


def frame_of(session, table):
    rows = [tuple(row.values()) for row in table.to_pylist()]
    return session.createDataFrame(rows, "user string, item long, time timestamp, amount double")


def tuples_in(result_folder):
    """The mass of each cell of each block. How the rows are split among files is each engine's own affair."""
    masses = Counter()
    for row in pq.read_table(result_folder / "tuples").to_pylist():
        mass = row.pop("mass")
        masses[tuple(row.values())] += mass
    return dict(masses)


def assert_same_folder(ours, expected):
    assert (ours / "result.json").read_bytes() == (expected / "result.json").read_bytes()
    assert tuples_in(ours) == pytest.approx(tuples_in(expected))


def on(session, request):
    """The options that run an input which is no DataFrame on this kind of session."""
    return {"remote": request.getfixturevalue("connect_url")} if ".connect." in type(session).__module__ else {}


def before_each_job(monkeypatch, action):
    """Call `action` with the name of each piece of work, such as "block 1, pass 2", as it starts."""
    from dcube_spark.engines.spark.clusters.base import Cluster

    describe = Cluster.describe
    monkeypatch.setattr(Cluster, "describe", lambda cluster, work: (action(work), describe(cluster, work)))
