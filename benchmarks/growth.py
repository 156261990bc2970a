"""How time grows with one factor at a time, as in the paper's section 4.4. It draws growth.svg in the data's folder."""

import numpy as np

from harness import PAPER, detect, heading, main, row

BASE = {"tuples": "1e8", "order": 3, "cardinality": "1e5", "k": 1}
FACTORS = {
    "tuples": ["1e6", "1e7", "1e8"],
    "order": [3, 5, 8],
    "cardinality": ["1e4", "1e5", "1e6", "1e7"],
    "k": [1, 3, 10],
}
NAMES = {"order": "dimensions", "cardinality": "values per dimension", "k": "blocks (k)"}
# Once Python and the threads' buffers have their share, this leaves no room for the tensor's parts.
LEAST = ["--memory", "140MB", "--threads", 2, "--part-size", 250_000]


def growth(data, options):
    heading("Factor", "Value", "Enough memory (s)", "Peak MB", "The least (s)", "Peak MB", "Same blocks")
    points, measured = {factor: [] for factor in FACTORS}, {}
    for factor, values in FACTORS.items():
        for value in values:
            shape = BASE | {factor: value}
            key = tuple(shape.values())
            enough, least = measured[key] = measured.get(key) or both_ways(data, **shape)
            points[factor].append((float(value), enough.seconds, least.seconds))
            figures = [figure for run in (enough, least) for figure in (run.seconds, round(run.megabytes))]
            row(NAMES.get(factor, factor), value, *figures, enough.out == least.out)
    plot(points, data.folder / "growth.svg")


def both_ways(data, k, **shape):
    was_there, path = data.has_synthetic(**shape), data.synthetic(**shape)
    columns = ["--dims", ",".join(str(n + 1) for n in range(shape["order"])), "--measure", shape["order"] + 1]
    runs = [detect(path, *columns, *PAPER, "-k", k, *budget) for budget in ([], LEAST)]
    if not was_there and not shape.items() <= BASE.items():
        data.remove(path)
    return runs


def plot(points, path):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 2.8), layout="constrained")
    for axes, (factor, own) in zip(figure.subplots(1, len(points), sharey=True), points.items(), strict=True):
        x, enough, least = np.array(own).T
        axes.loglog(x, enough, "o-", label="enough memory")
        axes.loglog(x, least, "s--", label="the least")
        axes.loglog(x, enough[0] * x / x[0], ":", color="grey", label="linear")
        axes.set_xlabel(NAMES.get(factor, factor))
        axes.set_xticks(x, map(str, FACTORS[factor]))
        axes.set_xticks([], minor=True)
    figure.axes[0].set(ylabel="seconds", ylim=(0.2, 300))
    figure.axes[0].legend()
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(path, metadata={"Date": None})


if __name__ == "__main__":
    main(__doc__, [growth])
