"""What the benchmarks share: timed processes, the data sets, and a table of ratios."""

import argparse
import compileall
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"
DCUBE = [sys.executable, "-m", "dcube_spark"]
PAPER = ["--method", "paper", "--density", "geo"]
CODED = ["--dims", "1,2,3", "--measure", "4"]
READ_PARQUET = (
    "import sys, time, pyarrow.parquet as p; t = time.time(); p.read_table(sys.argv[1]); print(time.time() - t)"
)
# Otherwise every Spark that a benchmark starts would listen on the network.
os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"

# A child's peak RSS starts from its parent's, so a small process of its own starts and measures each one.
_LAUNCHER = """
import os, subprocess, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print("measured", time.perf_counter() - started, usage.ru_maxrss / 1024, file=sys.stderr)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass
class Timed:
    seconds: float
    megabytes: float
    out: str
    log: str

    @property
    def blocks(self):
        return json.loads(self.out)["blocks"]

    @property
    def search(self):
        """dcube's own time for the search, or a peer's "Running time"."""
        return float(re.search(r"(?:search|Running time:) ([\d.]+)", self.log + self.out)[1])


def timed(*command, repeat=1, env=None):
    """Run a whole process. Of several runs, the one with the median time is given."""
    runs = []
    for _ in range(repeat):
        launch = [sys.executable, "-c", _LAUNCHER, *map(str, command)]
        done = subprocess.run(launch, capture_output=True, text=True, env=os.environ | (env or {}))
        if done.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr[-3000:]}")
        seconds, megabytes = map(float, re.findall(r"measured (\S+) (\S+)", done.stderr)[-1])
        runs.append(Timed(seconds, megabytes, done.stdout, done.stderr))
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def detect(*arguments, **options):
    return timed(*DCUBE, "detect", *arguments, "--json", **options)


def peer(jar, main, data, *arguments, repeat=1):
    with tempfile.TemporaryDirectory(dir=Path(data).parent) as out:
        return timed("java", "-Xmx12g", "-cp", jar, main, data, out, *arguments, repeat=repeat)


def median_seconds(work, repeat=3):
    def once():
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return statistics.median(once() for _ in range(repeat))


def same_blocks(ours, reference):
    """Whether the masses of dcube's blocks, in the order found, are those that the reference printed."""
    masses = [block["mass"] for block in sorted(ours.blocks, key=lambda block: block["found"])]
    return masses == [int(mass) for mass in re.findall(r"Mass: (\d+)", reference.out)]


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:,.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def heading(*cells):
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


class Data:
    """Makes each data set once, in a folder that later runs can use again."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)

    def need_room(self, gigabytes):
        if shutil.disk_usage(self.folder).free < gigabytes << 30:
            sys.exit(f"this needs {gigabytes} GB free in {self.folder}")

    def remove(self, *paths):
        for path in paths:
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def _csv(self, tuples, order=3, cardinality="1e5"):
        return self.folder / f"random-{tuples}-{order}-{cardinality}.csv"

    def has_synthetic(self, *shape, **more):
        return self._csv(*shape, **more).exists()

    def synthetic(self, tuples, order=3, cardinality="1e5"):
        path = self._csv(tuples, order, cardinality)
        if not path.exists():
            shape = ["--tuples", tuples, "--order", order, "--cardinality", cardinality]
            timed(*DCUBE, "generate", path, *shape, "--truth", self.truth(path), "--overwrite")
        return path

    def truth(self, path):
        return Path(f"{path}.truth.json")

    def prepared(self, tuples):
        path = self.folder / f"tensor-{tuples}"
        if not path.exists():
            timed(*DCUBE, "prepare", self.synthetic(tuples), path, *CODED)
        return path

    def coded_darpa(self):
        """DARPA as the peers read it: a line of codes and a count for each non-empty cell."""
        path = self.folder / "darpa-coded.csv"
        if not path.exists():
            import pandas as pd

            rows = pd.read_csv(SHARED / "data/darpa.zip", header=None, usecols=[0, 1, 2], dtype=str)
            codes = rows.apply(lambda column: pd.factorize(column)[0])
            codes.value_counts(sort=False).reset_index().to_csv(path, header=False, index=False)
        return path


def main(description, cases):
    """Run the cases named on the command line, or all of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(case.__name__ for case in cases)}")
    parser.add_argument("--data", required=True, help="a folder for the generated data; delete it afterwards")
    parser.add_argument("--dcube-jar", help="the path of DCube-2.0.jar")
    parser.add_argument("--mzoom-jar", help="the path of MZoom-2.0.jar")
    options = parser.parse_args()
    compileall.compile_dir(Path(__file__).parents[1] / "dcube_spark", quiet=1)  # As any installer does.
    by_name = {case.__name__: case for case in cases}
    for name in options.cases or by_name:
        before = _cpu_ticks()
        by_name[name](Data(options.data), options)
        spent = [now - then for now, then in zip(_cpu_ticks(), before, strict=True)]
        print(f"\nThe host gave {spent[-1] / sum(spent):.0%} of the cores' time to other machines.", flush=True)


def _cpu_ticks():
    """How the cores' time has been spent. The last number is what a virtual machine's host took."""
    with open("/proc/stat") as stat:
        return [int(ticks) for ticks in stat.readline().split()[1:9]]
