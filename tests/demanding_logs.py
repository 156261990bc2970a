"""Logs that tempt a Spark worker to use more than NumPy and pyarrow. A function writes one, and gives its options."""

import sys

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CITIES = [["city", "n"], *([city, "1"] for city in ("Москва", "Новосибирск", "Екатеринбург"))]
_TEXT = "".join(",".join(row) + "\n" for row in CITIES)


def times(path):
    """Nanoseconds want pandas, zones want their database, and --where wants sqlglot. The clocks change among them."""
    rows = np.arange(16000)
    ticks = np.datetime64("2024-10-26T22:00:00.000000001") + rows % 16 * np.timedelta64(30, "m")
    zoned = pa.array(ticks.astype("datetime64[us]"), pa.timestamp("us", "Asia/Tokyo"))
    pq.write_table(
        pa.table({"n": rows % 997, "nanos": ticks, "zoned": zoned, "local": ticks}), path, row_group_size=4000
    )
    where = "local < TIMESTAMP '2024-10-27 03:00' AND zoned NOT LIKE '%:30:00%Z'"
    return {"dims": "n,nanos,zoned,local", "bucket": "local=1h", "time_zone": "local=Europe/Berlin", "where": where}


def workbook(path):
    book = openpyxl.Workbook()
    for row in CITIES:
        book.active.append(row)
    book.save(path)
    return {"dims": "city"}


def code_page(path):
    path.write_bytes(_TEXT.encode("cp1251"))
    return {"dims": "city"}


def long_zstd(path):
    with zstd.ZstdFile(path, "w", options={zstd.CompressionParameter.window_log: 31}) as file:
        file.write(_TEXT.encode())
    return {"dims": "city"}
