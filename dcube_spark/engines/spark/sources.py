"""Brings each kind of input to the workers as chunks, by the shortest way that they can reach it."""

import io
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from typing import Any, TypeVar
from urllib.parse import unquote

import pyarrow as pa

from dcube_spark.engines.spark.cluster import Cluster, Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.encoding_tasks import NamedChunk
from dcube_spark.engines.spark.records import Task, as_bytes
from dcube_spark.engines.spark.stores import share_out, spark_uri
from dcube_spark.engines.spark.tasks import gathered
from dcube_spark.errors import InputError, first_line
from dcube_spark.intake.batch import Batch, Chunk, Request
from dcube_spark.intake.chunks import CutInsideQuotes
from dcube_spark.intake.listing import File, partition_types
from dcube_spark.intake.reader import Reader, Split
from dcube_spark.intake.sources import Files, Source
from dcube_spark.intake.typed import select, typed_batch
from dcube_spark.options import TABLE

T = TypeVar("T")

# A larger file is read in ranges of about this many parts' worth of bytes.
_SPLIT_PARTS = 128
# What it costs to open a file, in bytes read.
_OPENING = 1 << 16

IDENTIFIER = r"(?:\w+|`(?:[^`]|``)+`)"


class SparkFrame(Source):
    """A Spark DataFrame. Only a cluster can read it."""

    def __init__(self, frame: Any, name: str = "the DataFrame") -> None:
        self.frame, self.name = frame, name

    def chunks(self, request: Request) -> Iterator[Chunk]:
        raise InputError("a Spark DataFrame needs the Spark engine; leave `engine` out, or pass df.toPandas()")


def spark_frame(cluster: Cluster, data: Any, where: str | None) -> SparkFrame:
    """A DataFrame, or the table that "table:NAME" names, less the rows that fail a predicate in Spark SQL."""
    name = "the DataFrame"
    with cluster.job():
        if isinstance(data, str):
            table = data.removeprefix(TABLE)
            if not re.fullmatch(rf"{IDENTIFIER}(?:\.{IDENTIFIER})*", table) or not cluster.spark.catalog.tableExists(
                table
            ):
                raise InputError(f"the catalog has no table or view {table!r}")
            name, data = f"the table {table}", cluster.spark.table(table)
        if where is not None:
            from pyspark.errors import AnalysisException, ParseException

            disabled = logging.root.manager.disable
            logging.disable(logging.ERROR)  # Spark 4 would log the error too, as a page of JSON.
            try:
                data = data.where(where)
                data.schema  # noqa: B018 (Connect looks at a plan only when asked.)
            except (AnalysisException, ParseException) as error:
                raise InputError(f"--where is not valid for {name}: {first_line(error)}") from None
            finally:
                logging.disable(disabled)
    return SparkFrame(data, name)


def read(context: Context, source: Source, request: Request, task: Task, use: Callable[[Dataset], T]) -> T:
    """What `use` makes of the records that `task` makes of the source's named chunks."""
    try:
        return use(_records(context, source, request, task, in_ranges=True))
    except CutInsideQuotes as error:
        context.driver.progress.note(f"{error}, so each file is read by one task")
        return use(_records(context, source, request, task, in_ranges=False))


def _records(context: Context, source: Source, request: Request, task: Task, in_ranges: bool) -> Dataset:
    cluster = context.cluster
    if isinstance(source, SparkFrame):
        return _frame(context, source, request).map(task)
    if isinstance(source, Files) and source.files:
        reader = source.reader(request)
        if context.route != "spark" or source.location.is_local:
            direct = context.workers_see(source.files[0].location)
        else:
            direct = False
        if direct:
            splits = list(enumerate(_splits(source.files, reader, context, in_ranges)))
            sizes = [(split.end or split.file.size) - split.start + _OPENING for _, split in splits]
            shares = share_out(splits, sizes, cluster.parallelism, least=8 * context.part_size)
            return cluster.spread(shares).map(partial(_split_chunks, reader)).map(task)
        if not source.location.is_local:
            with cluster.job():
                return _through_spark(context, source, reader, request, in_ranges).map(task)
    # Only the driver has this input, so it does the reading, and sends codes.
    chunks = ((f"{number:09d}", chunk) for number, chunk in enumerate(source.chunks(request)))
    return cluster.upload([(key, as_bytes(data)) for key, data in task(chunks)])


def column(frame: Any, name: str) -> Any:
    """A column by its exact name, which may hold dots or backticks."""
    return frame["`" + name.replace("`", "``") + "`"]


def _frame(context: Context, source: SparkFrame, request: Request) -> Dataset:
    with context.cluster.job():
        header = source.frame.columns
        labels = select(request, header, source.name)
        names = header if request.whole_rows else list(dict.fromkeys(labels.values()))
        # Plain names spare the plan any trouble with odd ones.
        renamed = source.frame.toDF(*(f"c{n}" for n in range(len(header))))
        chosen = renamed.select(*(f"c{header.index(name)}" for name in names))
    return context.cluster.batches(chosen).map(partial(_frame_chunks, names, labels, request, source.name))


def _frame_chunks(
    names: list[str], labels: dict[str, str], request: Request, origin: str, batches: Iterator[pa.RecordBatch]
) -> Iterator[NamedChunk]:
    def batch(table: pa.Table, partition: int, offset: int) -> Batch:
        table = pa.table(table.columns, names=names)
        return replace(typed_batch(table, labels, request), origin=f"partition {partition} of {origin}", offset=offset)

    from pyspark import TaskContext

    # Not spark_partition_id(), which the optimiser turns into 0 for every row of a frame made from local data.
    partition, offset = TaskContext.get().partitionId(), 0
    # Spark's batches of 10,000 rows would not repay the cost of a chunk.
    for table in map(pa.Table.from_batches, gathered(filter(len, batches), len, request.rows)):
        yield f"{partition:07d}-{offset:013d}", partial(batch, table, partition, offset)
        offset += len(table)


def _splits(files: Sequence[File], reader: Reader, context: Context, in_ranges: bool) -> Iterator[Split]:
    total = sum(file.size for file in files)
    size = max(min(_SPLIT_PARTS * context.part_size, total // context.cluster.parallelism + 1), 16 * context.part_size)
    for file in files:
        form = reader.inspect(file) if not reader.has_layout or file.size > size else None
        count = math.ceil(file.size / size) if form == "parquet" or (form == "plain" and in_ranges) else 1
        edges = [file.size * n // count for n in range(count)]
        yield from (Split(file, start, end) for start, end in zip(edges, [*edges[1:], None], strict=True))


def _split_chunks(reader: Reader, splits: Iterator[tuple[int, Split]]) -> Iterator[NamedChunk]:
    for number, split in splits:
        yield from _named(f"{number:07d}", reader.chunks(split))


def _named(prefix: str, chunks: Iterator[Chunk]) -> Iterator[NamedChunk]:
    return ((f"{prefix}-{number:06d}", chunk) for number, chunk in enumerate(chunks))


def _through_spark(context: Context, source: Files, reader: Reader, request: Request, in_ranges: bool) -> Dataset:
    """Files that only the JVM can open. Spark reads Parquet itself; of other files it hands over the bytes."""
    spark, files = context.cluster.spark, source.files
    paths = [spark_uri(file.location, reading=True) for file in files]
    if reader.inspect(files[0]) == "parquet":
        from pyspark.sql import types

        schema = spark.read.option("mergeSchema", "true").option("recursiveFileLookup", "true").parquet(*paths).schema
        # Left to itself Spark would read the folder id=007 as the number 7.
        for key, kind in partition_types(files).items():
            if key not in schema.names:
                kinds = {pa.int64(): types.LongType(), pa.date32(): types.DateType(), pa.string(): types.StringType()}
                schema = schema.add(key, kinds[kind])
        base = files[0].location.parent
        while "=" in base.name and base.path != source.location.path:
            base = base.parent
        frame = spark.read.schema(schema).options(**({"basePath": spark_uri(base)} if files[0].partitions else {}))
        return _frame(context, SparkFrame(frame.parquet(*paths), source.name), request)
    by_lines = [in_ranges and f.size > _SPLIT_PARTS * context.part_size and reader.inspect(f) == "plain" for f in files]
    frames = []
    if not all(by_lines):
        whole = spark.read.format("binaryFile").load([p for p, lines in zip(paths, by_lines, strict=True) if not lines])
        frames.append(whole.selectExpr("path", "bigint(-1) AS start", "content"))
    if any(by_lines):
        text = spark.read.options(recursiveFileLookup="true", lineSep="\n").text(
            [p for p, x in zip(paths, by_lines, strict=True) if x]
        )
        frames.append(text.selectExpr("_metadata.file_path", "_metadata.file_block_start", "binary(value)"))
    known = {f.location.path: (n, replace(f, location=replace(f.location, fs=None))) for n, f in enumerate(files)}
    frame = frames[0] if len(frames) == 1 else frames[0].union(frames[1])
    return context.cluster.batches(frame).map(partial(_content_chunks, reader, known))


def _content_chunks(
    reader: Reader, files: dict[str, tuple[int, File]], batches: Iterator[pa.RecordBatch]
) -> Iterator[NamedChunk]:
    rows = chain.from_iterable(zip(*(column.to_pylist() for column in batch.columns), strict=True) for batch in batches)
    for (uri, start), group in groupby(rows, lambda row: row[:2]):
        number, file = _file_at(uri, files)
        contents = (content for _, _, content in group)
        if start < 0:
            chunks = reader.chunks(Split(file), io.BytesIO(next(contents)))
        else:
            chunks = reader.chunks_of_lines(file, contents, first=start == 0)
        yield from _named(f"{number:07d}-{max(start, 0):014d}", chunks)


def _file_at(uri: str, files: dict[str, tuple[int, File]]) -> tuple[int, File]:
    """The file that Spark names so. Its spelling of the scheme, the host and odd characters differs from ours."""
    for spelling in (uri, unquote(uri)):
        steps = spelling.split("/")
        for start in range(1, 4):
            for path in ("/".join(steps[start:]), "/" + "/".join(steps[start:])):
                if path in files:
                    return files[path]
    raise InputError(f"{uri} appeared in the input while it was being read")
