"""`actors`: lists the actors of a scan's cases, and writes them for a spreadsheet or a query."""

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.results.actors import actors_in_cases, actors_table, confirmed_table
from dcube_spark.results.options import ActorOptions
from dcube_spark.results.precedents import Precedents
from dcube_spark.results.result import ResultData
from dcube_spark.workflows.decide import read_decisions
from dcube_spark.workflows.listing import write_list


def actors(result: ResultData, options: ActorOptions, progress: Progress) -> pa.Table:
    if options.confirmed:
        table = _confirmed(result, options, progress)
    else:
        table = _strong(result, progress) if options.strong else _everyone(result, progress)
    write_list(result, table, table.column_names[0], options, progress)
    return table


def _everyone(result: ResultData, progress: Progress) -> pa.Table:
    table = actors_table(result)
    if result.ties is not None:
        progress.note("this ranks everyone with any tie to a known or confirmed abuser, and is no list to ban from")
    if number := pc.sum(table.column(4)).as_py():
        progress.warn(
            f"the list has {count(number, 'likely victim')}; --strong leaves them out, and the weak cases too"
        )
    return table


def _strong(result: ResultData, progress: Progress) -> pa.Table:
    """A tie alone is no ground to act on an actor, so known abusers add nobody."""
    table = actors_in_cases(result)
    if not (table := table.filter(pc.and_not(*table.columns[3:5]))):
        progress.note("the list is empty, since no strong case is of abusers; the first weak ones may be")
    return table


def _confirmed(result: ResultData, options: ActorOptions, progress: Progress) -> pa.Table:
    """Those whom the file names. One who has joined a confirmed case since, or was cleared on appeal, is not."""
    if options.decisions is not None:
        earlier = Precedents(read_decisions(result.locate(options.decisions)).decisions, result.dims[0])
    elif result.decisions is not None:
        earlier = Precedents.of(result)
    else:
        raise InputError("--confirmed needs --decisions, here or in the search that made this result")
    if not earlier.abusers:
        advice = "; --decisions names a newer file than the search was given" * (options.decisions is None)
        progress.note(f"the list is empty, since the decisions confirm no abuser{advice}")
    return confirmed_table(result, earlier.abusers)
