"""Work data in managed tables, for Spark Connect with no folder that its workers can open."""

import contextlib
import re
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dcube_spark.core.errors import DCubeError, IntegrityError, first_line
from dcube_spark.engines.spark.clusters.base import Cluster, Dataset
from dcube_spark.engines.spark.stores.base import KeptRecords, Store
from dcube_spark.engines.spark.stores.rows import KeptRows, row_writer


class TableStore(Store):
    """Keeps data in managed tables: all that a Connect client can make and delete without reaching a file system.

    Given a work directory, the tables go into a schema of their own there.
    """

    def __init__(self, cluster: Cluster, work_dir: str | None, warn: Callable[[str], None]) -> None:
        super().__init__(cluster)
        self._work_dir, self._warn = work_dir, warn
        self._schema: str | None = None

    def _keep(self, dataset: Dataset, lasting: bool) -> tuple[Dataset, KeptRecords]:
        name = f"dcube_scratch_{uuid.uuid4().hex[:12]}"
        if self._work_dir is not None and self._schema is None:
            location = f"{self._work_dir}/{name}".replace("\\", "\\\\").replace("'", "\\'")
            try:
                with self.cluster.job():
                    self.cluster.spark.sql(f"CREATE SCHEMA {name} LOCATION '{location}'")
                self._schema = name
            except DCubeError as error:  # Unity Catalog has no such statement.
                self._warn(
                    f"no schema can be made in {self._work_dir}, so work data goes to tables of the current schema "
                    f"({first_line(error)})"
                )
                self._work_dir = None
        kept = _KeptTable(self.cluster, f"{self._schema}.{name}" if self._schema else name)
        self._open.append(kept)
        try:
            with self.cluster.job():
                row_writer(dataset).saveAsTable(kept.name)
        except DCubeError as error:
            if type(error) is not DCubeError or not re.search("(?i)table|schema|permission|denied", str(error)):
                raise
            raise DCubeError(
                f"{error.with_flags} (with no shared --work-dir, Spark Connect needs the right to create a table)"
            ) from error
        return kept.handles("@"), kept

    def close(self) -> None:
        super().close()
        if self._schema is not None:
            with contextlib.suppress(Exception):
                self.cluster.spark.sql(f"DROP SCHEMA {self._schema} CASCADE")


@dataclass
class _KeptTable(KeptRows):
    name: str

    def _frame(self) -> Any:
        return self.cluster.spark.table(self.name)

    def _check_whole(self, kind: str) -> None:
        if kind != "part":  # Every pass counts the tuples that it read, which spares this job.
            frame = self._frame()
            found = Counter(key for (key,) in frame.where(frame["kind"] == kind).select("key").collect())
            for key in (key for key in self.receipts_of(kind) if found[key] != 1):
                raise IntegrityError(f"the work data {key} in the table {self.name} was lost or doubled")

    def release(self) -> None:
        self.cluster.spark.sql(f"DROP TABLE IF EXISTS {self.name}")
