"""The public functions, and the Result that they give. Keyword arguments mirror the options of the command line.

Each function imports its workflow when it is called, so that a command loads only what it uses.
"""

from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core import limits
from dcube_spark.core.errors import InputError
from dcube_spark.core.options import grouped, takes, whole_number
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions
from dcube_spark.results.options import ActorOptions, DecideOptions, MemberOptions, ResultOptions, WatchOptions
from dcube_spark.results.result import ResultData
from dcube_spark.scoring.options import FormOptions, ScoreOptions
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.search.dense.densities import DensityFunction
from dcube_spark.search.dense.options import AUTO, SearchOptions
from dcube_spark.search.rings.options import RingOptions
from dcube_spark.storage.location import Location, PathLike
from dcube_spark.tensor.tensor import TensorInfo
from dcube_spark.workflows.run import Run

if TYPE_CHECKING:
    from dcube_spark.report.explanation import Explanation
    from dcube_spark.scoring.labels import Label
    from dcube_spark.workflows.append import Appended
    from dcube_spark.workflows.compat import CodedBlock

Name = str | int


class Result(ResultData):
    """The blocks that were found, densest first."""

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the result as a folder that `load` opens. `overwrite` replaces an earlier result, and nothing else."""
        from dcube_spark.workflows.saving import save

        save(self, self.locate(path), overwrite)

    def save_tables(self, prefix: str, overwrite: bool = False, spark: Any = None) -> None:
        """Write the tables PREFIX_blocks, PREFIX_values and PREFIX_tuples to Spark's catalog.

        With no `spark`, the session of the searched DataFrame is used, or else the active one.
        """
        from dcube_spark.engines.spark.outputs.tables import save_tables

        save_tables(self, spark or self.session, prefix, overwrite)

    @takes(ScoreOptions, FormOptions, RunOptions)
    def score(self, data: Any, rule: str = ScoreOptions.rule, *, quiet: bool = False, **options: Any) -> Any:
        """The rows of `data` in the same kind of frame, plus `dcube_score` and `dcube_block`. A path gives a table.

        With `out`, the rows of a path or of Arrow data are streamed to that file or folder instead.
        """
        from dcube_spark.workflows.score import Score

        scoring, form, running = grouped("score", options | {"rule": rule}, ScoreOptions, FormOptions, RunOptions)
        score = Score(self, scoring, form, running, Progress(quiet))
        if scoring.out is None:
            return score.frame(data)
        score.write(data)
        return scoring.out

    @takes(MemberOptions)
    def members(
        self, block: int | Sequence[int] | None = None, dim: Name | Sequence[Name] | None = None, **options: Any
    ) -> Any:
        """An Arrow table of each value of each block, strongest first, with its mass inside the block and in all.

        The values are text. To compare them with a frame of the log, name one `dim` and pass that frame as `like`:

        >>> import pandas as pd
        >>> log = pd.DataFrame({"account": [7, 7, 8, 8, 9], "shop": ["a", "b", "a", "b", "c"]})
        >>> listed = detect(log, dims=["account", "shop"], k=1).members(dim="account", like=log)
        >>> log.account.isin(listed.value).tolist()
        [True, True, True, True, False]
        """
        return members(self, block=block, dim=dim, **options)

    @takes(ActorOptions)
    def actors(self, **options: Any) -> Any:
        """For a scan: an Arrow table of each actor in a case, riskiest first, with its risk, its case and a reason."""
        return actors(self, **options)

    def explain(self, *actors: Any) -> "Explanation":
        """Why some actors were named, or that they were not. See `explain`."""
        return explain(self, *actors)

    def to_html(self, case: int | str | Sequence[int] | None = None) -> str:
        """The text of report.html, which needs no other file and no network. `case` chooses ranks, as in "1-50"."""
        return report(self, case=case)

    def _repr_html_(self) -> str:
        from dcube_spark.report.page import in_notebook

        return in_notebook(self)

    def __repr__(self) -> str:
        from dcube_spark.report.terminal import summary

        return summary(self)


@takes(ScanOptions, InputOptions, ResultOptions, RunOptions, but=("dims", "measure", "baseline_dims", "savable"))
def scan(
    data: Any,
    actor: Name,
    time: Name | None = None,
    *,
    quiet: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Find the groups of actors that agree in several unrelated columns, such as a device, a product and a sign-up day.

    `data` and `profiles` are anything that `detect` takes. The result's blocks are the strong cases and then the weak
    ones, each with its `risk`, `summary` and `reasons`. `actors` lists their members.

    >>> from dcube_spark.synthetic.shop import shop_log
    >>> log = shop_log()
    >>> result = scan(log.table, actor="account", time="time")
    >>> [case.verdict for case in result.blocks if case.strong]
    ['strong', 'victims']
    >>> sorted(result.actors(strong=True)["account"].to_pylist()) == log.planted["review farm"]
    True
    """
    from dcube_spark.workflows.scan.scan import scan

    for name in options.keys() & {"dims", "measure", "baseline_dims"}:
        raise TypeError(f"scan() got an unexpected keyword argument {name!r}")
    options |= {"actor": actor, "time": time}
    search, wanted, reading, running = grouped("scan", options, ScanOptions, ResultOptions, InputOptions, RunOptions)
    running = running if wanted.out_tables is None else running.with_catalog()
    with Run(data, reading, running, progress or Progress(quiet)) as run:
        return Result(**vars(scan(run, search, reading, wanted)))


@takes(InputOptions, SearchOptions, ResultOptions, RunOptions, but=("decisions",))
def detect(
    data: Any,
    dims: Sequence[Name] | str | None = None,
    measure: Name | None = None,
    k: int | str = SearchOptions.k,
    density: str | DensityFunction = SearchOptions.density,
    *,
    quiet: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Find up to `k` dense blocks, or with k="auto" just those that stand out, which may be none.

    `data` is a path, glob or URI, a tensor that `prepare` wrote, "table:NAME" in Spark's catalog, an Arrow table,
    or a pandas, Polars or Spark frame. `density` may be a function of (block mass, block sizes, total mass, total
    sizes). An option that is set by column takes a mapping, as in bucket={"time": "1d"}. Stages are logged, unless
    `quiet`, or reported to `progress`.

    >>> import pyarrow as pa
    >>> log = pa.table({"ip": ["a", "a", "b", "c"], "url": ["/x", "/x", "/x", "/y"], "hits": [50, 30, 70, 1]})
    >>> block = detect(log, dims=["ip", "url"], measure="hits", k=1).blocks[0]
    >>> block.values, block.mass
    ({'ip': ['a', 'b'], 'url': ['/x']}, 150)
    """
    from dcube_spark.workflows.detect import detect

    for name in options.keys() & {"decisions"}:
        raise TypeError(f"detect() got an unexpected keyword argument {name!r}")
    options |= {"dims": dims, "measure": measure, "k": k, "density": density}
    search, wanted, reading, running = grouped(
        "detect", options, SearchOptions, ResultOptions, InputOptions, RunOptions
    )
    running = running if wanted.out_tables is None else running.with_catalog()
    with Run(data, reading, running, progress or Progress(quiet)) as run:
        return Result(**vars(detect(run, search, wanted)))


@takes(RingOptions, InputOptions, ResultOptions, RunOptions, but=("dims", "measure"))
def rings(
    data: Any,
    actor: Name,
    target: Name,
    time: Name | None = None,
    *,
    quiet: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Find the groups of actors that act on the same targets together, far more than their own activity explains.

    `data` is anything that `detect` takes. The result's blocks are the rings and then the pile-ons, each with its
    `kind`, `expected`, `evidence` and `span`. There may be none.

    >>> from dcube_spark.synthetic.reviews import review_log
    >>> log = review_log()
    >>> (ring,) = rings(log.table, actor="account", target="product", time="time").blocks
    >>> ring.kind, ring.values["account"] == log.ring
    ('ring', True)
    """
    from dcube_spark.workflows.rings import rings

    for name in options.keys() & {"dims", "measure"}:
        raise TypeError(f"rings() got an unexpected keyword argument {name!r}")
    options |= {"actor": actor, "target": target, "time": time}
    search, wanted, reading, running = grouped("rings", options, RingOptions, ResultOptions, InputOptions, RunOptions)
    running = running if wanted.out_tables is None else running.with_catalog()
    with Run(data, reading, running, progress or Progress(quiet)) as run:
        return Result(**vars(rings(run, search, reading, wanted)))


@takes(InputOptions, RunOptions)
def prepare(
    data: Any,
    tensor: PathLike,
    dims: Sequence[Name] | str | None = None,
    measure: Name | None = None,
    *,
    overwrite: bool = False,
    append: bool = False,
    drop: str | None = None,
    quiet: bool = False,
    **options: Any,
) -> PathLike:
    """Store `data` as a tensor, so that later runs skip parsing. Returns `tensor`, which `detect` takes as its data.

    With `append`, the files or snapshots that the tensor has not seen are added to it, as a segment. `drop` is then
    a condition in SQL, and takes out each segment whose rows all satisfy it.
    """
    store_tensor(data, tensor, overwrite, append, drop, Progress(quiet), dims=dims, measure=measure, **options)
    return tensor


@takes(WatchOptions, ScanOptions, SearchOptions, InputOptions, RunOptions, but=("k", "known"))
def watch(
    data: Any,
    actor: Name | None = None,
    target: Name | None = None,
    time: Name | None = None,
    *,
    effort: int | None = None,
    quiet: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Iterable[dict[str, Any]]:
    """Follow a growing log, and give an alert for each change of a group.

    It runs `scan`, or given `target` it runs `rings`, or given `dims` it runs `detect`. `effort` is that of the first
    two. With `once`, it returns a list of the alerts. Otherwise it returns an endless iterator, which polls the log
    while you ask it for the next alert. `exclude` may be a function, which is asked again at each look at the log.
    """
    options |= {"actor": actor, "target": target, "time": time, "effort": effort}
    found = watched(data, progress or Progress(quiet), not options.get("once"), **options)
    return list(found) if options.get("once") else found


def alerts(state: PathLike, after: int = 0) -> list[dict[str, Any]]:
    """The alerts that a watch has kept in its folder, in order: all of them, or those with a `number` above `after`."""
    from dcube_spark.engines.saved import locate_saved
    from dcube_spark.workflows.watch.state import kept_alerts

    return kept_alerts(locate_saved(state), after)


def load(path: PathLike) -> Result:
    """Open a result that `Result.save` or `dcube detect --out` wrote. A running Spark helps to reach it."""
    from dcube_spark.engines.saved import locate_guarded, locate_saved
    from dcube_spark.results import stored

    return Result(**vars(replace(stored.load(locate_saved(path)), locate=locate_guarded)))


@takes(MemberOptions)
def members(result: Result | PathLike, *, progress: Progress | None = None, **options: Any) -> Any:
    """`Result.members`, for a result or the folder of a saved one."""
    from dcube_spark.workflows.members import members

    (wanted,) = grouped("members", options, MemberOptions)
    return members(_opened(result), wanted, progress or Progress())


@takes(ActorOptions)
def actors(result: Result | PathLike, *, progress: Progress | None = None, **options: Any) -> Any:
    """`Result.actors`, for a result or the folder of a saved one."""
    from dcube_spark.workflows.actors import actors

    (wanted,) = grouped("actors", options, ActorOptions)
    return actors(_opened(result), wanted, progress or Progress())


def explain(result: Result | PathLike, *actors: Any) -> "Explanation":
    """Why some actors were named by `scan` or `rings`: their cases, what they share, and what speaks against it.

    Give the actors one by one, or as a list. Print the explanation, or read its `actors` and `common` as plain data.

    >>> from dcube_spark.synthetic.shop import shop_log
    >>> log = shop_log()
    >>> (told,) = explain(scan(log.table, actor="account", time="time"), log.planted["review farm"][0]).actors
    >>> [case["rank"] for case in told["cases"]]
    [1]
    """
    from dcube_spark.workflows.explain.explain import explain

    return explain(_opened(result), actors)


@takes(DecideOptions)
def decide(result: Result | PathLike, case: int | Sequence[int], **options: Any) -> list[dict[str, str]]:
    """Record in a CSV file that a case of `scan`, or a finding of `rings`, is confirmed or dismissed.

    Give that file as `decisions` to `scan`, `rings` or `watch`. It returns what was recorded of each case.
    """
    from dcube_spark.workflows.decide import decide

    (wanted,) = grouped("decide", options | {"case": case}, DecideOptions)
    made = decide(_opened(result), wanted)
    return [{name: getattr(own, name) for name in ("id", "date", "decision", "note", "summary")} for own in made]


@takes(ScoreOptions, FormOptions, RunOptions)
def score(result: Result | PathLike, data: Any, **options: Any) -> Any:
    """`Result.score`, for a result or the folder of a saved one."""
    return _opened(result).score(data, **options)


def _opened(result: Result | PathLike) -> Result:
    return result if isinstance(result, Result) else load(result)


# The rest serves the command line, and is not public.


def report(
    result: Result | PathLike,
    out: PathLike | None = None,
    case: int | str | Sequence[int] | None = None,
    overwrite: bool = False,
) -> str:
    """The text of a result's report, which is also written to `out`. `case` chooses ranks, as in 3 or "1001-2000"."""
    from dcube_spark.workflows.report import report

    return report(_opened(result), out, case, overwrite)


def store_tensor(
    data: Any, tensor: PathLike, overwrite: bool, append: bool, drop: str | None, progress: Progress, **options: Any
) -> "TensorInfo | Appended":
    from dcube_spark.workflows import append as appending
    from dcube_spark.workflows.prepare import prepare

    reading, running = grouped("prepare", options, InputOptions, RunOptions)
    if append and overwrite:
        raise InputError("give --append or --overwrite, not both")
    if drop is not None and not append:
        raise InputError("--drop needs --append")
    with Run(data, reading, running, progress) as run:
        return appending.append(run, reading, tensor, drop) if append else prepare(run, tensor, overwrite)


def watched(
    data: Any, progress: Progress, are_sent_at_once: bool, **options: Any
) -> Generator[dict[str, Any], None, None]:
    from dcube_spark.workflows.watch.plan import SEARCH_OPTIONS, Plan
    from dcube_spark.workflows.watch.watch import watch

    roles = {name: options.pop(name, None) for name in SEARCH_OPTIONS}
    exclude = options.pop("exclude") if callable(options.get("exclude")) else None
    wanted, search, reading, running = grouped(
        "watch", options | {"k": options.get("k") or AUTO}, WatchOptions, SearchOptions, InputOptions, RunOptions
    )
    plan = Plan.of(roles, search, reading, wanted, exclude)

    def alerts() -> Generator[dict[str, Any], None, None]:
        with Run(data, InputOptions(), running, progress) as run:
            yield from watch(run, plan, wanted, are_sent_at_once)

    return alerts()


def write_scores(
    result: PathLike, data: Any, label: "Label | None", progress: Progress, **options: Any
) -> dict[str, int | float]:
    from dcube_spark.workflows.score import Score

    scoring, form, running = grouped("score", options, ScoreOptions, FormOptions, RunOptions)
    return Score(result, scoring, form, running, progress, label).write(data)


def save_with(result: Result, target: Location, overwrite: bool, extras: Mapping[str, bytes]) -> None:
    from dcube_spark.workflows.saving import save

    save(result, target, overwrite, extras)


def compat(path: str, out: str, order: int, progress: Progress, **options: Any) -> "list[CodedBlock]":
    from dcube_spark.workflows.compat import compat

    options["k"] = whole_number("-k", options["k"], 1, limits.BLOCKS)
    search, running = grouped("compat", options | {"method": "paper"}, SearchOptions, RunOptions)
    return compat(path, out, order, search, running, progress)
