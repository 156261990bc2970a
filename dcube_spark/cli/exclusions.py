"""Reads the file of --exclude-file: plain lines, or any table that `members` wrote."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from dcube_spark.cleaning.buckets import is_subnet
from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions, pairs
from dcube_spark.core.errors import InputError
from dcube_spark.sources.files import Files
from dcube_spark.sources.value_lists import OF_MEMBERS, columns_in, lines_in, unguarded
from dcube_spark.storage.location import locate


def exclusions_in(given: str, buckets: Sequence[str]) -> list[str]:
    """The items of --exclude for `[COL=]FILE`. `buckets` are those of --bucket."""
    column, _, path = ("", "", given) if Path(given).exists() or "=" not in given else given.partition("=")
    try:
        data = Path(path).read_bytes()
        if (members := _members(path, data)) is not None:
            return _chosen(members, column, path, buckets)
        lines = lines_in(data)
    except (OSError, UnicodeError) as error:
        raise InputError(f"--exclude-file cannot read {path}: {getattr(error, 'strerror', error)}") from error
    return [f"{column}={line}" if column else line for line in lines]


def _members(path: str, data: bytes) -> dict[str, list[str]] | None:
    """The values of each dimension, if the file is a table of members."""
    if data.strip() == b"[]":
        return {}
    found: dict[str, list[str]] = {}
    with contextlib.suppress(InputError):
        is_file = Path(path).is_file() and data
        if is_file and (columns := columns_in(Files(locate(path), path), OF_MEMBERS, InputOptions())):
            for dims, values in zip(*columns, strict=True):
                for dim, value in zip(dims.decoded().to_pylist(), values.decoded().to_pylist(), strict=True):
                    found.setdefault(dim, []).extend({value or "", unguarded(value or "")})
            return found
    return None


def _chosen(members: dict[str, list[str]], column: str, path: str, buckets: Sequence[str]) -> list[str]:
    listed = ", ".join(members)
    if not column:
        for name in (
            name for name, spec in pairs(buckets, "bucket") if matches(name, list(members)) and not is_subnet(spec)
        ):
            raise InputError(
                f"{path} lists buckets of {name!r}, which cannot be excluded; "
                f"choose among {listed} with --exclude-file COL={path}"
            )
        return [f"{dim}={value}" for dim, values in members.items() for value in values]
    places = matches(column, list(members)) or list(range(len(members)))
    if len(places) > 1:
        raise InputError(f"{path} lists the members of {listed}, and none of {column!r}")
    return [f"{column}={value}" for place in places for value in list(members.values())[place]]
