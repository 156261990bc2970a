"""A Spark DataFrame as an input."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.batch import Batch, Chunk, Request
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.batches import gathered
from dcube_spark.core.errors import InputError, first_line
from dcube_spark.engines.spark.clusters.base import Cluster, Dataset
from dcube_spark.engines.spark.encoding.tasks import NamedChunk
from dcube_spark.engines.spark.inputs.columns import carrier, cast_to, column_at, inner_paths, outline, shipped
from dcube_spark.formats.arrow import select, typed_batch
from dcube_spark.formats.heading import heading_of
from dcube_spark.formats.nested import Path
from dcube_spark.sources.base import Source
from dcube_spark.storage.parquet_types import LOST, spark_note

# Spark's id of a row is its partition, and below that this many bits of its place there.
_ROW_BITS = 33


class SparkFrame(Source):
    """A Spark DataFrame. Only a cluster can read it."""

    def __init__(self, frame: Any, name: str = "the DataFrame") -> None:
        self.frame, self.name = frame, name

    def columns(self, options: InputOptions) -> dict[str, bool]:
        return heading_of(outline(self.frame.schema))

    def chunks(self, request: Request) -> Iterator[Chunk]:
        raise InputError("a Spark DataFrame needs the Spark engine; leave `engine` out, or pass df.toPandas()")


def filtered(frame: Any, where: str | None, name: str) -> Any:
    """A DataFrame less the rows that fail a predicate in Spark SQL."""
    if where is None:
        return frame
    from pyspark.errors import AnalysisException, ParseException

    disabled = logging.root.manager.disable
    logging.disable(logging.ERROR)  # Spark 4 would log the error too, as a page of JSON.
    try:
        frame = frame.where(where)
        frame.schema  # noqa: B018 (Connect looks at a plan only when asked.)
    except (AnalysisException, ParseException) as error:
        raise InputError(f"--where is not valid for {name}: {first_line(error)}") from None
    finally:
        logging.disable(disabled)
    return frame


def frame_chunks(cluster: Cluster, source: SparkFrame, request: Request) -> Dataset:
    with cluster.job():
        header, paths = source.frame.columns, inner_paths(source.frame.schema, request.columns)
        labels = select(request, header, source.name, paths)
        starts, onward = shipped(source.frame.schema, {label: paths.get(label, (label,)) for label in labels.values()})
        names = list(dict.fromkeys([*(header if request.whole_rows else ()), *starts]))
        # Plain names spare the plan any trouble with odd ones.
        plain = source.frame.toDF(*(f"c{n}" for n in range(len(header))))
        chosen = plain.select(
            *(column_at(plain, header, starts.get(name, (name,))).alias(f"d{n}") for n, name in enumerate(names))
        )
        chosen = chosen.select(
            *(cast_to(chosen[field.name], field, carrier(field.dataType)) for field in chosen.schema)
        ).selectExpr("*", "monotonically_increasing_id()")
    inner = {name: paths[label] for name, label in labels.items() if label in paths}
    whole = _whole_fields(source.frame.schema) if request.whole_rows else []
    return cluster.batches(chosen).map(partial(_chunks, names, labels, inner, onward, whole, request, source.name))


def _whole_fields(schema: Any) -> list[dict[bytes, bytes]]:
    """For each column, the notes by which Spark would read it from Parquet in the type that it has now."""
    return [
        spark_note(field.jsonValue()) if carrier(field.dataType) == field.dataType else {LOST: b""} for field in schema
    ]


def _chunks(
    names: list[str],
    labels: dict[str, str],
    inner: dict[str, Path],
    onward: dict[str, Path],
    whole: list[dict[bytes, bytes]],
    request: Request,
    origin: str,
    batches: Iterator[pa.RecordBatch],
) -> Iterator[NamedChunk]:
    def batch(table: pa.Table, partition: int, offset: int) -> Batch:
        batch = typed_batch(pa.table(table.columns[:-1], names=names), labels, request, onward)
        if batch.table is not None:
            fields = [field.with_metadata(notes) for field, notes in zip(batch.table.schema, whole, strict=False)]
            batch.table = pa.table(batch.table.columns[: len(whole)], schema=pa.schema(fields))
            lost = (field.name for field in fields if LOST in (field.metadata or {}))
            batch.warnings += [f"column {name!r} cannot keep its type outside Spark" for name in lost]
        return replace(batch, origin=f"partition {partition} of {origin}", offset=offset, paths=inner)

    # Spark's batches of 10,000 rows would not repay the cost of a chunk.
    for table in map(pa.Table.from_batches, gathered(filter(len, batches), len, request.rows)):
        # A chunk is named by its first row. The task's own number would change when Spark computes a lost partition
        # again under `coalesce`, and Databricks before 16.3 does not tell it.
        partition, offset = divmod(table.columns[-1][0].as_py(), 1 << _ROW_BITS)
        yield f"{partition:07d}-{offset:013d}", partial(batch, table, partition, offset)
