"""The file that says which blocks were planted. Its blocks have the form of those in result.json."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dcube_spark.core.errors import InputError
from dcube_spark.storage.folder import FORMAT, RINGS_FORMAT, check_format, new_file
from dcube_spark.storage.location import Location

_FOUND = 0.7


def write_truth(
    target: Location, dims: Sequence[str], blocks: Sequence[tuple[Sequence[list[Any]], float]], overwrite: bool
) -> None:
    """Each block is its values in each dimension, and the mass that was added to it."""
    listed = [
        {"shape": [len(side) for side in sides], "mass": mass, "values": dict(zip(dims, sides, strict=True))}
        for sides, mass in blocks
    ]
    _write(target, {"format": FORMAT, "dims": list(dims), "blocks": listed}, overwrite)


def write_ring_truth(
    target: Location, dims: Sequence[str], rings: Iterable[tuple[str, Sequence[list[Any]]]], overwrite: bool
) -> None:
    """Each ring is its name, and the actor, target and any time of each of its rows."""
    listed = [{"name": name, "shape": [len(set(column)) for column in rows[:2]], "rows": rows} for name, rows in rings]
    _write(target, {"format": RINGS_FORMAT, "dims": list(dims), "rings": listed}, overwrite)


def _write(target: Location, truth: dict[str, Any], overwrite: bool) -> None:
    with new_file(target, overwrite) as stream:
        stream.write(json.dumps(truth).encode() + b"\n")


def evaluate(result: Mapping[str, Any], truth: Location) -> dict[str, Any]:
    """The share of the planted blocks that a result found, by the paper's definition.

    A planted block is found if some block of the result holds all its values and has less than ten times its volume.
    """
    try:
        planted = json.loads(bytes(truth.read()))
        check_format(planted["format"], truth)
        if "cardinalities" in planted and "rows" in planted:
            raise InputError(f"{truth} is a result; --truth takes the file that inject or generate wrote")
        if ("rings" in planted) != ("communities" in result):
            planted_for = "rings" if "rings" in planted else "detect"
            raise InputError(f"{truth} lists what was planted for dcube {planted_for}, which did not make this result")
        if "rings" in planted:
            return rings_found(result, planted["rings"])
        if len(planted["dims"]) != len(result["dims"]):
            raise InputError(f"{truth} has {len(planted['dims'])} dimensions, and the result has {len(result['dims'])}")
        # The one may name columns by header and the other by position.
        dims = result["dims"] if set(planted["dims"]) == set(result["dims"]) else planted["dims"]
        wanted = [_sides(block, dims) for block in planted["blocks"]]
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{truth} does not exist") from None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{truth} is not a truth file that inject or generate wrote") from error
    if not wanted:
        raise InputError(f"{truth} has no planted blocks")
    found = [_sides(block, result["dims"]) for block in result["blocks"]]
    blocks = [
        {"shape": list(map(len, sides)), "rank": next((n for n, b in enumerate(found, 1) if _finds(b, sides)), None)}
        for sides in wanted
    ]
    hits = sum(block["rank"] is not None for block in blocks)
    return {"recall": hits / len(blocks), "found": hits, "planted": len(blocks), "blocks": blocks}


def rings_found(result: Mapping[str, Any], rings: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """For each planted ring, the finding whose rows match its own best, by F1. It is found if that reaches 0.7."""
    findings = [
        (block, _sides(block, result["dims"][:2])) for block in result["blocks"] if block["kind"] != "community"
    ]
    blocks, touched = [], set()
    for ring in rings:
        actors, targets = ([_as_text(value) for value in column] for column in ring["rows"][:2])
        scores = {}
        for block, (own_actors, own_targets) in findings:
            rows = [
                n
                for n, pair in enumerate(zip(actors, targets, strict=True))
                if pair[0] in own_actors and pair[1] in own_targets
            ]
            for times in ring["rows"][2:] if block["span"] else ():
                rows = [n for n in rows if block["span"]["first"] <= times[n] <= block["span"]["last"]]
            scores[block["rank"]] = 2 * len(rows) / (len(actors) + block["mass"])
            touched |= {block["rank"]} if 2 * len(rows) >= block["mass"] else set()
        rank, f1 = max(scores.items(), key=lambda item: item[1], default=(None, 0.0))
        blocks.append({"name": ring["name"], "shape": ring["shape"], "rank": rank if f1 >= _FOUND else None, "f1": f1})
    hits, mean = sum(block["rank"] is not None for block in blocks), sum(block["f1"] for block in blocks) / len(blocks)
    others = len(findings) - len(touched | {block["rank"] for block in blocks} - {None})
    return {
        "recall": hits / len(blocks),
        "found": hits,
        "planted": len(blocks),
        "mean_f1": mean,
        "others": others,
        "blocks": blocks,
    }


def _as_text(value: Any) -> str:
    """Values are compared as text, since a number that is written to CSV comes back as text."""
    return str(value).removesuffix(".0")


def _sides(block: Mapping[str, Any], dims: Sequence[str]) -> list[set[str]]:
    return [{_as_text(value) for value in block["values"][dim]} for dim in dims]


def _finds(block: list[set[str]], planted: list[set[str]]) -> bool:
    holds = all(theirs <= ours for ours, theirs in zip(block, planted, strict=True))
    return holds and math.prod(map(len, block)) < 10 * math.prod(map(len, planted))
