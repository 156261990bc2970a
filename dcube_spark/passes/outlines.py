"""Which parts of a stored tensor may have rows that satisfy a predicate, found from one dictionary file at a time.

An *outline* sums up the tests of one file's values in a few flags, so a task can answer with it.
"""

import copy
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.buckets import Evidence
from dcube_spark.cleaning.predicate import ColumnTest, Truth, truth_of
from dcube_spark.core import limits
from dcube_spark.core.arrays import Flags
from dcube_spark.passes.choosing import Chooser
from dcube_spark.tensor.stored import DictionaryFile, StoredPart, StoredTensor


class Outline(NamedTuple):
    """All of it is JSON."""

    dim: int
    # For each test of the dimension, and for true and false: whether it comes out so for some code in each part's span,
    # and last whether it does not for some code of the file. They are compressed, since the parts may be 10^5.
    flags: str
    evidence: dict[str, Evidence]
    warnings: list[str]


class Reach(NamedTuple):
    """The parts of a tensor that may have rows of a view, and whether all of the tensor's rows are."""

    parts: Sequence[StoredPart]
    is_whole: bool


def spans_of(stored: StoredTensor, dim: int) -> list[Sequence[int]]:
    """The least and the greatest code that each part may have."""
    return [part.spans[dim] if part.spans else (0, limits.VALUES) for part in stored.parts]


def outlined(
    chooser: Chooser, file: DictionaryFile, values: pa.Array, spans: Sequence[Sequence[int]]
) -> tuple[dict[ColumnTest, Truth], Outline]:
    """The outcome of each test of the file's dimension on its values, and their outline."""

    firsts, lasts = np.array(spans, np.int64).reshape(-1, 2).T - file.start

    def summed_up(flags: Flags) -> Flags:
        places = np.flatnonzero(flags)
        return np.append(np.searchsorted(places, firsts) < np.searchsorted(places, lasts, "right"), not flags.all())

    chooser = copy.copy(chooser)
    chooser.evidence, chooser.warnings = {}, []
    truths = {test: chooser.truth(test, values) for test, dim in chooser.dims.items() if dim == file.dim}
    flags = np.array([[summed_up(true), summed_up(false)] for true, false in truths.values()])
    return truths, Outline(file.dim, zlib.compress(flags.tobytes()).hex(), chooser.evidence, chooser.warnings)


def outlined_here(chooser: Chooser, stored: StoredTensor) -> Iterator[tuple[dict[ColumnTest, Truth], Outline]]:
    for dim in sorted(set(chooser.dims.values())):
        for file in stored.dictionary_files[dim]:
            yield outlined(chooser, file, file.read(), spans_of(stored, dim))


def reach_of(chooser: Chooser, stored: StoredTensor, outlines: Iterable[Outline]) -> Reach:
    """From the outlines of its tested files, in order. What they show of the columns goes to the chooser."""
    by_dim: dict[int, list[Outline]] = {}
    for outline in outlines:
        by_dim.setdefault(outline.dim, []).append(outline)
    truths: dict[ColumnTest, Truth] = {}
    for dim, of_dim in by_dim.items():
        tests = [test for test, tested in chooser.dims.items() if tested == dim]
        flags = np.zeros((len(tests), 2, len(stored.parts) + 1), np.bool_)
        for outline in of_dim:
            flags |= np.frombuffer(zlib.decompress(bytes.fromhex(outline.flags)), np.bool_).reshape(flags.shape)
        flags[:, :, -1] ^= True  # Now whether it comes out so for every code.
        truths |= {test: (true, false) for test, (true, false) in zip(tests, flags, strict=True)}
        # Evidence and warnings name the first value of their kind, however the dictionary is divided.
        chooser.warnings += next((outline.warnings for outline in of_dim if outline.warnings), [])
        for outline in reversed(of_dim):
            for key, shown in outline.evidence.items():
                chooser.evidence.setdefault(key, {}).update(shown)
    *may_hold, is_whole = truth_of(chooser.predicate, truths.__getitem__)[0].tolist()
    return Reach([part for part, may in zip(stored.parts, may_hold, strict=True) if may], is_whole)
