"""A predicate in Spark SQL that selects a block's rows from the input."""

import html
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.buckets import Bucket, Evidence, NumberBucket, TimeBucket, is_subnet, parse_bucket
from dcube_spark.cleaning.cleaner import RESHAPED
from dcube_spark.cleaning.names import dimension_named, is_position, matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.predicate import columns_of, tested_key, time_format_of
from dcube_spark.cleaning.times import AT_1970, EPOCH_SIZES, EPOCH_UNITS, clock_of
from dcube_spark.report.filters import FilterSql
from dcube_spark.results.block import Block
from dcube_spark.results.finding import Finding
from dcube_spark.results.values import to_text
from dcube_spark.tensor.column import TEXT
from dcube_spark.tensor.tensor import TensorInfo

# A dimension's values are spelled out up to this many, and all dimensions' together up to this many characters.
_MOST_VALUES = 2_000
_MOST_CHARACTERS = 120_000
_MOST_RANGES = 200
VIEW = "dcube_values"


@dataclass
class WhereClause:
    text: str = ""
    # The columns whose values are too many to spell out, and are taken from values.parquet.
    joined: list[str] = field(default_factory=list)
    # The bucketed columns that it takes to be timestamps, or text that Spark reads as such.
    times: list[str] = field(default_factory=list)
    # The columns whose exclusions are too many to spell out, and are left out.
    unexcluded: list[str] = field(default_factory=list)
    # The columns that were folded, which Spark can do except for their Unicode form.
    folded: list[str] = field(default_factory=list)


def beyond_sql(info: TensorInfo) -> list[str]:
    """The columns whose values were made from their cells in a way that the predicate does not repeat."""
    options = InputOptions.of(**info.reading)
    subnets = [name for name, spec in options.bucket.items() if is_subnet(spec)]
    tested = columns_of(options.predicate) if "filtered" in info.counts and options.predicate else []
    return [
        info.label(name)
        for name in dict.fromkeys([*info.dims, *options.exclude, *tested])
        if matches(name, subnets)
        or options.reshapes(name)
        or RESHAPED in info.evidence.get(name, {})
        or (options.zone_of(name) and "zoned" in info.evidence.get(name, {}) | info.evidence.get(tested_key(name), {}))
    ]


def where_clause(block: Block, info: TensorInfo) -> WhereClause:
    options, found, tests = InputOptions.of(**info.reading), WhereClause(), []
    buckets = {
        dim: parse_bucket(dim, spec, time_format_of(dim, options.time_format))
        for name, spec in options.bucket.items()
        for dim in info.dims
        if dim == dimension_named(name, info.dims, "--bucket")
    }
    buckets = {dim: _with_unit(bucket, info.evidence.get(dim, {})) for dim, bucket in buckets.items()}
    room = _MOST_CHARACTERS // (len(info.dims) + len(options.exclude))
    for dim, side in block.sides.items():
        column, bucket, values = _column(dim, info), buckets.get(dim), side.values.drop_null()
        if isinstance(bucket, TimeBucket) and bucket.time_format not in EPOCH_UNITS:
            found.times.append(info.label(dim))
        if matches(dim, options.fold) and values.type == TEXT:
            column = _folded(column)
            found.folded.append(info.label(dim))
        either = []
        if len(values):
            test = _spelled(column, values, bucket)
            if test is None or len(html.escape(test, quote=False).encode()) > room:
                test = _joined(column, values.type, bucket, f"block = {block.rank} AND dimension = {string(dim)}")
                found.joined.append(info.label(dim))
            either.append(test)
        if side.values.null_count:
            either.append(f"{column} IS NULL" + (f" OR isnan({column})" if values.type == pa.float64() else ""))
        tests.append(f"({' OR '.join(either)})" if side.values.null_count else either[0])
    if isinstance(block, Finding) and block.times is not None:
        dim = info.dims[2]
        tests.append(_between(_column(dim, info), block.times, bucket := buckets.get(dim)))
        if isinstance(bucket, TimeBucket) and bucket.time_format not in EPOCH_UNITS:
            found.times.append(info.label(dim))
    for name, unwanted in options.exclude.items():
        column, texts = _column(name, info), ", ".join(string(value) for value in unwanted if value)
        if len(html.escape(texts).encode()) > room:
            found.unexcluded.append(info.label(name))
        elif texts:
            tests.append(f"({column} IS NULL OR {column} NOT IN ({texts}))")
        if "" in unwanted:
            tests.append(f"{column} IS NOT NULL")
    if options.measure is not None and info.counts.get("bad"):
        tests.append(f"try_cast({_column(options.measure, info)} AS DOUBLE) >= 0")
    if options.where is not None:
        tests.append(_filter(options, info, found))
    found.text = "\nAND ".join(tests)
    return found


def _filter(options: InputOptions, info: TensorInfo, found: WhereClause) -> str:
    if "filtered" not in info.counts:  # Spark applied it. It may end in a comment.
        return f"({options.where}\n)" if "--" in str(options.where) else f"({options.where})"

    def shown(name: str) -> Evidence:
        return info.evidence.get(tested_key(name), {})

    def as_time(name: str) -> tuple[str, bool]:
        bucket = _with_unit(TimeBucket(name, 1, 0, time_format_of(name, options.time_format)), shown(name))
        if isinstance(bucket, TimeBucket) and bucket.time_format in EPOCH_UNITS:
            return _bucketed(_column(name, info), bucket), True
        found.times += [info.label(name)] * (info.label(name) not in found.times)
        return f"try_cast({_column(name, info)} AS TIMESTAMP)", "zoned" in shown(name)

    assert options.predicate is not None
    return FilterSql(string, lambda name: _column(name, info), shown, as_time).of(options.predicate)


def _with_unit(bucket: Bucket, evidence: Evidence) -> Bucket:
    """The bucket with the format of its times spelled out, if they were found to be numbers since 1970."""
    if not isinstance(bucket, TimeBucket) or bucket.time_format or "no serial day" not in evidence:
        return bucket
    if clock := clock_of(evidence):
        return replace(bucket, time_format=clock)
    size = abs(float(re.sub(r"[^\d.eE+-]", "", evidence["no serial day"])))
    return replace(bucket, time_format=list(EPOCH_UNITS)[sum(size >= least for least in EPOCH_SIZES)])


def _between(column: str, span: pa.Array, bucket: Bucket | None) -> str:
    if bucket is None:
        first, last = (_literal(str(item), span.type) for item in to_text(span))
        return f"{_operand(column, span.type)} BETWEEN {first} AND {last}"
    (lows, highs), kind = _edges(span, bucket), span.type if isinstance(bucket, TimeBucket) else None
    column = _bucketed(column, bucket)
    return f"{column} >= {_literal(lows[0], kind)} AND {column} < {_literal(highs[1], kind)}"


def string(value: str) -> str:
    """A literal with no quote or backslash of the value's own, so it ends where it should in any dialect of SQL.

    Dollars and braces are escaped too, since Spark and Databricks fill in ${name} and {{name}} before they parse.
    """

    def escaped(character: str) -> str:
        if character.isprintable() and character not in "'\\${}":
            return character
        return f"\\u{ord(character):04X}" if ord(character) < 0x10000 else f"\\U{ord(character):08X}"

    return "'" + re.sub(r"[^\w .:/@-]", lambda match: escaped(match[0]), value) + "'"


def _column(name: str, info: TensorInfo) -> str:
    # Spark names the columns of a file with no header _c0, _c1 and so on.
    label = info.labels.get(name) or (f"_c{int(name) - 1}" if is_position(name) else name)
    steps = json.loads(path) if (path := info.evidence.get(name, {}).get("path")) else [label]
    return ".".join("`" + step.replace("`", "``") + "`" for step in steps)


def _folded(column: str) -> str:
    trimmed = f"lower(trim(translate({column}, {string(chr(0xA0))}, ' ')))"
    return f"regexp_replace({trimmed}, '^(-?[0-9]+)[.]0$', '$1')"


def _spelled(column: str, values: pa.Array, bucket: Bucket | None) -> str | None:
    if bucket is None:
        if len(values) > _MOST_VALUES:
            return None
        literals = ", ".join(_literal(str(item), values.type) for item in to_text(values))
        return f"{_operand(column, values.type)} IN ({literals})"
    lows, highs = _edges(values, bucket)
    starts = [n for n in range(len(lows)) if not n or lows[n] != highs[n - 1]]
    if len(starts) > _MOST_RANGES:
        return None
    column = _bucketed(column, bucket)
    kind = values.type if isinstance(bucket, TimeBucket) else None
    ranges = [
        f"{column} >= {_literal(lows[first], kind)} AND {column} < {_literal(highs[following - 1], kind)}"
        for first, following in zip(starts, [*starts[1:], len(lows)], strict=True)
    ]
    return ranges[0] if len(ranges) == 1 else "(" + "\n  OR ".join(ranges) + ")"


def _edges(values: pa.Array, bucket: Bucket) -> tuple[Sequence[str], Sequence[str]]:
    if isinstance(bucket, NumberBucket):
        numbers = [Decimal(str(number)) for number in values.to_pylist()]
        return [f"{n.normalize():f}" for n in numbers], [f"{(n + bucket.width).normalize():f}" for n in numbers]
    assert isinstance(bucket, TimeBucket)
    lows = np.array(values.cast(pa.int64()), "datetime64[us]")
    highs = bucket.following(lows.astype(np.int64)).astype(lows.dtype)
    one, two = (
        [re.sub(r"\.0+$", "", text) for text in np.datetime_as_string(edges).tolist()] for edges in (lows, highs)
    )
    zone = "Z" if bucket.time_format in EPOCH_UNITS and not values.type.tz else ""
    return [edge + zone for edge in one], [edge + zone for edge in two]


def _bucketed(column: str, bucket: Bucket) -> str:
    exact = f"CAST({column} AS DECIMAL(38, 15))"
    if not isinstance(bucket, TimeBucket):
        return exact
    if bucket.time_format in EPOCH_UNITS:
        exact = f"({exact} - {AT_1970[bucket.time_format]})" if bucket.time_format in AT_1970 else exact
        return f"timestamp_micros(CAST(floor({exact} * {EPOCH_UNITS[bucket.time_format]}) AS BIGINT))"
    return column


def _operand(column: str, kind: pa.DataType) -> str:
    # By way of its text, as on reading, a FLOAT equals the DOUBLE that is spelled alike.
    return f"CAST(CAST({column} AS STRING) AS DOUBLE)" if kind == pa.float64() else column


def _literal(spelled: str, kind: pa.DataType | None) -> str:
    if kind is None or pa.types.is_integer(kind) or pa.types.is_decimal(kind) or pa.types.is_boolean(kind):
        return spelled
    if pa.types.is_timestamp(kind):
        return f"TIMESTAMP '{spelled.replace('T', ' ')}{'Z' if kind.tz else ''}'"
    return f"{spelled}D" if kind == pa.float64() and "inf" not in spelled else _typed(string(spelled), kind)


def _typed(text: str, kind: pa.DataType) -> str:
    """An expression that turns a value's text, as values.parquet has it, into the value."""
    if kind == TEXT:
        return text
    if pa.types.is_large_binary(kind):
        return f"unhex({text})"
    if pa.types.is_timestamp(kind):
        return f"CAST({text} || 'Z' AS TIMESTAMP)" if kind.tz else f"CAST({text} AS TIMESTAMP)"
    if pa.types.is_duration(kind):
        return f"make_dt_interval(0, 0, 0, CAST(translate({text}, 'PTS', '') AS DECIMAL(18, 6)))"
    if pa.types.is_decimal(kind):
        return f"CAST({text} AS DECIMAL(38, {kind.scale}))"
    names = {pa.int64(): "BIGINT", pa.float64(): "DOUBLE", pa.date32(): "DATE", pa.bool_(): "BOOLEAN"}
    return f"CAST({text} AS {names.get(kind, 'TIME')})"


def _joined(column: str, kind: pa.DataType, bucket: Bucket | None, where: str) -> str:
    rows = f"FROM {VIEW} WHERE {where}"
    if bucket is None:
        return f"{_operand(column, kind)} IN (SELECT {_typed('value', kind)} {rows})"
    if isinstance(bucket, NumberBucket):
        kind, width = pa.decimal128(38, 15), f"{bucket.width:f}"
    else:
        assert isinstance(bucket, TimeBucket)
        kind = pa.timestamp("us", "UTC") if bucket.time_format in EPOCH_UNITS else kind
        width = f"INTERVAL {bucket.months} MONTHS" if bucket.months else f"INTERVAL {bucket.micros} MICROSECONDS"
    column = _bucketed(column, bucket)
    return (
        f"EXISTS (SELECT 1 FROM (SELECT {_typed('value', kind)} AS dcube_edge {rows})\n"
        f"  WHERE {column} >= dcube_edge AND {column} < dcube_edge + {width})"
    )
