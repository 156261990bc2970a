"""`watch`: adds what is new in a log to its state, judges each window that is complete, and gives the alerts."""

from collections.abc import Iterator

from dcube_spark.results.options import WatchOptions
from dcube_spark.tensor.ledger import writing
from dcube_spark.workflows.run import Run
from dcube_spark.workflows.watch.intake import Intake
from dcube_spark.workflows.watch.judging import WindowJudge
from dcube_spark.workflows.watch.keeping import Keeper
from dcube_spark.workflows.watch.pacing import Pacer
from dcube_spark.workflows.watch.plan import Plan, span_of
from dcube_spark.workflows.watch.state import Alert, State
from dcube_spark.workflows.watch.webhook.courier import Courier
from dcube_spark.workflows.watch.webhook.outbox import Outbox
from dcube_spark.workflows.watch.webhook.receiver import Receiver

_MOST_WARNINGS = 1000


def watch(run: Run, plan: Plan, options: WatchOptions, are_sent_at_once: bool = True) -> Iterator[Alert]:
    """An alert counts as sent when the next is asked for, or without `are_sent_at_once` only at the end."""
    receiver = None if options.webhook is None else Receiver(options.webhook)
    silence = plan.every * 3 // 2 if options.silence is None else span_of("silence", options.silence)
    with writing(run.engine.locate(options.state), "watch") as ledger:
        state = State(ledger, plan)
        for doubt in plan.doubts:
            run.progress.warn(doubt)
        pacer, judge = Pacer(run.progress, plan, state, silence), WindowJudge(run, plan, options, state)
        with (
            Courier(Outbox(ledger.folder), receiver, options, run.progress) as courier,
            Intake(run, plan, options, state, pacer) as intake,
        ):
            for _ in _steps(run, intake, pacer, judge, Keeper(run, plan, state)):
                if ledger.info is not None:
                    courier.take(state.unsent)
                if are_sent_at_once:
                    yield from state.unsent
                    state.sent()
            courier.finish()
            yield from state.unsent
            state.sent()


def _steps(run: Run, intake: Intake, pacer: Pacer, judge: WindowJudge, keeper: Keeper) -> Iterator[None]:
    """Does the work, and pauses wherever there may be alerts to send, and after each look at the log."""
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
        yield
        if not intake.wait():
            return
        del run.progress.warnings[:-_MOST_WARNINGS]
