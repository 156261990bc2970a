"""Tells one state of this package's code from another. Two checkouts may differ and still have the same version."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib import resources
from typing import Any


@cache
def code_digest() -> str:
    """It is the same for a checkout, a wheel and a zip file of the same code, whatever their line ends.

    The compiled kernels are left out: a worker may lack them, and they give the same results as their Python forms.
    """
    digest = hashlib.sha256()
    for path, source in package_files():
        digest.update(path.encode() + b"\0" + source.replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:12]


def package_files() -> Iterator[tuple[str, bytes]]:
    """The path and the bytes of each module, and of the report's scripts and styles, in order of path."""
    return _files_in(resources.files("dcube_spark"), "dcube_spark")


def _files_in(folder: Any, path: str) -> Iterator[tuple[str, bytes]]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        stem, _, suffix = entry.name.partition(".")
        if not stem.isidentifier():  # Such as an editor's backup.
            continue
        if suffix in ("py", "js", "css"):
            yield f"{path}/{entry.name}", entry.read_bytes()
        elif not suffix and entry.is_dir() and entry.name != "__pycache__":
            yield from _files_in(entry, f"{path}/{entry.name}")
