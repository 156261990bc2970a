"""The scoring of one input: the task that an engine runs on each chunk, and the counts that come back."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa

from dcube_spark.cleaning.audit import Audit
from dcube_spark.cleaning.batch import MAY_GROW, Chunk, Request
from dcube_spark.cleaning.cleaner import RowFates
from dcube_spark.core.arrays import Array
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count, quoted
from dcube_spark.scoring.labels import KINDS, Label
from dcube_spark.scoring.options import BLOCK, SCORE
from dcube_spark.scoring.scorer import Scorer
from dcube_spark.sources.base import Source
from dcube_spark.sources.files import Files
from dcube_spark.sources.pipe import Pipe
from dcube_spark.storage.parquet_output import WORTH_ENCODING_APART, Encoded, distinct_names
from dcube_spark.tensor.sums import Sums


@dataclass(frozen=True)
class ChunkScorer:
    """Scores a chunk. Returns its scored rows, what became of each row read, and the key that counts each row."""

    scorer: Scorer
    label: Label | None
    is_for_parquet: bool = False

    def request(self, size: int, whole_rows: bool) -> Request:
        return self.scorer.request(size, whole_rows, None if self.label is None else self.label.column)

    def encoded(self, chunk: Chunk) -> tuple[pa.Table | Encoded, RowFates, Array]:
        """As a call, but many rows are also encoded as Parquet, unless later ones may bring more columns."""
        batch = chunk()
        table, fates, keys = self(lambda: batch)
        if len(table) < WORTH_ENCODING_APART or table.schema.metadata == MAY_GROW:
            return table, fates, keys
        return (
            Encoded.of(table, {n: column for n, column in batch.stored.items() if n not in (SCORE, BLOCK)}),
            fates,
            keys,
        )

    def __call__(self, chunk: Chunk) -> tuple[pa.Table, RowFates, Array]:
        batch = chunk()
        scored = self.scorer(batch)
        table = pa.table(scored.columns) if batch.table is None else scored.beside(batch.table)
        if self.is_for_parquet:
            scored.fates.warnings = [*scored.fates.warnings, *_doubts_about_names(table.column_names)]
        keys = KINDS * scored.grades + (0 if self.label is None else self.label.kinds(batch))
        return table, scored.fates, keys


def _doubts_about_names(names: list[str]) -> Iterator[str]:
    given = distinct_names(names)
    for old, new in ((old, new) for old, new in zip(names, given, strict=True) if old != new):
        yield f"the input has the column {quoted(old)} more than once, so a later one is written as {quoted(new)}"
    lower = Counter(map(str.lower, given))
    for name in [name for name in given if lower[name.lower()] > 1][:1]:
        yield f"{quoted(name)} differs from another column only in letter case, so Spark needs spark.sql.caseSensitive"


class Scoring:
    """One input being scored. An engine adds each chunk to `audit` and `counts`, and then calls `finish`."""

    def __init__(self, task: ChunkScorer, source: Source, audit: Audit, progress: Progress, is_written: bool) -> None:
        self.task, self.source, self.audit, self.progress = task, source, audit, progress
        audit.fate_of_missing = "given the score 0"
        self.counts = Sums(KINDS * task.scorer.grades, 1 << 18)
        # No table can be made of a file that has no rows, since its columns come with them.
        self._needs_rows = is_written or isinstance(source, Files | Pipe)

    @property
    def rows(self) -> int:
        return int(self.counts.items()[1].sum())

    def figures(self) -> dict[str, int | float]:
        keys, counts = self.counts.items()
        rows: dict[str, int | float] = {"rows": self.rows}
        label = self.task.label
        if label is None:
            return rows
        figures = label.figures(self.task.scorer.scores_of(keys // KINDS), keys % KINDS, counts)
        if "unlabelled" in figures:
            some = count(int(figures["unlabelled"]), "row")
            self.progress.warn(f"the figures leave out {some} with no label; --normal '' counts such rows as normal")
        return rows | figures

    def finish(self) -> None:
        """Check the account of all the rows, and warn of those that got no proper score."""
        read, audit = self.audit.counts["read"], self.audit
        audit.finish(may_be_empty=read > 0 or not self._needs_rows)
        if audit.bad_rows_path is not None:
            self.progress.warn(f"the bad rows score 0, and are listed in {audit.bad_rows_path}")
        if lost := read - audit.added - self.rows:
            self.progress.warn(f"{count(lost, 'bad row')} could not be split into columns, and got no score")
