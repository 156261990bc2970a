"""`rings`: runs the search for rings on a run's tensor, and makes its groups into a result."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.arrays import Codes, Masses, distinct
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.passes.replay import Replay
from dcube_spark.passes.ring_scanner import RingPasses
from dcube_spark.results.block import Side
from dcube_spark.results.finding import Finding
from dcube_spark.results.options import ResultOptions
from dcube_spark.results.result import ResultData
from dcube_spark.results.tuples import Decoder
from dcube_spark.search.rings.groups import COMMUNITY, RING, TARGETS, Group
from dcube_spark.search.rings.options import RingOptions
from dcube_spark.search.rings.search import RingOutcome, find_rings
from dcube_spark.search.rings.settings import Settings
from dcube_spark.workflows.delivery import Delivery
from dcube_spark.workflows.news import News
from dcube_spark.workflows.roles import RoleView
from dcube_spark.workflows.run import Run

# With fewer actors or targets than this, any three of them are too large a part of the log to stand out.
_FEWEST_VALUES = 10
_NEARLY_UNIQUE = 0.95


def rings(
    run: Run,
    options: RingOptions,
    reading: InputOptions,
    wanted: ResultOptions,
    set_aside: list[pa.Array] | None = None,
    news: News | None = None,
) -> ResultData:
    """`set_aside` is given the actors of each community. With `news`, a large log is searched only where it is new."""
    delivery = Delivery(run, wanted)
    if run.stored_input() is None:
        run.read_as(reading.by_roles(options.columns), options.columns)
    tensor = run.read(["rings", vars(options)])
    view = RoleView.of(tensor, options)
    info, roles, seconds = view.info, view.roles, view.seconds
    hindsight = delivery.hindsight(info.dims, info.dims[:2])
    with run.stage("search", "searching", 3):
        scanner = RingPasses(
            tensor, roles, seconds, Settings(effort=options.effort), run.engine.describe, Replay(run.checkpoints)
        )
        focus = None if news is None else news.focus(seconds, info.dims[TARGETS], view.targets)
        outcome = find_rings(scanner, run.progress, focus) if all(roles.sizes) else RingOutcome([], [])
        groups = [group for group in outcome.groups if options.communities or group.kind != COMMUNITY]
        communities = [group for group in outcome.groups if group.kind == COMMUNITY]
        rows, parts = scanner.rows_of(groups)
        findings, decoder = _decoded(view, groups, rows)
        if len(shown := hindsight.to_show(findings)) < len(groups):  # The tuples are by rank, and the ranks change.
            parts.release()
            rows, parts = scanner.rows_of(groups := [groups[place] for place in shown])
            findings, decoder = _decoded(view, groups, rows)
        if set_aside is not None:
            none = np.empty(0, np.int32)
            set_aside += [view.values([g.actors, none, none])[0] for g in communities]
    _warn(run.progress, view, groups)
    if scanner.sampled_actors:
        busiest = count(scanner.sampled_actors, "actor")
        outcome.limits.append(f"{busiest} with more than {scanner.most_rows:,} rows showed only a sample of them")
    exhibits = tuples = None
    if wanted.needs_tuples:
        from dcube_spark.report.ring_exhibits import gather_ring_exhibits

        with run.stage("write", "gathering the findings' rows"):
            exhibits = gather_ring_exhibits(scanner, findings, decoder.blocks, seconds)
            tuples = delivery.held(parts, decoder, sum(int(finding.mass) for finding in findings))
    found = ResultData(
        list(findings),
        info,
        dict(vars(options)),
        exhibits=exhibits,
        tuples=tuples,
        communities=len(communities),
        limits=outcome.limits,
    )
    if communities:
        found = replace(found, strongest_community=_in_words(found, view, communities[0]))
    return delivery.deliver(hindsight.marked(found), scanner.passes)


def _in_words(result: ResultData, view: RoleView, community: Group) -> str:
    from dcube_spark.report.sentences import strongest_community

    rows = view.tensor.value_masses[view.roles.dims[TARGETS]][community.targets]
    examples = np.sort(community.targets[np.argsort(-rows, kind="stable")[:2]])
    values = view.values([examples[:0], examples, np.array([community.first, community.last], np.int32)])
    return strongest_community(result, community, values[TARGETS], None if view.times is None else values[2])


def _warn(progress: Progress, view: RoleView, groups: Sequence[Group]) -> None:
    for dim, size in zip(view.info.dims[:2], view.roles.sizes, strict=False):
        if size < _FEWEST_VALUES and not any(group.kind == RING for group in groups):
            progress.warn(f"column {dim!r} has only {count(size, 'value')}, too few for a ring to stand out")
        elif size > _NEARLY_UNIQUE * view.info.rows and not groups:
            progress.warn(f"column {dim!r} is nearly unique per row, and a ring needs values that recur; is it an id?")
    for name in view.info.dims[2:]:
        if view.counts_days:
            progress.note(f"the numbers in column {name!r} are taken as days")
        elif "no serial day" in view.info.evidence.get(name, {}) and 0 <= view.seconds.max(initial=0) < 10**7:
            progress.warn(
                f"column {name!r} is read as seconds since 1970; if it counts days or steps, pass --bucket {name}=1"
            )


def _decoded(
    view: RoleView, groups: Sequence[Group], rows: Sequence[Sequence[tuple[Codes, Masses]]]
) -> tuple[list[Finding], Decoder]:
    info, totals = view.info, [view.tensor.value_masses[dim] for dim in view.roles.dims]
    blocks = [tuple(codes for codes, _ in of_group) for of_group in rows]
    codes = tuple(distinct(np.empty(0, np.int32), *(block[n] for block in blocks)) for n in range(len(info.dims)))
    decoder = Decoder(info, blocks, codes, view.values(codes))

    def finding(rank: int, group: Group, columns: Sequence[tuple[Codes, Masses]]) -> Finding:
        sides = {
            info.dims[n]: Side(decoder.values_of(n, some), masses, totals[n][some], np.zeros(len(some)))
            for n, (some, masses) in enumerate(columns[:2])
        }
        times = decoder.values_of(2, columns[2][0][[0, -1]]) if len(columns) == 3 else None
        more: dict[str, Any] = {"kind": group.kind, "pairs": group.seen, "in_waves": group.in_waves, "times": times}
        return Finding(
            rank,
            rank,
            int(columns[0][1].sum()),
            round(float(group.evidence), 1),
            sides,
            expected=float(f"{group.expected:.3g}"),
            info=info,
            **more,
        )

    return [
        finding(n + 1, group, columns) for n, (group, columns) in enumerate(zip(groups, rows, strict=True))
    ], decoder
