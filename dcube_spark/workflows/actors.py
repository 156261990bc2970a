"""`actors`: lists the actors of a scan's cases, and writes them for a spreadsheet or a query."""

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.results.actors import actors_in_cases, actors_table
from dcube_spark.results.options import ActorOptions
from dcube_spark.results.result import ResultData
from dcube_spark.workflows.listing import write_list


def actors(result: ResultData, options: ActorOptions, progress: Progress) -> pa.Table:
    # A tie alone is no ground to act on an actor, so known abusers add nobody to the strong ones.
    table = actors_in_cases(result) if options.strong else actors_table(result)
    strong, victims = table.columns[3:5]
    if options.strong:
        table = table.filter(pc.and_not(strong, victims))
    elif number := pc.sum(victims).as_py():
        progress.warn(
            f"the list has {count(number, 'likely victim')}; --strong leaves them out, and the weak cases too"
        )
    write_list(result, table, table.column_names[0], options, progress)
    return table
