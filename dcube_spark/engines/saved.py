"""Finds a saved result outside any run."""

import os
import sys

from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.storage.location import Location, PathLike, locate


def locate_saved(path: PathLike) -> Location:
    """As on one machine. If that finds nothing and this process has a Spark session, then as a run on it would."""
    session = None
    if "pyspark" in sys.modules:
        from dcube_spark.engines.spark.session import active_session

        session = active_session()
    try:
        location = locate(path)
        if session is None or not location.is_local or location.exists():
            return location
    except InputError:
        if session is None:
            raise
    from dcube_spark.engines.spark.paths import PathResolver
    from dcube_spark.engines.spark.session import cluster_of

    return PathResolver(cluster_of(session), os.fspath(path), "auto", Progress()).locate(path)
