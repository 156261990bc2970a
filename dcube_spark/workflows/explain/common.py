"""What several actors have in common."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from dcube_spark.core.text import count, listed, printable
from dcube_spark.workflows.explain.witness import Witness

# Up to so many values are told, and none that over this share of the log has. The rest are counted.
_TOLD, _COMMONPLACE = 12, 0.25
# Up to so many actors are named.
_NAMED = 4


def in_common(witness: Witness, ranks: Mapping[str, Sequence[int]]) -> dict[str, Any]:
    """`ranks` are those of each actor's groups. The values that chance is least likely to give them come first."""
    together, having = defaultdict[int, list[str]](list), defaultdict[tuple[str, str], list[str]](list)
    shares, how_common = dict[tuple[str, str], float](), dict[tuple[str, str], str]()
    for actor, own in ranks.items():
        for rank in own:
            together[rank].append(actor)
        for column, value, share, words in witness.holdings(actor):
            having[column, value].append(actor)
            shares[column, value], how_common[column, value] = share, words

    def who(actors: Sequence[str]) -> str:
        if len(actors) == len(ranks):
            return "Both" if len(actors) == 2 else f"All {len(actors):,}"
        return listed([printable(own, 80) for own in actors]) if len(actors) <= _NAMED else f"{len(actors):,} of them"

    cases = {rank: actors for rank, actors in sorted(together.items()) if len(actors) > 1}
    said = [f"{who(actors)} are in {witness.noun} {rank}." for rank, actors in cases.items()]
    said = said or [f"No {witness.noun} holds more than one of them."]
    keys = [key for key, actors in having.items() if len(actors) > 1]
    keys.sort(key=lambda key: ((len(having[key]) - 1) * math.log(shares[key]), key))
    told = [key for key in keys if shares[key] <= _COMMONPLACE][:_TOLD]
    said += [f"{who(having[key])} have {key[0]} {printable(key[1], 60)}. {how_common[key]}" for key in told]
    absent = [printable(actor, 80) for actor, own in ranks.items() if not own]
    if rest := len(keys) - len(told):
        said.append(f"They share {count(rest, 'more value' if told else 'commonplace value')}, which --json lists.")
    elif not keys and len(ranks) - len(absent) > 1:
        said.append("They share none of the values that the result keeps.")
    if absent:
        said.append(f"The result keeps no values of those in no {witness.noun}: {printable(listed(absent), 200)}.")
    return {
        "cases": [{"rank": rank, "actors": actors} for rank, actors in cases.items()],
        "values": [{"column": column, "value": value, "actors": having[column, value]} for column, value in keys],
        "text": said + witness.caveats(list(ranks)),
    }
