"""Row scores on a cluster. The rows stay there unless one file or stream is asked for."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.batch import Request
from dcube_spark.core.batches import gathered
from dcube_spark.core.errors import InputError, IntegrityError
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.encoding.tasks import NamedChunk, fates_in, fates_record
from dcube_spark.engines.spark.inputs import sources
from dcube_spark.engines.spark.inputs.columns import carrier, cast_to, column_at, inner_paths, shipped
from dcube_spark.engines.spark.internals import map_in_arrow
from dcube_spark.engines.spark.stores.base import KeptRecords
from dcube_spark.engines.spark.workers.records import Record, group_of, record_kind
from dcube_spark.engines.spark.workers.sum_records import totals_records
from dcube_spark.formats.arrow import select, typed_batch
from dcube_spark.formats.nested import Path as Steps
from dcube_spark.scoring.job import ChunkScorer, Scoring
from dcube_spark.scoring.labels import KINDS
from dcube_spark.scoring.options import BLOCK, SCORE
from dcube_spark.scoring.schemas import common_schema, in_schema, packed, unpacked
from dcube_spark.scoring.scorer import Scorer
from dcube_spark.storage.folder import publishing
from dcube_spark.storage.location import Location
from dcube_spark.storage.parquet_output import write_parquet
from dcube_spark.tensor.scan import Filter, PartScan, Totals, ValueMasses

# Cleaning and lookups work on a batch's distinct values, which Spark's batches of 10,000 rows would not repay.
_GATHERED_BYTES = 16 << 20


def scored_frame(scorer: Scorer, frame: Any) -> Any:
    """The DataFrame with its scores, computed lazily. There is no shuffle, so the rows keep their order."""
    from pyspark.sql import types

    header, request = frame.columns, scorer.request(_GATHERED_BYTES, whole_rows=True)
    paths = inner_paths(frame.schema, request.columns)
    labels = select(request, header, "the DataFrame", paths)
    # Plain names spare the plan any trouble with odd or repeated ones.
    plain = frame.toDF(*(f"c{n}" for n in range(len(header))))
    kept = [field for field, name in zip(plain.schema, header, strict=True) if name not in (SCORE, BLOCK)]
    starts, onward = shipped(frame.schema, {label: paths[label] for label in labels.values() if label in paths})
    inner = [name for name, start in starts.items() if len(start) > 1]
    carried = plain.select(
        *(cast_to(plain[field.name], field, carrier(field.dataType)) for field in plain.schema),
        *(column_at(plain, header, starts[name]).alias(f"inner{n}") for n, name in enumerate(inner)),
    )
    fields = [carried.schema[field.name] for field in kept]
    schema = types.StructType([*fields]).add(SCORE, types.DoubleType()).add(BLOCK, types.IntegerType())

    def dcube_score(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return _scored_batches(scorer, request, header, inner, labels, onward, batches)

    scored = map_in_arrow(carried, dcube_score, schema)
    restored = (
        cast_to(scored[carried.name], carried, field.dataType) for carried, field in zip(fields, kept, strict=True)
    )
    scored = scored.select(*restored, SCORE, BLOCK)
    return scored.toDF(*(name for name in header if name not in (SCORE, BLOCK)), SCORE, BLOCK)


def _scored_batches(
    scorer: Scorer,
    request: Request,
    header: list[str],
    inner: list[str],
    labels: dict[str, str],
    onward: dict[str, Steps],
    batches: Iterator[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    for table in map(pa.Table.from_batches, gathered(batches, lambda batch: batch.nbytes, _GATHERED_BYTES)):
        scored = scorer(typed_batch(table.rename_columns(header + inner), labels, request, onward))
        if scored.fates.rejects and request.options.bad_rows == "fail":
            reason = scored.fates.rejects[0].reason
            raise InputError(f"a row of the DataFrame is bad: {reason}; bad_rows='skip' scores such rows 0")
        others = [n for n, name in enumerate(header) if name not in (SCORE, BLOCK)]
        yield from scored.beside(table.select(others)).to_batches()


def scored_tables(context: Context, scoring: Scoring, whole_rows: bool) -> Iterator[pa.Table]:
    kept, schema = _score_files(context, scoring, whole_rows)
    if not whole_rows:
        return
    with tempfile.TemporaryDirectory(prefix="dcube-") as folder:
        records = kept.fetch("scored")
        if not context.store.in_files:  # Spark hands them over in any order.
            for key, data in records:
                Path(folder, group_of(key)).write_bytes(data)
            records = ((key, Path(folder, group_of(key)).read_bytes()) for key in kept.receipts_of("scored"))
        yield from (in_schema(unpacked(data), schema) for _, data in records)


def write_scored(context: Context, scoring: Scoring, target: Location, overwrite: bool) -> None:
    """Have the workers write a folder of Parquet files, whose names are in the order of the rows."""
    kept, schema = _score_files(context, scoring, whole_rows=True)
    with publishing(target, "table", overwrite, []) as draft:
        entries = context.write_files(
            kept.records("scored"), partial(_as_file, schema.serialize().to_pybytes()), draft.folder, scoring.rows
        )
        if sum(entry["rows"] for entry in entries) != scoring.rows:
            raise IntegrityError(f"{target} did not get every scored row once")


def _score_files(context: Context, scoring: Scoring, whole_rows: bool) -> tuple[KeptRecords, pa.Schema]:
    """The scored chunks, and the schema that holds all their rows."""
    source, task = scoring.source, scoring.task
    scoring.progress.advance(detail="scoring the rows")
    context.cluster.describe("scoring the rows")
    request = task.request(8 * context.part_size, whole_rows)
    totals = _no_counts(task)
    keep = partial(context.store.keep, gather=partial(context.add_up, totals, None))
    with context.shared(task) as shared:
        answers, kept = sources.read(context, source, request, partial(_scored_records, shared, whole_rows), keep)
    for fates in fates_in(answers):
        scoring.audit.add(fates)
    scoring.counts.merge(totals.sums[0])
    scoring.finish()
    schemas = [pa.ipc.read_schema(pa.py_buffer(data)) for key, data in sorted(answers) if record_kind(key) == "@schema"]
    return kept, common_schema(schemas or [pa.schema([])], scoring.progress.warn)


def _no_counts(task: ChunkScorer) -> Totals:
    return Totals(PartScan(Filter({}), ValueMasses([KINDS * task.scorer.grades])), 0)


def _scored_records(shared: Any, whole_rows: bool, chunks: Iterator[NamedChunk]) -> Iterator[Record]:
    totals, schema = _no_counts(shared.value), b""
    for name, chunk in chunks:
        table, fates, keys = shared.value(chunk)
        totals.sums[0].add(keys, None)
        yield fates_record(name, fates)
        if whole_rows:
            yield f"scored/{name}/", packed(table).to_pybytes()
            if schema != (schema := table.schema.serialize().to_pybytes()):
                yield f"@schema/{name}/", schema
    yield from totals_records(totals)


def _as_file(schema: bytes, record: Record) -> tuple[str, pa.Buffer, dict[str, Any]]:
    table, file = in_schema(unpacked(record[1]), pa.ipc.read_schema(pa.py_buffer(schema))), pa.BufferOutputStream()
    write_parquet(file, [table], is_a_part=True)
    return f"part-{group_of(record[0])}.parquet", file.getvalue(), {"rows": len(table)}
