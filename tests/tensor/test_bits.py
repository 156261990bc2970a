"""Squeezed arrays come back as they were, and ranges of codes are found without a table of every code."""

import numpy as np
import pytest

from dcube_spark.core.errors import IntegrityError
from dcube_spark.core.runs import rows_among
from dcube_spark.tensor.packing import pack, unpack
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.regrouping import KeyRanges


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
def test_any_whole_numbers_come_back(dtype):
    draw, limits = np.random.default_rng(0), np.iinfo(dtype)
    for bits in range(33):
        size = int(draw.integers(2040, 5000))
        plain = (draw.integers(2**bits, size=size) + draw.integers(limits.min, limits.max)).astype(dtype)
        with_extremes = plain.copy()
        with_extremes[draw.integers(size, size=4)] = limits.min, limits.max, 0, -1
        rising = np.cumsum(1 + draw.integers(2**bits, size=size)).astype(dtype)
        arrays = [plain, with_extremes, np.sort(plain), rising, np.append(rising, plain), plain[::-1], plain / 3]
        found, meta = unpack(pack(arrays, "meta", squeeze=True))
        assert [(a.dtype, a.tolist()) for a in found] == [(a.dtype, a.tolist()) for a in arrays] and meta == "meta"


def test_numbers_take_about_the_bits_that_most_of_them_need():
    draw, size = np.random.default_rng(0), 1 << 16
    for array, bits in (
        (draw.integers(720, size=size, dtype=np.int32), 10),
        (10**9 + np.arange(size), 0),
        (np.where(draw.random(size) < 0.001, 10**12, draw.integers(16, size=size)), 4),
    ):
        assert len(pack([array], squeeze=True)) < (bits + 0.2) * size / 8


def test_damage_to_squeezed_numbers_is_found():
    data = bytearray(pack([np.arange(5000) % 100], squeeze=True))
    data[len(data) // 2] ^= 1
    with pytest.raises(IntegrityError):
        unpack(data)


@pytest.mark.parametrize("span", [500, 2**22 + 5, 2**31 - 1])
@pytest.mark.parametrize("count", [1, 255, 256, 400])
def test_each_tuple_goes_to_its_range(span, count):
    draw = np.random.default_rng(count)
    ranges = KeyRanges(np.array([0, *np.sort(1 + draw.choice(span - 1, count - 1, replace=False)), span]))
    codes = np.concatenate([draw.integers(span, size=2000), ranges.edges[:-1], ranges.edges[1:] - 1]).astype(np.int32)
    wider, within = ranges.bundled(min(count, 7))
    pieces = [piece for n, some in wider.split([Part([codes])]) for _, piece in within[n].split([some])]
    numbers = np.searchsorted(ranges.edges, codes, "right") - 1
    assert [piece.columns[0].tolist() for piece in pieces] == [codes[numbers == n].tolist() for n in range(count)]


@pytest.mark.parametrize("count", [0, 1, 300])
def test_the_rows_with_some_codes(count):
    draw = np.random.default_rng(0)
    column = (draw.integers(50, size=5000) << draw.integers(26, size=5000)).astype(np.int32)
    codes = np.sort(draw.choice(column, count))
    assert rows_among(codes, column).tolist() == np.flatnonzero(np.isin(column, codes)).tolist()
