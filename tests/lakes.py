"""A Delta and an Iceberg table with the same rows, some of which were deleted."""

import datetime as dt

import pyarrow as pa

ROWS = pa.table(
    {
        "id": range(12),
        "time": [dt.datetime(2024, 3, 1 + n // 4, n) for n in range(12)],
        "shop": ["a b", "c/d%", None] * 4,
        "who": [{"name": f"u{n}"} for n in range(12)],
    }
)
LIVE = [n for n in range(12) if n not in (3, 7)]


def delta_table(path, mapping="none"):
    import deltalake

    deltalake.write_deltalake(path, ROWS, partition_by=["shop"], configuration={"delta.columnMapping.mode": mapping})
    table = deltalake.DeltaTable(path)
    table.create_checkpoint()
    table.delete("id IN (3, 7)")
    return path


def iceberg_table(folder):
    from pyiceberg.catalog.sql import SqlCatalog
    from pyiceberg.transforms import DayTransform

    catalog = SqlCatalog("test", uri="sqlite:///:memory:", warehouse=f"file://{folder}")
    catalog.create_namespace("db")
    table = catalog.create_table("db.events", ROWS.schema)
    with table.update_spec() as update:
        update.add_field("time", DayTransform())
    table.append(ROWS)
    table.delete("id IN (3, 7)")
    return table
