"""`actors`: lists the actors of a scan's cases, and writes them for a spreadsheet or a query."""

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.results.actors import actors_in_cases, actors_table
from dcube_spark.results.options import ActorOptions
from dcube_spark.results.precedents import Precedents
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import as_text
from dcube_spark.tensor.column import TEXT
from dcube_spark.workflows.listing import write_list


def actors(result: ResultData, options: ActorOptions, progress: Progress) -> pa.Table:
    # A tie alone is no ground to act on an actor, so known abusers add nobody to a list for that.
    is_to_act_on = options.strong or options.confirmed
    table = actors_in_cases(result) if is_to_act_on else actors_table(result)
    strong, victims = table.columns[3:5]
    if options.strong:
        table = table.filter(pc.and_not(strong, victims))
    if options.confirmed:
        table = _confirmed(result, table)
    if not is_to_act_on and result.ties is not None:
        progress.note("this ranks everyone with any tie to a known or confirmed abuser, and is no list to ban from")
    if not is_to_act_on and (number := pc.sum(victims).as_py()):
        progress.warn(
            f"the list has {count(number, 'likely victim')}; --strong leaves them out, and the weak cases too"
        )
    write_list(result, table, table.column_names[0], options, progress)
    return table


def _confirmed(result: ResultData, table: pa.Table) -> pa.Table:
    """Those whom the file names. One who has joined a confirmed case since, or was cleared on appeal, is not."""
    if result.decisions is None:
        raise InputError("--confirmed needs the result of a scan that was given --decisions")
    abusers = pa.array(Precedents.of(result).abusers, TEXT)
    return table.filter(pc.is_in(as_text(table.column(0).combine_chunks()), abusers))
