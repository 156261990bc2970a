"""Delta and Iceberg tables that their own libraries wrote and deleted from, and files that are not data."""

import datetime as dt
import json
import shutil
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from lakes import LIVE, ROWS, delta_table, iceberg_table
from reading import files_at, read_back, request_for, written


def ids(path, **options):
    return sorted(row[0] for row in read_back(path, "id", **options))


def files_read(path, where):
    files = files_at(path)
    files.prune(request_for("id", where=where).options)
    return len(files.files)


@pytest.fixture(params=["none", "name"])
def delta(request, tmp_path):
    return delta_table(tmp_path / "lake/events", request.param)


def test_a_delta_table_gives_its_live_rows(delta):
    assert sorted(read_back(delta, "id,shop,who.name")) == [(n, ROWS["shop"][n].as_py(), f"u{n}") for n in LIVE]
    scored = dc.detect(delta, "shop", k=1).score(delta)
    assert scored.select(ROWS.column_names).sort_by("id").to_pylist() == ROWS.take(LIVE).to_pylist()
    assert (files_read(delta, "shop = 'a b'"), len(files_at(delta).files)) == (1, 3)


def test_paths_inside_and_above_a_delta_table(tmp_path):
    table = delta_table(tmp_path / "lake/events")
    assert ids(table / "shop=a%20b") == [n for n in LIVE if n % 3 == 0]
    assert ids(table / "*/*.parquet") == ids(table.parent) == ids(tmp_path / "*/*/*/*.parquet") == LIVE
    with pytest.warns(dc.DCubeWarning, match="is one file of the Delta table"):
        dc.detect(next(table.glob("shop=*/*.parquet")), "id", k=1)
    pq.write_table(ROWS, table.parent / "other.parquet")
    with pytest.raises(dc.InputError, match=r"has files of the Delta table .*events, which may hold deleted rows"):
        ids(table.parent)


def test_a_live_file_that_is_gone(tmp_path):
    table = delta_table(tmp_path / "t")
    shutil.rmtree(table / "shop=a%20b")
    with pytest.raises(dc.InputError, match="does not exist, but its table's log still lists it"):
        ids(table)


def test_a_column_that_was_added_to_a_delta_table(tmp_path):
    import deltalake

    deltalake.write_deltalake(tmp_path, pa.table({"id": [1]}))
    deltalake.write_deltalake(tmp_path, pa.table({"id": [2], "new": ["x"]}), mode="append", schema_mode="merge")
    assert sorted(read_back(tmp_path, "id,new")) == [(1, None), (2, "x")]


def test_deletion_vectors_are_refused_once_there_are_any(tmp_path):
    import deltalake

    deltalake.write_deltalake(tmp_path, ROWS, configuration={"delta.enableDeletionVectors": "true"})
    assert len(ids(tmp_path)) == len(ROWS)
    actions = map(json.loads, next(tmp_path.glob("_delta_log/*.json")).read_text().splitlines())
    [add] = [action["add"] for action in actions if "add" in action]
    vector = {"storageType": "u", "pathOrInlineDv": "a" * 20, "offset": 1, "sizeInBytes": 34, "cardinality": 1}
    commit = [{"remove": {"path": add["path"], "dataChange": True}}, {"add": add | {"deletionVector": vector}}]
    written(tmp_path / "_delta_log", "\n".join(map(json.dumps, commit)), f"{1:020d}.json")
    with pytest.raises(dc.InputError, match="with deletion vectors"):
        ids(tmp_path)


def test_an_iceberg_table_gives_its_live_rows_under_their_present_names(tmp_path):
    table = iceberg_table(tmp_path)
    with table.update_schema() as update:
        update.rename_column("shop", "store").rename_column("who.name", "login")
    with table.update_schema() as update:
        update.add_column("shop", table.schema().find_type("store"))
    path = table.metadata_location
    assert sorted(read_back(path, "id,store,who.login,shop")) == [
        (n, ROWS["shop"][n].as_py(), f"u{n}", None) for n in LIVE
    ]
    scored = dc.detect(path, "store", k=1).score(path).drop_columns(["dcube_score", "dcube_block"])
    assert scored.sort_by("id").to_pylist() == table.scan().to_arrow().sort_by("id").to_pylist()


@pytest.mark.parametrize(
    ("where", "files", "rows"),
    [
        ("time >= '2024-03-03'", 1, [8, 9, 10, 11]),
        ("NOT time >= '2024-03-02' AND shop IS NOT NULL", 1, [0, 1]),
        ("id IN (5, 9) OR time < '2020-01-01'", 2, [5, 9]),
        ("NOT shop = 'a b' AND id < 5", 2, [1, 4]),
        ("shop LIKE 'a%'", 3, [0, 6, 9]),
    ],
)
def test_hidden_partitions_of_an_iceberg_table_are_pruned(where, files, rows, tmp_path):
    path = iceberg_table(tmp_path).metadata_location
    found = dc.detect(path, "id", k=1, density=lambda mass, *_: mass, where=where).blocks[0].values["id"]
    assert (files_read(path, where), found) == (files, rows)


def test_the_folder_of_an_iceberg_table(tmp_path):
    table = iceberg_table(tmp_path / "old")
    root, name = shutil.move(tmp_path / "old/db/events", tmp_path / "moved"), table.metadata_location.rpartition("/")[2]
    assert ids(root / "metadata" / name) == LIVE
    with pytest.raises(dc.InputError, match=f"only its catalog knows which version is current.*{name}"):
        ids(root)
    for path in (root / "data", next((root / "data").iterdir()), root / "data/*/*.parquet", tmp_path):
        with pytest.raises(dc.InputError, match="has files of the Iceberg table"):
            ids(path)
    shutil.copy(root / "metadata" / name, root / "metadata/v7.metadata.json")
    written(root / "metadata", "7\n", "version-hint.text")
    assert ids(root) == LIVE


def test_delete_files_are_refused(tmp_path):
    from pyiceberg.manifest import DataFile, DataFileContent, FileFormat, ManifestContent, ManifestWriterV2
    from pyiceberg.typedef import Record

    table = iceberg_table(tmp_path)
    [task, *_] = table.scan().plan_files()
    deletes = DataFile.from_args(
        content=DataFileContent.POSITION_DELETES, file_path="deletes.parquet", file_format=FileFormat.PARQUET,
        partition=Record(task.file.partition[0]), record_count=1, file_size_in_bytes=1,
    )  # fmt: skip
    deletes.spec_id = task.file.spec_id
    # pyiceberg writes no delete files of its own accord.
    with (
        pytest.MonkeyPatch.context() as patch,
        table.transaction() as change,
        change.update_snapshot().fast_append() as append,
    ):
        patch.setattr(ManifestWriterV2, "content", lambda _: ManifestContent.DELETES)
        append.append_data_file(deletes)
    with pytest.raises(dc.InputError, match="with delete files"):
        ids(table.metadata_location)


@pytest.mark.parametrize(("module", "extra"), [("deltalake", "delta"), ("pyiceberg.table", "iceberg")])
def test_a_missing_extra_is_named(module, extra, tmp_path, monkeypatch):
    path = delta_table(tmp_path / "t") if extra == "delta" else iceberg_table(tmp_path).metadata_location
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(dc.InputError, match=f"needs the extra '{extra}'"):
        ids(path)


def test_a_streaming_sink_gives_only_the_files_that_it_committed(spark, tmp_path):
    (tmp_path / "in").mkdir()
    for n in range(4):
        written(tmp_path / "in", f"{n},a b\n", f"{n}.csv")
    rows = spark.readStream.option("maxFilesPerTrigger", 1).csv(str(tmp_path / "in"), "id long, shop string")
    spark.conf.set(key := "spark.sql.streaming.fileSink.log.compactInterval", 3)
    sink = rows.writeStream.partitionBy("shop").option("checkpointLocation", str(tmp_path / "state"))
    sink.trigger(availableNow=True).start(str(tmp_path / "lake/sink"), "parquet").awaitTermination()
    spark.conf.unset(key)
    assert (tmp_path / "lake/sink/_spark_metadata/2.compact").exists()
    pq.write_table(pa.table({"id": [99]}), tmp_path / "lake/sink/shop=a b/part-of-a-failed-batch.parquet")
    for path in ("lake", "lake/sink", "lake/sink/shop=a b", "lake/*/*/*.parquet"):
        assert ids(tmp_path / path) == [0, 1, 2, 3]
    with pytest.warns(dc.DCubeWarning, match="1 file that the streaming sink .* has not committed"):
        dc.detect(tmp_path / "lake/sink", "id", k=1)


@pytest.mark.parametrize("name", ["b.csv._COPYING_", "b.csv.tmp", "b.csv.part", "part-0.inprogress.1f-3a", "a.csv~"])
def test_a_file_that_is_still_being_copied_is_passed_over(name, tmp_path):
    written(tmp_path, "id\n1\n", "a.csv")
    written(tmp_path, "id\n2\n", name)
    with pytest.warns(dc.DCubeWarning, match="passed over 1 file whose name says"):
        assert dc.detect(tmp_path, "id", k=1).rows == 1
    assert ids(tmp_path / name) == ["2"]


def test_files_whose_types_and_columns_drift_are_read_and_scored(tmp_path):
    day = dt.date(2024, 3, 1)
    parts = [
        {"id": [1], "note": [None], "fee": [2], "at": [day], "code": [7], "__index_level_0__": [5]},
        {"id": [2], "note": ["x"], "fee": [2.5], "at": [dt.datetime(2024, 3, 1, 9)], "code": ["7a"], "new": [{"k": 1}]},
    ]
    for n, part in enumerate(parts):
        pq.write_table(pa.table(part), tmp_path / f"{n}.parquet")
    assert read_back(tmp_path, "id,new.k") == [(1, None), (2, 1)]
    first, second = dc.detect(tmp_path, "id,note", k=1).score(tmp_path).to_pylist()
    assert list(first.values())[:7] == [1, None, 2.0, dt.datetime(2024, 3, 1), "7", 5, None]
    assert list(second.values())[:7] == [2, "x", 2.5, dt.datetime(2024, 3, 1, 9), "7a", None, {"k": 1}]
    with pytest.raises(dc.InputError, match="has no column 'neww'"):
        dc.detect(tmp_path, "id,neww")


def ids_in(tensor):
    result = dc.detect(tensor, k=1, density="ari", method="paper")
    return result.rows, result.cardinalities[0]


def test_an_append_takes_a_delta_tables_new_rows_through_compaction_and_refuses_a_delete(tmp_path):
    import deltalake

    path, tensor = tmp_path / "table", tmp_path / "tensor"
    deltalake.write_deltalake(path, ROWS[:4])
    dc.prepare(path, tensor, "id")
    for rows in (ROWS[4:6], None, ROWS[6:9]):
        deltalake.write_deltalake(path, rows, mode="append") if rows else deltalake.DeltaTable(path).optimize.compact()
    assert [ids_in(dc.prepare(path, tensor, append=True)) for _ in range(2)] == [(9, 9)] * 2
    deltalake.DeltaTable(path).delete("id = 7")
    with pytest.raises(dc.InputError, match=r"changed or deleted by its snapshot 4 or before, and .*parquet is gone"):
        dc.prepare(path, tensor, append=True)
    deltalake.write_deltalake(tmp_path / "other", ROWS)
    with pytest.raises(dc.InputError, match="is not the table that was read before"):
        dc.prepare(tmp_path / "other", tensor, append=True)


@pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")
def test_a_watch_goes_on_past_a_delete_and_reads_no_row_twice(tmp_path):
    import deltalake

    options = {"dims": "shop", "time": "time", "window": "3d", "every": "3d", "state": tmp_path / "state", "once": True}
    deltalake.write_deltalake(path := tmp_path / "table", ROWS[:4])
    dc.watch(path, **options)
    deltalake.DeltaTable(path).delete("id = 1")
    deltalake.write_deltalake(path, ROWS[4:], mode="append")
    dc.watch(path, **options, until="2024-04-01")
    assert sum(dc.load(window).rows for window in tmp_path.glob("state/windows/*")) == len(ROWS)


def test_an_append_takes_an_iceberg_tables_new_snapshots(tmp_path):
    table = iceberg_table(tmp_path)
    first = table.metadata_location
    tensor = dc.prepare(first, tmp_path / "tensor", "id")
    table.append(ROWS[3:4]), table.append(ROWS[7:8])
    assert [ids_in(dc.prepare(table.metadata_location, tensor, append=True)) for _ in range(2)] == [(12, 12)] * 2
    with pytest.raises(dc.InputError, match="does not go back to its snapshot"):
        dc.prepare(first, tensor, append=True)
    table.delete("id = 0")
    with pytest.raises(dc.InputError, match=r"parquet is gone"):
        dc.prepare(table.metadata_location, tensor, append=True)
