"""The interface of an engine: all that differs between one machine and a cluster."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from dcube_spark.cleaning.audit import Audit
from dcube_spark.core.arrays import Masses
from dcube_spark.core.errors import InputError, IntegrityError
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions
from dcube_spark.engines.saved import locate_guarded
from dcube_spark.passes.checkpoints import Checkpoints
from dcube_spark.sources.base import Source
from dcube_spark.sources.files import Files
from dcube_spark.sources.frames import Frame
from dcube_spark.sources.kafka.address import is_topic
from dcube_spark.sources.pipe import Pipe
from dcube_spark.storage.location import Location, PathLike, redacted
from dcube_spark.storage.parquet_output import Encoded
from dcube_spark.storage.tables import write_table
from dcube_spark.tensor.tensor import Parts, Tensor, TensorInfo

if TYPE_CHECKING:
    from dcube_spark.passes.merging import Merger
    from dcube_spark.results.result import ResultData
    from dcube_spark.scoring.job import Scoring
    from dcube_spark.scoring.scorer import Scorer
    from dcube_spark.tensor.stored import StoredPart, StoredTensor


class Engine(ABC):
    """Holds parts and runs tasks. A subclass takes (input, RunOptions, Progress), and is listed in options.py."""

    name: str
    # Whether its checkpoint of the input is a stored tensor, which `prepare` would then write twice.
    checkpoints_as_tensor = False
    # Whether scoring needs room for work data, or streams its rows.
    keeps_scored_rows = False
    # The session of the input, if that is a Spark DataFrame.
    session: Any = None

    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def another(self, data: Any, options: RunOptions, progress: Progress) -> "Engine":
        """An engine for one more run on the same cluster. This one must outlast it."""
        return start_engine(data, options, progress)

    def locate(self, uri: PathLike) -> Location:
        return locate_guarded(uri)

    def locate_result(self, uri: PathLike) -> Location:
        """Where a saved result is to be read."""
        return self.locate(uri)

    def checkpoint_obstacle(self, work_dir: Location) -> str | None:
        """Why checkpoints cannot be kept in the work directory, or None if they can."""
        return None

    @abstractmethod
    def start(self, checkpoints: Checkpoints) -> None:
        """Get ready to work, in the checkpoints' folder if there is one."""

    def source(self, data: Any, where: str | None = None) -> Source:
        """`where` is given only for a DataFrame or table, whose rows Spark filters."""
        if not isinstance(data, str):
            return Frame(data)
        if is_topic(data):
            from dcube_spark.sources.kafka.confluent import ConfluentTopic

            return ConfluentTopic(data)
        return Pipe(data) if Pipe.is_at(data) else Files(self.locate(data), redacted(data))

    @abstractmethod
    def encode(self, source: Source, audit: Audit) -> Tensor:
        """Read the source once, and give each value its code."""

    @abstractmethod
    def stored_parts(self, parts: Sequence["StoredPart"], values: int) -> Parts:
        """Parts that `prepare` stored, whose dimensions have so many values in all."""

    def open(self, stored: "StoredTensor") -> Tensor:
        return stored.tensor(self.stored_parts(stored.parts, sum(stored.info.cardinalities)))

    def merger(self, segments: Sequence["StoredTensor"], order: int, cache: Location | None) -> "Merger":
        """What merges the first dimensions of some segments. It may keep merged dictionaries in the folder `cache`."""
        from dcube_spark.passes.merging import MemoryMerger

        return MemoryMerger(segments, order, cache, self.stored_parts)

    @abstractmethod
    def checkpoint(self, tensor: Tensor, checkpoints: Checkpoints, notes: Any) -> None:
        """Record the tensor that was just encoded as the checkpoint "tensor", with the JSON `notes` under "notes"."""

    @abstractmethod
    def restore(self, checkpoints: Checkpoints, arrays: list[Any], saved: Any) -> Tensor:
        """The tensor that `checkpoint` recorded."""

    @abstractmethod
    def detach(self, parts: Parts) -> Parts:
        """The same tuples, made to outlast the run. They are released with the object returned."""

    @abstractmethod
    def scored_tables(self, scoring: "Scoring", whole_rows: bool) -> Iterator[pa.Table]:
        """The scored rows on the driver, in order and in one schema. Without `whole_rows` they are only counted."""

    def scored_for_parquet(self, scoring: "Scoring") -> Iterator[pa.Table | Encoded]:
        """`scored_tables` with whole rows, some of which an engine may have encoded already."""
        return self.scored_tables(scoring, whole_rows=True)

    def write_scored(self, scoring: "Scoring", folder: Location, overwrite: bool) -> None:
        """Write the scored rows as a folder of Parquet files."""
        write_table(folder, self.scored_for_parquet(scoring), overwrite)

    def scored_frame(self, scorer: "Scorer", frame: Any) -> Any:
        """A frame of the engine's own kind, such as a Spark DataFrame, with the score and block columns added."""
        raise NotImplementedError

    def check_tables(self, prefix: str, overwrite: bool) -> None:
        """Refuse catalog tables that may not be written."""
        raise InputError(f"the {self.name} engine has no catalog to write tables to")

    def write_tables(self, result: "ResultData", prefix: str, overwrite: bool) -> None:
        """Write catalog tables that `check_tables` allowed."""
        raise NotImplementedError

    def describe(self, work: str) -> None:
        """Name the work that follows, such as "block 2, pass 5"."""
        self.progress.advance(detail=work)

    def facts(self) -> dict[str, Any]:
        """The engine's entries in run.json, besides its name."""
        return {}

    @abstractmethod
    def release(self) -> None:
        """Give back the memory and files of the run."""

    def close(self) -> None:  # noqa: B027
        """Let go of the cluster, once the checkpoints are closed too."""


def start_engine(data: object, options: RunOptions, progress: Progress) -> Engine:
    kind = options.engine_for(data)
    engine: Engine = getattr(importlib.import_module(kind.module), kind.class_name)(data, options, progress)
    return engine


def tensor_info(audit: Audit, value_masses: Sequence[Masses]) -> TensorInfo:
    """The description of a newly encoded tensor, once its mass is checked against the rows read."""
    options = audit.cleaner.options
    cardinalities = [len(masses) for masses in value_masses]
    mass = int(value_masses[0].sum())
    # Each row's measure is rounded by at most half a unit.
    if abs(mass - audit.mass * 10**audit.decimals) > (audit.used if audit.is_real else 0):
        raise IntegrityError(
            f"a part was lost or doubled: the tuples hold a mass of {mass:,}, not that of the rows read"
        )
    audit.warn_of_unique(cardinalities)
    return TensorInfo(
        list(options.dims), cardinalities, audit.used, mass, audit.decimals,
        audit.labels, options.to_json(), audit.evidence, audit.counts,
    )  # fmt: skip
