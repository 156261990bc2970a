"""What is said of a scan as a whole, for the terminal and the report."""

from collections import defaultdict

from dcube_spark.core import text
from dcube_spark.report.sentences import noun
from dcube_spark.results.actors import cases_of
from dcube_spark.results.case import Case
from dcube_spark.results.result import ResultData
from dcube_spark.search.cases.settings import ScanSettings


def headline(result: ResultData) -> str:
    """As in "2 strong cases and 14 weak ones in 40,557 rows of 3,000 accounts"."""
    strong = sum(case.strong for case in cases_of(result))
    weak = len(result.blocks) - strong
    said = text.count(strong, "strong case") if strong else "No strong case"
    said += f"{' and' if strong else ', but'} {text.count(weak, 'weak one')}{',' * (not strong)}" * bool(weak)
    return f"{said} in {text.count(result.rows, 'row')} of {result.cardinalities[0]:,} {noun(result, 0)}"


def title(case: Case) -> str:
    verdict = "Strong" if case.strong else "Weak"
    parts = [f"{case.rank}. {verdict}", f"risk {case.risk:.2f}", "victims" * case.victims, case.mark]
    return ", ".join(filter(None, parts))


def columns(result: ResultData) -> dict[str, str]:
    """What each column was taken for, by kind, and last those that were left out."""
    survey, by_kind = result.survey or {}, defaultdict[str, list[str]](list)
    for column, kind in survey["roles"].items():
        by_kind[kind].append(text.printable(column, 40))
    for derived in survey["derived"]:
        by_kind[derived["kind"]].append(f"{derived['as']} (from {text.printable(derived['column'], 40)})")
    for column, why in survey["left_out"].items():
        by_kind["left out"].append(f"{text.printable(column, 40)} ({why})")
    order = "who", "counterparty", "what", "how", "when", "born", "left out"
    return {kind: ", ".join(by_kind[kind]) for kind in order if kind in by_kind}


def notes(result: ResultData) -> list[str]:
    survey, said = result.survey or {}, []
    kinds = {*survey["roles"].values(), *(own["kind"] for own in survey["derived"])}
    if result.blocks and len(kinds) < ScanSettings.kinds and not any(case.strong for case in cases_of(result)):
        said.append(
            f"This log has only {text.count(len(kinds), 'kind')} of column, so abuse will seldom make a strong case. "
            "Review the weak ones from the top."
        )
    elif not any(case.strong for case in cases_of(result)) and not result.dismissed:
        said.append(
            f"Of the {text.count(survey['leads'], 'lead')} in these columns, none is borne out by enough of the "
            "others. Abuse that shows in only one or two kinds of column is a weak case, and a lone abuser is none."
        )
    if any("zoned" in result.info.evidence.get(column, {}) for column in survey["roles"]):
        said.append("Times are in UTC.")
    return said + [f"Limit of effort: {limit}." for limit in result.limits]
