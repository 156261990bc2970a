"""`--known`: finds confirmed abusers in a log, and makes everyone's ties to them into a table."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Codes, distinct
from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count, quoted
from dcube_spark.results.spelling import as_read
from dcube_spark.results.tuples import own_name
from dcube_spark.results.values import to_text
from dcube_spark.scoring.matching import HashedValues
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.known.search import find_ties
from dcube_spark.search.known.settings import TieSettings
from dcube_spark.tensor.column import TEXT, from_numpy
from dcube_spark.workflows.scan.known_reasons import reasons_for
from dcube_spark.workflows.scan.view import ScanView

# The known actors are sought among so many names at a time, since the driver may have no room for all.
_NAMES_AT_ONCE = 1 << 23


def ties_of(view: ScanView, log: Log, known: Sequence[str], progress: Progress, must_match: bool) -> pa.Table:
    """The actor, `risk`, `known` and `reason` of the known actors, and then of each one with any tie, closest first."""
    actors, settings = _found(view, known, progress, must_match), TieSettings()
    given, risks = len(actors), np.ones(len(actors))
    reasons = [pa.array(["It is one of the known abusers."] * given, pa.string())]
    if given:
        outcome = find_ties(log, actors, view.actor_rows, settings)
        reasons += reasons_for(view, log, outcome, settings)
        actors, risks = np.concatenate([actors, outcome.actors]), np.concatenate([risks, outcome.risks])
        risks = np.ceil(risks * 10**6) / 10**6  # As many digits as a case has, and no tie becomes 0.
    name = view.actors.facet.column
    columns = from_numpy(risks), pa.array(np.arange(len(actors)) < given), pa.chunked_array(reasons)
    names = [name, *(own_name(own, [name]) for own in ("risk", "known", "reason"))]
    in_order = np.sort(actors)
    values = view.values(in_order, {})[0].take(from_numpy(np.searchsorted(in_order, actors)))
    return pa.table([values, *columns], names)


def _found(view: ScanView, known: Sequence[str], progress: Progress, must_match: bool) -> Codes:
    """The codes of the known actors that are in the log, in order."""
    name, actors = view.actors.facet.column, len(view.actor_rows)
    wanted, places = as_read(view.tensor.info, name, pa.array(known, TEXT)), np.full(len(known), actors, np.int32)
    for start in range(0, actors, _NAMES_AT_ONCE):
        names = view.values(np.arange(start, min(start + _NAMES_AT_ONCE, actors), dtype=np.int32), {})[0]
        found = HashedValues(names, name).places_of(wanted)
        places = np.where(found < len(names), np.minimum(places, start + found), places)
    # A word for no value, such as "unknown", has a code but no rows.
    is_there = np.append(view.actor_rows, 0).take(places) > 0
    if is_there.all():
        return distinct(places)
    absent, example = np.count_nonzero(~is_there), quoted(known[int(np.argmin(is_there))])
    if is_there.any():
        verb = "is" if absent == 1 else "are"
        progress.warn(f"{absent:,} of the {len(known):,} known actors {verb} not in the log, such as {example}")
    elif must_match:
        (theirs,) = to_text(view.values(np.array([np.argmax(view.actor_rows)], np.int32), {})[0])
        raise InputError(
            f"no actor that --known lists is in the log: it has {example}, and column {name!r} has {quoted(theirs)}"
        )
    else:
        progress.note(f"this log has none of the {count(len(known), 'confirmed actor')}, so nobody is ranked by them")
    return distinct(places[is_there])
