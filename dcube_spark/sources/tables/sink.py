"""The files that a file sink of Structured Streaming has committed. A batch that failed leaves others behind."""

import json
import re
from urllib.parse import unquote

from dcube_spark.core.errors import InputError
from dcube_spark.storage.location import Location

LOG = "_spark_metadata"


def committed(root: Location) -> set[str]:
    """The names of the files. Each holds a UUID, so it needs no folder, and still holds if the sink was moved."""
    batches = sorted(
        (int(numbered[1]), numbered[0])
        for name in (root / LOG).files()
        if (numbered := re.fullmatch(r"(\d+)(\.compact)?", name))
    )
    # A compact file repeats all the batches before it.
    first = max((number for number, name in batches if name.endswith("compact")), default=0)
    names = set[str]()
    for log in (root / LOG / name for number, name in batches if number >= first):
        try:
            version, *lines = bytes(log.read()).decode().splitlines()
            if version != "v1":
                raise ValueError(version)
            for entry in map(json.loads, filter(None, lines)):
                name = unquote(entry["path"].rpartition("/")[2])
                (names.discard if entry.get("action") == "delete" else names.add)(name)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{log} is not a streaming sink's log that dcube knows; read the folder with Spark"
            ) from None
    return names
