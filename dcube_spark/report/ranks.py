"""Ranks as `--case` takes them: 3, or 1001-2000, or 3,7,10-12."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby

from dcube_spark.core import text
from dcube_spark.core.errors import InputError

Ranks = int | str | Iterable[int | str]


def parse_ranks(given: Ranks, last: int) -> list[int]:
    """The ranks, in order. A range may reach past the last case, or be left open as in `1001-`."""
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    ranks: set[int] = set()
    for piece in ",".join(map(str, items)).split(","):
        match = re.fullmatch(r" *([0-9]{1,12}) *(?:(-) *([0-9]{1,12})? *)?", piece)
        if match is None or not 1 <= int(match[1]) <= int(match[3] or match[1]):
            raise InputError(f"--case takes ranks from 1, such as 3 or 1001-2000 or 3,7, not {text.quoted(piece)}")
        first = int(match[1])
        if first > last:
            raise InputError(f"--case {first} is past the end of the result, which has {text.count(last, 'case')}")
        ranks.update(range(first, min(int(match[3] or last), last) + 1 if match[2] else first + 1))
    return sorted(ranks)


def spell_ranks(ranks: Sequence[int]) -> str:
    runs = ([rank for _, rank in run] for _, run in groupby(enumerate(ranks), lambda pair: pair[1] - pair[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
