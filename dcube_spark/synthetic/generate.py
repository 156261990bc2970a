"""Writes a random tensor, and the truth about its planted blocks."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from dcube_spark.core import limits
from dcube_spark.core.options import whole_number
from dcube_spark.core.progress import Progress
from dcube_spark.engines.saved import locate_guarded
from dcube_spark.storage.folder import check_new_file
from dcube_spark.storage.location import PathLike
from dcube_spark.storage.tables import is_text, write_table
from dcube_spark.synthetic.random_tensor import RandomTensor
from dcube_spark.synthetic.truth import write_truth


def generate(
    out: PathLike,
    tuples: Any,
    order: Any,
    cardinality: Any,
    blocks: Any,
    seed: Any,
    truth: PathLike | None,
    overwrite: bool,
    progress: Progress,
) -> int:
    """Write one of the paper's synthetic tensors, and return its number of rows.

    CSV has no header, so the authors' program reads it as it is. The last column is the measure.
    """
    tensor = RandomTensor(
        whole_number("--tuples", tuples, 1),
        whole_number("--order", order, 1, limits.DIMENSIONS),
        whole_number("--cardinality", cardinality, 1, limits.VALUES),
        whole_number("--blocks", blocks, 0, limits.BLOCKS),
        whole_number("--seed", seed, 0),
    )
    target = locate_guarded(out)
    if truth is not None:
        check_new_file(locate_guarded(truth), overwrite)

    def tables() -> Iterator[pa.Table]:
        for batch in tensor.batches():
            yield pa.Table.from_batches([batch])
            progress.advance(len(batch))

    progress.stage(f"writing {out}", tensor.rows)
    write_table(target, tables(), overwrite, header=False)
    if truth is not None:
        dims = [str(n + 1) for n in range(len(tensor.names) - 1)] if is_text(target) else tensor.names[:-1]
        spell = str if is_text(target) else int
        planted = [([[spell(v) for v in side] for side in block.values], block.mass) for block in tensor.planted]
        write_truth(locate_guarded(truth), dims, planted, overwrite)
    return tensor.rows
