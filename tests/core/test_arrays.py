"""The loops over a dimension's values give what plain Python does, compiled or not."""

from collections import Counter

import numpy as np
import pytest

from dcube_spark.core import arrays, sets
from dcube_spark.core.runs import sort_rows, sorted_rows
from support import need


@pytest.fixture(params=["compiled", "NumPy"], autouse=True)
def either_form(request, monkeypatch):
    if request.param == "NumPy":
        monkeypatch.setattr(arrays, "_native", None)
    else:
        need(arrays._native, "the compiled kernels")


def some_codes(rng, count, size=3000):
    return np.sort(rng.choice(size, count, replace=False)).astype(np.int32)


@pytest.mark.parametrize("kind", [np.bool_, np.int16, np.int32, np.int64, np.float64])
@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_items_are_taken_and_flagged_as_by_indexing(kind, share):
    rng = np.random.default_rng(0)
    for array in (rng.integers(0, 99, 500).astype(kind), rng.integers(0, 99, 1000).astype(kind)[::2]):
        places, flags = rng.integers(0, 500, int(900 * share)).astype(np.int32), rng.random(500) < share
        assert arrays.taken(array, places).tolist() == array[places].tolist()
        assert arrays.flagged(array, flags).tolist() == array[flags].tolist()
        with pytest.raises(IndexError):
            arrays.taken(array, np.array([0, 500], np.int32))


@pytest.mark.parametrize("count", [0, 9, 5000, 40_000])
def test_a_set_has_the_same_bits_in_any_order_and_a_digest_of_its_own(count):
    rng = np.random.default_rng(count)
    codes = some_codes(rng, count, 200_000)
    for given in (codes, codes, rng.permutation(codes), codes.astype(np.int64)):
        assert np.flatnonzero(np.unpackbits(sets.bits_of(given, 25_000), bitorder="little")).tolist() == codes.tolist()
    others = [np.append(codes, np.int32(200_000)), np.append(codes, codes[-1:]), codes[::-1], codes[1:], codes + 8]
    assert sets.digest_of(codes) == sets.digest_of(codes.copy())
    assert len(set(map(sets.digest_of, [codes, *others]))) == (6 if count else 2)


def test_the_bits_of_a_set_go_with_its_array():
    before, codes = len(sets._known), np.arange(5000, dtype=np.int32)
    sets.digest_of(codes)
    assert id(codes) in sets._known
    del codes
    assert len(sets._known) <= before


def test_small_masses_are_counted_and_the_others_listed():
    masses = np.random.default_rng(0).zipf(1.3, 5001) - 1
    counts, large = arrays.count_small(masses, 64)
    assert counts.tolist() == [np.count_nonzero(masses == n) for n in range(64)]
    assert large.tolist() == masses[masses >= 64].tolist()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("second", [0, 1, 40, 2500])
@pytest.mark.parametrize("first", [0, 1, 40, 2500])
def test_lists_of_masses_are_merged_and_looked_up(first, second, sign):
    rng = np.random.default_rng([first, second])
    one, other = ((some_codes(rng, count), rng.integers(1, 3, count)) for count in (first, second))
    known = dict(zip(one[0].tolist(), one[1].tolist(), strict=True))
    assert arrays.lookup(*one, other[0]).tolist() == [known.get(code, 0) for code in other[0].tolist()]
    sums = Counter(known)
    sums.update(dict(zip(other[0].tolist(), (sign * other[1]).tolist(), strict=True)))
    codes, masses = arrays.merged(one, other, sign)
    assert list(zip(codes.tolist(), masses.tolist(), strict=True)) == sorted(pair for pair in sums.items() if pair[1])


@pytest.mark.parametrize("known", [[], [0, 1, 2], [2, 5], [3, 10**6]])
def test_a_code_gets_its_place_among_the_known_ones(known):
    codes = np.array(known, np.int32)
    assert arrays.Places(codes).of(codes[::-1].copy()).tolist() == list(range(len(known)))[::-1]


@pytest.mark.parametrize("bits", [[0], [0, 3, 0], [21, 21, 21], [32, 31], [32, 32], [31, 2, 31, 31, 5]])
def test_rows_are_sorted_however_wide_and_negative_their_numbers(bits):
    rng = np.random.default_rng(0)
    columns = [(rng.choice([0, 2**n // 3, 2**n - 1], 300) - 2**n // 2).astype(np.int32) for n in bits]
    ours = zip(*(column.tolist() for column in sorted_rows(columns)), strict=True)
    assert list(ours) == sorted(zip(*(column.tolist() for column in columns), strict=True))


@pytest.mark.parametrize("largest", [9, 2**40, 2**63 - 1])
def test_a_wide_measure_stays_with_its_row(largest):
    rng = np.random.default_rng(0)
    columns = [rng.permutation(300).astype(np.int32), rng.integers(0, largest, 300)]
    sort_rows(columns, outs := [np.empty_like(column) for column in columns], keys=1)
    assert outs[1].tolist() == columns[1][np.argsort(columns[0])].tolist()
