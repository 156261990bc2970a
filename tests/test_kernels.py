"""The compiled kernels and their NumPy forms agree, and the pieces under them hold."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import dcube_spark as dc
from dcube_spark.engines.local.budget import machine_cores, machine_memory
from dcube_spark.engines.local.shelf import Shelf
from dcube_spark.intake import delimited
from dcube_spark.tensor import distinct, kernels, packing
from dcube_spark.tensor.measure import exact_total
from dcube_spark.tensor.part import Part, shrunk, summed
from dcube_spark.tensor.sums import Sums
from support import files_below, need, random_tuples, write_rows


@pytest.fixture
def native():
    need(kernels._native and delimited._native, "the compiled kernels")


@pytest.mark.parametrize("seed", range(10))
def test_both_forms_give_the_same_result(seed, tmp_path, monkeypatch, native):
    spell = [str, lambda v: f"id{v}", lambda v: str(v * 10**7 + 1), lambda v: "0" * (v % 3) + "7" * (v + 1)]
    tuples = random_tuples(seed, order=4, most_values=30, most_tuples=3000, most_mass=[1, 9, 2**40][seed % 3])
    rows = [[*(spell[n](value) for n, value in enumerate(cell)), mass] for cell, mass in tuples]
    path = write_rows(tmp_path / "t.csv", rows)
    compiled = dc.detect(path, "1,2,3,4", 5, part_size=500).to_json()
    monkeypatch.setattr(kernels, "_native", None)
    monkeypatch.setattr(delimited, "_native", None)
    monkeypatch.setattr(distinct, "_native", None)
    assert dc.detect(path, "1,2,3,4", 5, part_size=500).to_json() == compiled


def test_compiled_kernels_refuse_a_code_out_of_range(native):
    column = np.array([0, 99, -1], np.int32)
    mask = kernels.Mask.of(np.array([0], np.int32), 4)
    for call in (
        lambda: kernels.pick([(column, mask)]),
        lambda: kernels.add(np.zeros(4, np.int64), column, None),
        lambda: kernels.recode(column.copy(), np.zeros(4, np.int32)),
        lambda: kernels.mark(np.zeros(4, bool), column),
    ):
        with pytest.raises(IndexError):
            call()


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


def test_the_current_blocks_parts_get_memory_first(scratch):
    part = Part([np.arange(100, dtype=np.int32)])
    shelf = Shelf(limit=2 * part.nbytes)
    tensor = [shelf.put(part, rank=0) for _ in range(3)]
    block = shelf.put(part, rank=1)
    assert [held.part is not None for held in [*tensor, block]] == [True, False, False, True]
    assert all(shelf.get(held).pack() == part.pack() for held in tensor)
    shelf.close()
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
