"""Logs that come in pieces, and a way to stop a command at each of its writes."""

import contextlib
import datetime as dt
import itertools
import json
import random
import threading

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.storage import claims, versions
from dcube_spark.storage.location import Location, locate
from dcube_spark.storage.splicing import parquet_bytes

START = dt.datetime(2025, 3, 1)
ROLES = {"actor": "user", "target": "item", "time": "time"}
FLAGS = ["--actor=user", "--target=item", "--time=time", "--window=4d", "--every=1d"]
RING, JOINERS = [f"ring{n:02d}" for n in range(12)], [f"joiner{n}" for n in range(6)]


def random_pieces(seed):
    """Tables with repeated cells, missing values, zero masses and measures of every kind, and how to read them."""
    rng = random.Random(seed)
    measures = {
        None: lambda: 1,
        "whole": lambda: rng.randrange(4),
        "cents": lambda: rng.randrange(999) / 100,
        "real": lambda: rng.random() * 10 ** rng.randrange(3),
    }
    kind, pieces = [*measures][seed % 4], []
    for day in range(rng.randint(2, 4)):
        users = rng.sample([None, "é", "007", *(f"u{n}" for n in range(9))], rng.randint(1, 7))
        items = rng.choice([[None], [None, 3, 40], range(-2, 9), range(12)])
        weight = measures["whole" if kind and rng.random() < 0.25 else kind]
        rows = [
            (rng.choice(users), rng.choice(items), START + dt.timedelta(day, hours=rng.randrange(30)), weight())
            for _ in range(rng.randint(1, 80))
        ]
        types = [pa.string(), pa.int64(), pa.timestamp("us"), None]
        columns = [pa.array(own, kind) for own, kind in zip(zip(*rows, strict=True), types, strict=True)]
        pieces.append(pa.table(columns, names=["user", "item", "time", "m"]))
    return pieces, {"dims": ["user", "item", "time"], "bucket": "time=6h", "measure": kind and "m"}


def put(folder, name, table):
    (locate(folder) / f"{name}.parquet").write(parquet_bytes(table))


def appended(pieces, folder, reading, tensor=None, **running):
    """Writes the pieces to folder/log one by one, and appends each."""
    tensor = tensor or f"{folder}/tensor"
    for n, piece in enumerate(pieces):
        put(f"{folder}/log", n, piece)
        dc.prepare(f"{folder}/log", tensor, **running, **({"append": True} if n else reading))
    return tensor


def day_of_reviews(day, ring=(), rows=150):
    """A day of independent rows, and of a ring that goes through six items."""
    rng = random.Random(day)
    rows = [(f"user{rng.randrange(300)}", f"item{rng.randrange(600)}") for _ in range(rows)]
    rows += [(user, f"item{n}") for user in ring for n in range(6)]
    times = [START + dt.timedelta(day, rng.randrange(86400)) for _ in rows]
    return pa.table([*zip(*rows, strict=True), times], names=["user", "item", "time"])


def story(rows=150):
    """Twelve days. The ring acts on the fourth, and again with joiners on the sixth."""
    return [day_of_reviews(day, {3: RING, 5: RING + JOINERS}.get(day, ()), rows) for day in range(12)]


def watch(log, state, **options):
    return dc.watch(str(log), **ROLES | {"window": "4d", "every": "1d", "once": True} | options, state=state)


def write_all(folder, days):
    for n, day in enumerate(days):
        put(folder, f"{n:03d}", day)
    return folder


def rows_kept(state):
    return sum(pq.read_metadata(file).num_rows for file in state.glob("dcube-segments/*/parts/*"))


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_after(changes):
    """As a kill would, lets nothing reach any storage after so many changes. Gives a list that says if it struck."""
    struck, left, lock = [], [changes], threading.Lock()

    def guarded(method):
        def call(self, *arguments):
            with lock:
                left[0] -= 1
                if left[0] < 0:
                    struck.append(self)
                    raise Killed
            return method(self, *arguments)

        return call

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(Killed):
        for name in ("write", "create", "move_to", "delete", "delete_if_empty"):
            patch.setattr(Location, name, guarded(getattr(Location, name)))
        patch.setattr("dcube_spark.storage.claims.os.getpid", lambda: 2**22 + 1)  # No process has this id.
        patch.setattr("dcube_spark.storage.claims._birth", lambda pid: "once")
        yield struck


def assert_appends_are_atomic(root, folder, step=1, **running):
    """Kills an append to a tensor below `root` at one write after another."""
    log, seen = write_all(folder / "log", story()[:2]), []

    def found(data, **options):
        return dc.detect(data, k=1, method="paper", **options).to_json()

    states = [found(data, dims="user") for data in (log / "000.parquet", log)]
    for changes in itertools.count(0, step):
        tensor = dc.prepare(f"file://{log}/000.parquet", f"{root}/{changes}", "user", **running)
        with killed_after(changes) as struck:
            dc.prepare(f"file://{log}", tensor, append=True, **running)
        seen.append(states.index(found(tensor, **running)))
        assert found(dc.prepare(f"file://{log}", tensor, append=True, **running), **running) == states[1]
        if not struck:
            break
    assert seen == sorted(seen) and seen.count(0) > 2 and seen.count(1) > 1


def assert_a_stalled_append_harms_nothing(root, folder, later, **running):
    """An append stalls just before its commit. Another takes over, and then so many more rows come, one an append."""
    (log := folder / f"stalled-{later}").mkdir()
    tensor, write = f"{root}/stalled-{later}-tensor", versions.write

    def append(name=None, **options):
        if name is not None:
            (log / f"{name}.csv").write_text(f"user\nu{name}\n")
        dc.prepare(f"file://{log}", tensor, append=True, **options, **running)

    def stalled(*arguments):
        patch.setattr(versions, "write", write)
        patch.setattr(claims, "life_in", lambda *_: claims.Life.SILENT)
        if not later:  # The other gets as far as tidying up, and then fails.
            with pytest.raises(dc.InputError, match="does not exist"):
                dc.prepare(f"file://{log}/none.csv", tensor, append=True, **running)
        for name in range(2, 2 + later):
            append(name)
        write(*arguments)

    append(0, dims="user")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(versions, "write", stalled)
        with pytest.raises(dc.DCubeError, match="another run has committed") if later else contextlib.nullcontext():
            append(1)
    for _ in range(2):
        result = dc.detect(tensor, k=1, method="paper", **running)
        assert (result.rows, result.cardinalities) == (2 + later, [2 + later])
        append()
