"""The compiled kernels and their NumPy forms agree, and the pieces under them hold."""

import itertools
import platform
from collections import Counter
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.core import arrays
from dcube_spark.core.arrays import hashes
from dcube_spark.engines.local import allocator
from dcube_spark.engines.local.budget import machine_cores, machine_memory
from dcube_spark.engines.local.part_store import PartStore
from dcube_spark.formats import grammar
from dcube_spark.formats.delimited import parser as delimited
from dcube_spark.tensor import distinct, kernels, packing
from dcube_spark.tensor.cells import shrunk, summed
from dcube_spark.tensor.measure import exact_total
from dcube_spark.tensor.part import Part
from dcube_spark.tensor.sums import Sums
from support import files_below, need, random_tuples, write_rows


@pytest.fixture
def native():
    need(kernels._native and delimited._native, "the compiled kernels")


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("seed", range(10))
def test_both_forms_give_the_same_result(seed, tmp_path, monkeypatch, native):
    spell = [str, lambda v: f"id{v}", lambda v: str(v * 10**7 + 1), lambda v: "0" * (v % 3) + "7" * (v + 1)]
    tuples = random_tuples(seed, order=4, most_values=30, most_tuples=3000, most_mass=[1, 9, 2**40][seed % 3])
    rows = [[*(spell[n](value) for n, value in enumerate(cell)), mass] for cell, mass in tuples]
    path = write_rows(tmp_path / "t.csv", rows)
    compiled = dc.detect(path, "1,2,3,4", 3, part_size=1000).to_json()
    monkeypatch.setattr(kernels, "_native", None)
    for module in (delimited, distinct, arrays, grammar):
        monkeypatch.setattr(module, "_native", None)
    assert dc.detect(path, "1,2,3,4", 3, part_size=1000).to_json() == compiled


def test_compiled_kernels_refuse_a_code_out_of_range(native):
    column = np.array([0, 99, -1], np.int32)
    mask = kernels.Mask.of(np.array([0], np.int32), 4)
    for call in (
        lambda: kernels.pick(column, mask),
        lambda: kernels.add(np.zeros(4, np.int64), column, None),
        lambda: kernels.recode(column.copy(), np.zeros(4, np.int32)),
        lambda: kernels.mark(np.zeros(4, bool), column),
    ):
        with pytest.raises(IndexError):
            call()


@pytest.fixture(params=["compiled", "NumPy"])
def either_form(request, monkeypatch):
    if request.param == "NumPy":
        monkeypatch.setattr(kernels, "_native", None)
    else:
        request.getfixturevalue("native")


@pytest.mark.parametrize("order", ["random", "sorted", "nearly sorted"])
@pytest.mark.parametrize("values", [1, 31, 256, 300, 5000])
def test_sets_of_rows_are_tested_taken_and_summed_as_flags_would_be(values, order, either_form):
    rng = np.random.default_rng(values)
    for rows, share in itertools.product([0, 1, 63, 64, 65, 4096, 5001], [0, 0.05, 0.5, 1]):
        column = rng.integers(0, values, rows).astype(np.int32)
        if order != "random":
            column.sort()
            column[5 :: 90 if order == "nearly sorted" else 10**6] = values - 1
        allowed, among = rng.random(values) < 0.6, rng.random(rows) < share
        mask = kernels.Mask.of(np.flatnonzero(allowed).astype(np.int32), values)
        chosen, flags = kernels.RowSet.flagged(among).where(column, mask), among & allowed[column]
        assert chosen.numbers.tolist() == np.flatnonzero(flags).tolist() and chosen.count == flags.sum()
        assert (kernels.RowSet.all(rows) - chosen).numbers.tolist() == np.flatnonzero(~flags).tolist()
        for measure in (None, rng.integers(0, 9, rows).astype(np.int32), rng.integers(0, 2**40, rows)):
            sums, weights = np.zeros(values, np.int64), np.ones(rows, np.int64) if measure is None else measure
            kernels.add(sums, column, measure, chosen)
            assert sums.tolist() == np.bincount(column[flags], weights[flags], values).astype(np.int64).tolist()
            codes, masses = kernels.nonzero(sums)
            assert (codes.tolist(), masses.tolist()) == (np.flatnonzero(sums).tolist(), sums[sums != 0].tolist())
            assert chosen.of(weights).tolist() == weights[flags].tolist()


@pytest.mark.parametrize("order", ["random", "sorted"])
def test_a_long_column_is_counted_and_its_every_code_is_checked(order, native):
    """Vector instructions do this work, but only on whole words of 64 rows, and by runs only among many values."""
    rng, values = np.random.default_rng(0), 1 << 19
    column = (rng.zipf(1.5, 5000) % values).astype(np.int32)
    column = np.sort(column) if order == "sorted" else column
    kernels.add(sums := np.zeros(values, np.int64), column, None)
    assert np.array_equal(sums, np.bincount(column, minlength=values))
    every, mask = kernels.RowSet.all(len(column)), kernels.Mask.of(np.arange(9, dtype=np.int32), values)
    for row, code in itertools.product([0, 100, 127, 4999], [-1, 2 * values]):
        damaged = np.where(np.arange(len(column)) == row, code, column).astype(np.int32)
        with pytest.raises(IndexError):
            kernels.add(sums, damaged, None, every)
        with pytest.raises(IndexError):
            every.where(damaged, mask)


def test_rows_are_dealt_to_groups_in_their_order(either_form):
    rng = np.random.default_rng(0)
    groups = rng.integers(0, 300, 2000).astype(np.int32)
    columns = [np.arange(2000, dtype=np.int32), np.arange(2000) << 33]
    dealt, edges = kernels.dealt(columns, groups, 301)
    assert [own.tolist() for own in dealt] == [own[np.argsort(groups, kind="stable")].tolist() for own in columns]
    assert edges.tolist() == np.searchsorted(np.sort(groups), np.arange(302)).tolist()
    assert kernels.cell_hashes([groups, columns[0]]).tolist() == hashes([groups, columns[0]]).tolist()


@pytest.mark.parametrize(
    "odd", ["7", "0", "007", "", "123456789", "1234567890", "-1", "1.5", " 1", "1,2", "1\n2", "1\r"]
)
@pytest.mark.parametrize("skips", [False, True])
def test_rows_of_numbers_are_split_alike_wherever_an_odd_cell_stands(odd, skips, native):
    """Long stretches of plain numbers have a splitter of their own, which must hand any other over."""
    rng, kinds = np.random.default_rng(0), bytes([1, not skips, 1])
    numbers = rng.integers(0, 10 ** rng.integers(1, 9, (1500, 3)))

    def split(rows):
        codes = np.zeros((sum(kinds), len(rows)), np.int32)
        text = "".join(",".join(row) + "\n" for row in rows).encode()
        assert delimited._native.count_feeds(text) == text.count(b"\n")
        return delimited._native.split(text, b",", kinds, codes, len(rows), 1), codes

    for row, column in itertools.product([0, 251, 700, 1499], range(3)):
        rows = numbers.astype(str).tolist()
        rows[row][column] = odd
        (outcome, codes), (alone, own) = split(rows), split(rows[row : row + 1])
        assert outcome == alone
        if isinstance(outcome, list):
            expected = numbers.T[[n for n in range(3) if kinds[n]]]
            expected[:, row] = own[:, 0]
            assert np.array_equal(codes, expected)


def test_values_that_differ_only_as_the_filling_of_a_short_key_does_stay_distinct(native):
    stems = [b"", b"a", b"abcdefgh", b"abcdefg\xff", b"abcdefgh\xfe", b"abcdefgh\xfe\xff\xff\x00"]
    values = sorted({stem + end * n for stem in stems for end in (b"\xff", b"\0") for n in range(15)})
    listing = distinct.Distinct.of(pa.large_binary())
    for array in (pa.array(values, pa.large_binary()), *(pa.array([value], pa.large_binary()) for value in values)):
        (codes,) = listing.add([array])
        assert listing.values.take(codes).equals(array) and listing.values.to_pylist() == values


def test_dense_and_sparse_sums_agree():
    rng = np.random.default_rng(0)
    keys, masses = rng.integers(0, 5000, 3000).astype(np.int32), rng.integers(0, 4, 3000)
    expected = np.bincount(keys, masses, 5000).astype(np.int64)
    for tuples in (1, 10**6):
        one, other = Sums(5000, tuples), Sums(5000, 1)
        one.add(keys[:1000], masses[:1000])
        other.add(keys[1000:], masses[1000:])
        one.merge(other)
        assert one.at(np.arange(5000)).tolist() == expected.tolist()


@pytest.mark.parametrize("wanted", [0, 30, 900])
@pytest.mark.parametrize("seen", [0, 30, 900])
def test_sparse_sums_are_found_from_either_side(seen, wanted):
    rng, sums = np.random.default_rng(0), Sums(1000, 1)
    keys, asked = rng.integers(0, 1000, seen), np.sort(rng.choice(1000, wanted, replace=False)).astype(np.int32)
    sums.add(keys, None)
    assert sums.at(asked).tolist() == np.bincount(keys, minlength=1000)[asked].tolist()


def test_shrinking_a_part_keeps_the_mass_of_every_cell():
    rng = np.random.default_rng(0)
    part = Part(list(rng.integers(0, 9, (3, 20_000)).astype(np.int32)), rng.integers(0, 5, 20_000))
    assert len(shrunk(part)) == 9**3
    assert summed(shrunk(part)).pack() == summed(part).pack()


@pytest.mark.parametrize("largest", [[3, 3, 3], [2**21, 2**21, 2**21], [2**31, 2, 2**31, 2**31, 5]])
def test_cells_are_summed_in_order_however_wide_their_codes(largest):
    rng = np.random.default_rng(0)
    columns = [rng.choice([0, 1, size // 2, size - 1], 2000).astype(np.int32) for size in largest]
    cells = summed(Part(columns))
    ours = zip(zip(*(column.tolist() for column in cells.columns), strict=True), cells.masses.tolist(), strict=True)
    assert list(ours) == sorted(Counter(zip(*(column.tolist() for column in columns), strict=True)).items())


def test_real_totals_are_exact():
    numbers = np.random.default_rng(0).lognormal(0, 20, 2000)
    assert exact_total(numbers) == sum(map(Fraction, numbers))


def test_any_damage_to_packed_bytes_is_noticed():
    data = packing.pack([np.arange(1500, dtype=np.int32), np.arange(3)], {"a": 1})
    assert packing.unpack(data)[1] == {"a": 1}
    flipped = [data[:n] + bytes([data[n] ^ 4]) + data[n + 1 :] for n in range(0, len(data), 97)]
    for damaged in [b"", data[:-8], data[:50], data + bytes(8), *flipped]:
        with pytest.raises(dc.IntegrityError):
            packing.unpack(damaged)


def test_parts_make_way_when_the_run_outgrows_its_budget_but_not_for_the_callers_memory(scratch, monkeypatch):
    need(platform.libc_ver()[0] == "glibc", "glibc")
    resident, part = [5000 << 20], Part([np.arange(1 << 20, dtype=np.int32)])
    monkeypatch.setattr(allocator, "_resident", lambda: resident[0])
    store = PartStore(500 << 20, 1000 << 20)
    handles = [store.put(part, rank=0) for _ in range(30)]
    assert store.spilled == 0
    resident[0] += (750 - 130 + 40) << 20
    assert store.get(handles[0]).pack() == part.pack()
    assert store.spilled == 40 << 20
    assert all(store.get(handle).pack() == part.pack() for handle in handles)


def test_the_current_blocks_parts_get_memory_first(scratch):
    part = Part([np.arange(100, dtype=np.int32)])
    store = PartStore(limit=2 * part.nbytes)
    tensor = [store.put(part, rank=0) for _ in range(3)]
    block = store.put(part, rank=1)
    assert [handle.part is not None for handle in [*tensor, block]] == [True, False, False, True]
    assert all(store.get(handle).pack() == part.pack() for handle in tensor)
    store.close()
    assert files_below(scratch) == []


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/pod/job", "pod/memory.max"), ("0::/", "memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_the_default_budget_heeds_the_cgroup(membership, file, tmp_path):
    (tmp_path / "self").write_text(membership + "\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("300000000\n")
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    assert machine_memory(tmp_path, tmp_path / "self") == 300_000_000
    assert machine_cores(tmp_path, tmp_path / "self") == 1
