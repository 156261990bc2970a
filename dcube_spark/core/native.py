"""Finds the compiled kernels, where the installation has them."""

import importlib
import os
from types import ModuleType

# The compiled hash tables are seeded anew in each process, so that no input can be made to collide in them.
HASH_SEED = int.from_bytes(os.urandom(8), "little")


def compiled(name: str) -> ModuleType | None:
    """The compiled module of that name, or None if it was not built or DCUBE_NATIVE=0 turns it off."""
    if os.environ.get("DCUBE_NATIVE") == "0":
        return None
    try:
        return importlib.import_module(name)
    except ImportError:
        return None
