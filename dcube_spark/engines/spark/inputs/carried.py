"""Files that Python workers cannot open, so that Spark reads them and hands over their rows or bytes."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain, groupby
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from dcube_spark.cleaning.batch import Chunk, Request
from dcube_spark.core.errors import InputError
from dcube_spark.engines.spark.clusters.base import Dataset
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.encoding.tasks import NamedChunk
from dcube_spark.engines.spark.files.readers import spark_uri, strict_reader
from dcube_spark.engines.spark.inputs.frames import SparkFrame, frame_chunks
from dcube_spark.formats.files import File, Split
from dcube_spark.formats.reader import Reader
from dcube_spark.sources.files import Files
from dcube_spark.sources.partitions import partition_types

# A larger file is read in ranges of about this many parts' worth of bytes.
SPLIT_PARTS = 128
# A file of up to so many bytes can be handed over whole.
_MOST_CARRIED = 256 << 20
_CANNOT_READ = "CANNOT_MERGE|Failed (to )?merg|PARQUET_TYPE_|Illegal Parquet type|FILE_FOOTER|not read footer"


def named(prefix: str, chunks: Iterator[Chunk]) -> Iterator[NamedChunk]:
    return ((f"{prefix}-{number:06d}", chunk) for number, chunk in enumerate(chunks))


def can_be_carried(files: Sequence[File]) -> bool:
    """A worker cuts an excerpt from its whole file, which Spark must be able to hand over."""
    return all(file.excerpt is None or file.is_held or file.location.info().size <= _MOST_CARRIED for file in files)


def carried_chunks(context: Context, source: Files, reader: Reader, request: Request, in_ranges: bool) -> Dataset:
    """Files that only the JVM can open. Spark reads Parquet itself; of other files it hands over the bytes."""
    spark, files = context.cluster.spark, [file for file in source.files if not file.is_held]
    # A file that is held in memory travels with its bytes, so its row only names it.
    held = [(f"held:/{n}", -1, bytearray()) for n, file in enumerate(source.files) if file.is_held]
    paths = [spark_uri(file.location, reading=True) for file in files]
    is_plain_parquet = reader.inspect(files[0]) == "row groups" and files[0].schema is None and not held
    # Rows that are written out again keep their types only if dcube gets the file itself.
    is_for_spark = is_plain_parquet and (not request.whole_rows or max(file.size for file in files) > _MOST_CARRIED)
    if is_for_spark and (schema := _merged_schema(spark, paths)) is not None:
        from pyspark.sql import types

        if request.whole_rows:
            context.cluster.warn(
                f"only Spark can read {source.name}, so its columns get the types that Spark gives them"
            )
        # Left to itself Spark would read the folder id=007 as the number 7.
        for key, kind in partition_types(files).items():
            if key not in schema.names:
                kinds = {pa.int64(): types.LongType(), pa.date32(): types.DateType(), pa.string(): types.StringType()}
                schema = schema.add(key, kinds[kind])
        base = files[0].location.parent
        while "=" in base.name and base.path != source.location.path:
            base = base.parent
        frame = (
            strict_reader(spark)
            .schema(schema)
            .options(**({"basePath": spark_uri(base)} if files[0].partitions else {}))
        )
        return frame_chunks(context.cluster, SparkFrame(frame.parquet(*paths), source.name), request)
    large = SPLIT_PARTS * context.part_size
    by_lines = [in_ranges and f.excerpt is None and f.size > large and reader.inspect(f) == "lines" for f in files]
    frames = [spark.createDataFrame(held, "path string, start bigint, content binary")] if held else []
    if not all(by_lines):
        whole = (
            strict_reader(spark)
            .format("binaryFile")
            .load([p for p, lines in zip(paths, by_lines, strict=True) if not lines])
        )
        frames.append(whole.selectExpr("path", "bigint(-1) AS start", "content"))
    if any(by_lines):
        text = (
            strict_reader(spark)
            .options(recursiveFileLookup="true", lineSep="\n")
            .text([p for p, x in zip(paths, by_lines, strict=True) if x])
        )
        frames.append(text.selectExpr("_metadata.file_path", "_metadata.file_block_start", "binary(value)"))
    known = {
        f"/{n}" if f.is_held else f.location.path: (n, replace(f, location=replace(f.location, fs=None)))
        for n, f in enumerate(source.files)
    }
    frame = reduce(lambda one, other: one.union(other), frames)
    return context.cluster.batches(frame).map(partial(_content_chunks, reader, known))


def _merged_schema(spark: Any, paths: Sequence[str]) -> Any:
    """The schema that Spark would read these Parquet files in, or None if it cannot read them.

    Their types may differ too much for it, or be ones that it lacks, such as nanoseconds. If one is damaged, pyarrow
    will say so in the same words as on one machine.
    """
    try:
        return strict_reader(spark).options(mergeSchema="true", recursiveFileLookup="true").parquet(*paths).schema
    except Exception as error:  # Its class differs between versions, and between classic Spark and Connect.
        if re.search(_CANNOT_READ, str(error)):
            return None
        raise


def _content_chunks(
    reader: Reader, files: dict[str, tuple[int, File]], batches: Iterator[pa.RecordBatch]
) -> Iterator[NamedChunk]:
    rows = chain.from_iterable(zip(*(column.to_pylist() for column in batch.columns), strict=True) for batch in batches)
    for (uri, start), group in groupby(rows, lambda row: row[:2]):
        number, file = _file_at(uri, files)
        contents = (content for _, _, content in group)
        if start < 0:
            whole = io.BytesIO(next(contents))
            chunks = reader.chunks(Split(file), whole if file.excerpt is None else file.excerpt.open(file, whole))
        else:
            chunks = reader.chunks_of_lines(file, contents, first=start == 0)
        yield from named(f"{number:07d}-{max(start, 0):014d}", chunks)


def _file_at(uri: str, files: dict[str, tuple[int, File]]) -> tuple[int, File]:
    """The number and file for a URI from Spark, which spells the scheme, host and special characters its own way."""
    for spelling in (uri, unquote(uri)):
        steps = spelling.split("/")
        for start in range(1, 4):
            for path in ("/".join(steps[start:]), "/" + "/".join(steps[start:])):
                if path in files:
                    return files[path]
    raise InputError(f"{uri} appeared in the input while it was being read")
