"""Writes a result's blocks, values and tuples as catalog tables."""

import contextlib
import re
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from dcube_spark.core.errors import InputError, IntegrityError
from dcube_spark.engines.options import RunOptions
from dcube_spark.engines.spark import internals
from dcube_spark.engines.spark.catalog import IDENTIFIER
from dcube_spark.engines.spark.clusters.base import Cluster, Dataset
from dcube_spark.engines.spark.files.readers import setting_of
from dcube_spark.engines.spark.internals import map_in_arrow
from dcube_spark.engines.spark.passes.parts import SparkParts
from dcube_spark.engines.spark.session import CATALOG_KIND, cluster_of, find_session, started_here
from dcube_spark.engines.spark.shipping import ready_workers
from dcube_spark.engines.spark.workers.records import Record, as_part
from dcube_spark.results.result import ResultData
from dcube_spark.results.tables import blocks_table, values_table
from dcube_spark.results.tuples import Decoder, HeldTuples, own_name
from dcube_spark.storage.location import locate
from dcube_spark.storage.splicing import parquet_bytes

# The comment on a table's first column, which is how a table of dcube's is told from any other.
_MARK = "Written by dcube-spark"
# The setting by which EMR puts AWS Glue in the metastore's place.
_OTHER_METASTORE = "hive.metastore.client.factory.class"


def check_tables(spark: Any, prefix: str, overwrite: bool) -> list[str]:
    """The names of the tables of blocks, values and tuples, if they may be written."""
    if not re.fullmatch(rf"(?:{IDENTIFIER}\.)*\w+", prefix):
        raise InputError(f"--out-tables needs the start of a table's name, such as fraud.daily, not {prefix!r}")
    names = [f"{prefix}_{kind}" for kind in ("blocks", "values", "tuples")]
    with cluster_of(spark).job():
        _check_schema(spark, prefix)
        for name in filter(spark.catalog.tableExists, names):
            if spark.table(name).schema[0].metadata.get("comment") != _MARK:
                raise InputError(f"dcube did not write the table {name}, so it is left alone; choose another name")
            # The blocks are written last, so the other two alone are what a failed run left.
            if not overwrite and name == names[0]:
                raise InputError(f"the table {name} already exists; pass --overwrite to replace it")
    return names


def _check_schema(spark: Any, prefix: str) -> None:
    schema = prefix.rpartition(".")[0]
    with contextlib.suppress(Exception):  # A name of too many parts is an error here too.
        if not schema or spark.catalog.databaseExists(schema):
            return
    trial = f"{prefix}_trial_{uuid.uuid4().hex[:8]}"
    try:  # Some catalogs, such as Iceberg's, make the schema with its first table.
        spark.range(0).write.saveAsTable(trial)
    except Exception as error:
        raise InputError(f"the catalog has no schema {schema} for --out-tables; create it first") from error
    spark.sql(f"DROP TABLE {trial}")


def check_lasting(cluster: Cluster, prefix: str) -> None:
    """Refuse a catalog that would go, with the tables, when dcube stops the session that it started."""
    if not cluster.ends_with_session:  # A Connect server outlives its client.
        return
    setting, (first, dot, _) = partial(setting_of, cluster.spark), prefix.partition(".")
    is_named = dot and setting(f"spark.sql.catalog.{first.strip('`')}")
    catalog = first.strip("`") if is_named else setting("spark.sql.defaultCatalog")
    # Delta's catalog passes its tables on to Spark's own.
    if not (setting(f"spark.sql.catalog.{catalog}") or "builtin").endswith(("builtin", "DeltaCatalog")):
        return
    advice = "name a Hive metastore in hive-site.xml or spark.hadoop.hive.metastore.uris, or write files"
    if setting(CATALOG_KIND) != "hive":
        raise InputError(f"Spark's catalog is in memory, so the tables would vanish when this job ends; {advice}")
    database = cluster.hadoop_setting("javax.jdo.option.ConnectionURL") or "jdbc:derby:;databaseName=metastore_db"
    is_elsewhere = cluster.hadoop_setting("hive.metastore.uris") or cluster.hadoop_setting(_OTHER_METASTORE)
    if not is_elsewhere and re.match(r"jdbc:derby:(?!//)", database):
        if "memory:" in database or (cluster.driver_is_temporary and not re.search("[:=]/", database)):
            raise InputError(f"Hive's metastore is inside the driver, so the tables would vanish with it; {advice}")
        if not re.search("[:=]/", database):
            cluster.warn("no metastore is named, so only a Spark that is started in this folder will find the tables")


def save_tables(result: ResultData, spark: Any, prefix: str, overwrite: bool) -> None:
    spark = spark or find_session(RunOptions(), with_catalog=True)[0]
    with contextlib.closing(cluster_of(spark)) as cluster:
        blocks, values, tuples = check_tables(spark, prefix, overwrite)
        if spark in started_here:
            try:
                check_lasting(cluster, prefix)
            except InputError as error:  # The caller's program goes on, and may read them before it ends.
                cluster.warn(str(error))
        ready_workers(cluster)
        cluster.describe(f"writing the tables {prefix}")
        frames = {
            tuples: _tuples_frame(cluster, result),
            values: small_frame(spark, values_table(result)),
            blocks: small_frame(spark, blocks_table(result)),
        }
        with cluster.job():
            spark.sql(f"DROP TABLE IF EXISTS {blocks}")
            for name, frame in frames.items():
                writer = frame.withMetadata(frame.columns[0], {"comment": _MARK}).write
                writer.mode("overwrite").option("overwriteSchema", "true").saveAsTable(name)
                if name == tuples:
                    _check_mass(spark.table(name), result)


def small_frame(spark: Any, table: pa.Table) -> Any:
    """A DataFrame of a table of numbers and text that the driver holds."""
    rows = list(zip(*(column.to_pylist() for column in table.columns), strict=True))
    return spark.createDataFrame(rows, internals.spark_schema(table.schema))


def _tuples_frame(cluster: Cluster, result: ResultData) -> Any:
    files: Dataset
    tuples = result.tuples_to_save()
    if isinstance(tuples, HeldTuples) and isinstance(tuples.parts, SparkParts):
        files, schema = tuples.parts.records().map(partial(_decoded, tuples.decoder)), tuples.decoder.empty().schema
    else:
        with tempfile.TemporaryDirectory(prefix="dcube-") as temporary:
            folder = locate(temporary)
            tuples.write(folder)
            records = [(f"file/{name}/", bytes((folder / name).read())) for name in folder.files()]
        files, schema = cluster.upload(records), pq.read_schema(pa.BufferReader(records[0][1]))
    types = [_for_spark(field.type) for field in schema]
    plain = pa.schema([(f"c{n}", kind) for n, kind in enumerate(types)])
    return map_in_arrow(files.frame(), partial(_rows, plain), internals.spark_schema(plain)).toDF(*schema.names)


def _decoded(decoder: Decoder, records: Iterator[Record]) -> Iterator[Record]:
    return ((record[0], parquet_bytes(decoder.table(as_part(record)))) for record in records)


def _rows(schema: pa.Schema, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for data in (data for batch in batches for data in batch.column(1)):
        table = pq.ParquetFile(pa.BufferReader(data.as_buffer())).read()
        yield from table.rename_columns(schema.names).cast(schema, safe=False).to_batches(100_000)


def _for_spark(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_timestamp(kind):
        return pa.timestamp("us", kind.tz)
    if pa.types.is_large_string(kind) or pa.types.is_time(kind):
        return pa.string()
    return pa.binary() if pa.types.is_large_binary(kind) else kind


def _check_mass(tuples: Any, result: ResultData) -> None:
    masses: Sequence[float] = [block.mass for block in result.blocks]
    written = tuples.selectExpr(f"sum(double({own_name('mass', result.dims)}))").first()[0] or 0
    if abs(written - sum(masses)) > 1e-9 * sum(masses):
        raise IntegrityError("the table of tuples does not add up to the blocks' masses, so a part was lost or doubled")
