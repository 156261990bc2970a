"""The table of engines, and the options that choose one and say how it works."""

import os
import re
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from dcube_spark.core.errors import InputError
from dcube_spark.core.options import Options, option, whole_number

TABLE = "table:"
LOCAL_BELOW = 5_000_000


class EngineKind(NamedTuple):
    # Its class is imported only when it is chosen.
    module: str
    class_name: str
    needs_pandas: bool = False


ENGINES = {
    "local": EngineKind("dcube_spark.engines.local.engine", "LocalEngine"),
    "spark": EngineKind("dcube_spark.engines.spark.engine", "SparkEngine", needs_pandas=True),
}


@dataclass(frozen=True)
class RunOptions(Options):
    """How the work is done. None of these changes the result."""

    engine: str = option("auto", "where the work runs", choices=("auto", *ENGINES))
    master: str | None = option(None, "run on this Spark master, such as local[*] or spark://host:7077", metavar="URL")
    remote: str | None = option(None, "run on this Spark Connect server, such as sc://host:15002", metavar="URL")
    work_dir: Any = option(None, "keep work data and checkpoints here; the same command then resumes", metavar="URI")
    local_below: int | None = option(
        None, f"on Spark, the most tuples that the driver takes over ({LOCAL_BELOW:,})", metavar="TUPLES"
    )
    route: str = option(
        "auto", "whether Spark's workers open files with pyarrow or through a JVM", choices=("auto", "direct", "spark")
    )
    memory: int | None = option(
        None, "the memory budget; the rest spills to disk (half of the machine or cgroup)", metavar="2GB"
    )
    threads: int | None = option(None, "the local engine's threads (all cores)", metavar="N")
    part_size: int | None = option(
        None, "the tuples in one task's part (chosen from the budget; about a million on Spark)", metavar="TUPLES"
    )
    # Whether the run writes catalog tables. It is no option: `with_catalog` sets it.
    needs_catalog: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.master and self.remote:
            raise InputError("give --master or --remote, not both")
        if self.engine == "local" and (self.master or self.remote):
            raise InputError("--engine local cannot use --master or --remote")
        if self.memory is not None:
            self._set("memory", _parse_bytes(self.memory))
        for name, least in (("threads", 1), ("part_size", 1), ("local_below", 0)):
            if getattr(self, name) is not None:
                self._set(name, whole_number(f"--{name.replace('_', '-')}", getattr(self, name), least))

    def engine_for(self, data: object) -> EngineKind:
        if self.engine != "auto":
            return ENGINES[self.engine]
        under_spark_submit = "PYSPARK_GATEWAY_PORT" in os.environ
        return ENGINES["spark" if self.master or self.remote or under_spark_submit or is_in_spark(data) else "local"]

    def with_catalog(self) -> "RunOptions":
        """These options with the Spark engine, since only that can write catalog tables."""
        if self.engine == "local":
            raise InputError("--out-tables needs the Spark engine; leave --engine out")
        return replace(_WithCatalog(**vars(self)), engine="spark")

    def in_memory(self, data: object) -> "RunOptions":
        """These options with the local engine, for scored rows that the caller gets back in memory."""
        if isinstance(data, str | os.PathLike) and (self.engine == "spark" or self.master or self.remote):
            raise InputError("on Spark, score a DataFrame, or give `out` for the scored rows of a path")
        return replace(self, engine="local", master=None, remote=None)


class _WithCatalog(RunOptions):
    needs_catalog = True


def is_in_spark(data: object) -> bool:
    """Whether the input is a Spark DataFrame or a catalog table, which only Spark can read."""
    if isinstance(data, str):
        return data.startswith(TABLE)
    return any(cls.__module__.startswith("pyspark.") for cls in type(data).__mro__)


def _parse_bytes(size: object) -> int:
    """A size such as 512MB or 2g. As in Spark, a kilobyte is 1,024 bytes."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([kmgt])i?)?b?", str(size).strip().lower())
    number = match and int(float(match[1]) * 1024 ** " kmgt".index(match[2] or " "))
    if not number:
        raise InputError(f"--memory must be a size such as 512MB or 2GB, not {size!r}")
    return number
