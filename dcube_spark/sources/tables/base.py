"""What the readers of a table's log share."""

import contextlib
import importlib
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from dcube_spark.core.errors import DCubeError, InputError, first_line, is_transient
from dcube_spark.storage.location import Location, split_uri

THROUGH_SPARK = "read it with Spark, and pass the table or the DataFrame"


def library(module: str, extra: str, what: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{what}, which needs the extra '{extra}': pip install {module.partition('.')[0]}; or {THROUGH_SPARK}"
        ) from None


@contextlib.contextmanager
def log_errors(what: str) -> Iterator[None]:
    try:
        yield
    except (DCubeError, MemoryError):
        raise
    except Exception as error:  # Both libraries raise classes of their own, and whatever their parsers do.
        if is_transient(error):
            raise
        raise InputError(f"{what}, whose log cannot be read ({first_line(error)}); {THROUGH_SPARK}") from error


def beside(root: Location, uri: str) -> Location:
    """The place of an absolute URI from a table's log. It is on the table's own file system, whatever its scheme."""
    _, authority, path = split_uri(uri) or ("", "", uri)
    return root.at(path if root.path.startswith("/") else authority + path)


def partition_text(value: pa.Scalar) -> str | None:
    return None if not value.is_valid else str(value.cast(pa.string()).as_py())
