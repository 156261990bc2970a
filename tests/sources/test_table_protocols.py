"""Tables go by their protocol: no overwrite or restore counts twice, and the log decides."""

import datetime as dt
import json
from pathlib import Path
from unittest.mock import MagicMock

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.engines.spark import catalog
from lakes import ROWS
from reading import read_back

DAYS = [ROWS[n : n + 4].select(["id", "time"]) for n in (0, 4, 8)]


class Delta:
    def __init__(self, folder):
        import deltalake

        self.path, self.library = folder / "table", deltalake

    def append(self, rows):
        self.library.write_deltalake(self.path, rows, mode="append")

    def delete(self, where):
        self.library.DeltaTable(self.path).delete(where)


class Iceberg:
    def __init__(self, folder):
        from pyiceberg.catalog.sql import SqlCatalog

        catalog = SqlCatalog("test", uri="sqlite:///:memory:", warehouse=f"file://{folder}")
        catalog.create_namespace("db")
        self.table = catalog.create_table("db.events", DAYS[0].schema)
        self.append, self.delete = self.table.append, self.table.delete

    @property
    def path(self):
        return self.table.metadata_location


def rows_after_append(table, tensor, **options):
    return dc.detect(dc.prepare(table.path, tensor, "id,time", append=True, **options), k=1, method="paper").rows


def with_retention(kind, folder):
    """A table of two days, and its tensor, which has dropped the first."""
    table, tensor = kind(folder), folder / "tensor"
    for day in DAYS[:2]:
        table.append(day)
        assert rows_after_append(table, tensor, drop="time < '2024-03-02'" if day is DAYS[1] else None) == 4
    return table, tensor


@pytest.mark.parametrize("kind", [Delta, Iceberg])
@pytest.mark.parametrize("is_seen_between", [False, True])
def test_a_day_that_is_deleted_and_written_again_is_refused(kind, is_seen_between, tmp_path):
    table, tensor = with_retention(kind, tmp_path)
    table.delete("id >= 4")
    for _ in range(2 * is_seen_between):
        assert rows_after_append(table, tensor) == 4
    table.append(pa.concat_tables(DAYS[1:]))
    with pytest.raises(dc.InputError, match="would then count twice"):
        rows_after_append(table, tensor)


@pytest.mark.parametrize("kind", [Delta, Iceberg])
@pytest.mark.parametrize(
    ("deleted", "added"), [("id < 8", DAYS[2]), ("id < 4", pa.concat_tables([DAYS[0][:1], DAYS[2]]))]
)
def test_later_rows_go_on_after_a_delete_and_so_do_late_ones_of_a_day_that_was_dropped(kind, deleted, added, tmp_path):
    table, tensor = with_retention(kind, tmp_path)
    table.delete(deleted)
    table.append(added)
    assert rows_after_append(table, tensor) == 4 + len(added)


def test_a_restore_brings_no_row_a_second_time(tmp_path):
    table, tensor = with_retention(Delta, tmp_path)
    table.delete("id >= 4")
    assert rows_after_append(table, tensor) == 4
    table.library.DeltaTable(table.path).restore(1)
    with pytest.raises(dc.InputError, match="would then count twice"):
        rows_after_append(table, tensor)


def edit_commit(path, version, change):
    file = path / f"_delta_log/{version:020d}.json"
    file.write_text(change(file.read_text()))


@pytest.mark.parametrize(("name", "changes_data"), [("WRITE", False), ("OPTIMIZE", True)])
def test_data_change_decides_what_is_a_compaction_and_the_name_does_not(name, changes_data, tmp_path):
    table, tensor = with_retention(Delta, tmp_path)
    table.library.DeltaTable(table.path).optimize.compact()
    flag = f'"dataChange":{json.dumps(changes_data)}'
    edit_commit(table.path, 2, lambda text: text.replace("OPTIMIZE", name).replace('"dataChange":false', flag))
    if changes_data:
        with pytest.raises(dc.InputError, match="changed or deleted"):
            rows_after_append(table, tensor)
    else:
        assert rows_after_append(table, tensor) == 4


def test_the_logs_partition_value_wins_over_the_files(tmp_path):
    import deltalake

    deltalake.write_deltalake(tmp_path, pa.table({"id": [1], "shop": ["log"]}), partition_by=["shop"])
    pq.write_table(pa.table({"id": [1], "shop": ["file"]}), next(tmp_path.glob("shop=log/*.parquet")))
    assert read_back(tmp_path, "id,shop") == [(1, "log")]


@pytest.mark.parametrize("partitions", [None, ["shop"]])
def test_a_mapping_mode_in_capitals_gives_no_nulls(partitions, tmp_path):
    import deltalake

    settings = {"delta.columnMapping.mode": "name"}
    deltalake.write_deltalake(
        tmp_path, pa.table({"id": [1], "shop": ["a"]}), partition_by=partitions, configuration=settings
    )
    edit_commit(tmp_path, 0, lambda text: text.replace('mode":"name"', 'mode":"Name"'))
    if partitions:
        with pytest.raises(dc.InputError, match="whose log cannot be read"):
            read_back(tmp_path, "id,shop")
    else:
        assert read_back(tmp_path, "id,shop") == [(1, "a")]


@pytest.mark.parametrize("hint", ["1", "7", "", None])
def test_a_hadoop_table_is_read_at_its_last_commit_whatever_the_hint(hint, tmp_path):
    table, metadata = Iceberg(tmp_path), tmp_path / "db/events/metadata"
    table.append(DAYS[0]), table.append(DAYS[1])
    for number, file in enumerate(sorted(metadata.glob("*.metadata.json"))):
        file.rename(metadata / f"v{number}.metadata.json")
    if hint is not None:
        (metadata / "version-hint.text").write_text(hint)
    assert len(read_back(metadata.parent, "id")) == 8


def test_a_hint_for_a_catalogs_table_gets_a_warning_if_there_is_a_later_version(tmp_path):
    table = Iceberg(tmp_path)
    table.append(DAYS[0])
    (hinted := Path(table.path.removeprefix("file://"))).with_name("version-hint.text").write_text(hinted.name)
    table.append(DAYS[1])
    with pytest.warns(dc.DCubeWarning, match="but it has the later 00002"):
        assert dc.detect(hinted.parents[1], "id", k=1).rows == 4


def test_a_null_partition_does_not_stop_a_filter(tmp_path):
    table = Iceberg(tmp_path)
    with table.table.update_spec() as update:
        update.add_identity("time")
    table.append(pa.table({"id": [1, 2, 3], "time": [dt.datetime(2023, 1, 1), dt.datetime(2024, 1, 1), None]}))
    assert dc.detect(table.path, "id", k=1, where="time >= '2024-01-01' OR id = 3").rows == 2


@pytest.mark.parametrize("is_deleted_first", [False, True])
def test_a_day_that_is_written_again_with_other_values_is_refused_in_either_order(is_deleted_first, tmp_path):
    table, tensor = with_retention(Delta, tmp_path)
    steps = [lambda: table.append(DAYS[1].set_column(0, "id", [[24, 25, 26, 27]])), lambda: table.delete("id < 8")]
    for step in steps[:: -1 if is_deleted_first else 1]:
        step()
    with pytest.raises(dc.InputError, match="would then count twice"):
        rows_after_append(table, tensor)


def test_retention_in_a_compacted_file_lets_a_late_row_through(tmp_path):
    table, tensor = with_retention(Delta, tmp_path)
    table.library.DeltaTable(table.path).optimize.compact()
    table.delete("id < 5")
    table.append(pa.concat_tables([DAYS[1][-1:], DAYS[2]]))
    assert rows_after_append(table, tensor) == 9


def test_retention_goes_by_the_date_where_the_time_of_day_is_apart(tmp_path):
    table, options = Delta(tmp_path), {"dims": "clock", "bucket": "clock=1h", "date_from": "clock=day", "append": True}
    for day in (1, 2, 3):
        table.delete("day = '2024-03-02'") if day == 3 else None
        table.append(pa.table({"day": [f"2024-03-0{day}"], "clock": ["10:00"]}))
        dc.prepare(table.path, tmp_path / "tensor", drop="clock < '2024-03-02'", **options)
    assert dc.detect(tmp_path / "tensor", k=1).rows == 2


def test_retention_goes_by_a_time_inside_a_struct(tmp_path):
    days = [pa.table({"id": day["id"], "at": [{"time": time} for time in day["time"].to_pylist()]}) for day in DAYS]
    table = Delta(tmp_path)
    for n, day in enumerate(days):
        table.delete("id >= 4") if n == 2 else None
        table.append(day)
        dc.prepare(table.path, tmp_path / "tensor", "at.time", append=True, drop="at.time < '2024-03-02'")
    assert dc.detect(tmp_path / "tensor", k=1).rows == 8


def test_spark_reads_the_same_actions_from_a_catalog_tables_log(spark, tmp_path):
    """Only the catalog is a stand-in. It gives the folder, and calls every operation a WRITE."""
    table, _ = with_retention(Delta, tmp_path)
    table.library.DeltaTable(table.path).optimize.compact()
    table.delete("id = 0")
    session = MagicMock(read=spark.read)
    session.sql().select().first.return_value = [str(table.path)]
    session.sql().where().select().collect.return_value = [(version, "WRITE") for version in range(4)]
    assert catalog._Delta(session, "events").commits(0) == [(1, "writes"), (2, "compacts"), (3, "deletes")]
