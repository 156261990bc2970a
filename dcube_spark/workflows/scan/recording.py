"""Makes the tables that `explain` reads. results/records.py says what they hold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Array
from dcube_spark.results.records import HELD, SCHEMAS, SHARED, TRAITS
from dcube_spark.search.cases.exhibits import Exhibit
from dcube_spark.search.cases.facets import DAY
from dcube_spark.search.cases.holdings import Holdings
from dcube_spark.search.cases.leads import NONE
from dcube_spark.search.cases.protocol import Log
from dcube_spark.tensor.column import TEXT
from dcube_spark.workflows.scan.wording import Names, full_name


def records_of(
    log: Log, exhibits: Sequence[Exhibit], held: Holdings, actors: Names, names: Mapping[int, Names]
) -> dict[str, pa.Table]:
    columns = pa.array([full_name(facet) for facet in log.facets], TEXT)
    texts = pa.concat_arrays([pa.array([], TEXT), *(own.texts for own in names.values())])
    starts = dict(zip(names, np.cumsum([0, *(len(own.texts) for own in names.values())]).tolist(), strict=False))

    def values(facets: Array, codes: Array) -> pa.Array:
        """A code of −1 stands for none."""
        places = np.zeros(len(codes), np.int64)
        for number in np.unique(facets[codes >= 0]).tolist():
            some = np.flatnonzero((facets == number) & (codes >= 0))
            places[some] = starts[number] + names[number].places(codes[some])
        return texts.take(pa.array(places, mask=codes < 0))

    def table(name: str, *arrays: Any) -> pa.Table:
        return pa.table(list(arrays), names=SCHEMAS[name].names).cast(SCHEMAS[name])

    sharers = np.zeros(len(held.values), np.int64)
    for number in np.unique(held.facets).tolist():
        sharers[held.facets == number] = log.usual[number].sharers[held.values[held.facets == number]]
    has_rows = np.array([facet.is_of_rows and facet.form != DAY for facet in log.facets], np.bool_)[held.facets]
    rows, who = pa.array(held.rows, mask=~has_rows), actors.texts.take(actors.places(held.actors))
    found = {HELD: table(HELD, who, columns.take(held.facets), values(held.facets, held.values), rows, sharers)}

    shared, traits = list[Any](), list[Any]()
    for rank, exhibit in enumerate(exhibits, 1):
        members, reasons = exhibit.members, {number: n for n, (number, _) in enumerate(exhibit.told)}
        for number, (codes, _) in exhibit.values.items():
            shared.append((rank, reasons.get(number, 0), number, codes, exhibit.having[number]))
        traits.append((rank, 0, members.actors, members.focus, members.facets, members.values, members.breadth))
        for n, trait in enumerate(exhibit.traits):
            traits.append((rank, n + 1, members.actors, members.shares[:, n], trait.facet, members.examples[:, n], 0))
    ranks, places, facets, codes, having = _stacked(shared, 5)
    found[SHARED] = table(SHARED, ranks, places, columns.take(facets), values(facets, codes), having)
    ranks, places, who, shares, facets, codes, breadth = _stacked(traits, 7)
    who, shares = actors.texts.take(actors.places(who)), pa.array(shares, mask=np.isnan(shares))
    return found | {TRAITS: table(TRAITS, ranks, places, who, shares, values(facets, codes), breadth)}


def _stacked(groups: Sequence[Sequence[Any]], width: int) -> list[Array]:
    """The columns of some groups of rows. In a group, one number stands for all its rows."""
    filled = [[NONE] * width, *(np.broadcast_arrays(*group) for group in groups)]
    return [np.concatenate(some) for some in zip(*filled, strict=True)]
