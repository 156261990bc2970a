"""How well scores tell labelled rows apart, from the number of normal and other rows at each score."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.batch import Batch
from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import InputError
from dcube_spark.core.text import quoted
from dcube_spark.scoring.matching import HashedValues
from dcube_spark.tensor.column import TEXT, to_numpy

# A row is counted under its grade times KINDS, plus its kind.
NORMAL, ANOMALY, UNLABELLED = range(KINDS := 3)


@dataclass(frozen=True)
class Label:
    """A row is an anomaly unless its `column` is blank or holds a `normal` value. The empty text makes blank normal."""

    column: str
    normal: tuple[str, ...]

    def kinds(self, batch: Batch) -> Array:
        if self.column in batch.lists:
            raise InputError(f"--label needs one value in each row, and column {self.column!r} holds lists")
        codes, values = batch.columns[self.column].listed()
        normal = pa.array([value for value in self.normal if value], TEXT)
        is_blank = values.is_null(nan_is_null=True)
        if values.type == TEXT:
            is_blank = pc.equal(pc.utf8_trim_whitespace(values), "").fill_null(True)
        kinds = np.where(HashedValues(normal, self.column).places_of(values) < len(normal), NORMAL, ANOMALY)
        kinds[to_numpy(is_blank)] = NORMAL if "" in self.normal else UNLABELLED
        return np.asarray(kinds[codes])

    def figures(self, scores: Array, kinds: Array, counts: Array) -> dict[str, int | float]:
        """The number of anomalies, AUROC and average precision, from the `counts` of rows by score and kind."""
        unlabelled = int(counts[kinds == UNLABELLED].sum())
        scores, kinds, counts = (array[kinds != UNLABELLED] for array in (scores, kinds, counts))
        _, places = np.unique(-scores, return_inverse=True)
        anomalies, normals = (np.bincount(places, counts * (kinds == kind)) for kind in (ANOMALY, NORMAL))
        if not anomalies.any() or not normals.any():
            raise InputError(
                f"{'no' if anomalies.any() else 'every'} {'labelled ' * bool(unlabelled)}row has "
                f"{' or '.join(map(quoted, self.normal))} in column {self.column!r}, "
                "and AUROC needs both normal rows and others; check --label and --normal"
            )
        return {
            **({"unlabelled": unlabelled} if unlabelled else {}),
            "anomalies": int(anomalies.sum()),
            "auroc": auroc(anomalies, normals),
            "average_precision": average_precision(anomalies, normals),
        }


def auroc(anomalies: Array, normals: Array) -> float:
    """The chance that an anomaly outscores a normal row, with half for a tie. The counts run from the top score."""
    return float((normals * (np.cumsum(anomalies) - anomalies / 2)).sum() / anomalies.sum() / normals.sum())


def average_precision(anomalies: Array, normals: Array) -> float:
    """The mean, over the anomalies, of the precision among the rows that score at least as much."""
    return float((anomalies * np.cumsum(anomalies) / np.cumsum(anomalies + normals)).sum() / anomalies.sum())
