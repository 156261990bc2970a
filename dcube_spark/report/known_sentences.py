"""What the terminal says of the actors that are closest to the known abusers."""

import pyarrow.compute as pc

from dcube_spark.core import text
from dcube_spark.report.sentences import noun
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import for_display

_SHOWN = 10


def lines(result: ResultData) -> list[str]:
    """A heading, and a line for each of the closest actors. A result with no known abusers has none."""
    if result.ties is None:
        return []
    known = pc.sum(result.ties.column(2)).as_py() or 0
    tied, them = len(result.ties) - known, "the known abuser" if known == 1 else f"the {known:,} known abusers"
    if not tied:
        return [f"Nobody else has a tie to {them}"]
    actors, risks, _, reasons = (column.combine_chunks() for column in result.ties.slice(known, _SHOWN).columns)
    of_all = f" ({_SHOWN} of {tied:,} {noun(result, 0)} with any tie)" * (tied > _SHOWN)
    closest = zip(for_display(actors), risks.to_pylist(), reasons.to_pylist(), strict=True)
    return [
        f"Closest to {them}{of_all}",
        *(f"{text.printable(actor, 60)}, risk {risk:.2f}. {reason}" for actor, risk, reason in closest),
    ]
