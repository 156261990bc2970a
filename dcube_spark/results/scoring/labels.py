"""How well scores tell labelled rows apart, from the number of normal and other rows at each score."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dcube_spark.arrays import Array
from dcube_spark.errors import InputError
from dcube_spark.intake.batch import Batch
from dcube_spark.results.scoring.matching import Known
from dcube_spark.tensor.column import TEXT
from dcube_spark.text import quoted


@dataclass(frozen=True)
class Label:
    """A row is an anomaly unless its `column` holds one of the `normal` values. The empty text means missing."""

    column: str
    normal: tuple[str, ...]

    def keys(self, batch: Batch, grades: Array) -> Array:
        """The key under which each row is counted: twice its grade, plus 1 for an anomaly."""
        codes, values = batch.columns[self.column].listed()
        normal = pa.array([value or None for value in self.normal], TEXT)
        return np.asarray(2 * grades + (Known(normal, self.column).places_of(values) == len(normal))[codes])

    def figures(self, scores: Array, anomalous: Array, counts: Array) -> dict[str, int | float]:
        """`counts` is the number of rows with each pair of score and label."""
        _, places = np.unique(-scores, return_inverse=True)
        anomalies, normals = (np.bincount(places, counts * (anomalous == kind)) for kind in (1, 0))
        if not anomalies.any() or not normals.any():
            raise InputError(
                f"{'no' if anomalies.any() else 'every'} row has {' or '.join(map(quoted, self.normal))} in column "
                f"{self.column!r}, and AUROC needs both normal rows and others; check --label and --normal"
            )
        return {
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
