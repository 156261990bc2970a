"""Row scores on a cluster. The rows stay there unless one file or stream is asked for."""

import contextlib
import tempfile
import uuid
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from dcube_spark.engines.checkpoints import Checkpoints, FolderCheckpoints
from dcube_spark.engines.spark import sources
from dcube_spark.engines.spark.context import Context
from dcube_spark.engines.spark.encoding_tasks import NamedChunk, report_record, reports_in
from dcube_spark.engines.spark.engine import SparkEngine
from dcube_spark.engines.spark.records import Record, group_of, totals_records
from dcube_spark.engines.spark.session import cluster_of, ready_workers
from dcube_spark.engines.spark.stores import Kept
from dcube_spark.engines.spark.tasks import gathered
from dcube_spark.errors import InputError, IntegrityError
from dcube_spark.intake.batch import Request
from dcube_spark.intake.typed import select, typed_batch
from dcube_spark.results.scoring.output import check_same_columns
from dcube_spark.results.scoring.scorer import BLOCK, SCORE, Scorer
from dcube_spark.storage.folder import publishing
from dcube_spark.storage.location import Location
from dcube_spark.tensor.packing import parquet_bytes
from dcube_spark.tensor.scan import Filter, Scan, Totals, ValueMasses

if TYPE_CHECKING:
    from dcube_spark.results.scoring.streaming import Scoring, Task

# Cleaning and lookups work on a batch's distinct values, which Spark's batches of 10,000 rows would not repay.
_GATHERED_BYTES = 16 << 20


def score_frame(scorer: Scorer, frame: Any) -> Any:
    """The DataFrame with its scores, computed when it is. There is no shuffle, so the rows keep their order."""
    from pyspark.sql import types

    header, request = frame.columns, scorer.request(_GATHERED_BYTES, whole_rows=True)
    labels = select(request, header, "the DataFrame")
    cluster = cluster_of(frame.sparkSession)
    with contextlib.closing(cluster):
        ready_workers(cluster)
    # Plain names spare the plan any trouble with odd or repeated ones.
    plain = frame.toDF(*(f"c{n}" for n in range(len(header))))
    fields = [field for field, name in zip(plain.schema, header, strict=True) if name not in (SCORE, BLOCK)]
    schema = types.StructType(fields).add(SCORE, types.DoubleType()).add(BLOCK, types.IntegerType())

    def dcube_score(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return _scored_batches(scorer, request, header, labels, batches)

    scored = plain.mapInArrow(dcube_score, schema)
    return scored.toDF(*(name for name in header if name not in (SCORE, BLOCK)), SCORE, BLOCK)


def _scored_batches(
    scorer: Scorer, request: Request, header: list[str], labels: dict[str, str], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for table in map(pa.Table.from_batches, gathered(batches, lambda batch: batch.nbytes, _GATHERED_BYTES)):
        scored = scorer(typed_batch(table.rename_columns(header), labels, request))
        if scored.report.rejects and request.options.bad_rows == "fail":
            reason = scored.report.rejects[0].reason
            raise InputError(f"a row of the DataFrame is bad: {reason}; bad_rows='skip' scores such rows 0")
        others = [n for n, name in enumerate(header) if name not in (SCORE, BLOCK)]
        yield from scored.beside(table.select(others)).to_batches()


def scored_tables(scoring: "Scoring", whole_rows: bool) -> Iterator[pa.Table]:
    """The scored rows on the driver, in order. Without `whole_rows` they are only counted."""
    context, kept = _score_files(scoring, whole_rows)
    if not whole_rows:
        return
    with tempfile.TemporaryDirectory(prefix="dcube-") as folder:
        records = kept.fetch("scored")
        if context.store.route != "direct":  # Spark hands them over in any order.
            for key, data in records:
                Path(folder, group_of(key)).write_bytes(data)
            records = ((key, Path(folder, group_of(key)).read_bytes()) for key in kept.of_kind("scored"))
        yield from (pq.ParquetFile(pa.BufferReader(data)).read() for _, data in records)


def write_scored(scoring: "Scoring", target: Location, overwrite: bool) -> None:
    """Have the workers write a folder of Parquet files, whose names are in the order of the rows."""
    context, kept = _score_files(scoring, whole_rows=True)
    with publishing(target, "table", overwrite, []) as draft:
        entries = context.write_files(kept.records("scored"), _as_file, draft.folder, scoring.rows)
        if sum(entry["rows"] for entry in entries) != scoring.rows:
            raise IntegrityError(f"{target} did not get every scored row once")
        for entry in entries:
            check_same_columns(entries[0]["columns"], entry["columns"], scoring.source.name)


def _score_files(scoring: "Scoring", whole_rows: bool) -> tuple[Context, Kept]:
    engine, source, task = scoring.engine, scoring.source, scoring.task
    assert isinstance(engine, SparkEngine)
    context, checkpoints = engine.context, Checkpoints()
    if (given := scoring.given.get("work_dir")) is not None and engine.can_checkpoint_in(engine.locate(given)):
        checkpoints = FolderCheckpoints(engine.locate(given), ["score", uuid.uuid4().hex], None, scoring.progress)
        scoring.callback(checkpoints.close, False)
    engine.start(checkpoints)
    scoring.callback(engine.release)
    engine.describe("scoring the rows")
    request = task.request(8 * context.part_size, whole_rows)
    totals = _no_counts(task)
    keep = partial(context.store.keep, gather=partial(context.add_up, totals, None))
    with context.shared(task) as shared:
        answers, kept = sources.read(context, source, request, partial(_scored_records, shared, whole_rows), keep)
    for report in reports_in(answers):
        scoring.audit.add(report)
    scoring.counts.merge(totals.sums[0])
    scoring.finish()
    return context, kept


def _no_counts(task: "Task") -> Totals:
    return Totals(Scan(Filter({}), ValueMasses([2 * task.scorer.grades])), 0)


def _scored_records(shared: Any, whole_rows: bool, chunks: Iterator[NamedChunk]) -> Iterator[Record]:
    totals = _no_counts(shared.value)
    for name, chunk in chunks:
        table, report, keys = shared.value(chunk)
        totals.sums[0].add(keys, None)
        yield report_record(name, report)
        if whole_rows:
            yield f"scored/{name}/", parquet_bytes(table).to_pybytes()
    yield from totals_records(totals)


def _as_file(record: Record) -> tuple[str, pa.Buffer, dict[str, Any]]:
    data = pa.py_buffer(record[1])
    file = pq.ParquetFile(pa.BufferReader(data))
    entry = {"rows": file.metadata.num_rows, "columns": file.schema_arrow.names}
    return f"part-{group_of(record[0])}.parquet", data, entry
