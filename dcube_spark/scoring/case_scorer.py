"""Scores rows by a scan's result: a row has the risk of its actor, or of its counterparty if that is higher.

A victim's own rows score nothing. Only those that have what its case shares do, and they have the case's risk.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.numbers import parse_numbers
from dcube_spark.cleaning.subnets import SubnetBucket
from dcube_spark.core.arrays import Array, Codes, Flags
from dcube_spark.results.actors import cases_of
from dcube_spark.results.result import ResultData
from dcube_spark.results.values import as_text
from dcube_spark.scoring.matching import HashedValues
from dcube_spark.tensor.column import to_numpy


class CaseScores:
    def __init__(self, result: ResultData) -> None:
        cases = cases_of(result)
        self._parties = [*filter(None, [result.dims[0], result.options["counterparty"]])]
        self._known, places = HashedValues.among([case.actors.values for case in cases], result.dims[0])
        risks = [np.full(case.shape[0], case.risk) if case.victims else case.risks for case in cases]
        # The score of each grade.
        self.scores = np.unique(np.concatenate([[0.0], *risks]))
        # For each known actor and then any other, its grade and below that its case, so that the higher key wins.
        self._keys = np.zeros(len(self._known) + 1, np.int64)
        self._victims: list[tuple[Array, str, pa.Array]] = []
        for case, members, own in zip(cases, places, risks, strict=True):
            keys, column = np.zeros_like(self._keys) if case.victims else self._keys, case.reasons[0]["column"]
            keys[members] = np.maximum(keys[members], np.searchsorted(self.scores, own) << 32 | (2**32 - case.rank))
            if case.victims and column in result.info.reading["dims"]:
                self._victims.append((keys, column, case.sides[column].values))
        self.columns = list(dict.fromkeys([*self._parties, *(column for _, column, _ in self._victims)]))

    def __call__(self, columns: dict[str, tuple[Codes, pa.Array]]) -> tuple[Array, Array]:
        """Each row's case and grade."""
        places = [
            self._known.places_of(values).take(codes) for codes, values in map(columns.__getitem__, self._parties)
        ]
        keys = np.maximum.reduce([self._keys.take(some) for some in places])
        for own, column, shared in self._victims:
            codes, values = columns[column]
            keys = np.maximum(keys, own.take(places[0]) * _among(as_text(values), shared).take(codes))
        return (-keys % 2**32).astype(np.int32), keys >> 32


def _among(values: pa.Array, shared: pa.Array) -> Flags:
    """Which values are among those that a case names, or lie in one of its subnets or mail domains."""
    forms: list[Any] = [values, pc.utf8_lower(pc.replace_substring_regex(values, ".*@", ""))]
    if pc.any(pc.match_substring_regex(shared, r"/\d+$")).as_py():
        forms.append(SubnetBucket.usual().apply(values, (".", False))[0])
    found = [to_numpy(pc.is_in(form, shared)) for form in forms]
    if pc.all(pc.match_substring_regex(shared, r"^-?\d+\.\d+$")).as_py():  # A coordinate may be spelled in other ways.
        numbers, valid = parse_numbers(values, (".", True), "")
        found.append(valid & np.isin(numbers, to_numpy(shared.cast(pa.float64()))))
    return np.asarray(np.logical_or.reduce(found))
