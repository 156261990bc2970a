"""`watch`: adds what is new in a log to its state, judges each window that is complete, and gives the alerts."""

from collections.abc import Iterator

from dcube_spark.results.options import WatchOptions
from dcube_spark.tensor.ledger import writing
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.watch.intake import Intake
from dcube_spark.workflows.watch.judging import WindowJudge
from dcube_spark.workflows.watch.keeping import Keeper
from dcube_spark.workflows.watch.pacing import Pacer
from dcube_spark.workflows.watch.plan import Plan
from dcube_spark.workflows.watch.state import Alert, State

_MOST_WARNINGS = 1000


def watch(run: Run, plan: Plan, options: WatchOptions, are_sent_at_once: bool = True) -> Iterator[Alert]:
    """An alert counts as sent when the next is asked for, or without `are_sent_at_once` only at the end."""
    with writing(run.engine.locate(options.state), "watch") as ledger:
        state = State(ledger, plan)
        for doubt in plan.doubts:
            run.progress.warn(doubt)
        for _ in _steps(run, plan, options, state):
            if are_sent_at_once:
                yield from state.unsent
                state.sent()
        yield from state.unsent
        state.sent()


def _steps(run: Run, plan: Plan, options: WatchOptions, state: State) -> Iterator[None]:
    """Does the work, and pauses wherever there may be alerts to send."""
    pacer, judge, keeper = (
        Pacer(run.progress, plan, state),
        WindowJudge(run, plan, options, state),
        Keeper(run, plan, state),
    )
    intake = Intake(run, plan, options, state, pacer)
    yield
    while True:
        intake.take_in()
        while (end := pacer.complete_window()) is not None:
            warnings = judge.judge(end)
            # What is amiss in a log's first small windows, or in old ones, is in their run.json.
            for warning in warnings if pacer.complete_window() is None else ():
                run.progress.warn(warning)
            yield
        keeper.tidy()
        pacer.say_where()
        if not intake.wait():
            return
        del run.progress.warnings[:-_MOST_WARNINGS]
