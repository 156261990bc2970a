"""Scores batches of rows. A score depends on the row and the result alone, so a batch can be scored anywhere."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.batch import Batch, Request
from dcube_spark.cleaning.buckets import Evidence
from dcube_spark.cleaning.cleaner import RESHAPED, Cleaner, RowFates
from dcube_spark.cleaning.lists import firsts_of
from dcube_spark.cleaning.names import is_position, matches
from dcube_spark.cleaning.options import EVERY_COLUMN, InputOptions, by_column
from dcube_spark.cleaning.times import in_seconds
from dcube_spark.core.arrays import Array, Codes, taken
from dcube_spark.core.errors import DCubeError, InputError
from dcube_spark.core.text import quoted
from dcube_spark.results.finding import Finding
from dcube_spark.results.levels import STEPS, block_levels, holders
from dcube_spark.results.result import ResultData
from dcube_spark.scoring.case_scorer import CaseScores
from dcube_spark.scoring.matching import HashedValues
from dcube_spark.scoring.options import BLOCK, SCORE, FormOptions
from dcube_spark.search.rings.groups import COMMUNITY
from dcube_spark.tensor.column import Column
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import masks_of, rows_in
from dcube_spark.tensor.tensor import TensorInfo

# Graded scores have four decimals. So there are only so many, and counting the rows of each takes bounded memory.
_GRADES_PER_BIT = 10_000


@dataclass
class Scored:
    # Whole numbers from 0 that stand for the scores.
    grades: Array
    # dcube_score and dcube_block.
    columns: dict[str, pa.Array]
    fates: RowFates

    def beside(self, table: pa.Table) -> pa.Table:
        """The rows with their scores, which replace any earlier ones."""
        table = table.select([n for n, name in enumerate(table.column_names) if name not in self.columns])
        for name, column in self.columns.items():
            table = table.append_column(name, column)
        return table


def _reading(searched: dict[str, Any], form: dict[str, Any]) -> InputOptions:
    """A score depends neither on the row's own measure nor on the window that was searched, so their options go."""

    def of_columns(option: str, columns: list[str]) -> dict[str, str]:
        return {name: value for name, value in searched.get(option, {}).items() if matches(name, columns)}

    read, bucketed = [*searched["dims"], *searched["exclude"]], list(searched["bucket"])
    kept = {option: of_columns(option, read) for option in ("split", "date_from")}
    joined = [*kept["date_from"], *kept["date_from"].values()]
    kept["time_format"] = of_columns("time_format", bucketed + joined) | by_column(
        form.get("time_format", ()), "time_format"
    )
    kept["split"] |= InputOptions.of(split=form.get("split")).split
    timed = [name for name, spec in searched["bucket"].items() if spec[-1:].isalpha()]
    kept["time_zone"] = of_columns("time_zone", timed and [*timed, EVERY_COLUMN])
    return InputOptions.of(**searched | form | kept | {"measure": None, "where": None})


def _of_columns(info: TensorInfo, dims: list[str]) -> TensorInfo:
    """As if only these columns had been read."""
    reading = info.reading | {
        "dims": dims,
        "bucket": {n: v for n, v in info.reading["bucket"].items() if matches(n, dims)},
    }
    reading["fold"] = [name for name in reading.get("fold", ()) if matches(name, dims)]
    return replace(info, dims=dims, reading=reading)


class Scorer:
    def __init__(self, result: ResultData, rule: str, given: FormOptions) -> None:
        info, blocks = result.info, result.blocks
        form = {name: value for name, value in vars(given).items() if value is not None}
        self._known: list[HashedValues] = []
        self._cases = CaseScores(result) if result.is_of_cases else None
        self.is_of_cases = result.is_of_cases
        if self._cases is not None:
            info, blocks = _of_columns(info, self._cases.columns), []
        self.cleaner = Cleaner(_reading(info.reading, form))
        # Rows are scored as the searched ones were read, so the only advice that counts is to split what was a list.
        self.cleaner.advised = [dim for dim in info.dims if RESHAPED in info.evidence.get(dim, {})]
        self.where = info.reading.get("where") and quoted(info.reading["where"])
        # A finding's rows score its evidence, which stands as its density. A community's score nothing.
        self._rule, self._info = "paper" if result.is_of_rings or self._cases else rule, info
        self._spans = [b.times for b in blocks if isinstance(b, Finding) and b.times is not None]
        self._densities = np.array(
            [0, *(0 if getattr(b, "kind", "") == COMMUNITY else b.density for b in blocks)], np.float64
        )
        if self._cases is not None:
            self._densities = self._cases.scores
            return
        self._levels = (
            np.zeros(len(blocks), np.int64) if result.is_of_rings else block_levels(blocks, info, result.options)
        )
        self._value_levels: list[Array] = []
        codes: list[list[Codes]] = []
        for dim in result.member_dims:
            sides = [block.sides[dim] for block in blocks]
            known, places = HashedValues.among([side.values for side in sides], dim)
            # The last place is for every value that no block has.
            levels = np.zeros(len(known) + 1)
            for side, positions in zip(sides, places, strict=True):
                if side.levels is not None:
                    levels[positions] = side.levels
                elif rule == "graded":
                    raise DCubeError("this result was made without its tuples, so it scores by the paper's rule only")
            self._known.append(known)
            self._value_levels.append(levels)
            codes.append(places)
        self._raised = [dim for dim, levels in enumerate(self._value_levels) if levels.any()]
        self._masks = [masks_of(block, list(map(len, self._value_levels))) for block in zip(*codes, strict=True)]

    def request(self, size: int, whole_rows: bool, label: str | None = None) -> Request:
        options = self.cleaner.options
        columns = options.columns if label is None else tuple(dict.fromkeys([*options.columns, label]))
        return Request(options, columns, size, whole_rows)

    @property
    def grades(self) -> int:
        """An upper bound on the number of grades, which are the whole numbers that stand for scores."""
        if self._rule == "paper":
            return len(self._densities)
        highest = max(levels.max(initial=0) for levels in [self._levels / STEPS, *self._value_levels])
        return (int(highest) + 2) * _GRADES_PER_BIT

    def scores_of(self, grades: Array) -> Array:
        return self._densities[grades] if self._rule == "paper" else grades / _GRADES_PER_BIT

    def __call__(self, batch: Batch) -> Scored:
        """A row that detect would leave out scores 0 and has no block."""
        self._check_positions(batch)
        self._check_lists(batch)
        clean = self.cleaner.clean(batch)
        columns = [
            self._settled(dim, column, clean.fates) for dim, column in zip(self._info.dims, clean.columns, strict=True)
        ]
        by_name = dict(zip(self._info.dims, columns, strict=True))
        ranks, grades = self._in_blocks(columns) if self._cases is None else self._cases(by_name)
        if clean.kept is not None:
            kept = ranks, grades
            ranks, grades = (np.zeros(len(clean.kept), some.dtype) for some in kept)
            ranks[clean.kept], grades[clean.kept] = kept
        if clean.origins is not None and batch.rows:
            ranks, grades = self._of_whole_rows(ranks, grades, firsts_of(clean.origins))
        added = {SCORE: pa.array(self.scores_of(grades)), BLOCK: pa.array(ranks, mask=ranks == 0)}
        return Scored(grades, added, clean.fates)

    def _in_blocks(self, columns: list[tuple[Codes, pa.Array]]) -> tuple[Array, Array]:
        """Each row's block and grade."""
        part = Part(
            [
                taken(known.places_of(values), codes)
                for known, (codes, values) in zip(self._known, columns, strict=False)
            ]
        )
        inside = [rows_in(block, part) for block in self._masks]
        if self._spans:
            codes, values = columns[2]
            times, *spans = (in_seconds(moments, self._info.dims[2]) for moments in (values, *self._spans))
            inside = [
                rows[(times[codes[rows]] >= a) & (times[codes[rows]] <= b)]
                for rows, (a, b) in zip(inside, spans, strict=True)
            ]
        ranks, levels = holders(inside, self._levels, len(part))
        return ranks, ranks if self._rule == "paper" else self._graded(part, levels)

    def _of_whole_rows(self, ranks: Array, grades: Array, firsts: Array) -> tuple[Array, Array]:
        """A row with a list has the first block that holds any of its elements, and the highest of their scores."""
        none = 2**31 - 1
        ranks = (np.minimum.reduceat(np.where(ranks == 0, none, ranks), firsts) % none).astype(ranks.dtype)
        return ranks, ranks if self._rule == "paper" and not self._cases else np.maximum.reduceat(grades, firsts)

    def _check_lists(self, batch: Batch) -> None:
        """Release 7c50a16 took a JSON array for one value, and no element would match that."""
        for dim, known in zip(self._info.dims, self._known, strict=False):
            if dim in batch.lists and RESHAPED not in self._info.evidence.get(dim, {}) and known.has_arrays:
                raise InputError(f"column {dim!r} holds lists, which this result took for single values; search again")

    def _graded(self, part: Part, levels: Array) -> Array:
        """The mean of a row's own level and those of its values."""
        total = levels / STEPS
        for dim in self._raised:
            total += taken(self._value_levels[dim], part.columns[dim])
        return np.asarray(np.rint(total * (_GRADES_PER_BIT / (len(part.columns) + 1))), np.int64)

    def _settled(self, dim: str, column: Column, fates: RowFates) -> tuple[Codes, pa.Array]:
        codes, values = column.listed()
        if dim in self.cleaner.buckets:
            values = self.cleaner.settle(dim, values, {dim: self._evidence(dim, fates.evidence.pop(dim))})
        return codes, values

    def _evidence(self, dim: str, seen: Evidence) -> Evidence:
        """The searched input's clues to how times are written. This batch's can raise an error, but not change them."""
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
