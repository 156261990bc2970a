"""The block with the most mass per value, exactly, by minimum cuts."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dcube_spark.core.arrays import Array, Codes, Flags, Masses

# SciPy's maximum flow holds capacities in 32 bits.
_LARGEST = 1 << 29


def densest(columns: Sequence[Codes], masses: Masses, ratio: Fraction) -> list[Array]:
    """The densest block of these cells: its codes in each dimension, then its mass (0 if none beats `ratio`)."""
    sides = [np.unique(column, return_inverse=True) for column in columns]
    starts = np.cumsum([0, *(len(codes) for codes, _ in sides)])
    cells = np.column_stack([start + places for start, (_, places) in zip(starts, sides, strict=False)])
    best, mass = np.zeros(starts[-1], np.bool_), 0
    # Dinkelbach's method: each denser block raises the ratio that the next must beat.
    while (chosen := _beating(cells, masses, int(starts[-1]), ratio)).any():
        inside = chosen[cells].all(axis=1)
        cells, masses = cells[inside], masses[inside]
        best, mass = chosen, int(masses.sum())
        ratio = Fraction(mass, int(chosen.sum()))
    return [
        *(codes[best[start:][: len(codes)]] for start, (codes, _) in zip(starts, sides, strict=False)),
        np.array([mass]),
    ]


def _beating(cells: Array, masses: Masses, values: int, ratio: Fraction) -> Flags:
    """The smallest set of values that maximises mass − ratio × size.

    The source feeds each cell its mass, a cell passes it to its values, and each value drains `ratio` to the sink.
    The values that the source still reaches under a maximum flow are that set. Large capacities are met in rounds,
    coarse units first, with the flow so far held in exact integers.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    count, order = cells.shape
    left = int(masses.sum()) * ratio.denominator
    exact = np.int64 if max(left, ratio.numerator) < 2**61 else object
    source, sink = count + values, count + values + 1
    tails = np.concatenate([np.full(count, source), np.repeat(np.arange(count), order), count + np.arange(values)])
    heads = np.concatenate([np.arange(count), count + cells.ravel(), np.full(values, sink)])
    capacities = np.concatenate(
        [
            masses.astype(exact) * ratio.denominator,
            np.full(cells.size, left + 1, exact),
            np.full(values, ratio.numerator, exact),
        ]
    )
    flow = np.zeros(len(tails), exact)

    def residual(unit: int) -> csr_matrix:
        room = np.minimum(np.concatenate([capacities - flow, flow]) // unit, _LARGEST).astype(np.int32)
        ends = np.concatenate([tails, heads]).astype(np.int32), np.concatenate([heads, tails]).astype(np.int32)
        return csr_matrix((room[room > 0], (ends[0][room > 0], ends[1][room > 0])), shape=(sink + 1, sink + 1))

    while left:
        unit = left // _LARGEST + 1
        flow += np.asarray(maximum_flow(residual(unit), source, sink).flow[tails, heads]).ravel().astype(exact) * unit
        left = (unit - 1) * len(tails)  # Each edge of the cut has less than a unit of room.
    reached = np.zeros(sink + 1, np.bool_)
    reached[breadth_first_order(residual(1), source, return_predecessors=False)] = True
    return reached[count:source]
