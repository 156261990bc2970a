"""What Spark, or a worker with other files, could get wrong in reading the input with no sign of it."""

import os
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.engines.spark import catalog, engine
from dcube_spark.engines.spark.files import readers
from dcube_spark.engines.spark.inputs import copies, sources
from dcube_spark.engines.spark.outputs import tables
from engines.spark.cases import ONE_BLOCK, before_each_job, locally, on, write_log
from faults import event_log

LENIENT = [f"spark.sql.files.ignore{what}Files" for what in ("Corrupt", "Missing")]


@pytest.fixture
def lenient(session):
    for name in LENIENT:
        session.conf.set(name, "true")
    yield session
    left = [session.conf.get(name) for name in LENIENT]
    for name in LENIENT:
        session.conf.unset(name)
    assert left == ["true", "true"]


def truncate(path):
    os.truncate(path, path.stat().st_size // 2)


@pytest.fixture
def carried(session, request, monkeypatch):
    """The options of a run whose files Spark itself reads, as on Connect or where workers can start no helper."""
    from dcube_spark.engines.spark.files.hadoop_files import HadoopFiles

    monkeypatch.setattr(HadoopFiles, "opens_in_python", False)
    return ONE_BLOCK | {"engine": "spark"} | on(session, request)


@pytest.fixture
def same_session(session, monkeypatch):
    """Has a run use the test's session, where `remote=` would open another."""
    monkeypatch.setattr(engine, "find_session", lambda *_: (session, False))


@pytest.mark.quick_cases("spark-truncate", "connect-remove")
@pytest.mark.parametrize("fault", [truncate, os.remove])
@pytest.mark.usefixtures("lenient", "same_session")
def test_a_file_that_spark_would_pass_over_is_an_error(carried, fault, viewfs, monkeypatch):
    log, records = write_log(viewfs.path / "log"), sources._records

    def after_the_plan_is_made(*arguments):
        planned = records(*arguments)
        fault(log / "part-1.parquet")
        return planned

    monkeypatch.setattr(sources, "_records", after_the_plan_is_made)
    with pytest.raises(dc.DCubeError, match=r"part-1\.parquet") as failure:
        dc.detect(f"{viewfs.uri}/log", **carried)
    assert "\n" not in str(failure.value)


@pytest.mark.quick_cases("spark")
@pytest.mark.usefixtures("lenient", "same_session")
def test_a_file_that_was_truncated_before_the_run_gets_the_local_engines_error(carried, viewfs):
    truncate(write_log(viewfs.path / "log") / "part-1.parquet")
    with pytest.raises(dc.InputError, match=r"part-1\.parquet is a truncated or damaged file"):
        dc.detect(f"{viewfs.uri}/log", **carried)


def test_a_frame_or_table_with_a_truncated_file_is_an_error(lenient, same_session, tmp_path):
    frame = lenient.read.parquet(str(log := write_log(tmp_path / "log")))
    frame.createOrReplaceTempView("lenient")
    truncate(log / "part-1.parquet")
    assert frame.count() == 400
    for data in (frame, "table:lenient"):
        with pytest.raises(dc.DCubeError, match=r"part-1\.parquet"):
            dc.detect(data, **ONE_BLOCK)


@pytest.mark.quick_cases("spark")
def test_columns_of_nanoseconds_used_or_not(carried, viewfs):
    table = event_log().append_column("unused", pa.array(range(600), pa.timestamp("ns")))
    table = table.set_column(2, "time", table["time"].cast(pa.timestamp("ns", "UTC")))
    pq.write_table(table, viewfs.path / "log.parquet")
    assert dc.detect(f"{viewfs.uri}/log.parquet", **carried).to_json() == locally(table, **ONE_BLOCK).to_json()


@pytest.mark.exhaustive
def test_workers_that_cannot_start_a_helper_leave_the_work_to_spark(spark, viewfs, monkeypatch, tmp_path):
    from dcube_spark.engines.spark.files.helper_jvm import Recipe

    monkeypatch.setattr(Recipe, "of", lambda *_: Recipe("", "", "nobody", ()))  # It lacks the mount table.
    log = write_log(viewfs.path / "log")
    options = {"engine": "spark", "local_below": 0, "work_dir": f"{viewfs.uri}/work", "out": f"{viewfs.uri}/out"}
    result = dc.detect(f"{viewfs.uri}/log", **ONE_BLOCK, **options)
    assert result.to_json() == dc.load(viewfs.path / "out").to_json() == locally(log, **ONE_BLOCK).to_json()
    assert any("workers cannot open viewfs://cluster/" in warning for warning in result.run["warnings"])


def test_a_file_system_that_fails_as_it_is_unpickled_is_out_of_reach():
    import pickle

    from dcube_spark.engines.spark.workers.tasks import can_reach

    class LikeHdfs:
        def __reduce__(self):
            return open, ("/no/libhdfs.so",)

    ((_, reason),) = can_reach(pickle.dumps(LikeHdfs()), iter([0]))
    assert b"libhdfs" in reason


@pytest.fixture
def two_disks(connect, tmp_path, monkeypatch):
    """A path that means one folder to this process and another to the server's workers, and those two folders."""
    if sys.platform != "linux":
        pytest.skip("needs /proc")
    from pyspark.sql.connect.functions import udf

    there = Path(connect.range(1).select(udf(lambda _: os.getcwd(), useArrow=False)("id")).first()[0])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(engine, "find_session", lambda *_: (connect, False))  # Each session's workers have a folder.
    name = tmp_path.name
    for folder in (tmp_path / name, theirs := there / name):
        folder.mkdir()
    return f"/proc/self/cwd/{name}", tmp_path / name, theirs


@pytest.mark.exhaustive
@pytest.mark.parametrize("is_large", [False, True])
def test_a_workers_other_file_is_an_error_and_a_true_copy_is_read(two_disks, connect_url, is_large, monkeypatch):
    path, ours, theirs = two_disks
    monkeypatch.setattr(copies, "_CHEAP_TO_COMPARE", 0 if is_large else 1000)
    (ours / "log.csv").write_text(text := "user,item\n" + "a,x\nb,x\n" * 9)
    for older in (text.replace("a,", "c,"), text + "d,x\n")[: 2 - is_large]:
        (theirs / "log.csv").write_text(older)
        os.utime(theirs / "log.csv", (1, 1))
        with pytest.raises(dc.InputError, match="the workers have another file at"):
            dc.detect(f"{path}/log.csv", "user,item", remote=connect_url)
    (theirs / "log.csv").write_text(text)
    assert dc.detect(f"{path}/log.csv", "user,item", remote=connect_url).blocks[0].values["user"] == ["a", "b"]


@pytest.mark.exhaustive
def test_on_connect_a_work_directory_that_workers_cannot_open_gives_way_to_tables(two_disks, connect_url, tmp_path):
    log = write_log(tmp_path / "log")
    result = dc.detect(log, **ONE_BLOCK, remote=connect_url, work_dir=f"{two_disks[0]}/work")
    assert (result.to_json(), result.run["route"]) == (locally(log, **ONE_BLOCK).to_json(), "spark")
    assert any("the workers cannot open" in warning for warning in result.run["warnings"])


@pytest.mark.exhaustive
def test_a_catalog_that_cannot_place_a_schema_gives_way_to_the_current_one(connect, viewfs, tmp_path, monkeypatch):
    sql, frame = connect.sql, connect.read.parquet(str(write_log(tmp_path / "log")))
    monkeypatch.setattr(connect, "sql", lambda text: sql(text.replace("CREATE SCHEMA", "UNSUPPORTED")))
    result = dc.detect(frame, **ONE_BLOCK, work_dir=f"{viewfs.uri}/work")
    assert result.rows == 600 and any("tables of the current schema" in own for own in result.run["warnings"])


def test_an_error_on_connect_gives_its_message(connect):
    frame = connect.range(5).selectExpr("id", "string(raise_error('the feed has no key')) AS other")
    with pytest.raises(dc.DCubeError, match=r"Spark failed in reading .*the feed has no key"):
        dc.detect(frame, "id,other")


def test_a_missing_schema_is_noticed_before_the_search(session, monkeypatch):
    before_each_job(monkeypatch, lambda work: pytest.fail(f"it began {work}"))
    with pytest.raises(dc.InputError, match="no schema nowhere"):
        dc.detect(session.range(5), "id", out_tables="nowhere.daily")


@pytest.mark.quick_cases("files")
@pytest.mark.parametrize("place", ["files", "rows", "table"])
def test_lost_values_are_named_where_they_are_read(spark, connect, connect_url, place, tmp_path, monkeypatch):
    warehouse = Path(connect.conf.get("spark.sql.warehouse.dir").removeprefix("file:"))

    def strike(work):
        if work == "building the dictionaries":
            next((warehouse if place == "table" else tmp_path).glob("**/kind=values/[!.]*")).unlink()

    before_each_job(monkeypatch, strike)
    where = {"work_dir": None if place == "table" else tmp_path / "work", "route": "spark" if place == "rows" else None}
    # Outside local mode, the worker that wrote the file would use its own copy.
    where |= {"engine": "spark"} if place == "files" else {"remote": connect_url}
    with pytest.raises(dc.IntegrityError, match=r"values.* (is missing|was lost)|kind=values.*does not exist"):
        dc.detect(write_log(tmp_path / "log"), **ONE_BLOCK, **where)


def test_the_last_of_two_runs_puts_the_settings_back(lenient):
    first, second = readers.strict_session(lenient), readers.strict_session(lenient)
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert readers.leniencies(lenient) == {}


def test_scoring_a_frame_warns_that_spark_may_pass_over_files(lenient):
    result = dc.detect(event_log(), **ONE_BLOCK)
    with pytest.warns(dc.DCubeWarning, match="ignore(Corrupt|Missing)Files is on"):
        result.score(lenient.createDataFrame(event_log()[:5].to_pylist()))


def test_saving_tables_in_a_session_of_dcubes_own_warns_that_they_will_vanish(spark, monkeypatch):
    monkeypatch.setattr(tables, "started_here", {spark})
    with pytest.warns(dc.DCubeWarning, match="the tables would vanish"):
        dc.detect(event_log(), **ONE_BLOCK).save_tables("fleeting", overwrite=True, spark=spark)


@pytest.mark.parametrize(
    ("where", "is_steady"),
    [
        ("current_balance > 5", True),
        ('day = date "today"', False),
        ("t > getdate()", False),
        ("d = current_date", False),
    ],
)
def test_which_predicates_may_resume(where, is_steady):
    assert (catalog._UNSTEADY.search(where) is None) == is_steady
