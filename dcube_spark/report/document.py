"""What every report has: a head that lets it load nothing, a heading, and how the run was made."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element, tostring

from dcube_spark import __version__
from dcube_spark.core import text
from dcube_spark.report import bundles
from dcube_spark.report.markup import Child, tag
from dcube_spark.results.result import ResultData


def document(title: str, body: Sequence[Child], styles: Sequence[str], entry: str, framed: bool) -> str:
    """`styles` and `entry`, the script, are files in assets/."""
    script = bundles.script(entry)
    # Should a value ever get past the escaping, the browser would still run and load nothing.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'; form-action 'none'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        # In a frame, a link to a section would otherwise load the notebook.
        tag("base", href="about:srcdoc") if framed else None,
        tag("title", title),
        tag("style", bundles.style("base.css", *styles)),
    )
    page = tag("html", head, tag("body", *body, tag("script", script, type="module")), lang="en")
    return "<!DOCTYPE html>\n" + tostring(page, "unicode", method="html")


def lead(group: str, subject: str, conduct: str) -> Element:
    return tag("p.lead", f"{group} ", tag("b", subject), f" {conduct}. It is a lead, not proof of abuse.")


def run_section(result: ResultData) -> Element:
    options = dict(result.options)
    if not result.density.takes_alpha:
        options.pop("alpha", None)
    if options.get("method") != "paper":
        options.pop("policy", None)
    reading = {name: given for name, given in result.info.reading.items() if (name, given) != ("quotes", True)}
    rows = {f"rows {fate.replace('_', ' ')}": f"{number:,}" for fate, number in result.info.counts.items() if number}
    groups = {"Search": options, "Input": reading, "Run": rows | {"engine": result.run.get("engine")}}
    lists = [tag("div", tag("h3", name), _settings(group)) for name, group in groups.items()]
    warnings = [tag("li", text.printable(warning, 400)) for warning in result.run.get("warnings", ())[:20]]
    return tag(
        "section",
        tag("h2", "How this was found"),
        tag("div.values", *lists),
        tag("div.panel", tag("h3", "Warnings"), tag("ul", *warnings)) if warnings else None,
        tag("p.note", f"Made by dcube-spark {__version__}."),
        id="run",
    )


def _settings(settings: Mapping[str, Any]) -> Element:
    def spelled(given: Any) -> str:
        if isinstance(given, dict):
            return "; ".join(f"{key or 'all'}={spelled(item)}" for key, item in given.items())
        if isinstance(given, list | tuple):
            return ", ".join(map(spelled, given))
        return f"{given:g}" if isinstance(given, float) else str(given)

    pairs = [(name, spelled(given)) for name, given in settings.items() if given is not None]
    rows = [
        tag("tr", tag("th", name.replace("_", "-")), tag("td", text.printable(said, 300)))
        for name, said in pairs
        if said
    ]
    return tag("table.settings", *rows)
