"""A predicate in Spark SQL that selects the rows of a block, a finding or a case from the input."""

import html
import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.buckets import Bucket, Evidence, NumberBucket, TimeBucket, is_subnet, parse_bucket
from dcube_spark.cleaning.cleaner import RESHAPED
from dcube_spark.cleaning.names import is_position, matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.predicate import columns_of, tested_key, time_format_of
from dcube_spark.cleaning.times import AT_1970, EPOCH_SIZES, EPOCH_UNITS, clock_of
from dcube_spark.core.text import backticked, listed, printable
from dcube_spark.results.block import Block
from dcube_spark.results.filters import FilterSql
from dcube_spark.results.values import to_text
from dcube_spark.tensor.column import TEXT
from dcube_spark.tensor.tensor import TensorInfo

# A block's values are spelled out up to this many in a dimension, and up to this many characters in all.
_MOST_VALUES = 2_000
_MOST_CHARACTERS = 120_000
_MOST_RANGES = 200
# Those of a finding or a case are spelled out up to this many, so that its SQL seldom needs the view.
MOST_MEMBERS = 20_000
VIEW = "dcube_values"
_UNUSUAL = re.compile(r"[^\w .:/@-]")
# A name is left bare unless Spark, DuckDB or PostgreSQL would take it for a word of its own.
_RESERVED = (
    "all analyse analyze and anti any array as asc asof asymmetric at authorization between binary both by call case "
    "cast check collate collation column columns concurrently constraint create cross default deferrable desc describe "
    "distinct div do else end escape except exclude execute exists false fetch filter for foreign freeze from full "
    "generated glob grant group grouping having ilike in initially inner intersect interval into is isnull join lambda "
    "lateral leading left like limit localtime localtimestamp map minus natural not notnull null offset on only or "
    "order outer overlaps pivot placing positional primary qualify recursive references regexp returning right rlike "
    "select semi session_user show similar some sql struct summarize symmetric table tablesample then to trailing true "
    "try_cast union unique unknown unpack unpivot user using variadic verbose when where window with within"
)


class WhereClause:
    """Makes the tests of one predicate, and notes where they fall short. `finished` joins them as its `text`."""

    def __init__(self, info: TensorInfo, most: int = _MOST_VALUES, room: float = math.inf) -> None:
        """One column's values are spelled out up to `most` of them, and up to `room` characters."""
        self._info, self._options, self._most, self._room = info, InputOptions.as_stored(info.reading), most, room
        self.text = ""
        # The columns whose values are too many to spell out, and are taken from values.parquet.
        self.joined: list[str] = []
        # The bucketed columns that it takes to be timestamps, or text that Spark reads as such.
        self.times: list[str] = []
        # The columns whose exclusions are too many to spell out, and are left out.
        self.unexcluded: list[str] = []
        # The columns that were folded, which Spark can do except for their Unicode form.
        self.folded: list[str] = []

    def among(self, dim: str, values: pa.Array, listed_as: tuple[int, str] | None = None) -> str | None:
        """That a column has one of some values, which are in order.

        Too many are taken from the block and dimension of values.parquet in `listed_as`, or else there is no test.
        """
        info, present = self._info, values.drop_null()
        column, bucket, either = _column(dim, info), self._bucket(dim), []
        if matches(dim, self._options.fold) and values.type == TEXT:
            column = _folded(column)
            self.folded.append(info.label(dim))
        if len(present):
            test = _spelled(column, present, bucket, self._most)
            if test is None or len(html.escape(test, quote=False).encode()) > self._room:
                if listed_as is None:
                    return None
                rows = f"block = {listed_as[0]} AND dimension = {string(listed_as[1])}"
                test = _joined(column, values.type, bucket, rows)
                self.joined.append(info.label(dim))
            either.append(test)
        if not values.null_count:
            return either[0]
        either.append(f"{column} IS NULL" + (f" OR isnan({column})" if values.type == pa.float64() else ""))
        return f"({' OR '.join(either)})"

    def between(self, dim: str, span: pa.Array) -> str:
        return _between(_column(dim, self._info), span, self._bucket(dim))

    def finished(self, tests: Iterable[str | None]) -> "WhereClause":
        """Join some tests, and those that leave out the rows which the search did not read."""
        info, options, tests = self._info, self._options, [*filter(None, tests)]
        for name, unwanted in options.exclude.items():
            column, texts = _column(name, info), ", ".join(string(value) for value in unwanted if value)
            if len(html.escape(texts).encode()) > min(self._room, _MOST_CHARACTERS):
                self.unexcluded.append(info.label(name))
            elif texts:
                tests.append(f"({column} IS NULL OR {column} NOT IN ({texts}))")
            if "" in unwanted:
                tests.append(f"{column} IS NOT NULL")
        if options.measure is not None and info.counts.get("bad"):
            tests.append(f"try_cast({_column(options.measure, info)} AS DOUBLE) >= 0")
        if options.where is not None:
            tests.append(_filter(options, info, self))
        self.text = "\nAND ".join(map(str, tests))
        return self

    @property
    def notes(self) -> list[str]:
        """What whoever runs it must know."""
        view = f"CREATE TEMP VIEW {VIEW} USING parquet OPTIONS (path 'RESULT/values.parquet')"
        notes = (
            (self.times, "In your table, “{}” must hold timestamps or ISO 8601 text."),
            (self.joined, "The values of {} are too many to spell out, so first run: " + view),
            (self.folded, "It misses values of {} that are written in another Unicode form."),
            (list(self._options.split), "The search counted a row for each element of the lists in {}."),
            (self.unexcluded, "It leaves out the exclusions by {}, which are too many."),
        )
        return [printable(note.format(listed([*dict.fromkeys(names)])), 1000) for names, note in notes if names]

    def _bucket(self, dim: str) -> Bucket | None:
        options, dims = self._options, [*dict.fromkeys([dim, *self._info.dims, *self._options.dims])]
        for spec in (spec for name, spec in options.bucket.items() if matches(name, dims)[:1] == [0]):
            bucket = parse_bucket(dim, spec, time_format_of(dim, options.time_format))
            bucket = _with_unit(bucket, self._info.evidence.get(dim, {}))
            if isinstance(bucket, TimeBucket) and bucket.time_format not in EPOCH_UNITS:
                self.times.append(self._info.label(dim))
            return bucket
        return None


def beyond_sql(info: TensorInfo, dims: Sequence[str] | None = None) -> list[str]:
    """The columns whose values were made from their cells in a way that the predicate does not repeat.

    They are sought among `dims`, or else all dimensions, and among the columns by which rows were left out.
    """
    options = InputOptions.as_stored(info.reading)
    subnets = [name for name, spec in options.bucket.items() if is_subnet(spec)]
    tested = columns_of(options.predicate) if "filtered" in info.counts and options.predicate else []
    return [
        info.label(name)
        for name in dict.fromkeys([*(info.dims if dims is None else dims), *options.exclude, *tested])
        if matches(name, subnets)
        or options.reshapes(name)
        or RESHAPED in info.evidence.get(name, {})
        or (options.zone_of(name) and "zoned" in info.evidence.get(name, {}) | info.evidence.get(tested_key(name), {}))
    ]


def why_no_sql(made: Sequence[str]) -> str:
    """`made` are the columns that are `beyond_sql`."""
    why = f"There is no WHERE clause, since the values of {listed(made)} are not the cells as they are stored."
    return printable(why, 1000)


def where_clause(block: Block, info: TensorInfo) -> WhereClause:
    """For a dense block."""
    clause = WhereClause(info, room=_MOST_CHARACTERS // (len(info.dims) + len(info.reading.get("exclude", ()))))
    return clause.finished(clause.among(dim, side.values, (block.rank, dim)) for dim, side in block.sides.items())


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

    return "'" + _UNUSUAL.sub(lambda match: escaped(match[0]), value) + "'"


def _column(name: str, info: TensorInfo) -> str:
    # Spark names the columns of a file with no header _c0, _c1 and so on.
    label = info.labels.get(name) or (f"_c{int(name) - 1}" if is_position(name) else name)
    steps = json.loads(path) if (path := info.evidence.get(name, {}).get("path")) else [label]
    return ".".join(map(_identifier, steps))


def _identifier(name: str) -> str:
    is_plain = (
        re.fullmatch(r"(?!current_)[a-z_][a-z0-9_]*", name, re.I | re.A) and name.lower() not in _RESERVED.split()
    )
    return name if is_plain else backticked(name)


def _folded(column: str) -> str:
    trimmed = f"lower(trim(translate({column}, {string(chr(0xA0))}, ' ')))"
    return f"regexp_replace({trimmed}, '^(-?[0-9]+)[.]0$', '$1')"


def _spelled(column: str, values: pa.Array, bucket: Bucket | None, most: int) -> str | None:
    if bucket is None:
        if len(values) > most:
            return None
        literal = string if values.type == TEXT else partial(_literal, kind=values.type)
        literals = ", ".join(map(literal, map(str, to_text(values))))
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
