"""What the report says of a result and its blocks, in plain words."""

from dcube_spark.core import text
from dcube_spark.report.markup import times
from dcube_spark.results.block import Block
from dcube_spark.results.levels import log2_lift
from dcube_spark.results.result import ResultData

_ROUND_SPANS = (("week", 7 * 86400), ("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))


def label(result: ResultData, dim: str) -> str:
    return text.printable(result.info.label(dim), 40)


def unit(result: ResultData) -> str:
    """What mass is a number of."""
    measure = result.info.reading["measure"]
    return "rows" if measure is None else label(result, measure)


def mass_heading(result: ResultData) -> str:
    return "Rows" if result.info.reading["measure"] is None else f"Mass ({unit(result)})"


def lift(result: ResultData, block: Block) -> str:
    return times(log2_lift(block.mass, block.shape, result.mass, result.cardinalities))


def span(seconds: int) -> str:
    name, length = next(pair for pair in _ROUND_SPANS if seconds % pair[1] == 0)
    return name if seconds == length else text.count(seconds // length, name)
