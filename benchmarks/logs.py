"""Logs whose dimensions are text, as folders of Parquet files."""

import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from harness import DCUBE, timed

DIMS = ["d1", "d2", "d3"]
# The users and items of the ring in `visits`.
RING = (100, 20)
_FILE = 1 << 21


def planted(data, tuples):
    """The tensor of `dcube generate`, with its measure."""

    def tables(draft):
        timed(*DCUBE, "generate", draft / "numbers", "--tuples", tuples)
        for file in sorted((draft / "numbers").glob("*.parquet")):
            table = pq.read_table(file)
            yield _as_text(table[dim] for dim in DIMS).append_column("mass", table["mass"])

    return _written(data.folder / f"strings-{tuples}", tables)


def uniform(data, tuples, values):
    """No block stands out, so the search peels it by halves."""

    def tables(draft):
        random = np.random.default_rng(0)
        for rows in _files(tuples):
            yield _as_text(random.integers(int(float(values)), size=(3, len(rows))))

    return _written(data.folder / f"uniform-{tuples}-{values}", tables)


def wikipedia(data, tuples):
    """Long tails, with a fifth as many values as tuples in two dimensions and 10^5 in the third.

    One row in five counts through the values, so that all occur. A value's text says nothing of its mass.
    """

    def tables(draft):
        random, sizes = np.random.default_rng(0), [int(float(tuples)) // 5] * 2 + [10**5]
        for rows in _files(tuples):
            ranks = [
                np.where((rows + n) % 5, size * random.random(len(rows)) ** 6, rows // 5 % size).astype(np.int64)
                for n, size in enumerate(sizes)
            ]
            yield _as_text(rank * 2654435761 % 2**40 for rank in ranks)

    return _written(data.folder / f"wikipedia-{tuples}", tables)


def visits(data, rows, actors):
    """A month of visits with long tails, as in busy_log.py, with a tenth as many items as users, and one ring.

    Some rows count through the users, so that all occur.
    """
    rows, actors, month = int(float(rows)), int(float(actors)), 30 * 86400

    def table(users, items, seconds):
        users, items = (
            pc.binary_join_element_wise(start, pc.cast(ranks * 2654435761 % 2**36, pa.string()), "")
            for start, ranks in (("u", users), ("/item/", items))
        )
        return pa.table({"user": users, "item": items, "time": np.datetime64("2025-06-01", "s") + seconds})

    def tables(draft):
        random, every = np.random.default_rng(0), rows // actors
        for own in _files(rows):
            users = np.where(own % every, actors * random.random(len(own)) ** 2.5, own // every).astype(np.int64)
            items = (actors // 10 * random.random(len(own)) ** 5).astype(np.int64)
            yield table(users, items, (own * (month / rows)).astype(np.int64))
        users, items = np.divmod(np.arange(RING[0] * RING[1]), RING[1])
        yield table(actors - 1 - users, actors // 10 - 1 - items, month // 2 + random.integers(3600, size=len(users)))

    return _written(data.folder / f"visits-{rows}-{actors}", tables, compression="zstd", use_dictionary=False)


def _files(tuples):
    count = int(float(tuples))
    return (np.arange(start, min(start + _FILE, count)) for start in range(0, count, _FILE))


def _as_text(columns):
    texts = [
        pc.binary_join_element_wise(f"{d}-", pc.cast(c, pa.string()), "") for d, c in zip(DIMS, columns, strict=True)
    ]
    return pa.table(texts, names=DIMS)


def _written(folder, tables, **settings):
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=folder.parent) as draft:
            Path(draft, "text").mkdir()
            for number, table in enumerate(tables(Path(draft))):
                pq.write_table(table, Path(draft, "text", f"part-{number:05d}.parquet"), **settings)
            Path(draft, "text").rename(folder)
    return folder
