"""The --where of a search as Spark SQL, with the casts that give it the meaning that it had for dcube."""

from collections.abc import Callable
from decimal import Decimal

import numpy as np

from dcube_spark.cleaning.predicate import ColumnTest, Literal, Logic, Predicate, Time, as_meant

_SIGNS = {"eq": "=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}


class FilterSql:
    def __init__(
        self,
        string: Callable[[str], str],
        column: Callable[[str], str],
        shown: Callable[[str], dict[str, str]],
        as_time: Callable[[str], tuple[str, bool]],
    ) -> None:
        """For a column, `shown` is what its values showed, and `as_time` its time and whether that has a zone."""
        self._string, self._column, self._shown, self._as_time = string, column, shown, as_time

    def of(self, predicate: Predicate) -> str:
        if isinstance(predicate, Logic):
            parts = [self.of(part) for part in predicate.parts]
            return f"NOT ({parts[0]})" if predicate.kind == "not" else f"({f' {predicate.kind.upper()} '.join(parts)})"
        column = self._column(predicate.column)
        if predicate.kind == "null":
            placeholder = self._shown(predicate.column).get("placeholder")
            return f"{column if placeholder is None else f'nullif({column}, {self._string(placeholder)})'} IS NULL"
        if predicate.kind.endswith("like"):
            return f"CAST({column} AS STRING) {predicate.kind.upper()} {self._string(str(predicate.literals[0]))}"
        if predicate.kind != "in":
            return self._compared(predicate, predicate.kind, predicate.literals[0])
        return f"({' OR '.join(self._compared(predicate, 'eq', literal) for literal in predicate.literals)})"

    def _compared(self, test: ColumnTest, kind: str, literal: Literal) -> str:
        column, sign, shown = self._column(test.column), _SIGNS[kind], self._shown(test.column)
        spelled, literal = f"CAST({column} AS STRING)", as_meant(literal, kind, "text" in shown)
        if literal is None:
            return f"{column} {sign} NULL"
        if isinstance(literal, bool):
            truth = f"coalesce(try_cast({spelled} AS BOOLEAN), try_cast({spelled} AS DOUBLE) <> 0)"
            return f"{truth} {sign} {str(literal).lower()}"
        if isinstance(literal, Time):
            time, is_zoned = self._as_time(test.column)
            when = str(np.datetime64(literal.micros, "us")).removesuffix(".000000").replace("T", " ")
            return f"{time} {sign} TIMESTAMP '{when}{'Z' * is_zoned}'"
        if not isinstance(literal, Decimal):
            return f"{spelled} {sign} {self._string(literal)}"
        if kind == "eq" and abs(literal) >= 2**53:
            return f"{spelled} = '{literal:f}'"
        if "marked numbers" in shown or "decimal comma" in shown:
            thousands = "[.]" if "decimal comma" in shown else ","
            marks = f"[^0-9.,()-]|[)]|{thousands}(?=[0-9]{{3}}([^0-9]|$))"
            spelled = f"translate(regexp_replace({spelled}, '{marks}', ''), ',(', '.-')"
        return f"try_cast({spelled} AS DOUBLE) {sign} {literal:f}"
