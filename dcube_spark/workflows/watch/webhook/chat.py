"""An alert as a short message for Slack or Teams. The log's values are hostile text, which must stay inert."""

import html
import re
from typing import Any

from dcube_spark.core.text import printable
from dcube_spark.workflows.watch.state import Alert

_TITLES = {"new": "New group", "grown": "A group has grown", "ended": "A group has ended"}
# The most columns, values of a column and characters of a value that are shown.
_COLUMNS, _VALUES, _WIDTH = 4, 10, 60
# The most bytes of a line. Slack takes 3,000 characters in a section, and Teams 28 KB in all.
_LINE = 1000
# What a chat would still make a link, a mention or a date of, in plain text. Each is broken visibly, since an
# invisible mark would spoil a name that is copied.
_DEFUSED = [
    (r"://", "[:]//"),
    (r"(?<=\w)\.(?=[^\W\d_]{2})", "[.]"),
    (r"(?<![^\W_])@(?=\w)", "[@]"),
    (r"\](?=\()|\{(?=\{)", r"\g<0> "),
]
_NO_TAGS = str.maketrans("<>", "\u2039\u203a")


def for_slack(alert: Alert) -> dict[str, Any]:
    title, summary, *rest = (html.escape(line, quote=False) for line in _lines(alert))
    # An escape is up to five characters long, and half of one must not be left.
    texts = [re.sub(r"&\w*$", "", line[:3000]) for line in (summary, *rest)]
    blocks = [("header", title[:150]), *(("section", text) for text in texts)]
    return {
        "text": f"{title}: {texts[0]}",
        "mrkdwn": False,
        "unfurl_links": False,
        "unfurl_media": False,
        "blocks": [
            {"type": kind, "text": {"type": "plain_text", "text": text, "emoji": False}} for kind, text in blocks
        ],
    }


def for_teams(alert: Alert) -> dict[str, Any]:
    """An Adaptive Card. Its runs of text, unlike its text blocks, take no Markdown."""
    title, *rest = (line.translate(_NO_TAGS) for line in _lines(alert))
    runs = [{"text": title, "weight": "Bolder", "size": "Medium"}, *({"text": line} for line in rest)]
    body = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun"} | run]} for run in runs]
    card = {"$schema": "http://adaptivecards.io/schemas/adaptive-card.json", "type": "AdaptiveCard", "version": "1.2"}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card | {"body": body}}
    return {"type": "message", "attachments": [attachment]}


def _lines(alert: Alert) -> list[str]:
    event = "A group has returned" if alert.get("returned") else _TITLES.get(alert["event"], f"Group {alert['event']}")
    lines = [f"{event} ({alert['id']})", alert["summary"]]
    if "merged_into" in alert:
        lines.append(f"It is part of group {alert['merged_into']}.")
    is_about_added = alert["event"] != "new" and "added" in alert
    block = alert["block"]
    columns = alert["added"] if is_about_added else block.get("values") or {"actors": block.get("actors", [])}
    for column, values in [(column, values) for column, values in columns.items() if values][:_COLUMNS]:
        shown = ", ".join(printable(str(value), _WIDTH) for value in values[:_VALUES])
        more = f" and {len(values) - _VALUES:,} more" * (len(values) > _VALUES)
        lines.append(f"{'Added to ' * is_about_added}{printable(column, _WIDTH)}: {shown}{more}")
    if alert.get("limits"):
        lines.append(f"A limit of effort applied, so other groups may have been missed: {'; '.join(alert['limits'])}")
    first, last = (alert["window"][edge].replace("T", " ") for edge in ("first", "last"))
    lines.append(f"Alert {alert['number']}, for {first} to {last} UTC. Its report is in {alert['result']}")
    return [_inert(line) for line in lines]


def _inert(line: str) -> str:
    line = printable(line, _LINE)
    for pattern, replacement in _DEFUSED:
        line = re.sub(pattern, replacement, line)
    return line if len(line.encode()) <= _LINE else line.encode()[: _LINE - 3].decode(errors="ignore") + "…"
