"""`mapInArrow` where there is no pandas."""

import importlib
import threading
from collections.abc import Callable
from typing import Any

_CHECK = "require_minimum_pandas_version"
_patching = threading.Lock()


def map_in_arrow(frame: Any, function: Callable[..., Any], schema: Any) -> Any:
    """Classic pyspark builds this on `pandas_udf`, and so demands a pandas that it never uses. It is told not to."""
    module = importlib.import_module("pyspark.sql.pandas.functions")
    with _patching:
        check = getattr(module, _CHECK, None)
        setattr(module, _CHECK, lambda: None)
        try:
            return frame.mapInArrow(function, schema)
        finally:
            setattr(module, _CHECK, check)
