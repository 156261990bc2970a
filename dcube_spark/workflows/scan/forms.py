"""Reads a column by the form of its values: as times, amounts, addresses, mail, free text, or as they stand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.advice import NO_VALUE
from dcube_spark.cleaning.buckets import parse_bucket
from dcube_spark.cleaning.numbers import parse_numbers
from dcube_spark.cleaning.subnets import SubnetBucket
from dcube_spark.cleaning.zones import zone_named
from dcube_spark.core.arrays import Array, Codes, Flags
from dcube_spark.core.errors import InputError
from dcube_spark.search.cases import facets as forms
from dcube_spark.search.cases.facets import BORN, HOW, WHAT, WHO, Facet
from dcube_spark.search.cases.kinds import has_word, named_kind
from dcube_spark.tensor.column import TEXT, from_numpy, to_numpy
from dcube_spark.tensor.dictionary import in_order, unify

# A column has a form if this share of a sample of its values do. The others then count as missing.
_SAMPLE, _MOSTLY = 1000, 0.9
_AMOUNTS = (
    "amount price total cost value fee balance volume usd eur bytes size length duration ms seconds latency count qty "
    "quantity score age rating stars followers friends views likes"
)
_IDS = "id ids no number code key port zip pin hash"
_TIMES = "time timestamp ts date at epoch created signup registered joined"
_AGENTS = "agent ua useragent browser"
_ADDRESS = r"^\d+\.\d+\.\d+\.\d+(:\d+)?$|^\[?[\da-fA-F]*:[\da-fA-F]*:"
_CLOCK = r"^\d\d?:\d\d(:\d\d[.,\d]*)?( ?[AP]M)?$"
_NOTHING = pa.array(sorted({"", "0.0.0.0", *NO_VALUE}), TEXT)
# Links, names that are called on, and all but letters: what copies of one post vary.
_VARIED = r"(?:\w+://|www\.|@)\S+|\S+\.\w+/\S*|[^\pL\pM]+"
# Bytes of letters. Strangers write shorter texts alike, such as "good game".
_SHORTEST_COPY = 16


@dataclass(frozen=True)
class Reading:
    """A facet, and the value of each of its codes. With none, those are the codes of its source."""

    facet: Facet
    values: pa.Array | None = None


@dataclass(frozen=True)
class ColumnValues:
    name: str
    source: int
    # With the missing value, if there is one.
    cardinality: int
    # Some values from all over the dictionary, its last among them, and the way to them all.
    sample: pa.Array
    everything: Callable[[], pa.Array]
    # The codes of its words for no value.
    gaps: Codes
    # The kind that the user gave it, and how its numbers and times are written.
    kind: str | None = None
    decimal: str | None = None
    zone: str | None = None


def sampled_codes(cardinality: int) -> Codes:
    return np.unique(np.linspace(0, cardinality - 1, min(cardinality, _SAMPLE)).round().astype(np.int32))


def gaps_among(codes: Codes, values: pa.Array) -> Codes:
    """Of some codes and their values, those that stand for no value."""
    return codes[to_numpy(pc.and_(values.is_valid(), present(values).is_null()))]


def readings_of(column: ColumnValues, warn: Callable[[str], None]) -> Iterator[Reading]:
    """The column's own facet, and then any that is derived from it."""
    form = _form_of(column)
    if form in _CONVERSIONS:
        values = present(column.everything())
        try:
            made = _CONVERSIONS[form](column, values)
        except InputError as error:
            if column.kind:
                raise
            warn(f"{error}; until then it is left out")
            made, form = values, forms.CLOCK
        if form != forms.TEXT and (lost := values.filter(made.is_null()).drop_null()):
            warn(f"in column {column.name!r}, values such as {lost[0].as_py()!r} are no {form}, and count as missing")
        reading = grouped(column.name, form, column.source, made)
        yield _with_examples(reading, values) if form == forms.TEXT else reading
        return
    size, table = column.cardinality - column.sample.null_count, None
    if len(column.gaps):
        table = np.minimum(np.arange(column.cardinality + 1, dtype=np.int32), size)
        table[column.gaps] = size
    yield Reading(Facet(column.name, form, column.source, size, table))
    if form in _DERIVATIONS:
        derived, function = _DERIVATIONS[form]
        yield grouped(column.name, derived, column.source, function(present(column.everything())))


def grouped(name: str, form: str, source: int, made: pa.Array) -> Reading:
    """The facet whose value for each code of the source is this one, which may be missing."""
    values, (table,) = in_order(*unify([made], name))
    values = values.drop_null()
    return Reading(Facet(name, form, source, len(values), np.append(table, len(values)).astype(np.int32)), values)


def _with_examples(reading: Reading, texts: pa.Array) -> Reading:
    """A fingerprint is shown as the first text that has it."""
    firsts = np.unique(np.asarray(reading.facet.table), return_index=True)[1][: reading.facet.size]
    return replace(reading, values=texts.take(from_numpy(firsts)))


def present(values: pa.Array) -> pa.Array:
    """The values, with a null for each word that stands for none: strangers do not share "unknown"."""
    if values.type != TEXT:
        return values
    return _only(values, ~to_numpy(pc.is_in(pc.ascii_lower(values), _NOTHING)))


def _only(values: pa.Array, valid: Flags) -> pa.Array:
    return values if valid.all() else pc.if_else(valid, values, pa.scalar(None, values.type))


def _form_of(column: ColumnValues) -> str:
    sample, name = present(column.sample).drop_null(), column.name
    if not len(sample):
        return forms.PLAIN

    def mostly(flags: pa.Array) -> bool:
        return bool(to_numpy(flags).mean() >= _MOSTLY)

    is_text, is_ordered = sample.type == TEXT, column.kind in (None, HOW, BORN)
    if pa.types.is_timestamp(sample.type) or pa.types.is_date(sample.type):
        return forms.TIME if is_ordered else forms.PLAIN
    may_be_addresses = is_text and not has_word(name, "version") and mostly(pc.match_substring_regex(sample, _ADDRESS))
    if may_be_addresses and mostly(_subnets(sample).is_valid()):
        return forms.ADDRESS
    if is_text and mostly(pc.match_substring_regex(sample, r"^[^@\s]+@[^@\s]+\.[^@\s]+$")):
        return forms.MAIL
    if mostly((numbers := _numbers(column, sample)).is_valid()):
        return _form_of_numbers(column, to_numpy(numbers.drop_null())) if is_ordered else forms.WHOLE
    if is_text and not column.kind and mostly(pc.match_substring_regex(sample, _CLOCK)):
        return forms.CLOCK
    if is_text and is_ordered and mostly(_times(column, sample, must_be_clear=False).is_valid()):
        return forms.TIME
    if is_text and pc.mean(pc.count_substring(sample, " ")).as_py() >= 2.5 and not has_word(name, _AGENTS):
        return forms.PLAIN if mostly(pc.match_substring(sample, "/")) else forms.TEXT
    return forms.PLAIN


def _form_of_numbers(column: ColumnValues, numbers: Array) -> str:
    """Whole numbers may be times, amounts or ids. Amounts thin out into a long tail, and ids do not."""
    low, middle, high = np.quantile(numbers, [0.02, 0.5, 0.98])
    is_epoch = any(low / 1000**n > 9.4e8 and high / 1000**n < 2.2e9 for n in range(4)) or low > 1e16
    if is_epoch and (column.kind == BORN or has_word(column.name, _TIMES)):
        return forms.TIME
    if column.kind or (has_word(column.name, _AMOUNTS) and not has_word(column.name, _IDS)):
        return forms.NUMBER
    if (
        has_word(column.name, _IDS)
        or (named_kind(column.name) in (WHO, WHAT) and not (numbers % 1).any())
        or np.abs(numbers).max() >= 2**53
    ):
        return forms.WHOLE
    return forms.NUMBER if (numbers % 1).any() or high - low > 10 * (middle - low + 1) else forms.WHOLE


def _numbers(column: ColumnValues, values: pa.Array) -> pa.Array:
    try:
        numbers, valid = parse_numbers(values, (column.decimal or ".", True), column.name)
        if not column.decimal and values.type == TEXT and valid.sum() < len(values) - values.null_count:
            readings = (numbers, valid), parse_numbers(values, (",", True), column.name)
            numbers, valid = max(readings, key=lambda reading: int(reading[1].sum()))
    except InputError:
        return pa.nulls(len(values), pa.float64())
    return _only(from_numpy(numbers), valid)


def _times(column: ColumnValues, values: pa.Array, must_be_clear: bool = True) -> pa.Array:
    bucket = parse_bucket(column.name, "1s", None, zone_named(column.zone))
    edges, _, evidence = bucket.apply(values, (".", False))
    if must_be_clear:
        bucket.check(evidence)
    return bucket.settle(edges, evidence)


def _subnets(values: pa.Array) -> pa.Array:
    return SubnetBucket.usual().apply(values, (".", False))[0]


def _domains(values: pa.Array) -> pa.Array:
    return pc.utf8_lower(pc.struct_field(pc.extract_regex(values, r"@(?P<domain>[^@]+)$"), [0])).cast(TEXT)


def _fingerprints(column: ColumnValues, values: pa.Array) -> pa.Array:
    plain = pc.utf8_lower(pc.utf8_normalize(values, "NFKC"))
    letters = pc.replace_substring_regex(plain, _VARIED, "")
    return _only(letters, to_numpy(pc.binary_length(letters).fill_null(0)) >= _SHORTEST_COPY)


_CONVERSIONS: dict[str, Callable[[ColumnValues, pa.Array], pa.Array]] = {
    forms.TIME: _times,
    forms.NUMBER: _numbers,
    forms.TEXT: _fingerprints,
}
_DERIVATIONS = {forms.ADDRESS: (forms.SUBNET, _subnets), forms.MAIL: (forms.DOMAIN, _domains)}
