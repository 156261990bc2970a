"""What one pass costs on Spark, by the form in which tuples reach the code that sums them.

Every form does the same work at local[2]: it keeps the tuples whose first code is even, and counts them by value in
each of three dimensions. No dcube code runs, so the times differ only by the form. --tuples sets the size.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession, functions

from harness import heading, main, median_seconds, row

DIMS, VALUES, PART, CORES = ["a", "b", "c"], 10**5, 1 << 20, 2
tuples = "4e7"


def counts(parts):
    """The kept tuples of each value, as an array of dimensions by values."""
    total = np.zeros((len(DIMS), VALUES), np.int64)
    for columns in parts:
        kept = np.flatnonzero(columns[0] & 1 == 0)
        for own, column in zip(total, columns, strict=True):
            own += np.bincount(column.take(kept), minlength=VALUES)
    return total


def unpacked(data):
    return np.frombuffer(data, np.int32).reshape(len(DIMS), -1)


def by_arrow(frame, parts_of):
    """The counts of a DataFrame, whose Arrow batches `parts_of` turns into parts."""

    def task(batches):
        total = counts(part for batch in batches for part in parts_of(batch))
        yield pa.record_batch({"counts": [total.tobytes()]})

    answers = frame.mapInArrow(task, "counts binary").collect()
    return sum(np.frombuffer(answer.counts, np.int64) for answer in answers).reshape(len(DIMS), -1)


def parts_in_files(spark, folder):
    files = spark.sparkContext.parallelize(sorted(folder.glob("files/*")), CORES)
    return sum(files.mapPartitions(lambda paths: [counts(unpacked(path.read_bytes()) for path in paths)]).collect())


def packed_rows(spark, folder):
    frame = spark.read.schema("part binary").parquet(f"{folder}/packed").coalesce(CORES)
    return by_arrow(frame, lambda batch: (unpacked(part.as_buffer()) for part in batch["part"]))


def tuple_rows(spark, folder):
    return spark.read.schema("a int, b int, c int").parquet(f"{folder}/rows").coalesce(CORES)


def rows_by_arrow(spark, folder):
    return by_arrow(tuple_rows(spark, folder), lambda batch: [[column.to_numpy() for column in batch.columns]])


def rows_in_the_jvm(spark, folder):
    kept = tuple_rows(spark, folder).where("a % 2 = 0")
    pairs = kept.select(functions.posexplode(functions.array(*DIMS)))
    dims, codes, sums = (column.to_numpy() for column in pairs.groupBy("pos", "col").count().toArrow().columns)
    total = np.zeros((len(DIMS), VALUES), np.int64)
    total[dims, codes] = sums
    return total


def rows_as_objects(spark, folder):
    def task(rows):
        total = [[0] * VALUES for _ in DIMS]
        for a, b, c in rows:
            if a % 2 == 0:
                total[0][a] += 1
                total[1][b] += 1
                total[2][c] += 1
        yield np.array(total)

    return sum(tuple_rows(spark, folder).rdd.mapPartitions(task).collect())


FORMS = {
    "Parts in files that Python opens": parts_in_files,
    "A packed part in each row, by mapInArrow": packed_rows,
    "A tuple in each row, by mapInArrow": rows_by_arrow,
    "A tuple in each row, by groupBy in the JVM": rows_in_the_jvm,
    "A tuple in each row, as Python objects in an RDD": rows_as_objects,
}


def written_parts(folder, size):
    """Random parts, each written in all three forms with no compression."""
    random, plain = np.random.default_rng(0), {"compression": "none", "use_dictionary": False}
    for name in ("files", "packed", "rows"):
        (folder / name).mkdir()
    for start in range(0, size, PART):
        part = random.integers(VALUES, size=(len(DIMS), min(PART, size - start)), dtype=np.int32)
        (folder / f"files/{start}").write_bytes(part.tobytes())
        pq.write_table(pa.table({"part": [part.tobytes()]}), folder / f"packed/{start}.parquet", **plain)
        pq.write_table(pa.table(list(part), names=DIMS), folder / f"rows/{start}.parquet", **plain)
        yield part


def one_pass(data, options):
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    settings = {
        "spark.driver.memory": "4g",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": CORES,
        "spark.python.unix.domain.socket.enabled": "true",
        "spark.python.unix.domain.socket.dir": "/tmp",
    }
    builder = SparkSession.builder.master(f"local[{CORES}]").config(map=settings)
    with tempfile.TemporaryDirectory(dir=data.folder.resolve()) as home, builder.getOrCreate() as spark:
        folder, first = Path(home), None
        expected = counts(written_parts(folder, int(float(tuples))))
        heading(f"One pass over {tuples} tuples", "Seconds", "Times the first", "Right counts")
        for name, form in FORMS.items():
            answers = []
            repeat = 1 if form is rows_as_objects else 3
            seconds = median_seconds(lambda form=form, answers=answers: answers.append(form(spark, folder)), repeat)
            first = first or seconds
            row(name, seconds, seconds / first, all(np.array_equal(answer, expected) for answer in answers))


if __name__ == "__main__":
    size = argparse.ArgumentParser(add_help=False)
    size.add_argument("--tuples", default=tuples)
    known, sys.argv[1:] = size.parse_known_args()
    tuples = known.tuples
    main(__doc__, [one_pass])
