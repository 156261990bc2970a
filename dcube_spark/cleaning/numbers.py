"""Numbers from any column: typed, or written with a decimal point or comma, thousands marks and a currency."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.arrays import Array, Flags
from dcube_spark.core.errors import InputError
from dcube_spark.tensor.column import TEXT, to_numpy

_OTHER = {".": ",", ",": "."}
_SPACING = " '\u00a0\u202f\u2019"
_WHOLE = r"^[-+]?\d+$"
_CODES = "USD EUR GBP JPY CNY INR CHF CAD AUD NZD SEK NOK DKK PLN CZK HUF RUB TRY BRL MXN KRW SGD HKD ZAR Rp kr zł Kč"
_CURRENCY = rf"[A-Z]{{0,2}}\$|[€£¥￥₹₩₽₺₪₫₱₦฿₿]|{_CODES.replace(' ', '|')}"
_GAP = "[ \u00a0\u202f]*"
# An amount with its currency before or after it. Accountants put a negative one in brackets.
_AMOUNT = (
    rf"^(?P<sign>[-+(]?)(?:(?P<before>{_CURRENCY}){_GAP})?(?P<digits>[-+]?[\d.,{_SPACING}]*\d)"
    rf"(?:{_GAP}(?P<after>{_CURRENCY}))?(?P<close>\)?)$"
)


def _pattern(mark: str, sure: bool) -> str:
    point, group = re.escape(mark), re.escape(_OTHER[mark])
    whole = rf"\d+|\d{{1,3}}(?:[{_SPACING}]\d{{3}})+|[1-9]\d{{0,2}}(?:{group}\d{{3}}){{{1 if sure else 2},}}"
    whole += rf"|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"  # As in India.
    # Unless the mark is sure, 1,234 is left out: it may be a thousand or one.
    grouped = rf"[1-9]\d{{0,2}}{group}\d{{3}}{point}\d+"
    return rf"^[-+]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+|{grouped})(?:[eE][-+]?\d+)?$"


def infer_decimal(cells: Sequence[bytes], usual: tuple[str, bool]) -> tuple[str, bool]:
    """The decimal mark and whether it is certain: the one that a sample of numbers proves, or else `usual`."""
    texts = {_bare(cell.decode(errors="replace")) for cell in cells if not cell.isdigit()}
    fits = {mark: {text for text in texts if re.match(_pattern(mark, True), text)} for mark in _OTHER}
    proven = [mark for mark in _OTHER if fits[mark] - fits[_OTHER[mark]]]
    return (proven[0], True) if len(proven) == 1 else usual


def parse_numbers(values: pa.Array, decimal: tuple[str, bool], column: str) -> tuple[Array, Flags]:
    """The values as int64 if all are whole and fit, else as float64, and which of them are numbers at all."""
    kind = values.type
    if pa.types.is_decimal(kind):
        values, decimal = values.cast(pa.string()).cast(TEXT), (".", True)
    elif pa.types.is_null(kind) or pa.types.is_boolean(kind):
        values = values.cast(pa.int64())
    if values.type == TEXT:
        values = _from_text(values, *decimal)
    elif not (pa.types.is_integer(values.type) or pa.types.is_floating(values.type)):
        raise InputError(f"column {column!r} holds {kind}, not numbers")
    valid = to_numpy(values.is_valid())
    numbers = to_numpy(values.fill_null(0) if values.null_count else values)
    if numbers.dtype == np.uint64 and len(numbers) and numbers.max() >= 2**63:
        return numbers.astype(np.float64), valid
    if numbers.dtype.kind == "f":
        finite = np.isfinite(numbers)
        valid, numbers = valid & finite, np.where(finite, numbers, 0).astype(np.float64)
        if not np.all((numbers == np.rint(numbers)) & (np.abs(numbers) < 2.0**63)):
            return numbers, valid
    return numbers.astype(np.int64), valid


def currencies(values: pa.Array) -> dict[str, str]:
    """Evidence of each currency that the amounts have, with an example."""
    if values.type != TEXT or not has_more_than(values, b"0123456789.,-+ "):
        return {}
    parts = pc.extract_regex(pc.ascii_trim_whitespace(values), _AMOUNT).flatten()
    return {
        f"currency {sign}": values[pc.index(signs, sign).as_py()].as_py()
        for signs in (parts[1], parts[3])
        for sign in pc.unique(signs).to_pylist()
        if sign
    }


def has_more_than(texts: pa.Array, characters: bytes) -> bool:
    """False only if the texts have just these characters. It is much quicker than a pattern."""
    content = texts.buffers()[2]
    return content is not None and bool(content.to_pybytes().translate(None, characters))


def why_not_a_number(value: object, decimal: tuple[str, bool]) -> str:
    text = _bare(str(value).strip()).lower().lstrip("+-")
    if value is None:
        return "is missing"
    if text in ("nan", "inf", "infinity"):
        return "is NaN" if text == "nan" else "is infinite"
    if re.match(_pattern(decimal[0], True), text):
        return (
            "is infinite" if "e" in text else "may have a decimal mark or a thousands mark (say which with --decimal)"
        )
    if re.match(_pattern(_OTHER[decimal[0]], True), text):
        return f"is not a number with {decimal[0]!r} as its decimal mark (see --decimal)"
    return "is not a number"


def _bare(text: str) -> str:
    amount = re.match(_AMOUNT, text)
    return amount["digits"] if amount and (amount["before"] or amount["after"]) else text


def _from_text(values: pa.Array, mark: str, sure: bool) -> pa.Array:
    values = pc.ascii_trim_whitespace(values)
    if not pc.all(pc.match_substring_regex(values, _WHOLE)).as_py():
        plain = _in_plain_digits(values, mark, sure)
        if plain.null_count > values.null_count:
            plain = pc.coalesce(plain, _amounts(values, mark, sure))
        values = plain
    values = pc.ascii_ltrim(values, "+")
    try:
        return values.cast(pa.int64())
    except pa.ArrowInvalid:
        return values.cast(pa.float64())


def _in_plain_digits(values: pa.Array, mark: str, sure: bool) -> pa.Array:
    """Each number with a decimal point and no other mark, and a null for each other value."""

    def spelled(mark: str, fits: pa.Array) -> pa.Array:
        fitting = pc.if_else(fits, values, pa.scalar(None, values.type))
        fitting = pc.replace_substring_regex(fitting, f"[{_SPACING}{_OTHER[mark]}]", "")
        return pc.replace_substring_regex(pc.replace_substring(fitting, mark, "."), r"(\d)\.0*$", r"\1")

    plain = spelled(mark, pc.match_substring_regex(values, _pattern(mark, sure)))
    if sure or plain.null_count == values.null_count:
        return plain
    # The first rows did not show the mark, so a number such as 19.99, which only the other mark explains, is taken.
    marked, other = (pc.match_substring_regex(values, _pattern(m, m == mark)) for m in (mark, _OTHER[mark]))
    return pc.coalesce(plain, spelled(_OTHER[mark], pc.and_not(other, marked)))


def _amounts(values: pa.Array, mark: str, sure: bool) -> pa.Array:
    values = pc.replace_substring_regex(values, rf"^({_CURRENCY}){_GAP}-$", r"\10")  # A spreadsheet's zero.
    matched = pc.match_substring_regex(values, _AMOUNT)
    if not pc.any(matched).as_py():
        return pa.nulls(len(values), TEXT)
    sign, before, digits, after, close = pc.extract_regex(values.cast(pa.string()), _AMOUNT).flatten()
    is_bracketed = pc.equal(sign, "(")
    fine = pc.and_(pc.equal(is_bracketed, pc.equal(close, ")")), pc.not_equal(before, after))
    digits = pc.if_else(fine, pc.binary_join_element_wise(pc.replace_substring(sign, "(", "-"), digits, ""), None)
    # Few amounts have three decimals, so in $1,045 the mark groups thousands.
    digits = pc.replace_substring_regex(digits, _one_group(_OTHER[mark]), r"\1\2")
    if not sure:  # Nor is 1.200 € likely to be one euro, though $1.459 may be a price.
        is_unclear = pc.match_substring_regex(digits, _one_group(mark))
        is_clear = pc.and_(pc.match_substring_regex(before, r"^(\$|£)"), pa.scalar(mark == "."))
        digits = pc.if_else(pc.and_not(is_unclear, is_clear), None, digits)
    return _in_plain_digits(digits, mark, sure).cast(TEXT)


def _one_group(mark: str) -> str:
    return rf"^([-+]?[1-9]\d{{0,2}}){re.escape(mark)}(\d{{3}})$"
