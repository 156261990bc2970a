"""Sums come out the same whether they are held for all keys, for those seen, or as runs."""

import itertools

import numpy as np
import pytest

from dcube_spark.tensor import kernels, sums
from dcube_spark.tensor.kernels import RowSet
from dcube_spark.tensor.sums import Sums
from support import need

SIZE = 700


@pytest.fixture(params=["compiled", "NumPy"], autouse=True)
def either_form(request, monkeypatch):
    monkeypatch.setattr(sums, "MANY_KEYS", 1)
    if request.param == "NumPy":
        monkeypatch.setattr(kernels, "_native", None)
    else:
        need(kernels._native, "the compiled kernels")


@pytest.mark.parametrize("values", [1, 9, 300, 100_000])
def test_runs_of_rising_codes_are_summed(values):
    rng = np.random.default_rng(values)
    for rows, share, heaviest in itertools.product([1, 64, 65, 5001], [0.02, 0.5, None], [None, 3, 2**40]):
        column = np.sort(rng.integers(0, values, rows)).astype(np.int32)
        flags = np.ones(rows, bool) if share is None else (rng.random(rows) < share) | (np.arange(rows) == 0)
        measure = heaviest and rng.integers(0, heaviest, rows).astype(np.min_scalar_type(-heaviest << 20))
        expected = np.zeros(values, np.int64)
        np.add.at(expected, column[flags], 1 if measure is None else measure[flags])
        codes, masses = kernels.sum_runs(column, measure, share and RowSet.flagged(flags), values)
        assert (codes.tolist(), masses.tolist()) == (np.flatnonzero(expected).tolist(), expected[expected > 0].tolist())


@pytest.mark.parametrize("row", [1, 63, 64, 100, 998])
def test_one_code_out_of_order_means_no_runs(row):
    column = np.arange(1000, dtype=np.int32) // 10 + 1
    column[row] = 0
    assert kernels.sum_runs(column, None, None, SIZE) is None


@pytest.mark.parametrize("tuples", [1, 10**6])
@pytest.mark.parametrize("order", ["sorted", "each part sorted", "one part unsorted"])
@pytest.mark.parametrize("seed", range(4))
def test_parts_add_up_in_any_order_on_any_thread(seed, order, tuples):
    rng = np.random.default_rng(seed)
    keys, masses = (SIZE * rng.random(3000) ** 6).astype(np.int32), rng.integers(0, 3, 3000)
    keys = keys if order == "each part sorted" else np.sort(keys)
    parts = [np.sort(own) for own in np.split(keys, 30)]
    if order == "one part unsorted":
        parts[-1] = parts[-1][::-1].copy()
    expected = np.bincount(np.concatenate(parts), masses, SIZE).astype(np.int64)
    seen, asked = np.flatnonzero(expected), np.arange(0, SIZE, 3, dtype=np.int32)

    def total():
        shares = [Sums(SIZE, tuples), Sums(SIZE, tuples)]
        for n in rng.permutation(30):
            shares[rng.integers(2)].add(parts[n], masses[100 * n : 100 * n + 100])
        shares[0].merge(shares[1])
        return shares[0]

    assert total().all().tolist() == expected.tolist()
    assert total().at(asked).tolist() == expected[asked].tolist()
    for codes, found in (total().by_code(), total().items()):
        assert (codes.tolist(), found.tolist()) == (seen.tolist(), expected[seen].tolist())
    ranged = [pair for _, own, found in total().ranges(64) for pair in zip(own, found, strict=True)]
    assert ranged == list(zip(seen, expected[seen], strict=True))
    again = total()
    again.by_code()
    again.add(np.array([5], np.int32), None)
    assert again.all().tolist() == (expected + (np.arange(SIZE) == 5)).tolist()


def test_a_sum_that_cancels_where_two_runs_meet_is_left_out():
    total = Sums(SIZE, 10)
    total.add(np.array([1, 5], np.int32), np.array([1, 2]))
    total.add(np.array([5, 9], np.int32), np.array([-2, 1]))
    assert [own.tolist() for own in total.items()] == [[1, 9], [1, 1]]


@pytest.mark.parametrize("seed", range(20))
def test_sums_that_come_as_runs_are_found_however_the_runs_meet(seed):
    draw = np.random.default_rng(seed)
    keys = np.sort(draw.choice(1000, [1, 2, 50, 300][seed % 4], replace=False)).astype(np.int32)
    column = draw.choice(keys, 600)
    for pieces in (np.array_split(np.sort(column), 9), np.array_split(column, 9)):
        sums = Sums(1000, len(column))
        for piece in pieces:
            sums.add_listed(*np.unique(piece, return_counts=True))
        assert sums.at(keys).tolist() == np.bincount(column, minlength=1000)[keys].tolist()
