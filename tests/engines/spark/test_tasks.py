"""What tasks send each other and the driver stays bounded as the input grows. No Spark is needed to see that."""

import pickle
from collections import Counter
from functools import partial, reduce

import numpy as np
import pyarrow as pa
import pytest

from dcube_spark.cleaning.batch import Request
from dcube_spark.cleaning.cleaner import Cleaner
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.engines.spark.clusters.base import Inline
from dcube_spark.engines.spark.encoding import tasks as stages
from dcube_spark.engines.spark.encoding.numbers import Numbers
from dcube_spark.engines.spark.workers import records, sum_records
from dcube_spark.engines.spark.workers.pipeline import Pipeline
from dcube_spark.formats.arrow import typed_batch
from dcube_spark.tensor.column import TEXT
from dcube_spark.tensor.packing import unpack, values_from_bytes
from dcube_spark.tensor.scan import Filter, PartScan, Totals, ValueMasses

OPTIONS = InputOptions.of(dims=["user"])


def totals_for(size, tuples=10**9):
    return Totals(PartScan(Filter({}), ValueMasses([size])), tuples)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "seen"), [(7, 5), (5_000_000, 900), (5_000_000, 400_000), (2**62, 900)])
def test_sums_travel_by_range_and_only_where_seen(size, seen):
    draw, expected, sent = np.random.default_rng(0), Counter(), {}
    for _ in range(4):
        task, keys, masses = totals_for(size), draw.integers(size, size=seen), draw.integers(2**40, size=seen) >> 20
        task.sums[0].add(keys, masses)
        for key, mass in zip(keys.tolist(), masses.tolist(), strict=True):
            expected[key] += mass
        for key, data in sum_records.totals_records(task):
            assert len(data) < 300 + 12 * seen
            sent.setdefault(key, []).append(data)
    # A reducer may spill what it has so far, and join it with more of the same later.
    halves = {
        key: [reduce(sum_records.merge_sums, half) for half in (own[:2], own[2:]) if half] for key, own in sent.items()
    }
    reduced = [
        (key, bytes(reduce(sum_records.merge_sums, pickle.loads(pickle.dumps(own))))) for key, own in halves.items()
    ]
    sum_records.add_records(driver := totals_for(size), reduced)
    assert dict(zip(*(array.tolist() for array in driver.sums[0].items()), strict=True)) == +expected
    assert len(sent) > 5 or size == 7


def groups_of(*columns, part_size=512):
    request = Request(OPTIONS, OPTIONS.columns)
    chunks = [
        (f"{n:05d}", partial(typed_batch, pa.table({"user": column}), {"user": "user"}, request))
        for n, column in enumerate(columns)
    ]
    return list(Pipeline([partial(stages.read_groups, Cleaner(OPTIONS), part_size)])(chunks))


def test_a_task_sends_the_driver_few_values_however_many_it_reads(monkeypatch):
    monkeypatch.setattr(stages, "_SAMPLING", 4)
    sent = groups_of(*(pa.array(np.arange(3000) + 3000 * n).cast(TEXT) for n in range(5)))
    ((arrays, counts),) = [unpack(data) for key, data in sent if key.startswith("@sample")]
    assert (len(values_from_bytes(arrays[0])), counts) == (256, [15_000])


def test_each_range_gets_its_share_and_no_more():
    users = [pa.array([f"u{n:04d}" for n in np.random.default_rng(seed).permutation(4000)]) for seed in range(3)]
    values = [record for record in groups_of(*users) if record[0].startswith("values")]
    ranges = stages.Ranges(Cleaner(OPTIONS), {}, [pa.array(["u1000", "u2000", "u3000"], TEXT)])
    pieces = sorted(stages.split_values(Inline(ranges), iter(values)))
    assert len(pieces) == 12
    assert max(len(data) for _, data in pieces) < 1.01 * min(len(data) for _, data in pieces)
    # With parts this small, the ranges' provisional codes wait on disk.
    built = list(stages.build_ranges(["user"], 16, iter(pieces)))
    starts = {stages.range_name(0, n): 1000 * n for n in range(4)}
    for key, data in stages.explode_tables(starts, (record for record in built if record[0].startswith("tables"))):
        (codes, rows), _ = unpack(data)
        assert users[int(records.group_of(key))].take(rows).to_pylist() == [f"u{code:04d}" for code in codes]
        assert len(codes) == 1000


@pytest.mark.parametrize("is_text", [False, True])
@pytest.mark.parametrize("largest", [300, 2**27])
def test_numbers_get_the_codes_of_their_sorted_values_and_send_no_values(largest, is_text):
    drawn = np.unique([0, 1, 10, 100, 19, 2, largest, *np.random.default_rng(0).integers(largest, size=200)])
    numbers = pickle.loads(pickle.dumps(Numbers.of(drawn, is_text)))
    expected = sorted(drawn.tolist(), key=str if is_text else None)
    assert numbers.values(numbers.dictionary).to_pylist() == [str(n) if is_text else n for n in expected]
    assert numbers.table()[expected].tolist() == list(range(len(drawn)))
    assert numbers.packed.nbytes <= min(4 * len(drawn), largest // 8 + 8)
