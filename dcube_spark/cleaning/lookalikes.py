"""Values that look alike but differ, and identifiers that a float has damaged."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.arrays import Array, Codes, Masses, distinct
from dcube_spark.core.text import quoted
from dcube_spark.tensor.column import TEXT, Column, to_numpy
from dcube_spark.tensor.tensor import Tensor

# Evidence that some of a column's values would change if they were folded.
_UNFOLDED = "unfolded"
_DAMAGED = "damaged id"
_STEP = 1 << 18
_MOST_COMPARED = 200_000
_WITH_POINT_ZERO = r"^(-?\d+)\.0$"
# How a spreadsheet saves a number of twelve digits or more.
_SCIENTIFIC = r"^\d[.,]\d+[eE]\+(1[1-9]|[23]\d)$"


def folded(values: pa.Array) -> pa.Array:
    """Text in lower case and in one Unicode form, with no spaces around it, and with 7.0 as 7."""
    if values.type != TEXT:
        return values
    others = pc.invert(pc.string_is_ascii(values)).fill_null(False)
    if pc.any(others).as_py():  # Arrow has no case folding, and its own normalisation does not compose.
        texts = [_folded(text) for text in values.filter(others).to_pylist()]
        values = pc.replace_with_mask(values, others, pa.array(texts, TEXT))
    values = pc.ascii_trim_whitespace(pc.ascii_lower(values))
    if pc.any(pc.ends_with(values, ".0")).as_py():
        values = pc.replace_substring_regex(values, _WITH_POINT_ZERO, r"\1")
    return values


def evidence_in(values: pa.Array) -> dict[str, str]:
    """What a batch's distinct values of one dimension show."""
    if values.type == pa.float64():
        numbers = np.abs(to_numpy(values.fill_null(0)))
        large = np.flatnonzero((numbers > 2.0**53) & (numbers < 1e39))
        return {_DAMAGED: str(values[int(large[0])].as_py())} if len(large) else {}
    if values.type != TEXT:
        return {}
    # Every batch comes through here, so the bytes are looked at before any pattern is tried.
    content = np.frombuffer(values.buffers()[2] or b"", np.uint8)
    lowest, evidence = content.min(initial=255), dict[str, str]()
    if lowest <= ord("+") and (content == ord("+")).any() and (example := _first_like(values, _SCIENTIFIC)):
        evidence[_DAMAGED] = example
    is_plain = lowest > ord(" ") and content.max(initial=0) <= ord("~")
    if (
        not is_plain
        or _has_capitals(content)
        or (lowest <= ord(".") and _first_like(values.filter(pc.ends_with(values, ".0")), _WITH_POINT_ZERO))
    ):
        evidence[_UNFOLDED] = ""
    return evidence


def _has_capitals(content: Array) -> bool:
    return any((content[n : n + _STEP] - np.uint8(ord("A"))).min() < 26 for n in range(0, len(content), _STEP))


def _first_like(values: pa.Array, pattern: str) -> str | None:
    return next((str(value) for value in values.filter(pc.match_substring_regex(values, pattern))), None)


def damage_warning(dim: str, evidence: dict[str, str]) -> str | None:
    if _DAMAGED not in evidence:
        return None
    return (
        f"column {dim!r} has numbers such as {evidence[_DAMAGED]}, whose last digits a float has lost; "
        "if they are ids, different ones have become one, so export them again as text or integers"
    )


def lookalike_warnings(tensor: Tensor) -> list[str]:
    """A warning for each dimension in which some of the heaviest values would be one if they were folded."""
    info, none = tensor.info, np.empty(0, np.int32)
    wanted = [
        _heaviest(masses) if _UNFOLDED in info.evidence.get(dim, {}) else none
        for dim, masses in zip(info.dims, tensor.value_masses, strict=True)
    ]
    if not any(map(len, wanted)):
        return []
    return [*filter(None, map(_lookalike_warning, info.dims, tensor.dictionaries.lookup(wanted)))]


def _heaviest(masses: Masses) -> Codes:
    if len(masses) <= _MOST_COMPARED:
        return np.arange(len(masses), dtype=np.int32)
    least = np.partition(masses, -_MOST_COMPARED)[-_MOST_COMPARED]
    above = np.flatnonzero(masses > least)
    return distinct(above, np.flatnonzero(masses == least)[: _MOST_COMPARED - len(above)]).astype(np.int32)


def _lookalike_warning(dim: str, values: pa.Array) -> str | None:
    if values.type != TEXT or (plain := folded(values)).equals(values):
        return None
    codes = Column.of(plain).listed()[0]
    shared = np.flatnonzero(np.bincount(codes) > 1)
    if not len(shared):
        return None
    one, other = (values[int(n)].as_py() for n in np.flatnonzero(codes == shared[0])[:2])
    spell = ascii if unicodedata.normalize("NFC", one) == unicodedata.normalize("NFC", other) else quoted
    return (
        f"column {dim!r} has values that look alike, such as {spell(one[:80])} and {spell(other[:80])}; "
        f"they count as different unless you pass --fold {dim!r}"
    )


def _folded(text: str) -> str:
    visible = (
        text
        if text.isprintable()
        else "".join(character for character in text if unicodedata.category(character) != "Cf")
    )
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", visible).casefold())
