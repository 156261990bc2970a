"""Finds a path outside any run on Spark. A session that this process has still decides who may open it."""

import os
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.storage.location import Location, PathLike, locate, redacted, split_uri

if TYPE_CHECKING:
    from dcube_spark.engines.spark.paths import PathResolver

# The schemes that only Hadoop uses. Under these, a user expects its settings to hold even with no Spark running.
_HADOOPS_OWN = ("s3a", "s3n")


def locate_guarded(path: PathLike, settings: Mapping[str, str] | None = None) -> Location:
    """As on one machine, unless Hadoop guards the store. `settings` are those of a session that has stopped."""
    if isinstance(path, Location) or (parts := split_uri(uri := os.fspath(path))) is None or parts[0] == "file":
        return locate(path)
    if (paths := _paths_of_session(uri)) is not None:
        return locate(uri) if paths.guard_of(uri) is None else paths.locate(uri)
    from dcube_spark.storage import hadoop_settings

    settings = settings or (hadoop_settings.in_files() if parts[0] in _HADOOPS_OWN else {})
    if (setting := hadoop_settings.beyond_pyarrow(*parts[:2], settings)) is not None:
        raise InputError(
            redacted(
                f"Hadoop's setting {setting} guards {uri}, so only a running Spark may open it; use --engine spark"
            )
        )
    return locate(uri)


def locate_saved(path: PathLike) -> Location:
    """As on one machine. If that finds nothing and this process has a Spark session, then as a run on it would."""
    paths = _paths_of_session(path)
    try:
        location = locate_guarded(path)
        if paths is None or not location.is_local or location.exists():
            return location
    except InputError:
        if paths is None:
            raise
    return paths.locate(path)


def _paths_of_session(path: PathLike) -> "PathResolver | None":
    if "pyspark" not in sys.modules or isinstance(path, Location):
        return None
    from dcube_spark.engines.spark.paths import PathResolver
    from dcube_spark.engines.spark.session import active_session, cluster_of

    session = active_session()
    return None if session is None else PathResolver(cluster_of(session), os.fspath(path), "auto", Progress())
