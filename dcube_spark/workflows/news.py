"""What is new in a log since it was last searched, which lets a step of a watch leave the rest alone."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.arrays import Array, Codes
from dcube_spark.results.sightings import Known
from dcube_spark.results.values import as_text
from dcube_spark.search.rings.lookout import Focus
from dcube_spark.tensor.column import TEXT, to_numpy


@dataclass(frozen=True)
class News:
    # The time of the earliest row that the last search did not see, in seconds since 1970.
    since: float
    # The groups that must be found again. A value is the JSON of its text.
    followed: Sequence[Known]
    # Counts the searches.
    turn: int

    def focus(self, seconds: Array, column: str, values: pa.Array) -> Focus:
        """For a search whose targets are all the `values` of a column, and whose moments are at these `seconds`."""
        groups = [list(map(json.loads, group[column])) for group in self.followed if column in group]
        codes = _codes_of(values, groups) if groups else []
        return Focus(int(np.searchsorted(seconds, self.since)), codes, self.turn)


def _codes_of(values: pa.Array, groups: Sequence[Sequence[str | None]]) -> list[Codes]:
    texts = as_text(values)
    codes = np.flatnonzero(to_numpy(pc.is_in(texts, pa.array([text for own in groups for text in own], TEXT))))
    known = dict(zip(texts.take(codes).to_pylist(), codes.tolist(), strict=True))
    return [np.array([known[text] for text in own if text in known], np.int32) for own in groups]
