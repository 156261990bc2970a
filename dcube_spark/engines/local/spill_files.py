"""A part as a file that only this process reads.

A *tight* file gives a column only the bits that the spread of its codes needs, which about halves it. That pays for a
file that is read once, as a regrouping's are, and not for one that is read in every pass.
"""

import numpy as np

from dcube_spark.core.errors import IntegrityError
from dcube_spark.tensor import packing
from dcube_spark.tensor.kernels import squeezed, unsqueeze
from dcube_spark.tensor.part import Part, new_columns


def write_part(path: str, part: Part, is_tight: bool) -> None:
    if is_tight:
        bits, forms = zip(*map(squeezed, part.columns), strict=True)
        buffers = packing.pieces([*bits, *part.arrays[len(bits) :]], [len(part), forms])
    else:
        buffers = part.pieces()
    with open(path, "wb") as file:
        file.writelines(buffers)


def read_part(path: str, is_tight: bool) -> Part:
    name = f"the spill file {path}"
    try:
        with open(path, "rb", buffering=0) as file:
            data = np.fromfile(file, np.uint8)
    except FileNotFoundError as error:
        raise IntegrityError(f"{name} was deleted during the run") from error
    if not is_tight:
        return Part.unpack(data, name)
    arrays, (tuples, forms) = packing.unpack(data, name)
    columns = new_columns(len(forms), tuples)
    for column, bits, form in zip(columns, arrays, forms, strict=False):
        unsqueeze(column, bits, *form)
    return Part(columns, *arrays[len(forms) :])
