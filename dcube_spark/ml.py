"""D-Cube as a pyspark.ml Estimator and Model, on classic Spark and on Spark Connect."""

import posixpath
import tempfile
from dataclasses import replace
from typing import Any

from pyspark.ml import Estimator, Model
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.util import (
    DefaultParamsReadable,
    DefaultParamsReader,
    DefaultParamsWritable,
    DefaultParamsWriter,
)

from dcube_spark import api
from dcube_spark.engines.spark.session import cluster_of
from dcube_spark.engines.spark.tables import small_frame
from dcube_spark.errors import DCubeError
from dcube_spark.results import stored
from dcube_spark.results.result import Result
from dcube_spark.storage.location import locate

__all__ = ["DCube", "DCubeModel"]

_TEXT, _WHOLE, _REAL = TypeConverters.toString, TypeConverters.toInt, TypeConverters.toFloat
_AS_IS = TypeConverters.identity

# Each Param's keyword of `detect`, converter, default and description.
_PARAMS: dict[str, tuple[str | None, Any, Any, str]] = {
    "inputCols": ("dims", TypeConverters.toListString, None, "the columns to search"),
    "measureCol": ("measure", _TEXT, None, "a column of non-negative weights; otherwise each row counts once"),
    "k": ("k", _WHOLE, 5, "how many blocks to find"),
    "density": ("density", _TEXT, "geo", "how a block is rated: geo, ari, susp, es or compact"),
    "alpha": ("alpha", _REAL, 1.0, "for es: a larger alpha prefers smaller blocks"),
    "method": ("method", _TEXT, "best", "best, or paper for exactly the paper's algorithm"),
    "policy": ("policy", _TEXT, "density", "how the paper's search picks a dimension: density or cardinality"),
    "theta": ("theta", _REAL, 1.0, "at least 1; a larger theta peels faster and more coarsely"),
    "minSize": ("min_size", _AS_IS, None, "the fewest values in a block: a number, or numbers by column"),
    "maxSize": ("max_size", _AS_IS, None, "the most values in a block: a number, or numbers by column"),
    "bucket": ("bucket", _AS_IS, None, "a span of time or a width for numbers, by column"),
    "timeFormat": ("time_format", _AS_IS, None, "how times are written, by column"),
    "exclude": ("exclude", _AS_IS, None, "values whose rows are left out, by column"),
    "missing": ("missing", _TEXT, "keep", "keep or drop a row with a missing dimension value"),
    "badRows": ("bad_rows", _TEXT, "fail", "fail or skip on an unusable row"),
    "workDir": ("work_dir", _TEXT, None, "a folder for work data that all machines share"),
    "localBelow": ("local_below", _WHOLE, None, "the driver takes over at this many tuples; 0 means never"),
    "rule": (None, _TEXT, "graded", "how rows are scored: graded or paper"),
    "scoreCol": (None, _TEXT, "dcube_score", "the column that transform puts a row's score in"),
    "blockCol": (None, _TEXT, "dcube_block", "the column that transform puts a row's block in"),
}
_FILES = "name string, content binary"
_PIECE = 4 << 20


class _DCubeParams(Params):  # type: ignore[misc]
    """Has each of `_PARAMS` as a Param, with its getter and setter, as in getInputCols and setInputCols."""

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**{name: default for name, (_, _, default, _) in _PARAMS.items() if default is not None})

    def setParams(self, **params: Any) -> Any:
        for name in params.keys() - _PARAMS.keys():
            raise TypeError(f"{type(self).__name__} has no Param {name!r}; it has {', '.join(_PARAMS)}")
        return self._set(**params)

    def _value(self, name: str) -> Any:
        return self.getOrDefault(name) if self.isDefined(name) else None


def _declare(name: str, converter: Any, description: str) -> None:
    setattr(_DCubeParams, name, Param(Params._dummy(), name, description, converter))
    title = name[0].upper() + name[1:]
    setattr(_DCubeParams, f"get{title}", lambda self: self._value(name))
    setattr(_DCubeParams, f"set{title}", lambda self, value: self._set(**{name: value}))


for _name, (_, _converter, _, _description) in _PARAMS.items():
    _declare(_name, _converter, _description)


class DCube(Estimator, _DCubeParams, DefaultParamsReadable, DefaultParamsWritable):  # type: ignore[misc]
    """Finds dense blocks in a DataFrame. `explainParams()` lists the keyword arguments.

    model = DCube(inputCols=["user", "item", "day"], k=5).fit(df)
    model.blocks.show()
    model.transform(df).where("dcube_block = 1")
    """

    def __init__(self, **params: Any) -> None:
        super().__init__()
        self.setParams(**params)

    def write(self) -> Any:
        return _Writer(self)

    def _fit(self, dataset: Any) -> "DCubeModel":
        given = {keyword: self._value(name) for name, (keyword, *_) in _PARAMS.items() if keyword}
        model: DCubeModel = self._copyValues(DCubeModel(api.detect(dataset, **given), dataset.sparkSession))
        return model


class DCubeModel(Model, _DCubeParams, DefaultParamsReadable, DefaultParamsWritable):  # type: ignore[misc]
    """The blocks that were found. `transform` adds a score and a block to each row."""

    def __init__(self, result: Result | None = None, spark: Any = None) -> None:
        super().__init__()
        self._result, self._spark = result, spark

    @property
    def result(self) -> Result:
        """The result, with its report. A model that was loaded lacks the blocks' tuples."""
        if self._result is None:
            raise DCubeError("this model has not been fitted; get one from DCube.fit or DCubeModel.load")
        return self._result

    @property
    def blocks(self) -> Any:
        """A DataFrame with a row for each block: rank, found, shape, mass and density."""
        return small_frame(self._session, stored.blocks_table(self.result))

    @property
    def blockValues(self) -> Any:
        """A DataFrame with a row for each value of each block: block, dimension, value, mass and total_mass."""
        return small_frame(self._session, stored.values_table(self.result))

    @property
    def _session(self) -> Any:
        from pyspark.sql import SparkSession

        return self._spark or SparkSession.active()

    def _transform(self, dataset: Any) -> Any:
        names = {"dcube_score": self._value("scoreCol"), "dcube_block": self._value("blockCol")}
        for name in set(names.values()) & set(dataset.columns):
            raise ValueError(f"the column {name} already exists; set scoreCol and blockCol to new names")
        # Scoring replaces columns of its own names, which an earlier stage may have added.
        aside = [f"{name} (earlier)" if name in names else name for name in dataset.columns]
        scored = self.result.score(dataset.toDF(*aside), self._value("rule"))
        return scored.toDF(*dataset.columns, *names.values())

    def write(self) -> Any:
        return _ModelWriter(self).session(self._session)

    @classmethod
    def read(cls) -> Any:
        return _ModelReader(cls)


class _Writer(DefaultParamsWriter):  # type: ignore[misc]
    def _handleOverwrite(self, path: str) -> None:
        if cluster_of(self.sparkSession).is_classic:
            super()._handleOverwrite(path)
        else:  # pyspark's own way needs a JVM.
            from pyspark.ml.connect.readwrite import RemoteMLWriter

            RemoteMLWriter.handleOverwrite(path, True)


class _ModelWriter(_Writer):
    """Stores the files of a saved result as rows, so that a model goes wherever Spark can write."""

    def saveImpl(self, path: str) -> None:
        with tempfile.TemporaryDirectory(prefix="dcube-") as temporary:
            folder = locate(temporary) / "result"
            stored.save(replace(self.instance.result, bad_rows=None, _write_tuples=lambda _: None), folder, False)
            files = {name: bytes((folder / name).read()) for name in folder.files()}
        rows = [
            (f"{name}:{start:012d}", bytearray(data[start : start + _PIECE]))
            for name, data in files.items()
            for start in range(0, len(data), _PIECE)
        ]
        super().saveImpl(path)
        self.sparkSession.createDataFrame(rows, _FILES).coalesce(1).write.parquet(posixpath.join(path, "data"))


class _ModelReader(DefaultParamsReader):  # type: ignore[misc]
    def load(self, path: str) -> DCubeModel:
        model: DCubeModel = super().load(path)
        files: dict[str, list[Any]] = {}
        for name, content in sorted(
            self.sparkSession.read.schema(_FILES).parquet(posixpath.join(path, "data")).collect()
        ):
            files.setdefault(name.rpartition(":")[0], []).append(bytes(content))
        with tempfile.TemporaryDirectory(prefix="dcube-") as temporary:
            folder = locate(temporary)
            for name, pieces in files.items():
                folder.inside(name).write(*pieces)
            model._result, model._spark = replace(stored.load(folder), _write_tuples=None), self.sparkSession
        return model
