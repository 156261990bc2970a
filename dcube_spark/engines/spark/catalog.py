"""A table of Spark's catalog as an input: held at a snapshot, or narrowed to the rows that are new since one."""

import contextlib
import datetime
import json
import re
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Any
from urllib.parse import unquote

from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError, first_line
from dcube_spark.core.text import backticked
from dcube_spark.engines.spark.clusters.base import Cluster
from dcube_spark.engines.spark.files.readers import setting_of, strict_reader
from dcube_spark.engines.spark.inputs.columns import inner_paths
from dcube_spark.engines.spark.inputs.frames import SparkFrame, filtered
from dcube_spark.sources.seen import Seen
from dcube_spark.sources.tables.bounds import Bounds, hull
from dcube_spark.sources.tables.history import (
    AFRESH,
    COMPACTS,
    DELETES,
    ICEBERG,
    WRITES,
    Gain,
    delta_kind,
    descendants,
    gains,
)

IDENTIFIER = r"(?:\w+|`(?:[^`]|``)+`)"
# A predicate with one of these may choose other rows of the same snapshot later.
_UNSTEADY = re.compile(
    r"(?i)\b((current_(date|time|timestamp)|localtimestamp|select)\b|(now|curdate|getdate|unix_timestamp|rand\w*|"
    r"uniform|uuid)\s*\()|['\"]\s*(now|today|yesterday|tomorrow)\b"
)
# What the operations of Delta's own writer do.
_BY_NAME = {"OPTIMIZE": COMPACTS, "REORG": COMPACTS, "DELETE": DELETES, "TRUNCATE": DELETES}


class SparkTable(SparkFrame):
    knows_its_past = True

    def __init__(self, cluster: Cluster, table: str, where: str | None, may_resume: bool) -> None:
        self._cluster, self._spark, self._table, self._where = cluster, cluster.spark, table, where
        self._snapshot: object = None
        self._obstacle = "it is a view or has no snapshots to read"
        self._may_resume = may_resume and not _UNSTEADY.search(where or "")
        with cluster.job():
            is_name = re.fullmatch(rf"{IDENTIFIER}(?:\.{IDENTIFIER})*", table)
            if not is_name or not self._spark.catalog.tableExists(table):
                raise InputError(f"the catalog has no table or view {table!r}")
            frame = self._held() if self._may_resume else None
            frame = self._spark.table(table) if frame is None else frame
            super().__init__(filtered(frame, where, f"the table {table}"), f"the table {table}")

    def version(self) -> object:
        return self._snapshot if self._may_resume else None

    def narrow_to_new(self, seen: Seen, options: InputOptions) -> bool:
        with self._cluster.job():
            before, frame = seen.record.get("table"), self._held()
            if frame is not None and self._history is not None:
                gained = gains(self._history, seen, self.name, options)
                frames = [frame] if gained is None else [self._history.rows(gain) for gain in gained if gain.files]
                self._snapshot = [self._snapshot, before]
            elif self._facts.get("Provider", "").lower() in ("parquet", "orc") and self._facts.get("Location"):
                frames = self._of_new_files(seen)
            elif self._history is not None and self._history.current is None and before is None:
                frames = []
            elif seen.must_follow:
                raise InputError(
                    f"the new rows of {self.name} cannot be told from its old ones, since {self._obstacle}; "
                    "name its folder, or a table of Delta, Iceberg, Parquet or ORC"
                )
            else:
                return True
            if frames:
                union = reduce(lambda one, other: one.unionByName(other, allowMissingColumns=True), frames)
                self.frame = filtered(union, self._where, self.name)
        return bool(frames)

    def _of_new_files(self, seen: Seen) -> list[Any]:
        with contextlib.suppress(Exception):  # Databricks serverless keeps no listing, and has no such call.
            self._spark.catalog.refreshTable(self._table)
        whole, root = self._spark.table(self._table), self._facts["Location"]
        now, earlier = set(filtered(whole, self._where, self.name).inputFiles()), seen.record.get("table")
        seen.record["table"] = {"id": root, "files": sorted(now)}
        if earlier is None:
            return [whole] if now else []
        if earlier["id"] != root:
            raise InputError(f"{self.name} is not the table that was read before")
        old = set(earlier["files"])
        # A file that goes as others come to its partition may have been compacted into them.
        growing = {path.rpartition("/")[0] for path in now - old}
        for path in sorted(old - now):
            if not seen.may_lose_rows or path.rpartition("/")[0] in growing:
                raise InputError(f"{unquote(path)} is gone from {self.name}, so its rows may have changed; {AFRESH}")
        paths = [re.sub(r"[*?\[\]{}\\]", r"\\\g<0>", unquote(path)) for path in sorted(now - old)]
        reader = strict_reader(self._spark).format(self._facts["Provider"]).schema(whole.schema)
        return [reader.option("basePath", root).load(paths).select(*map(backticked, whole.columns))] if paths else []

    @cached_property
    def _facts(self) -> dict[str, str]:
        return {str(row[0]): str(row[1]) for row in self._spark.sql(f"DESCRIBE TABLE EXTENDED {self._table}").collect()}

    @cached_property
    def _history(self) -> "_Delta | _Iceberg | None":
        with self._obstacle_noted():
            provider = self._facts.get("Provider", "").lower()
            if provider in ("delta", "iceberg"):
                return (_Delta if provider == "delta" else _Iceberg)(self._spark, self._table)
        return None

    def _held(self) -> Any:
        """An Iceberg or Delta table at its current snapshot, if it can be held there."""
        with self._obstacle_noted():  # A table with a row filter cannot.
            if self._history is not None and self._history.current is not None:
                frame = self._spark.table(self._table)
                held = self._spark.read.option("versionAsOf", self._history.current).table(self._table)
                # A snapshot has the columns that the table had then. A write-audit-publish branch is not the main one.
                if held.schema != frame.schema:
                    self._obstacle = "its columns have changed since its last snapshot"
                elif setting_of(self._spark, "spark.wap.branch"):
                    self._obstacle = "spark.wap.branch is set"
                else:
                    zone = setting_of(self._spark, "spark.sql.session.timeZone")
                    self._snapshot = [self._history.identity, self._history.current, frame.schema.json(), zone]
                    return held
        return None

    @contextlib.contextmanager
    def _obstacle_noted(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._obstacle = f"its snapshots cannot be read ({first_line(error)})"


class _Delta:
    def __init__(self, spark: Any, table: str) -> None:
        self._spark, self._table = spark, table
        self.current: int | None = spark.sql(f"DESCRIBE HISTORY {table} LIMIT 1").select("version").first()[0]
        self.identity = str(spark.sql(f"DESCRIBE DETAIL {table}").select("id").first()[0])

    def commits(self, after: int) -> list[tuple[int, str]] | None:
        history = self._spark.sql(f"DESCRIBE HISTORY {self._table}").where(
            f"version BETWEEN {after} AND {self.current}"
        )
        commits = sorted(map(tuple, history.select("version", "operation").collect()))
        if len(commits) < 2 or commits[0][0] != after:
            return None
        logged = self._logged([version for version, _ in commits[1:]])
        return [(version, logged.get(version) or _BY_NAME.get(name, WRITES)) for version, name in commits[1:]]

    def _logged(self, versions: Sequence[int]) -> dict[int, str]:
        """What each commit did, by its actions. It is empty where a catalog keeps the table's folder closed."""
        try:
            root = self._spark.sql(f"DESCRIBE DETAIL {self._table}").select("location").first()[0]
            lines = strict_reader(self._spark).text([f"{root}/_delta_log/{version:020d}.json" for version in versions])
            fields = "struct<dataChange: boolean>"
            gist = f"to_json(from_json(value, 'add {fields}, remove {fields}, commitInfo struct<operation: string>'))"
            rows = lines.selectExpr("_metadata.file_name", gist).distinct().collect()
        except Exception:
            return {}
        return {v: delta_kind([json.loads(own or "{}") for name, own in rows if int(name[:20]) == v]) for v in versions}

    def bounds(self, snapshot: int, files: Sequence[str], columns: Sequence[str]) -> Bounds:
        names = [unquote(path.rpartition("/")[2]) for path in files]
        return _bounds(self._at(snapshot), "_metadata.file_name", names, columns)

    def files(self, snapshot: int) -> dict[str, str]:
        return {path: unquote(path.rpartition("/")[2]) for path in self._at(snapshot).inputFiles()}

    def rows(self, gain: Gain) -> Any:
        whole = self._at(gain.until)
        new = whole.where(whole["_metadata.file_name"].isin(gain.files))
        # A deletion vector changes rows and leaves their file in place.
        if new.count() != whole.count() - self._at(gain.after).count():
            raise InputError(
                f"rows of {self._table} were changed or deleted by its snapshot {gain.until} or before; {AFRESH}"
            )
        return new

    def _at(self, snapshot: int) -> Any:
        return self._spark.read.option("versionAsOf", snapshot).table(self._table)


class _Iceberg:
    identity = ICEBERG

    def __init__(self, spark: Any, table: str) -> None:
        self._spark, self._table = spark, table if "." in table else f"{spark.catalog.currentDatabase()}.{table}"
        latest = spark.sql(f"SELECT snapshot_id FROM {self._table}.refs WHERE name = 'main'").first()
        self.current: int | None = latest and latest[0]

    def commits(self, after: int) -> list[tuple[int, str]] | None:
        return descendants(self._parents(), after, self.current)

    def _parents(self) -> dict[int, tuple[int | None, str]]:
        rows = self._spark.sql(f"SELECT snapshot_id, parent_id, operation FROM {self._table}.snapshots").collect()
        return {snapshot: (parent, operation) for snapshot, parent, operation in rows}

    def files(self, snapshot: int) -> dict[str, int]:
        """Each file with what it holds: 0 for rows, and anything else for deletions."""
        return dict(
            self._spark.sql(f"SELECT file_path, content FROM {self._table}.files VERSION AS OF {snapshot}").collect()
        )

    def bounds(self, snapshot: int, files: Sequence[str], columns: Sequence[str]) -> Bounds:
        return _bounds(self._spark.read.option("versionAsOf", snapshot).table(self._table), "_file", files, columns)

    def rows(self, gain: Gain) -> Any:
        # An incremental read passes over every snapshot that is no append, with no error.
        for snapshot, _ in descendants(parents := self._parents(), gain.after, gain.until) or []:
            if (operation := parents[snapshot][1]) != "append":
                raise InputError(
                    f"rows of {self._table} may have been changed by its snapshot {snapshot} ({operation}); {AFRESH}"
                )
        ends = {"start-snapshot-id": str(gain.after), "end-snapshot-id": str(gain.until)}
        return self._spark.read.options(**ends).table(self._table)


def _bounds(frame: Any, file_column: str, files: Sequence[str], columns: Sequence[str]) -> Bounds:
    """Those of the rows that a snapshot has in some files. Nothing is known of files that have been vacuumed."""
    paths = {name: (name,) for name in frame.columns} | inner_paths(frame.schema, columns)
    found = {column: list(paths.values())[places[0]] for column in columns if (places := matches(column, list(paths)))}
    fields = {column: ".".join(map(backticked, path)) for column, path in found.items()}
    try:
        # Python would get an instant on the driver's own clock.
        is_instant = {column: frame.selectExpr(sql).dtypes[0][1] == "timestamp" for column, sql in fields.items()}
        asked = [
            f"{'unix_micros' * is_instant[c]}({end}({sql}))" for c, sql in fields.items() for end in ("min", "max")
        ]
        ends = iter(frame.where(frame[file_column].isin(list(files))).selectExpr(*asked).first())
    except Exception:
        return {}

    def following(column: str) -> Any:
        end = next(ends)
        is_micros = is_instant[column] and end is not None
        return datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=end) if is_micros else end

    return hull([{column: (following(column), following(column)) for column in fields}], columns)
