"""Scores batches of rows. A score depends on the row and the result alone, so a batch can be scored anywhere."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from dcube_spark.arrays import Array, Codes
from dcube_spark.errors import DCubeError, InputError
from dcube_spark.intake.batch import Batch, Request
from dcube_spark.intake.buckets import Evidence
from dcube_spark.intake.cleaning import Cleaner, Report
from dcube_spark.intake.names import is_position, matches
from dcube_spark.intake.options import InputOptions, pairs
from dcube_spark.options import check_choice
from dcube_spark.results.levels import STEPS, block_levels, holders
from dcube_spark.results.scoring.matching import Known
from dcube_spark.tensor.column import Column
from dcube_spark.tensor.dictionary import unify
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import masks_of, rows_in
from dcube_spark.text import quoted

if TYPE_CHECKING:
    from dcube_spark.results.result import Result

RULES = ("graded", "paper")
SCORE, BLOCK = "dcube_score", "dcube_block"
# The options that say how a file is written, which may differ between the searched input and the scored one.
FORM = ("time_format", "bad_rows", "sep", "encoding", "header", "decimal", "quotes", "sheet")

# Graded scores have four decimals. So there are only so many, and counting the rows of each takes bounded memory.
_GRADES_PER_BIT = 10_000


@dataclass
class Scored:
    # Whole numbers from 0 that stand for the scores.
    grades: Array
    # dcube_score and dcube_block.
    columns: dict[str, pa.Array]
    report: Report

    def beside(self, table: pa.Table) -> pa.Table:
        """The rows with their scores, which replace any earlier ones."""
        table = table.select([n for n, name in enumerate(table.column_names) if name not in self.columns])
        for name, column in self.columns.items():
            table = table.append_column(name, column)
        return table


class Scorer:
    def __init__(self, result: "Result", rule: str, given: Mapping[str, Any]) -> None:
        check_choice("rule", rule, RULES)
        info, blocks = result.info, result.blocks
        form = {name: given[name] for name in FORM if given.get(name) is not None}
        formats = {
            name: spec
            for name, spec in info.reading["time_format"].items()
            if matches(name, list(info.reading["bucket"]))
        }
        formats |= dict(pairs(form.pop("time_format", ()), "time_format"))
        # A score depends neither on the row's own measure nor on the window that was searched.
        self.cleaner = Cleaner(
            InputOptions.of(**info.reading | form | {"time_format": formats, "measure": None, "where": None})
        )
        self._rule, self._info = rule, info
        self._densities = np.array([0, *(block.density for block in blocks)], np.float64)
        self._levels = block_levels(blocks, result.mass, info.cardinalities)
        self._known: list[Known] = []
        self._value_levels: list[Array] = []
        codes: list[list[Codes]] = []
        for dim in info.dims:
            sides = [block.sides[dim] for block in blocks]
            values, places = unify([side.values for side in sides], dim)
            # The last place is for every value that no block has.
            levels = np.zeros(len(values) + 1)
            for side, own in zip(sides, places, strict=True):
                if side.levels is not None:
                    levels[own] = side.levels
                elif rule == "graded":
                    raise DCubeError("this result was made without its tuples, so it scores by the paper's rule only")
            self._known.append(Known(values, dim))
            self._value_levels.append(levels)
            codes.append(places)
        self._masks = [masks_of(block, list(map(len, self._value_levels))) for block in zip(*codes, strict=True)]

    def request(self, size: int, whole_rows: bool, label: str | None = None) -> Request:
        options = self.cleaner.options
        columns = options.columns if label is None else tuple(dict.fromkeys([*options.columns, label]))
        return Request(options, columns, size, whole_rows)

    @property
    def grades(self) -> int:
        """How many grades there can be."""
        if self._rule == "paper":
            return len(self._densities)
        highest = max(levels.max(initial=0) for levels in [self._levels / STEPS, *self._value_levels])
        return (int(highest) + 2) * _GRADES_PER_BIT

    def scores_of(self, grades: Array) -> Array:
        return self._densities[grades] if self._rule == "paper" else grades / _GRADES_PER_BIT

    def __call__(self, batch: Batch) -> Scored:
        """A row that detect would leave out scores 0 and has no block."""
        self._check_positions(batch)
        clean = self.cleaner.clean(batch)
        part = Part([self._places(n, column, clean.report) for n, column in enumerate(clean.columns)])
        ranks, levels = holders([rows_in(block, part) for block in self._masks], self._levels, len(part))
        grades = ranks if self._rule == "paper" else self._graded(part, levels)
        if clean.kept is not None:
            kept = ranks, grades
            ranks, grades = (np.zeros(batch.rows, some.dtype) for some in kept)
            ranks[clean.kept], grades[clean.kept] = kept
        columns = {SCORE: pa.array(self.scores_of(grades)), BLOCK: pa.array(ranks, mask=ranks == 0)}
        return Scored(grades, columns, clean.report)

    def _graded(self, part: Part, levels: Array) -> Array:
        """The mean of a row's own level and those of its values."""
        total = levels / STEPS
        for of_value, column in zip(self._value_levels, part.columns, strict=True):
            total += of_value[column]
        return np.asarray(np.rint(total * (_GRADES_PER_BIT / (len(part.columns) + 1))), np.int64)

    def _places(self, n: int, column: Column, report: Report) -> Codes:
        dim = self._info.dims[n]
        codes, values = column.listed()
        if dim in self.cleaner.buckets:
            values = self.cleaner.settle(dim, values, {dim: self._evidence(dim, report.evidence.pop(dim))})
        return self._known[n].places_of(values)[codes]

    def _evidence(self, dim: str, seen: Evidence) -> Evidence:
        """How times are read is settled by the searched input, never by a row's neighbours, which may only object."""
        saved = self._info.evidence.get(dim, {})
        orders = {"month first", "day first"}
        if not saved.keys() & orders:
            seen = {kind: example for kind, example in seen.items() if kind not in orders}
        self.cleaner.buckets[dim].check(saved | seen)
        return saved

    def _check_positions(self, batch: Batch) -> None:
        for name, label in batch.labels.items():
            saved = self._info.labels.get(name, label)
            others = batch.labels.values() if batch.table is None else batch.table.column_names
            if is_position(name) and saved != label and saved in others:
                raise InputError(
                    f"column {name} was {quoted(saved)} in the searched input, but is {quoted(label)} here; "
                    "put the columns in the same order"
                )
