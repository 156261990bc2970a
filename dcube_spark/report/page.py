"""The report of any result, as a page or in a notebook's frame."""

from dcube_spark.core.errors import InputError
from dcube_spark.report.blocks_page import blocks_page
from dcube_spark.report.ranks import Ranks, parse_ranks
from dcube_spark.report.workbench import workbench
from dcube_spark.results.result import ResultData

_FRAME = 'sandbox="allow-scripts allow-downloads" style="width:100%;height:760px;border:0" title="dcube report"'


def render(result: ResultData, framed: bool = False, ranks: Ranks | None = None) -> str:
    """The report. With `ranks`, such as 3 or "1001-2000", it has only those cases or findings."""
    if result.is_of_cases or result.is_of_rings:
        return workbench(result, framed, None if ranks is None else parse_ranks(ranks, len(result.blocks)))
    if ranks is not None:
        raise InputError("--case chooses among the cases of scan or the findings of rings, not the blocks of detect")
    return blocks_page(result, framed)


def in_notebook(result: ResultData) -> str:
    """The report in a frame, which keeps its styles and the notebook's apart."""
    # In single quotes, the many double ones of the page's data need no escape.
    page = render(result, framed=True).replace("&", "&amp;").replace("<", "&lt;").replace("'", "&#39;")
    return f"<iframe {_FRAME} srcdoc='{page}'></iframe>"
