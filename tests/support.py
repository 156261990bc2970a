"""Data and helpers that several test files use."""

import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
DATA = {
    "darpa": ("data/darpa.zip", "1,2,3"),
    "kdd": ("data/kddcup99_10_percent.csv.gz", "2,3,5,6,4,23,24"),
}
DCUBE = [sys.executable, "-m", "dcube_spark"]


def need(present, what):
    """Skip a test for want of something that CI always has."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"needs {what}")


def shared(name):
    need((SHARED / name).exists(), f"../shared/{name}")
    return SHARED / name


def expected_cases(name):
    """The cases of a file in ../shared/expected, or one stand-in that skips or fails if it is absent."""
    path = SHARED / "expected" / name
    return json.loads(path.read_text())["cases"] if path.exists() else [None]


def case_name(case):
    return "-".join(str(value) for value in (case or {}).values() if isinstance(value, str | int))


def random_tuples(seed, order=None, most_values=7, most_tuples=60, most_mass=None):
    """A small skewed tensor with repeated cells, zero masses and many ties."""
    rng = random.Random(seed)
    sizes = [rng.randint(1, most_values) for _ in range(order or rng.choice([1, 2, 2, 3, 3, 3, 4, 5]))]
    most_mass = most_mass or rng.choice([1, 3, 50])
    tuples = [
        (
            tuple(min(rng.randrange(size), rng.randrange(size + 1)) for size in sizes),
            rng.randint(most_mass == 1, most_mass),
        )
        for _ in range(rng.randint(1, most_tuples))
    ]
    return [*tuples, (tuples[0][0], 1)]


def as_table(tuples):
    columns = {f"d{n}": values for n, values in enumerate(zip(*(cell for cell, _ in tuples), strict=True))}
    return pa.table(columns | {"m": [mass for _, mass in tuples]})


def columns_of(tuples):
    return {"dims": [f"d{n}" for n in range(len(tuples[0][0]))], "measure": "m"}


def as_found(result):
    """Each block's value sets, mass and density, in the order found."""
    blocks = sorted(result.blocks, key=lambda block: block.found)
    return [([set(values) for values in b.values.values()], b.mass, b.density) for b in blocks]


def dcube_after(setup):
    """The command, in a process that first runs some Python. `preexec_fn` would crash now and then beside gRPC."""
    start = "os.execv(sys.executable, [sys.executable, *sys.argv[1:]])"
    return [sys.executable, "-c", f"import os, resource, signal, sys; {setup}; {start}", *DCUBE[1:]]


def run_dcube(*arguments, largest_file=None, **options):
    """The command in a process of its own. To a writer, a limit on the size of files looks like a full disk."""
    limit = f"resource.setrlimit(resource.RLIMIT_FSIZE, ({largest_file}, {largest_file}))"
    command = DCUBE if largest_file is None else dcube_after(limit)
    return subprocess.run([*command, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def copy_of_package(folder):
    return Path(shutil.copytree(ROOT / "dcube_spark", folder / "dcube_spark", ignore=shutil.ignore_patterns("*.pyc")))


def files_below(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*"))


def write_rows(path, rows, sep=","):
    Path(path).write_text("".join(sep.join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path
