"""The input and output of the reference, the authors' Java program, around dcube's own search.

There a dimension holds every code from 0 to its largest, used or not. The tensor keeps only the codes that occur,
and the search sees it through a scanner that adds the others with no mass.
"""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv

from dcube_spark.cleaning.audit import Audit
from dcube_spark.cleaning.batch import Batch, Chunk, Reject, Request
from dcube_spark.cleaning.cleaner import Cleaner
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core import limits
from dcube_spark.core.arrays import Array, Codes, Masses, ValueSets
from dcube_spark.core.errors import InputError, IntegrityError
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count, quoted
from dcube_spark.core.threads import map_ordered
from dcube_spark.engines.local.engine import LocalEngine
from dcube_spark.engines.options import RunOptions
from dcube_spark.passes.checkpoints import Checkpoints
from dcube_spark.passes.replay import Replay
from dcube_spark.passes.scanner import DenseScanner
from dcube_spark.search.dense.options import SearchOptions
from dcube_spark.search.dense.paper import POLICIES, d_cube
from dcube_spark.search.dense.rating import Density
from dcube_spark.search.protocol import Found, Scanner
from dcube_spark.sources.base import Source
from dcube_spark.sources.pipe import Pipe
from dcube_spark.tensor.column import TEXT, Column, from_numpy, to_numpy
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.scan import masks_of, rows_in

# What the search holds for each code of a dimension, used or not.
_BYTES_PER_CODE = 64


@dataclass(frozen=True)
class CodedBlock:
    """A block in the input's own codes, with its mass and density in the whole input."""

    values: ValueSets
    mass: int
    density: float

    def lines(self, number: int) -> str:
        volume = " X ".join(str(len(codes)) for codes in self.values)
        return f"Block: {number}\nVolume: {volume}\nDensity: {java_double(self.density)}\nMass: {self.mass}\n"


def compat(
    path: str, out: str, order: int, search: SearchOptions, running: RunOptions, progress: Progress
) -> list[CodedBlock]:
    """Find the blocks of a file of codes, and write each one's two files in the folder `out`."""
    if Pipe.is_at(path):
        raise InputError("compat reads its input twice, so it needs a file and not a pipe")
    if "://" in out or (os.path.exists(out) and not os.path.isdir(out)):
        raise InputError(f"{out} is not a local folder")
    dims = [str(n + 1) for n in range(order)]
    options = InputOptions.of(dims=dims, measure=order + 1, sep=",", header=False)
    engine = LocalEngine(path, running, progress)
    source = _WholeNumbers(engine.source(path))
    with contextlib.ExitStack() as stack:
        stack.callback(engine.release)
        progress.stage(f"reading {source.name}", source.weight)
        tensor = engine.encode(source, _Strict(Cleaner(options), source.name, progress))
        everything = [np.arange(size, dtype=np.int32) for size in tensor.info.cardinalities]
        used = [to_numpy(values).astype(np.int32) for values in tensor.dictionaries.lookup(everything)]
        sizes = [int(codes[-1]) + 1 for codes in used]
        if sum(sizes) * _BYTES_PER_CODE > max(engine.budget.memory, 64 << 20):
            raise InputError(
                f"the codes of {source.name} go up to {max(sizes) - 1:,}, and every code below that takes memory; "
                "raise --memory, or use dcube detect, which takes any identifiers"
            )
        engine.store.resize(engine.budget.for_parts(sum(sizes), 0))
        progress.stage("searching", int(search.k))
        scanner = _WithUnusedCodes(DenseScanner(tensor, engine.describe, Replay(Checkpoints())), used)
        blocks = _search(scanner, Density.of(search.density, 1, tensor.info.mass, sizes), search, progress)
    progress.stage(f"writing {out}", source.weight)
    request = Request(options, options.columns, engine.budget.chunk_bytes)
    _write(blocks, sizes, source.chunks(request), Path(out), engine.budget.threads, progress)
    return blocks


def java_double(number: float) -> str:
    """The number as Java prints it."""
    if number == 0 or 1e-3 <= abs(number) < 1e7:
        return repr(number)
    digits, _, exponent = f"{Decimal(repr(number)).normalize():e}".partition("e")
    return f"{digits}{'' if '.' in digits else '.0'}E{int(exponent)}"


class _Strict(Audit):
    """An audit whose advice names no option, since `compat` has none of them."""

    advice = "compat takes N codes and a measure in each row, all whole numbers from 0"

    def warn_of_unique(self, cardinalities: Sequence[int]) -> None:
        pass


class _WholeNumbers(Source):
    """Reads every cell as a number, so that 007 is the code 7."""

    def __init__(self, text: Source) -> None:
        self._text, self.name, self.weight = text, text.name, text.weight

    def chunks(self, request: Request) -> Iterator[Chunk]:
        return (partial(self._batch, chunk, request.options.measure) for chunk in self._text.chunks(request))

    @staticmethod
    def _batch(chunk: Chunk, measure: str | None) -> Batch:
        batch = chunk()
        for name, column in batch.columns.items():
            if column.values is None:
                batch.columns[name] = replace(column, number_type=pa.int64())
                continue
            text = column.values.cast(TEXT)
            whole = pc.match_substring_regex(text, r"^\+?0*\d{1,18}$").fill_null(False)
            numbers = to_numpy(pc.ascii_ltrim(pc.if_else(whole, text, "0"), "+").cast(pa.int64()))
            bad = ~to_numpy(whole) | ((numbers >= limits.VALUES) & (name != measure))
            if len(first := np.flatnonzero(bad[column.codes])[:1]):
                ((row, line),) = batch.describe(first)
                reason = f"column {name} holds {quoted(column.value(int(first[0])) or '')}"
                batch.malformed = sorted([*batch.malformed, Reject(row, reason, line)])
            batch.columns[name] = Column(column.codes, from_numpy(numbers))
        return batch


class _WithUnusedCodes:
    """A scanner whose values are all the codes from 0 to the largest of `used`."""

    def __init__(self, inner: DenseScanner, used: Sequence[Codes]) -> None:
        self._inner, self._used = inner, used
        self.step = inner.step
        self.value_masses = [np.zeros(int(codes[-1]) + 1, np.int64) for codes in used]
        self._places = [np.full(len(masses), -1, np.int32) for masses in self.value_masses]
        for n, codes in enumerate(used):
            self.value_masses[n][codes] = inner.value_masses[n]
            self._places[n][codes] = np.arange(len(codes))
        # The inner scanner knows a removed block by its identity, so each is translated only once.
        self._removed: list[ValueSets] = []

    def masses(
        self,
        within: ValueSets,
        without: Sequence[ValueSets] = (),
        mass: int | None = None,
        narrows: bool = False,
    ) -> list[Masses]:
        self._removed += [self._inward(block) for block in without[len(self._removed) :]]
        inner = self._inner.masses(self._inward(within), self._removed[: len(without)], mass, narrows)
        answer = [np.zeros(len(codes), np.int64) for codes in within]
        for masses, places, codes, known in zip(answer, self._places, within, inner, strict=True):
            masses[places[codes] >= 0] = known
        return answer

    def _inward(self, block: ValueSets) -> ValueSets:
        translated = [places[codes] for places, codes in zip(self._places, block, strict=True)]
        return tuple(codes[codes >= 0] for codes in translated)


def _search(
    scanner: _WithUnusedCodes, density: Density, options: SearchOptions, progress: Progress
) -> list[CodedBlock]:
    def measured(found: Found) -> CodedBlock:
        mass = int(scanner.masses(found.values)[0].sum())
        progress.advance(1)
        return CodedBlock(found.values, mass, density(mass, found.sizes))

    k, theta = int(options.k), Fraction(str(options.theta))
    masses_only = cast(Scanner, scanner)  # The paper's search asks for nothing else.
    blocks = [measured(found) for found in d_cube(masses_only, k, density, POLICIES[options.policy], theta)]
    if len(blocks) < k:
        progress.warn(f"no mass is left after {count(len(blocks), 'block')}; as in the reference, the rest hold all")
        whole = tuple(np.arange(size, dtype=np.int32) for size in density.cardinalities)
        rated = density(density.total_mass, density.cardinalities) if density.total_mass else 0.0
        blocks += [CodedBlock(whole, density.total_mass, rated)] * (k - len(blocks))
    return blocks


def _write(
    blocks: Sequence[CodedBlock],
    sizes: Sequence[int],
    chunks: Iterator[Chunk],
    out: Path,
    threads: int,
    progress: Progress,
) -> None:
    """Write each block's files. The tensor has summed repeated cells, so the rows are read from the input again."""
    masks = [masks_of(block.values, sizes) for block in blocks]

    def rows_of(chunk: Chunk) -> tuple[int, list[tuple[pa.Buffer, int]]]:
        batch = chunk()
        *codes, measure = (to_numpy(column.decoded()) for column in batch.columns.values())
        if batch.rows and any(column.max() >= size for column, size in zip(codes, sizes, strict=True)):
            raise IntegrityError(f"{batch.origin} changed while it was being read")
        part = Part([column.astype(np.int32) for column in codes])
        chosen = (rows_in(mask, part) for mask in masks)
        return batch.weight, [(_csv([c[rows] for c in (*codes, measure)]), int(measure[rows].sum())) for rows in chosen]

    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".dcube-", dir=out) as draft:
        for number, block in enumerate(blocks, 1):
            with open(f"{draft}/block_{number}.attributes", "wb") as file:
                file.writelines(_csv([np.full_like(codes, n), codes]) for n, codes in enumerate(block.values))
        masses = [0] * len(blocks)
        for weight, pieces in map_ordered(rows_of, chunks, threads):
            for n, (text, mass) in enumerate(pieces):
                masses[n] += mass
                with open(f"{draft}/block_{n + 1}.tuples", "ab") as file:
                    file.write(text)
            progress.advance(weight)
        if masses != [block.mass for block in blocks]:
            raise IntegrityError("the blocks' rows do not add up to their masses: the input changed while being read")
        for name in os.listdir(draft):
            os.replace(f"{draft}/{name}", out / name)


def _csv(columns: Sequence[Array]) -> pa.Buffer:
    table = pa.table([from_numpy(column) for column in columns], names=[str(n) for n in range(len(columns))])
    sink = pa.BufferOutputStream()
    csv.write_csv(table, sink, csv.WriteOptions(include_header=False))
    return sink.getvalue()
