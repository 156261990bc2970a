"""The local engine at scale: a billion tuples, Wikipedia's shape, awkward shapes, and ten times the usual input."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv

import logs
from harness import CODED, DCUBE, PAPER, detect, heading, main, row, timed


def finds_densest(run, truth):
    densest = max(json.loads(truth.read_text())["blocks"], key=lambda block: block["mass"])
    found, planted = ([set(map(str, side)) for side in b["values"].values()] for b in (run.blocks[0], densest))
    return found == planted


def billion(data, options):
    data.need_room(15 if data.has_synthetic("1e9", cardinality="1e6") else 40)
    heading("Tuples as CSV, 10^6 values, --memory 1GB, k=1", "Whole (s)", "Times the first", "Peak MB", "Densest found")
    first = None
    for tuples, repeat in {"1e8": 3, "1e9": 1}.items():
        path = data.synthetic(tuples, cardinality="1e6")
        run = detect(path, *CODED, *PAPER, "-k", 1, "--memory", "1GB", repeat=repeat)
        first = first or run
        found = finds_densest(run, data.truth(path))
        row(tuples, run.seconds, run.seconds / first.seconds, round(run.megabytes), found)


def wikipedia(data, options):
    run = detect(logs.wikipedia(data, "1e8"), "--dims", ",".join(logs.DIMS), *PAPER, "-k", 1, "--memory", "8GB")
    heading("Wikipedia's shape, --memory 8GB, k=1", "Values", "Whole (s)", "Search (s)", "Peak MB", "Block")
    block = run.blocks[0]["mass"], run.blocks[0]["shape"]
    row("1e8", json.loads(run.out)["cardinalities"], run.seconds, run.search, round(run.megabytes), block)


def awkward(data, options, tuples=10**7):
    random = np.random.default_rng(0)
    uniform = {name: random.integers(10**5, size=tuples) for name in "abc"} | {"m": np.ones(tuples, np.int64)}
    half = uniform | {"a": np.where(random.random(tuples) < 0.5, 7, uniform["a"])}
    shapes = {
        "Uniform, in one file": (uniform, 1),
        "Uniform, in 10 files": (uniform, 10),
        "Uniform, in 10,000 files": (uniform, 10_000),
        "One value holds half the mass": (half, 1),
        "Each pass removes few values": (slow_to_peel(tuples), 1),
    }
    heading(f"{tuples:.0e} tuples as CSV, k=1", "Passes", "Whole (s)", "Search (s)", "Peak MB", "On Spark (s)")
    folder = data.folder / "awkward"
    for name, (columns, files) in shapes.items():
        folder.mkdir()
        table = pa.table(columns)
        for number in range(files):
            csv.write_csv(table.slice(number * len(table) // files, len(table) // files), folder / f"{number:05d}.csv")
        arguments = [folder, "--dims", "a,b,c", "--measure", "m", *PAPER, "-k", 1]
        run, on_spark = detect(*arguments, repeat=3), detect(*arguments, "--master", "local[2]")
        assert on_spark.out == run.out
        row(name, passes_of(folder), run.seconds, run.search, round(run.megabytes), on_spark.seconds)
        data.remove(folder)


def small_files(data, options):
    """Files of a thousand tuples each, against the same tuples in one file."""
    heading("Tuples as CSV, k=1", "One file (s)", "Small files", "Those (s)", "Times as long")
    folder, random = data.folder / "small-files", np.random.default_rng(0)
    for files in (10**4, 10**5):
        (folder / "many").mkdir(parents=True)
        table = pa.table({name: random.integers(10**5, size=1000 * files, dtype=np.int32) for name in "abc"})
        csv.write_csv(table, folder / "one.csv")
        for number in range(files):
            csv.write_csv(table.slice(1000 * number, 1000), folder / f"many/{number:06d}.csv")
        one, many = (detect(folder / n, "--dims", "a,b,c", *PAPER, "-k", 1, repeat=3) for n in ("one.csv", "many"))
        assert one.out == many.out
        row(f"{len(table):.0e}", one.seconds, f"{files:,}", many.seconds, many.seconds / one.seconds)
        data.remove(folder)


def slow_to_peel(tuples, links=500):
    """A chain in two dimensions, repeated for each value of the third. Only its two ends are lighter than average."""
    a, step, c = np.indices([links, 2, tuples // links // 2]).reshape(3, -1)
    return {"a": a, "b": a + step, "c": c, "m": np.ones(len(a), np.int64)}


def passes_of(folder):
    import dcube_spark as dc

    return dc.detect(folder, "a,b,c", "m", k=1, method="paper").run["passes"]


def tenfold(data, options):
    """Ten times the tuples, and then ten times the values too, so that a cost in their product would show."""
    runs, result, scored = {}, data.folder / "result", data.folder / "scored.parquet"
    shapes = [("1e7", "1e5"), ("1e8", "1e5"), ("1e8", "1e6")]
    for tuples, values in shapes:
        path = data.synthetic(tuples, cardinality=values)
        commands = {
            "detect --method best": ["detect", path, *CODED, "-k", 3],
            # The planted blocks run out, and the last one found is most of the tensor.
            "detect --method paper -k 11 --out": [
                "detect",
                path,
                *CODED,
                *PAPER,
                "-k",
                11,
                "--out",
                result,
                "--overwrite",
            ],
            "score, by those 11 blocks": ["score", result, path, "--out", scored, "--overwrite"],
            "report, of those 11 blocks": ["report", result, "--out", data.folder / "report.html", "--overwrite"],
        }
        for name, command in commands.items():
            runs.setdefault(name, []).append(timed(*DCUBE, *command))
        data.remove(result, scored)
    heading("Command", *(f"{tuples} tuples, {values} values" for tuples, values in shapes))
    for name, own in runs.items():
        row(name, *(f"{run.seconds:.1f} s, {run.megabytes:,.0f} MB" for run in own))


if __name__ == "__main__":
    main(__doc__, [awkward, small_files, tenfold, wikipedia, billion])
