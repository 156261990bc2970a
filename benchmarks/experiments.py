"""The paper's experiments that the shared data allows: the tables and the plot of docs/measurements/paper.md."""

import json
import math
import statistics
import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import dcube_spark as dc
from harness import DCUBE, SHARED, heading, main, row, timed
from lockstep import DIMS, compact, movielens

# Each set's file, dimensions, label column and the label of a normal row.
SETS = {
    "DARPA": (SHARED / "data/darpa.zip", [1, 2, 3], 4, "-"),
    "KDD": (SHARED / "data/kddcup99_10_percent.csv.gz", [2, 3, 5, 6, 4, 23, 24], 42, "normal."),
}
THETAS = [1, 1.5, 2, 3, 5, 10]
ALPHAS = [1, 3, 10, 30, 100, 300, 1000]
warnings.simplefilter("ignore", dc.DCubeWarning)


def tensor(data, name):
    path, dims, _, _ = SETS[name]
    return data.folder / name if (data.folder / name).exists() else dc.prepare(path, data.folder / name, dims)


def top_blocks(data, options):
    heading("Data", "Block", "Volume", "Mass", "Attacks", "Commonest attack")
    for name, (path, dims, label, normal) in SETS.items():
        rows = pd.read_csv(path, header=None, usecols=[n - 1 for n in [*dims, label]], dtype=str, na_filter=False)
        for block in dc.detect(tensor(data, name), k=20, method="paper").blocks[:5]:
            inside = np.logical_and.reduce([rows[n - 1].isin(block.values[str(n)]) for n in dims])
            labels = rows[label - 1][inside]
            attacks = labels[labels != normal]
            commonest = attacks.mode()[0] if len(attacks) else ""
            row(
                name,
                block.rank,
                f"{math.prod(block.shape):,}",
                f"{block.mass:,}",
                f"{len(attacks) / len(labels):.1%}",
                commonest,
            )


def auroc(data, options):
    heading("Data", "Search", "Rule", "AUROC", "Average precision")
    papers = {"DARPA": {"density": "geo", "k": 100}, "KDD": {"density": "susp", "k": 10}}
    for name, (path, _, label, normal) in SETS.items():
        for search, rules in (({"method": "paper"} | papers[name], ["paper"]), ({"k": 100}, ["paper", "graded"])):
            dc.detect(tensor(data, name), **search, out=data.folder / "result", overwrite=True)
            for rule in rules:
                labels = ["--label", label, f"--normal={normal}", "--json"]
                figures = json.loads(timed(*DCUBE, "score", data.folder / "result", path, "--rule", rule, *labels).out)
                row(name, search, rule, f"{figures['auroc']:.4f}", f"{figures['average_precision']:.4f}")


def parameters(data, options):
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    time_axes, density_axes, alpha_axes = figure.subplots(1, 3)
    heading("θ", "Passes, relative to θ=1", "Search time", "Density of the top block")
    runs = {
        (name, density): [dc.detect(tensor(data, name), k=3, method="paper", density=density, theta=t) for t in THETAS]
        for name in SETS
        for density in ("ari", "geo", "susp", "es")
    }
    measures = [lambda r: r.run["passes"], lambda r: r.run["seconds"]["search"], lambda r: r.blocks[0].density]
    for n, theta in enumerate(THETAS):
        row(theta, *(statistics.mean(of(own[n]) / of(own[0]) for own in runs.values()) for of in measures))
    for density in ("ari", "geo", "susp", "es"):
        for axes, of in ((time_axes, measures[1]), (density_axes, measures[2])):
            relative = [[of(result) / of(runs[name, density][0]) for result in runs[name, density]] for name in SETS]
            axes.plot(THETAS, np.mean(relative, axis=0), "o-", label=density)
    time_axes.set(xlabel="θ", ylabel="search time, relative to θ=1", ylim=0)
    density_axes.set(xlabel="θ", ylabel="top density, relative to θ=1", ylim=0)
    time_axes.legend()
    heading("Data", "α", "Volume of the top block", "Mass")
    for name, source, dims in (("DARPA", tensor(data, "DARPA"), None), ("MovieLens", movielens(data), DIMS)):
        blocks = [dc.detect(source, dims, k=1, method="paper", density="es", alpha=a).blocks[0] for a in ALPHAS]
        for alpha, block in zip(ALPHAS, blocks, strict=True):
            row(name, alpha, f"{math.prod(block.shape):,}", f"{block.mass:,}")
        alpha_axes.loglog(ALPHAS, [math.prod(block.shape) for block in blocks], "o-", label=name)
    alpha_axes.set(xlabel="α", ylabel="volume of the top block")
    alpha_axes.legend()
    figure.savefig(data.folder / "parameters.png", dpi=80)


if __name__ == "__main__":
    main(__doc__, [top_blocks, auroc, parameters, compact])
