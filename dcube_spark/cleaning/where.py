"""Parses the SQL of --where, in Spark's dialect, into a predicate."""

import contextlib
import re
from decimal import Decimal
from functools import lru_cache
from typing import Any

import sqlglot
from sqlglot import exp

from dcube_spark.cleaning.predicate import ColumnTest, Literal, Logic, Predicate, Time
from dcube_spark.core.errors import InputError, first_line
from dcube_spark.core.text import quoted

# Each comparison, and what it becomes with its sides swapped.
_COMPARISONS = {
    "eq": ("eq", "eq"), "neq": ("eq", "eq"), "lt": ("lt", "gt"), "lte": ("le", "ge"), "gt": ("gt", "lt"),
    "gte": ("ge", "le"),
}  # fmt: skip
_PATTERNS = {"like": "like", "ilike": "ilike", "regexplike": "rlike"}
# A name before a comparison. Text in quotes is matched so that no name is found inside it.
_NAME = re.compile(
    r"""(?ixs) '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" | `[^`]*`
    | (?<![\w.]) (?P<name> [^\W\d]\w* (?:\.\w+)* ) (?= \s*[=<>!] | \s+(?:not\s+)?(?:is|in|[ir]?like|between)\b )"""
)


@lru_cache(maxsize=16)
def parse_where(sql: str) -> Predicate:
    try:
        return _parsed(sql)
    except InputError as error:
        # A column may be named like one of SQL's keywords.
        with contextlib.suppress(InputError):
            return _parsed(_NAME.sub(_in_backticks, sql))
        raise InputError(f"{error.with_flags}; put an odd name in backticks, as in `c-ip`") from None


def _in_backticks(found: re.Match[str]) -> str:
    if found["name"] is None or found["name"].lower() in ("and", "or", "not", "true", "false", "null"):
        return found[0]
    return ".".join(f"`{step}`" for step in found["name"].split("."))


def _parsed(sql: str) -> Predicate:
    try:
        statements = sqlglot.parse(sql, read="spark")
        if len(statements) != 1 or statements[0] is None:
            raise InputError("--where takes one condition, as in \"day >= '2024-05-01'\"")
        return _predicate(statements[0])
    except (sqlglot.errors.SqlglotError, RecursionError) as error:
        raise InputError(f"--where {quoted(sql)} is not valid SQL: {first_line(error)}") from None


def _predicate(node: Any) -> Predicate:
    node = node.unnest()
    positive = _unnegated(node)
    return Logic("not", (positive,)) if node.key == "neq" or node.args.get("negate") else positive


def _unnegated(node: Any) -> Predicate:
    key = node.key
    if key in ("and", "or"):
        return Logic(key, tuple(map(_predicate, node.flatten())))
    if key == "not":
        return Logic("not", (_predicate(node.this),))
    if key == "column":
        return ColumnTest(_column(node), "eq", (True,))
    if key in _COMPARISONS:
        swapped = node.this.find(exp.Column) is None
        column, literal = (node.expression, node.this) if swapped else (node.this, node.expression)
        return ColumnTest(_column(column), _COMPARISONS[key][swapped], (_literal(literal),))
    if key == "between" and not node.args.get("symmetric"):
        ends = (("ge", "low"), ("le", "high"))
        return Logic("and", tuple(ColumnTest(_column(node.this), k, (_literal(node.args[end]),)) for k, end in ends))
    if key == "in" and node.expressions:
        return ColumnTest(_column(node.this), "in", tuple(map(_literal, node.expressions)))
    if key == "is" and isinstance(node.expression, exp.Null):
        return ColumnTest(_column(node.this), "null")
    if key in _PATTERNS and node.expression.is_string:
        return ColumnTest(_column(node.this), _PATTERNS[key], (node.expression.name,))
    raise _unsupported(node)


def _column(node: Any) -> str:
    if not isinstance(node := node.unnest(), exp.Column):
        raise _unsupported(node)
    return ".".join(part.name for part in node.parts)


def _literal(node: Any) -> Literal:
    node = node.unnest()
    if isinstance(node, exp.Literal):
        return str(node.name) if node.is_string else Decimal(node.name)
    if isinstance(node, exp.Null):
        return None
    if isinstance(node, exp.Boolean):
        return bool(node.this)
    if isinstance(node, exp.Neg) and isinstance(number := _literal(node.this), Decimal):
        return number.copy_negate()
    if isinstance(node, exp.Cast) and node.this.is_string and node.to.this in exp.DataType.TEMPORAL_TYPES:
        if (time := Time.of(node.this.name)) is None:
            raise InputError(f"--where has {quoted(node.this.name)}, which is not a time such as 2024-05-01 12:00")
        return Time(time.micros - time.micros % (86400 * 10**6)) if node.to.is_type("date") else time
    raise _unsupported(node)


def _unsupported(node: Any) -> InputError:
    return InputError(
        f"--where cannot use {quoted(node.sql('spark'))}; it compares columns with constants, by =, <>, <, <=, >, >=, "
        "BETWEEN, IN, LIKE, ILIKE, RLIKE and IS NULL, joined by AND, OR and NOT"
    )
