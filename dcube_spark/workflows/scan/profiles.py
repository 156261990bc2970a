"""Reads the table that has a row for each actor, and makes its columns into facets of the log's actors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Codes, all_values
from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count, quoted
from dcube_spark.scoring.matching import HashedValues
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.packing import checksum, values_to_bytes
from dcube_spark.tensor.tensor import Tensor
from dcube_spark.workflows.scan.forms import ColumnValues, Reading, gaps_among, readings_of, sampled_codes


@dataclass(frozen=True)
class Profiles:
    origin: str
    # By column: its dictionary, and its code for each actor of the first.
    columns: dict[str, tuple[pa.Array, Codes]]
    keys: pa.Array

    @staticmethod
    def of(tensor: Tensor, key: str, origin: str, shown: Callable[[str], str]) -> "Profiles":
        """`shown` gives the name that a column goes by."""
        info, at = tensor.info, tensor.info.dims.index(key)
        values = tensor.dictionaries.lookup(all_values(info.cardinalities))
        rows = tensor.value_masses[at][: len(values[at]) - values[at].null_count]
        for twice in np.flatnonzero(rows > 1)[:1].tolist():
            raise InputError(
                f"the profiles in {origin} have {count(int(rows[twice]), 'row')} for {quoted(values[at][twice])}, "
                "where each actor must have one (a column of lists makes a row for each element, so --ignore it)"
            )
        codes = np.zeros((len(info.dims), len(values[at])), np.int32)
        for part in tensor.parts:
            codes[:, part.columns[at]] = part.columns
        columns = {shown(name): (values[n], codes[n, : len(rows)]) for n, name in enumerate(info.dims) if n != at}
        return Profiles(origin, columns, values[at].drop_null())

    @property
    def version(self) -> int:
        """It changes with the content, so that no run resumes with other profiles."""
        arrays = [values_to_bytes(self.keys)]
        return checksum(arrays + [a for v, codes in self.columns.values() for a in (values_to_bytes(v), codes)])

    def readings(
        self, actors: pa.Array, options: ScanOptions, zone: str | None, progress: Progress, may_lack_all: bool
    ) -> Iterator[Reading]:
        places = np.append(HashedValues(self.keys, options.actor).places_of(actors), len(self.keys))
        known = int(np.count_nonzero(places < len(self.keys)))
        if not known:
            examples = " and ".join(quoted(some[0]) for some in (self.keys, actors) if len(some))
            fault = f"the profiles in {self.origin} have no actor in common with the log; they have {examples}"
            if not may_lack_all:
                raise InputError(fault)
            progress.warn(fault)
            return
        progress.note(f"{known:,} of the {count(len(actors), 'actor')} have a profile")
        for name, (values, codes) in self.columns.items():
            sample, every = values.take(from_numpy(sampled_codes(len(values)))), np.arange(len(values), dtype=np.int32)
            gaps, kind = gaps_among(every, values), options.role.get(name)
            column = ColumnValues(name, 0, len(values), sample, values.slice, gaps, kind, None, zone)
            for reading in readings_of(column, progress.warn):
                table = reading.facet.of([np.append(codes, np.int32(len(values))).take(places)])
                yield Reading(replace(reading.facet, table=table), values if reading.values is None else reading.values)
