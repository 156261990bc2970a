"""The three searches as pyspark.ml Estimators and Models, on classic Spark and on Spark Connect."""

import os
import posixpath
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from pyspark.ml import Estimator, Model
from pyspark.ml.param import Params, TypeConverters
from pyspark.ml.util import DefaultParamsReadable, DefaultParamsReader, DefaultParamsWritable, DefaultParamsWriter

from dcube_spark import api
from dcube_spark.api import Result
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import DCubeError, InputError
from dcube_spark.core.options import described
from dcube_spark.engines.options import RunOptions
from dcube_spark.engines.spark import internals
from dcube_spark.engines.spark.outputs.tables import small_frame
from dcube_spark.engines.spark.session import cluster_of
from dcube_spark.results import stored
from dcube_spark.results.actors import actors_table
from dcube_spark.results.tables import blocks_table, values_table
from dcube_spark.scoring.options import BLOCK, SCORE, ScoreOptions
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.search.dense.options import AUTO, SearchOptions
from dcube_spark.search.rings.options import RingOptions
from dcube_spark.storage.location import locate

__all__ = ["DCube", "DCubeModel", "Rings", "RingsModel", "Scan", "ScanModel"]

_TEXT, _WHOLE, _REAL = TypeConverters.toString, TypeConverters.toInt, TypeConverters.toFloat
_AS_IS = TypeConverters.identity


def _whole_or_auto(value: Any) -> Any:
    return value if value == AUTO else _WHOLE(value)


def _path_or_texts(value: Any) -> Any:
    """A Param is saved as JSON, so it can hold no set, Series or path object."""
    return os.fspath(value) if isinstance(value, str | os.PathLike) else [str(item) for item in value]


# Each Param's option in the API, which has its default and its meaning, and its converter.
_READING = {
    "bucket": ("bucket", _AS_IS), "timeFormat": ("time_format", _AS_IS), "exclude": ("exclude", _AS_IS),
    "missing": ("missing", _TEXT), "badRows": ("bad_rows", _TEXT), "workDir": ("work_dir", _TEXT),
    "localBelow": ("local_below", _WHOLE),
}  # fmt: skip
_DETECTING = {
    "inputCols": ("dims", TypeConverters.toListString), "measureCol": ("measure", _TEXT),
    "k": ("k", _whole_or_auto), "density": ("density", _TEXT), "alpha": ("alpha", _REAL),
    "method": ("method", _TEXT), "policy": ("policy", _TEXT), "theta": ("theta", _REAL),
    "minSize": ("min_size", _AS_IS), "maxSize": ("max_size", _AS_IS),
} | _READING  # fmt: skip
_RINGS = {
    "actorCol": ("actor", _TEXT), "targetCol": ("target", _TEXT), "timeCol": ("time", _TEXT),
    "communities": ("communities", TypeConverters.toBoolean), "effort": ("effort", _WHOLE),
} | _READING  # fmt: skip
_SCAN = {
    "actorCol": ("actor", _TEXT), "timeCol": ("time", _TEXT), "counterpartyCol": ("counterparty", _TEXT),
    "profiles": ("profiles", _TEXT), "ignoreCols": ("ignore", TypeConverters.toListString), "role": ("role", _AS_IS),
    "known": ("known", _path_or_texts), "effort": ("effort", _WHOLE),
} | _READING  # fmt: skip
_OPTIONS = {
    name: option
    for group in (InputOptions, SearchOptions, ScanOptions, RingOptions, RunOptions, ScoreOptions)
    for name, option in group.declared().items()
}
_FILES = "name string, content binary"
_PIECE = 4 << 20

_Table = Mapping[str, tuple[str, Any]]
_ParamsT = TypeVar("_ParamsT", bound="type[_Params]")


class _Params(Params):  # type: ignore[misc]
    _defaults: ClassVar[dict[str, Any]]

    def __init__(self) -> None:
        super().__init__()
        self._setDefault(**{name: default for name, default in self._defaults.items() if default is not None})

    def setParams(self, **params: Any) -> Any:
        for name in params.keys() - self._defaults.keys():
            raise TypeError(f"{type(self).__name__} has no Param {name!r}; it has {', '.join(self._defaults)}")
        return self._set(**params)

    def _value(self, name: str) -> Any:
        return self.getOrDefault(name) if self.isDefined(name) else None

    def _keywords(self, table: _Table) -> dict[str, Any]:
        return {keyword: self._value(name) for name, (keyword, _) in table.items()}


def _with_params(table: _Table) -> Callable[[_ParamsT], _ParamsT]:
    """Gives a class these Params and those of the output, each with a getter and a setter, as in getK and setK."""
    params = {
        name: (converter, _OPTIONS[option]["default"], described(_OPTIONS[option]))
        for name, (option, converter) in table.items()
    } | {
        "scoreCol": (_TEXT, SCORE, "the column that transform puts a row's score in"),
        "blockCol": (_TEXT, BLOCK, "the column that transform puts a row's block in"),
    }

    def declare(cls: _ParamsT) -> _ParamsT:
        cls._defaults = {name: default for name, (_, default, _) in params.items()}
        for name, (converter, _, description) in params.items():
            setattr(cls, name, internals.param_of_a_class(name, description, converter))
            title = name[0].upper() + name[1:]
            setattr(cls, f"get{title}", _getter(name))
            setattr(cls, f"set{title}", _setter(name))
        return cls

    return declare


def _getter(name: str) -> Callable[..., Any]:
    return lambda self: self._value(name)


def _setter(name: str) -> Callable[..., Any]:
    return lambda self, value: self._set(**{name: value})


@_with_params(_DETECTING | {"rule": ("rule", _TEXT)})
class _DCubeParams(_Params):
    pass


@_with_params(_RINGS)
class _RingsParams(_Params):
    pass


@_with_params(_SCAN)
class _ScanParams(_Params):
    pass


class _Estimator(Estimator, _Params, DefaultParamsReadable, DefaultParamsWritable):  # type: ignore[misc]
    def __init__(self, **params: Any) -> None:
        super().__init__()
        self.setParams(**params)

    def write(self) -> Any:
        return _Writer(self)


class DCube(_Estimator, _DCubeParams):
    """Finds dense blocks in a DataFrame. `explainParams()` lists the keyword arguments.

    model = DCube(inputCols=["user", "item", "day"], k=5).fit(df)
    model.blocks.show()
    model.transform(df).where("dcube_block = 1")
    """

    def _fit(self, dataset: Any) -> "DCubeModel":
        result = api.detect(dataset, **self._keywords(_DETECTING))
        model: DCubeModel = self._copyValues(DCubeModel(result, dataset.sparkSession))
        return model


class Rings(_Estimator, _RingsParams):
    """Finds rings and pile-ons in a DataFrame. `explainParams()` lists the keyword arguments.

    model = Rings(actorCol="user", targetCol="item", timeCol="time").fit(df)
    model.blocks.show()
    model.transform(df).where("dcube_block IS NOT NULL")
    """

    def _fit(self, dataset: Any) -> "RingsModel":
        for name in ("actorCol", "targetCol"):
            if not self.isDefined(name):
                raise InputError(f"Rings needs {name}, the name of a column")
        result = api.rings(dataset, **self._keywords(_RINGS))
        model: RingsModel = self._copyValues(RingsModel(result, dataset.sparkSession))
        return model


class Scan(_Estimator, _ScanParams):
    """Finds cases in all the columns of a DataFrame. `explainParams()` lists the keyword arguments.

    model = Scan(actorCol="account", timeCol="time").fit(df)
    model.actors.where("strong AND NOT victim").show()
    model.transform(df).where("dcube_score > 0.5")
    """

    def _fit(self, dataset: Any) -> "ScanModel":
        if not self.isDefined("actorCol"):
            raise InputError("Scan needs actorCol, the name of a column")
        result = api.scan(dataset, **self._keywords(_SCAN))
        model: ScanModel = self._copyValues(ScanModel(result, dataset.sparkSession))
        return model


class _Model(Model, _Params, DefaultParamsReadable, DefaultParamsWritable):  # type: ignore[misc]
    def __init__(self, result: Result | None = None, spark: Any = None) -> None:
        super().__init__()
        self._result, self._spark = result, spark

    @property
    def result(self) -> Result:
        """The result, with its report. A model that was loaded lacks the blocks' tuples."""
        if self._result is None:
            name = type(self).__name__
            raise DCubeError(f"this model has not been fitted; get one from {name[:-5]}.fit or {name}.load")
        return self._result

    @property
    def blocks(self) -> Any:
        """A DataFrame with a row for each block, and the columns of a result's blocks.parquet."""
        return small_frame(self._session, blocks_table(self.result))

    @property
    def blockValues(self) -> Any:
        """A DataFrame with a row for each value of each block: block, dimension, value, mass and total_mass."""
        return small_frame(self._session, values_table(self.result))

    @property
    def _session(self) -> Any:
        from pyspark.sql import SparkSession

        return self._spark or SparkSession.active()

    def _transform(self, dataset: Any) -> Any:
        names = {SCORE: self._value("scoreCol"), BLOCK: self._value("blockCol")}
        for name in set(names.values()) & set(dataset.columns):
            raise ValueError(f"the column {name} already exists; set scoreCol and blockCol to new names")
        # Scoring replaces columns of its own names, which an earlier stage may have added.
        aside = [f"{name} (earlier)" if name in names else name for name in dataset.columns]
        rule = self._value("rule") if self.hasParam("rule") else ScoreOptions.rule
        scored = self.result.score(dataset.toDF(*aside), rule)
        return scored.toDF(*dataset.columns, *names.values())

    def write(self) -> Any:
        return _ModelWriter(self).session(self._session)

    @classmethod
    def read(cls) -> Any:
        return _ModelReader(cls)


class DCubeModel(_Model, _DCubeParams):
    """The blocks that were found. `transform` adds a score and a block to each row."""


class RingsModel(_Model, _RingsParams):
    """The rings and pile-ons that were found. `transform` adds to each row the evidence and the rank of its finding."""


class ScanModel(_Model, _ScanParams):
    """The cases that were found. `transform` adds to each row the risk of its actor, and the rank of its case."""

    @property
    def actors(self) -> Any:
        """A DataFrame with a row for each actor in a case: the actor, risk, case, strong, victim and reason.

        With `known`, it has a row for each actor that is tied to those too, and the columns known and case_risk.
        """
        return small_frame(self._session, actors_table(self.result))


class _Writer(internals.ClearsItsPath, DefaultParamsWriter):  # type: ignore[misc]
    def clear(self, path: str) -> None:
        cluster_of(self.sparkSession).clear_model(path)


class _ModelWriter(_Writer):
    """Stores the files of a saved result as rows, so that a model goes wherever Spark can write."""

    def saveImpl(self, path: str) -> None:
        with tempfile.TemporaryDirectory(prefix="dcube-") as temporary:
            folder = locate(temporary) / "result"
            stored.save(replace(self.instance.result, bad_rows=None), folder, False, None, {})
            files = {name: bytes((folder / name).read()) for name in folder.files()}
        rows = [
            (f"{name}:{start:012d}", bytearray(data[start : start + _PIECE]))
            for name, data in files.items()
            for start in range(0, len(data), _PIECE)
        ]
        super().saveImpl(path)
        self.sparkSession.createDataFrame(rows, _FILES).coalesce(1).write.parquet(posixpath.join(path, "data"))


class _ModelReader(DefaultParamsReader):  # type: ignore[misc]
    def load(self, path: str) -> _Model:
        model: _Model = super().load(path)
        files: dict[str, list[Any]] = {}
        for name, content in sorted(
            self.sparkSession.read.schema(_FILES).parquet(posixpath.join(path, "data")).collect()
        ):
            files.setdefault(name.rpartition(":")[0], []).append(bytes(content))
        with tempfile.TemporaryDirectory(prefix="dcube-") as temporary:
            folder = locate(temporary)
            for name, pieces in files.items():
                folder.inside(name).write(*pieces)
            model._result, model._spark = replace(api.load(temporary), tuples=None), self.sparkSession
        return model
