"""`score`: gives each row of an input its score and its block."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.engines.base import Engine
from dcube_spark.engines.options import RunOptions
from dcube_spark.results.result import ResultData
from dcube_spark.scoring.frames import in_same_kind
from dcube_spark.scoring.job import ChunkScorer, Scoring
from dcube_spark.scoring.labels import Label
from dcube_spark.scoring.options import FormOptions, ScoreOptions
from dcube_spark.scoring.output import guarded
from dcube_spark.scoring.scorer import Scorer
from dcube_spark.sources.frames import library_of
from dcube_spark.storage.folder import kind_of
from dcube_spark.storage.location import PathLike
from dcube_spark.storage.parquet_types import with_instants, without_notes
from dcube_spark.storage.tables import (
    check_table_target,
    is_file_form,
    is_parquet_file,
    is_text,
    write_csv,
    write_table,
)
from dcube_spark.workflows.run import Run


@dataclass(frozen=True)
class Score:
    # A result, or the place of a saved one, which only the engine may be able to reach.
    result: ResultData | PathLike
    options: ScoreOptions
    form: FormOptions
    running: RunOptions
    progress: Progress
    label: Label | None = None

    def frame(self, data: Any) -> Any:
        """The rows with their scores, in the kind of frame that they came in."""
        assert isinstance(self.result, ResultData)
        scorer = Scorer(self.result, self.options.rule, self.form)
        if library_of(data) == "pyspark":
            with Run(data, InputOptions(), RunOptions(), self.progress) as run:
                return run.engine.scored_frame(scorer, data)
        here = replace(self, running=self.running.in_memory(data))

        def scored(rows: Any) -> Iterator[pa.Table]:
            with here._started(rows, scorer) as (engine, scoring):
                for table in engine.scored_tables(scoring, whole_rows=True):
                    yield pa.table(table.columns, schema=without_notes(table.schema))

        return in_same_kind(data, scored)

    def write(self, data: Any) -> dict[str, int | float]:
        """Write the scored rows to `out`, which may be a binary stream for CSV, or None. Returns their figures."""
        out, overwrite = self.options.out, self.options.overwrite
        if library_of(data) in ("pyspark", "pandas", "polars"):
            raise InputError("`out` is for paths and Arrow data; write the frame that score returns instead")
        with self._started(data) as (engine, scoring):

            def tables() -> Iterator[pa.Table]:
                return map(with_instants, engine.scored_tables(scoring, whole_rows=out is not None))

            def as_text(terminal: bool) -> Iterator[pa.Table]:
                return map(partial(guarded, self.options.spreadsheet, terminal, self.progress), tables())

            if out is None:
                for _ in tables():
                    pass
            elif hasattr(out, "write"):
                write_csv(out, as_text(out.isatty()))
            else:
                check_table_target(target := engine.locate(out), overwrite)
                scoring.task = replace(scoring.task, is_for_parquet=is_parquet_file(target) or not is_file_form(target))
                if is_parquet_file(target):
                    write_table(target, engine.scored_for_parquet(scoring), overwrite)
                elif is_file_form(target):
                    write_table(target, as_text(False) if is_text(target) else tables(), overwrite)
                else:
                    engine.write_scored(scoring, target, overwrite)
            return scoring.figures()

    @contextlib.contextmanager
    def _started(self, data: Any, scorer: Scorer | None = None) -> Iterator[tuple[Engine, Scoring]]:
        with Run(data, InputOptions(), self.running, self.progress) as run:
            scorer = scorer or Scorer(run.opened(self.result), self.options.rule, self.form)
            if (folder := run.stored_input()) is not None:
                raise InputError(f"{folder} is a dcube {kind_of(folder)}, which keeps no rows; score the input itself")
            source = run.source()
            if scorer.where is not None:
                self.progress.warn(f"every row is scored, whether or not it meets the search's filter, {scorer.where}")
            if run.engine.keeps_scored_rows:
                run.start(["score", uuid.uuid4().hex], None, may_resume=False)
            self.progress.stage(f"scoring {source.name}", source.weight)
            task, audit = ChunkScorer(scorer, self.label), run.new_audit(scorer.cleaner, source)
            audit.may_have_gaps = scorer.is_of_cases
            yield (
                run.engine,
                Scoring(task, source, audit, self.progress, isinstance(self.options.out, str | os.PathLike)),
            )
