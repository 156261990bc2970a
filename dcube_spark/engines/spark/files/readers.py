"""Asks Spark to read files so that it passes over none, whatever the session's settings."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from dcube_spark.storage.location import Location

_LENIENCIES = ("ignoreCorruptFiles", "ignoreMissingFiles")
# For each session that runs are reading from: how many they are, and the settings that the last must put back.
_strict: dict[Any, tuple[int, dict[str, str]]] = {}
_changing = threading.Lock()


def spark_uri(location: Location, reading: bool = False) -> str:
    """The location as Spark names it. Its readers take a path as a glob."""
    uri = f"file://{location.path}" if location.is_local else str(location)
    return "".join("\\" + c if c in "*?[]{}\\" else c for c in uri) if reading else uri


def strict_reader(spark: Any) -> Any:
    """A DataFrameReader for which a damaged or missing file is an error."""
    return spark.read.options(**dict.fromkeys(_LENIENCIES, "false"))


def setting_of(spark: Any, name: str) -> str | None:
    """A setting of the session, or None. Databricks serverless raises for most names, even if given a default."""
    try:
        value: str | None = spark.conf.get(name)
        return value
    except Exception:
        return None


def leniencies(spark: Any) -> dict[str, str]:
    """The session's settings that make Spark pass over files."""
    values = {name: setting_of(spark, name) or "" for name in (f"spark.sql.files.{own}" for own in _LENIENCIES)}
    return {name: value for name, value in values.items() if value.strip().lower() == "true"}


@contextlib.contextmanager
def strict_session(spark: Any) -> Iterator[None]:
    """The same for a table or the user's DataFrame, which take no reader's options. The settings are then put back."""
    with _changing:
        readers, theirs = _strict.get(spark) or (0, leniencies(spark))
        for name in theirs:
            spark.conf.set(name, "false")
        _strict[spark] = readers + 1, theirs
    try:
        yield
    finally:
        with _changing:
            if (readers := _strict.pop(spark)[0] - 1) > 0:
                _strict[spark] = readers, theirs
            else:
                for name, value in theirs.items():
                    spark.conf.set(name, value)
