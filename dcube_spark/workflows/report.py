"""`report`: makes a result's page, and writes it if asked to."""

from dcube_spark.report.page import render
from dcube_spark.report.ranks import Ranks
from dcube_spark.results.result import ResultData
from dcube_spark.storage.folder import new_file
from dcube_spark.storage.location import PathLike


def report(result: ResultData, out: PathLike | None = None, case: Ranks | None = None, overwrite: bool = False) -> str:
    """The page's text. `case` chooses cases by rank, as in 3, "1001-2000" or [3, 7]."""
    page = render(result, ranks=case)
    if out is not None:
        with new_file(result.locate(out), overwrite) as file:
            file.write(page.encode())
    return page
