"""Every use of a name that pyspark keeps private or does not document. Check this file against each new Spark."""

import importlib
import socket
import threading
import traceback
from collections.abc import Callable
from typing import IO, Any

_PANDAS_CHECK = "require_minimum_pandas_version"
_patching = threading.Lock()


def launch_jvm(settings: Any, log: IO[bytes] | None) -> Any:
    """The gateway to this process's JVM. A new one writes its standard error to `log`, if that is given."""
    from pyspark import SparkContext
    from pyspark.java_gateway import launch_gateway

    gateway = SparkContext._gateway or launch_gateway(settings, {} if log is None else {"stderr": log})
    SparkContext._ensure_initialized(gateway=gateway)
    return gateway


def running_jvm() -> Any:
    """The JVM that spark-submit or `launch_jvm` started, before there is a session."""
    from pyspark import SparkContext

    SparkContext._ensure_initialized()
    return SparkContext._jvm


def socket_to_executor() -> socket.socket | None:
    """In one of Spark's Python workers, its connection to the JVM. It is a variable of the function that runs tasks."""
    for frame, _ in traceback.walk_stack(None):
        if frame.f_code.co_name == "worker" and isinstance(found := frame.f_locals.get("sock"), socket.socket):
            return found
    return None


def jvm_of(spark: Any) -> Any:
    return spark._jvm


def hadoop_settings_of(spark: Any) -> Any:
    """Hadoop's Configuration, with the session's own settings in it."""
    return spark._jsparkSession.sessionState().newHadoopConf()


def channel_of(spark: Any) -> Any:
    """The gRPC channel of a Connect session."""
    return spark.client._channel


def map_in_arrow(frame: Any, function: Callable[..., Any], schema: Any) -> Any:
    """Classic pyspark builds this on `pandas_udf`, and so demands a pandas that it never uses. It is told not to."""
    module = importlib.import_module("pyspark.sql.pandas.functions")
    with _patching:
        check = getattr(module, _PANDAS_CHECK, None)
        setattr(module, _PANDAS_CHECK, lambda: None)
        try:
            return frame.mapInArrow(function, schema)
        finally:
            setattr(module, _PANDAS_CHECK, check)


def spark_schema(schema: Any) -> Any:
    """An Arrow schema as Spark's. A time with no zone stays one."""
    from pyspark.sql.pandas.types import from_arrow_schema

    return from_arrow_schema(schema, prefer_timestamp_ntz=True)


def param_of_a_class(name: str, description: str, converter: Any) -> Any:
    """A Param that belongs to no instance yet."""
    from pyspark.ml.param import Param, Params

    return Param(Params._dummy(), name, description, converter)


def clear_classic_model(spark: Any, path: str) -> None:
    from pyspark.ml.util import MLWriter

    MLWriter().session(spark)._handleOverwrite(path)


def clear_connect_model(path: str) -> None:
    from pyspark.ml.connect.readwrite import RemoteMLWriter

    RemoteMLWriter.handleOverwrite(path, True)


class ClearsItsPath:
    """Makes an MLWriter overwrite by `clear`, since pyspark's own way needs a JVM."""

    def clear(self, path: str) -> None:
        raise NotImplementedError

    def _handleOverwrite(self, path: str) -> None:
        self.clear(path)
