"""The headline figures: the long-tailed log of busy_log.py, with k=5 and the output written."""

import json
import re
import sys

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv
import pyarrow.parquet as pq

from harness import CODED, DCUBE, READ_PARQUET, SHARED, heading, main, peer, row, timed

READING = ["--dims", "user,item,time", "--bucket", "time=1h"]


def busy_log(data, rows_a_day=10**6):
    log = data.folder / f"busy-{rows_a_day}"
    if not log.exists():
        timed(sys.executable, SHARED / "busy_log.py", log, 30, rows_a_day)
    return log


def coded_csv(data):
    """The log as the reference reads it: a line for each row, with three codes from 0 and a mass of 1."""
    path = data.folder / "busy-coded.csv"
    if not path.exists():
        log = pq.read_table(busy_log(data))
        columns = [log["user"], log["item"], pc.floor_temporal(log["time"], unit="hour")]
        codes = [pc.dictionary_encode(column).combine_chunks().indices for column in columns]
        table = pa.table([*codes, np.ones(len(log), np.int8)], names=list("uitm"))
        csv.write_csv(table, path, csv.WriteOptions(include_header=False))
    return path


def reference(data, options):
    """Both programs read the same file, and write their blocks' values and tuples."""
    path, out = coded_csv(data), data.folder / "result"
    theirs = peer(options.dcube_jar, "dcube.Proposed", path, 3, "geo", "density", 1, 5)
    heading("30 million rows as coded CSV", "Whole process (s)", "Speed-up", "Search (s)", "Peak MB")
    row("The reference", theirs.seconds, "", theirs.search, round(theirs.megabytes))
    for method in (["--method", "paper"], []):
        ours = timed(*DCUBE, "detect", path, *CODED, *method, "--out", out, "--overwrite", repeat=3)
        name = " ".join(["detect", *method, "--out"])
        row(f"`{name}`", ours.seconds, theirs.seconds / ours.seconds, ours.search, round(ours.megabytes))
        if method:
            blocks = sorted(json.loads((out / "result.json").read_text())["blocks"], key=lambda block: block["found"])
            masses = [block["mass"] for block in blocks], [int(mass) for mass in re.findall(r"Mass: (\d+)", theirs.out)]
    print("\nThe masses of the paper's blocks, and of the reference's:", *masses, sep="\n")
    data.remove(out)


def _commands(data, log):
    out, scored = data.folder / "result", data.folder / "scored.parquet"
    return {
        "detect": ["detect", log, *READING],
        "detect --out": ["detect", log, *READING, "--out", out, "--overwrite"],
        "detect -k auto": ["detect", log, *READING, "-k", "auto"],
        "score --out scored.parquet": ["score", out, log, "--out", scored, "--overwrite"],
    }


def parquet(data, options):
    """pyarrow's time is for the reading alone, and dcube's is for the whole process."""
    log = busy_log(data)
    heading("30 million rows as Parquet", "Whole process (s)", "pyarrow's reading (s)", "Times that", "Peak MB")
    for name, command in _commands(data, log).items():
        reading = np.median([float(timed(sys.executable, "-c", READ_PARQUET, log).out) for _ in range(3)])
        run = timed(*DCUBE, *command, repeat=3)
        row(f"`{name}`", run.seconds, reading, run.seconds / reading, round(run.megabytes))
    data.remove(data.folder / "result", data.folder / "scored.parquet")


def budget(data, options):
    heading("30 million rows as Parquet, `--memory 1GB`", "Whole process (s)", "Peak MB")
    for name, command in _commands(data, busy_log(data)).items():
        run = timed(*DCUBE, *command, "--memory", "1GB")
        row(f"`{name}`", run.seconds, round(run.megabytes))
    data.remove(data.folder / "result", data.folder / "scored.parquet")


def tenfold(data, options):
    data.need_room(12)
    sizes = {"3 million rows": 10**5, "30 million": 10**6, "300 million": 10**7}
    runs = {}
    for rows_a_day in sizes.values():
        for name, command in _commands(data, busy_log(data, rows_a_day)).items():
            runs.setdefault(name, []).append(timed(*DCUBE, *command))
        data.remove(data.folder / "result", data.folder / "scored.parquet")
    heading("Command", *sizes)
    for name, own in runs.items():
        row(f"`{name}`", *(f"{run.seconds:.1f} s, {run.megabytes:,.0f} MB" for run in own))


if __name__ == "__main__":
    main(__doc__, [reference, parquet, budget, tenfold])
