"""Reads the manual: its pages, their fenced blocks, their links and their headings."""

import datetime
import re
import shlex
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUNNABLE = "sh", "python"
_FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.M | re.S)
_OPERATORS = set("|&;<>()")


@dataclass(frozen=True)
class Block:
    line: int
    language: str
    code: str
    # The text block that comes straight after it.
    shown: str | None


def blocks_of(text: str) -> list[Block]:
    fences, blocks = list(_FENCE.finditer(text)), []
    for fence, after in zip(fences, [*fences[1:], None], strict=False):
        has_output = after and after[2] == "text" and not text[fence.end() : after.start()].strip()
        code = re.sub(rf"^{fence[1]}", "", fence[3], flags=re.M)
        blocks.append(Block(text.count("\n", 0, fence.start()) + 1, fence[2], code, after[3] if has_output else None))
    return blocks


def lines_of(script: str) -> list[str]:
    return [line for line in script.replace("\\\n", " ").splitlines() if line.strip()]


def commands_of(line: str) -> list[list[str]]:
    """The words of a line of shell, divided at each pipe, redirection and the like."""
    words = shlex.shlex(line, posix=True, punctuation_chars=True)
    words.whitespace_split, commands = True, [[]]
    for word in words:
        if word and set(word) <= _OPERATORS:
            commands.append([])
        else:
            commands[-1].append(word)
    return commands


def dcube_arguments(script: str) -> list[list[str]]:
    """The arguments of each dcube command in a script, also of those that go through spark-submit or Compose."""
    found = []
    for line in lines_of(script):
        if not re.search(r"(^|[|&;])\s*(dcube|docker|spark-submit)\s", line):
            continue
        for words in commands_of(line):
            jobs = [(n, job[1]) for n, word in enumerate(words) if (job := re.search(r"jobs/(\w+)\.py$", word))]
            if words[:1] == ["spark-submit"] and jobs:
                found.append([jobs[0][1], *words[jobs[0][0] + 1 :]])
            elif words[:1] in (["dcube"], ["docker"]) and "dcube" in words:
                found.append(words[words.index("dcube") + 1 :])
    return found


def first_missing(shown: str, printed: str) -> str | None:
    """The first piece of `shown` that `printed` lacks, or has out of order.

    `...` stands for anything. Lines may be wrapped elsewhere, seconds may differ, and any date may be today's.
    """
    today = datetime.date.today()
    days = "|".join(str(today - datetime.timedelta(back)) for back in (0, 1))  # A run may pass midnight.
    start = 0
    for piece in filter(None, map(str.strip, re.split(r"\n|\.\.\.", shown))):
        pattern = r"\s*".join(map(re.escape, piece.split()))
        pattern = re.sub(r"\d{4}\\-\d\d\\-\d\d", lambda date: f"(?:{date[0]}|{days})", pattern)
        pattern = re.sub(r"\d+(\\\.\d+)?(?=\\s\*s\b)", lambda _: r"[\d.]+", pattern)
        edges = r"(?<!\d)" * piece[0].isdigit(), r"(?!\d)" * piece[-1].isdigit()
        if not (match := re.compile(pattern.join(edges)).search(printed, start)):
            return piece
        start = match.end()
    return None


def links_of(text: str) -> list[str]:
    """The targets of its links and pictures, except those on the web."""
    prose = re.sub(r"`[^`\n]*`", "", _FENCE.sub("", text))
    return [target for target in re.findall(r"\]\(([^)\s]+)\)", prose) if not re.match(r"[a-z]+:", target)]


def anchors_of(page: Path) -> set[str]:
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", _FENCE.sub("", page.read_text()), re.M)
    slugs = Counter(re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{slug}-{n}" if n else slug for slug, times in slugs.items() for n in range(times)}


def resolves(target: str, source: Path, folder: Path) -> bool:
    name, _, anchor = target.partition("#")
    file = folder / name if name else source
    return file.exists() and (not anchor or anchor in anchors_of(file))
