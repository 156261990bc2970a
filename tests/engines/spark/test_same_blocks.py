"""Spark gives the local engine's result, byte for byte, on either route and either kind of session."""

import csv
import random

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from chispa import assert_df_equality

import dcube_spark as dc
from dcube_spark.engines.spark.encoding import encoder
from dcube_spark.engines.spark.workers.records import as_part
from engines.spark.cases import (
    DISTRIBUTED,
    ONE_BLOCK,
    assert_same_folder,
    before_each_job,
    frame_of,
    locally,
    on,
    write_log,
)
from faults import DIMS, SEARCH, event_log
from support import DATA, files_below, shared


@pytest.mark.quick_cases("spark-direct", "spark-spark", "connect-spark")
@pytest.mark.parametrize("route", ["direct", "spark"])
def test_files_on_each_route(session, route, request, tmp_path, monkeypatch):
    log, work = write_log(tmp_path / "log", seed=len(route)), tmp_path / "work"
    search = SEARCH if route == "direct" else ONE_BLOCK
    kinds = set()
    before_each_job(
        monkeypatch, lambda job: job == "searching" and kinds.update(path.name for path in work.rglob("kind=*"))
    )
    where = on(session, request) | {"route": route, "work_dir": work, "out": tmp_path / "out"}
    result = dc.detect(log, **search, **DISTRIBUTED, **where)
    locally(log, **search, out=tmp_path / "expected")
    assert_same_folder(tmp_path / "out", tmp_path / "expected")
    assert (result.run["engine"], result.run["route"]) == ("spark", route)
    assert kinds - {"kind=answer"} == {"kind=part", "kind=dictionary"}, "the data of encoding outlived its use"
    assert files_below(work) == []


@pytest.mark.exhaustive
def test_darpa(spark):
    path, dims = DATA["darpa"]
    options = {"dims": dims, "k": 1, "method": "paper"}
    on_spark = dc.detect(shared(path), **options, engine="spark", local_below=0)
    assert on_spark.to_json() == locally(shared(path), **options).to_json()


def test_many_tasks_are_summed_by_a_shuffle(session, tmp_path, monkeypatch):
    from dcube_spark.engines.spark.clusters import classic, connect

    for module in (classic, connect):
        monkeypatch.setattr(module, "FEW_TASKS", 1)
    table = event_log(3)
    result = dc.detect(frame_of(session, table), **ONE_BLOCK, local_below=400, part_size=64, work_dir=tmp_path)
    assert result.to_json() == locally(table, **ONE_BLOCK).to_json()


def state_of(session):
    state = {"settings": dict(session.sql("SET").collect()), "tables": session.sql("SHOW TABLES").collect()}
    if hasattr(session, "_jsc"):
        context = session.sparkContext
        state["cached"] = len(context._jsc.getPersistentRDDs())
        state["description"] = context.getLocalProperty("spark.job.description")
    return state


@pytest.fixture
def odd_session(session):
    zone = session.conf.get("spark.sql.session.timeZone")
    session.conf.set("spark.sql.session.timeZone", "Asia/Kathmandu")
    yield session
    session.conf.set("spark.sql.session.timeZone", zone)


@pytest.mark.quick_cases("spark")
def test_a_frame_with_no_work_directory_in_an_odd_time_zone(odd_session, tmp_path):
    session, table = odd_session, event_log(1)
    assert session.conf.get("spark.sql.ansi.enabled") == "true"
    options, before = ONE_BLOCK | {"bucket": {"time": "2h"}}, state_of(session)
    result = dc.detect(frame_of(session, table), **options, **DISTRIBUTED, route="spark")
    result.save(tmp_path / "out")
    locally(table, **options, out=tmp_path / "expected")
    assert_same_folder(tmp_path / "out", tmp_path / "expected")
    ours, expected = (session.read.parquet(str(tmp_path / name / "values.parquet")) for name in ("out", "expected"))
    assert_df_equality(ours, expected)
    del result
    assert state_of(session) == before


@pytest.mark.parametrize("route", ["auto", "spark"])
def test_a_frame_is_evaluated_once(spark, route, tmp_path):
    seen = tmp_path / "seen"
    seen.mkdir()

    def drawn(batches):
        import os
        import random

        import pyarrow as pa
        import pyarrow.parquet as pq

        for batch in batches:
            table = pa.table({name: [random.SystemRandom().randrange(9) for _ in batch["id"]] for name in "ab"})
            pq.write_table(table, seen / f"{os.urandom(8).hex()}.parquet")
            yield from table.to_batches()

    frame = spark.range(0, 300, 1, 2).mapInArrow(drawn, "a long, b long")
    options = {"dims": "a,b", "k": 1, "theta": 1.4, "method": "paper"}
    result = dc.detect(frame, **options, **DISTRIBUTED, route=route)
    assert result.rows == 300
    assert result.to_json() == locally(seen, **options).to_json()


def test_tensors_cross_engines(spark, tmp_path):
    log = write_log(tmp_path / "log")
    expected, search = locally(log, **ONE_BLOCK).to_json(), {"k": 1, "theta": 1.4, "method": "paper"}
    dc.prepare(log, tmp_path / "by-spark", DIMS, "amount", **DISTRIBUTED | {"part_size": 16})
    assert len(list((tmp_path / "by-spark/dictionaries/d0").iterdir())) > 1
    assert locally(tmp_path / "by-spark", **search).to_json() == expected
    dc.prepare(log, tmp_path / "by-local", DIMS, "amount", engine="local", part_size=128)
    assert dc.detect(tmp_path / "by-local", **search, **DISTRIBUTED).to_json() == expected

    def total(name):
        parts = spark.read.parquet(str(tmp_path / name / "parts"))
        return parts.groupBy("d0", "d1", "d2").sum("mass").where("`sum(mass)` > 0")

    assert_df_equality(total("by-spark"), total("by-local"), ignore_row_order=True)


def test_jobs_are_described_and_the_driver_takes_no_more_than_it_may(spark, tmp_path, monkeypatch):
    from dcube_spark.engines.spark.passes import parts

    taken, take = [], parts._on_driver
    monkeypatch.setattr(parts, "_on_driver", lambda *given: (taken.append(given[2]), take(*given))[1])
    log = write_log(tmp_path / "log")
    result = dc.detect(log, **SEARCH, engine="spark", local_below=200, part_size=128)
    assert result.to_json() == locally(log, **SEARCH).to_json()
    assert 0 < max(taken) <= 200
    jobs = spark._jsc.sc().statusStore().jobsList(None)
    latest = [jobs.apply(n).description() for n in range(min(jobs.size(), 30))]
    assert "block 2, pass 1" in {description.get() for description in latest if description.isDefined()}


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_long_tailed_tensor_is_sorted_once_on_the_workers(spark, is_stored, tmp_path, monkeypatch):
    from dcube_spark.engines.spark.passes import parts
    from dcube_spark.tensor import sums

    monkeypatch.setattr(sums, "MANY_KEYS", 1)
    log = write_log(tmp_path / "log")
    rows = locally(log, **ONE_BLOCK, out=tmp_path / "expected").run["rows"]["used"]
    data = dc.prepare(log, tmp_path / "tensor", DIMS, "amount") if is_stored else log
    search = {name: value for name, value in ONE_BLOCK.items() if not (is_stored and name in ("dims", "measure"))}
    sorts, regrouped = [], parts.SparkParts._regrouped
    monkeypatch.setattr(parts.SparkParts, "_regrouped", lambda *a, **kw: (sorts.append(a), regrouped(*a, **kw))[1])
    dc.detect(data, **search, engine="spark", out=tmp_path / "out", local_below=rows // 8, part_size=64)
    assert_same_folder(tmp_path / "out", tmp_path / "expected")
    assert len(sorts) == 1


def test_a_sort_gives_each_task_a_fair_share_whatever_the_values_and_their_masses(spark, monkeypatch):
    """One user has half of the rows, and the last few have nearly all of the mass."""
    from dcube_spark.engines.spark.passes import parts
    from dcube_spark.tensor import sums

    draw, tasks, in_order = np.random.default_rng(0), [], parts.SparkParts.in_order
    users = np.where(draw.random(8000) < 0.5, 7, draw.integers(1000, size=8000))
    log = pa.table({"user": users, "a": draw.integers(300, size=8000), "b": draw.integers(300, size=8000)})
    log = log.append_column("amount", pa.array(np.where(users > 950, 1000, 1)))

    def watched(*given):
        ordered = in_order(*given)
        tasks[:] = tasks or ordered.records().rdd.map(lambda r: (r[0].split("/")[1], len(as_part(r)))).collect()
        return ordered

    monkeypatch.setattr(sums, "MANY_KEYS", 1)
    monkeypatch.setattr(parts.SparkParts, "in_order", watched)
    search = {"dims": "user,a,b", "measure": "amount", "k": 1, "method": "paper"}
    found = dc.detect(log, **search, engine="spark", local_below=3000, part_size=128)
    assert found.to_json() == dc.detect(log, **search, engine="local").to_json()
    loads = [sum(size for name, size in tasks if name == task) for task, _ in tasks]
    assert sum(size for _, size in tasks) > 7500 and max(loads) < 2000


def test_numbers_that_are_too_many_for_a_task_to_rank_get_a_dictionary(spark, tmp_path, monkeypatch):
    from dcube_spark.engines.spark.encoding import encoder

    draw, listed, build = np.random.default_rng(0), [], encoder._build_dictionaries
    log = pa.table({"many": draw.integers(900, size=2000).astype(str), "few": draw.integers(9, size=2000)})
    monkeypatch.setattr(encoder, "ranking_bytes", lambda numbers, _: len(numbers) << 20)
    monkeypatch.setattr(encoder, "_build_dictionaries", lambda *given: (listed.extend(given[-1]), build(*given))[1])
    found = dc.detect(log, "many,few", k=1, engine="spark", part_size=512)
    assert listed == [0] and found.to_json() == dc.detect(log, "many,few", k=1, engine="local").to_json()


@pytest.mark.exhaustive
def test_a_driver_that_pages_its_arrays_finds_the_same_blocks(spark, tmp_path, monkeypatch):
    from dcube_spark.core import paging
    from dcube_spark.tensor import sums

    monkeypatch.setattr(sums, "MANY_KEYS", 1)
    log = write_log(tmp_path / "log")
    expected, sizes, mapped = locally(log, **ONE_BLOCK).to_json(), [], paging._mapped
    monkeypatch.setattr(paging, "_SMALLEST", 16)
    monkeypatch.setattr(paging, "_SHARE", 0)
    monkeypatch.setattr(paging, "_mapped", lambda size: (sizes.append(size), mapped(size))[1])
    # With parts this small, the block's values also reach the driver as stored work data.
    assert dc.detect(log, **ONE_BLOCK, engine="spark", local_below=100, part_size=2).to_json() == expected and sizes


def messy_csv(path, line_breaks):
    rng = random.Random(5)
    notes = ["plain", 'say "hi", twice', *(["two\r\nlines\n,,,\n" * 9] * 4 if line_breaks else [])]
    with open(path, "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["user", "note", "time", "amount"])
        for row in range(2, 400):
            cells = [f"u{rng.randrange(9)}", rng.choice(notes), f"2024-01-0{rng.randint(1, 3)} {row % 24:02}:10:00", 1]
            writer.writerow({250: [*cells[:3], "lots"], 333: cells[:2], 390: [*cells[:2], "never", 1]}.get(row, cells))
    return path


@pytest.mark.quick_cases("False-False", "False-True")
@pytest.mark.parametrize("line_breaks", [False, True])
@pytest.mark.parametrize("through_jvm", [False, True])
def test_a_csv_file_read_in_ranges_gives_the_same_rows(spark, viewfs, through_jvm, line_breaks, tmp_path):
    path = messy_csv(viewfs.path / "log.csv", line_breaks)
    data = f"{viewfs.uri}/log.csv" if through_jvm else str(path)
    options = ONE_BLOCK | {"dims": "user,note,time", "bucket": {"time": "6h"}, "exclude": {"user": "u0"}}
    spark.conf.set("spark.sql.files.maxPartitionBytes", path.stat().st_size // 3 + 1)
    try:
        result = dc.detect(data, **options, bad_rows="skip", engine="spark", part_size=64, out=tmp_path / "out")
        with pytest.raises(dc.InputError) as failure:
            dc.detect(data, **options, engine="spark", part_size=64)
    finally:
        spark.conf.unset("spark.sql.files.maxPartitionBytes")
    expected = locally(path, **options, bad_rows="skip", out=tmp_path / "expected")
    assert_same_folder(tmp_path / "out", tmp_path / "expected")
    assert result.run["rows"] == expected.run["rows"] and result.run["rows"]["bad"] >= 2
    ours, theirs = ((tmp_path / name / "bad_rows.csv").read_bytes() for name in ("out", "expected"))
    assert ours.replace(data.encode(), bytes(path)) == theirs
    with pytest.raises(dc.InputError) as local_failure:
        locally(path, **options)
    assert str(failure.value).replace(data, str(path)) == str(local_failure.value)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("SELECT id AS a, id AS b, 1 AS m FROM range(0)", "is empty"),
        ("SELECT id AS a, id AS c, 1 AS m FROM range(3)", "'b'"),
        ("SELECT id AS a, struct(id) AS b, 1 AS m FROM range(0, 3, 1, 1)", "name a part of it"),
        ("SELECT id AS a, id AS b, 1 - id AS m FROM range(0, 3, 1, 1)", "partition 0 of the DataFrame, row 3"),
    ],
)
def test_a_bad_frame_gets_one_line(session, query, message, tmp_path):
    with pytest.raises(dc.InputError, match=message) as failure:
        dc.detect(session.sql(query), "a,b", "m", work_dir=tmp_path)
    assert "\n" not in str(failure.value)
    assert files_below(tmp_path) == []


@pytest.mark.quick_cases("spark")
def test_a_table_that_only_the_driver_has(session, request):
    table = event_log(4)
    result = dc.detect(table, **ONE_BLOCK, engine="spark", **on(session, request))
    assert result.to_json() == locally(table, **ONE_BLOCK).to_json()
    with pytest.raises(dc.InputError, match="'absent'"):
        dc.detect(table, "user,absent", engine="spark", **on(session, request))


def test_the_default_method(spark):
    table, options = event_log(2, rows=200), {"dims": DIMS, "measure": "amount", "k": 1}
    result = dc.detect(table, **options, engine="spark", local_below=0, part_size=64)
    assert result.to_json() == locally(table, **options).to_json()


@pytest.mark.quick_cases("spark-direct", "connect-direct")
@pytest.mark.parametrize("route", ["direct", "spark"])
def test_many_sums_reach_the_driver_apart_from_a_jobs_result(session, route, tmp_path, monkeypatch):
    from dcube_spark.engines.spark.clusters import classic, connect

    draw, collected = np.random.default_rng(0), []
    table = pa.table({"a": draw.integers(3000, size=1500), "b": (3000 * draw.random(1500) ** 4).astype(int)})
    for kind in (classic.RddDataset, connect.FrameDataset):
        monkeypatch.setattr(kind, "collected", lambda self, real=kind.collected: collected.extend(r := real(self)) or r)
    options = {"dims": "a,b", "k": 1, "method": "paper"}
    frame = session.createDataFrame(list(zip(*table.to_pydict().values(), strict=True)), "a long, b long")
    result = dc.detect(frame, **options, local_below=1100, part_size=64, work_dir=tmp_path, route=route)
    assert result.to_json() == locally(table, **options).to_json()
    assert {key.partition("/")[0] for key, _ in collected} >= {"@fates", "@@kept"}
    assert not [key for key, _ in collected if key.startswith(("@sums", "@@sums"))]
    assert files_below(tmp_path) == []


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_whole_numbers_skip_the_dictionaries_unless_some_file_has_other_values(ending, spark, tmp_path, monkeypatch):
    draw, listed, build = np.random.default_rng(0), [], encoder._build_dictionaries
    monkeypatch.setattr(encoder, "_build_dictionaries", lambda *given: (listed.append(given[-1]), build(*given))[1])
    write = pq.write_table if ending == "parquet" else pyarrow.csv.write_csv
    (tmp_path / "log").mkdir()
    for n in range(3):
        columns = {"a": draw.integers(120, size=900), "b": draw.integers(30, size=900) ** 5}
        write(pa.table(columns | {"c": draw.integers(-(n == 2), 12, size=900)}), tmp_path / f"log/{n}.{ending}")
    search, running = {"k": 1, "method": "paper"}, {"engine": "spark", "part_size": 32}
    tensor = dc.prepare(tmp_path / "log", tmp_path / "tensor", "a,b,c", **running)
    assert dc.detect(tensor, **search).to_json() == dc.detect(tmp_path / "log", "a,b,c", **search).to_json()
    on_spark = dc.detect(tmp_path / "log", "a,b", **search, **running)
    assert on_spark.to_json() == dc.detect(tmp_path / "log", "a,b", **search).to_json()
    assert listed == [[2]]
