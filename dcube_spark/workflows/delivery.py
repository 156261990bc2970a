"""What becomes of any search's result: its marks from before, the tuples, the saved folder and the catalog tables."""

from collections.abc import Sequence
from dataclasses import replace

from dcube_spark.core.text import count
from dcube_spark.results.baseline import Baseline, compared_dims
from dcube_spark.results.hindsight import Hindsight
from dcube_spark.results.options import ResultOptions
from dcube_spark.results.result import ResultData
from dcube_spark.results.tuples import Decoder, HeldTuples
from dcube_spark.storage.folder import BAD_ROWS, check_target
from dcube_spark.storage.tables import looks_like_a_file
from dcube_spark.tensor.tensor import Parts
from dcube_spark.workflows.decide import read_decisions
from dcube_spark.workflows.run import Run


class Delivery:
    def __init__(self, run: Run, options: ResultOptions) -> None:
        """Checks the places to write to, so that a wrong one is refused before the search."""
        self._run, self._options = run, options
        self._target = None if options.out is None else run.engine.locate(options.out)
        if self._target is not None:
            check_target(self._target, "result", options.overwrite)
            if looks_like_a_file(self._target):
                run.progress.warn(f"a result is a folder, whatever its name, and so {self._target.name!r} will be one")
        if options.out_tables is not None:
            run.engine.check_tables(options.out_tables, options.overwrite)
        self._baseline = None if options.baseline is None else run.opened(options.baseline)
        self._decisions = None if options.decisions is None else read_decisions(run.engine.locate(options.decisions))

    def hindsight(self, dims: Sequence[str], listed: Sequence[str]) -> Hindsight:
        """What is known from before, of blocks that list the values of these among their dimensions."""
        baseline = None
        if self._baseline is not None:
            baseline = Baseline(
                self._baseline, compared_dims(dims, listed, self._baseline, self._options.baseline_dims)
            )
        hindsight = Hindsight(baseline, self._decisions, dims[0])
        if foreign := hindsight.precedents.foreign:
            self._run.progress.warn(f"--decisions has {count(foreign, 'decision')} on other actors than {dims[0]!r}")
        return hindsight

    def held(self, parts: Parts, decoder: Decoder, mass: int) -> HeldTuples:
        """The blocks' tuples, made to outlast the run if the caller may save them afterwards."""
        outlasts = self._target is None and self._options.savable
        return HeldTuples(self._run.engine.detach(parts) if outlasts else parts, decoder, mass)

    def deliver(self, found: ResultData, passes: int) -> ResultData:
        """The result with the facts of its run, once it is written wherever it was asked for."""
        run, engine, options, target = self._run, self._run.engine, self._options, self._target
        facts = {"engine": engine.name, "passes": passes, "seconds": run.seconds} | engine.facts()
        facts |= {"resumed": run.checkpoints.resumed, "rows": found.info.counts, "warnings": run.progress.warnings}
        result = replace(found, run=facts, bad_rows=run.bad_rows, locate=engine.locate, session=engine.session)
        if options.out_tables is not None:
            run.progress.stage(f"writing the tables {options.out_tables}")
            engine.write_tables(result, options.out_tables, options.overwrite)
        if target is None:
            return replace(
                result, bad_rows=run.report_bad_rows(None), tuples=result.tuples if options.savable else None
            )
        from dcube_spark.results.stored import SavedTuples
        from dcube_spark.workflows.saving import save

        run.progress.stage(f"writing {target}")
        engine.describe("writing the blocks' tuples")
        save(result, target, options.overwrite)
        return replace(result, bad_rows=run.report_bad_rows(target / BAD_ROWS), tuples=SavedTuples(target))
