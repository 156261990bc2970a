"""The stored format of a tensor, which docs/reference/formats.md describes. Either engine writes and reads it."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dcube_spark.core.arrays import Array, Codes, Masses
from dcube_spark.core.errors import InputError, first_line, is_storage_failure
from dcube_spark.core.paging import end_to_end
from dcube_spark.storage.folder import damage_reported, read_manifest
from dcube_spark.storage.location import Location
from dcube_spark.storage.splicing import parquet_bytes
from dcube_spark.tensor.column import from_numpy, to_numpy
from dcube_spark.tensor.dictionary import lookup_in_chunks, write_dictionary
from dcube_spark.tensor.kernels import cell_hashes
from dcube_spark.tensor.measure import all_in_units, in_fixed_point
from dcube_spark.tensor.packing import checksum
from dcube_spark.tensor.part import Part, new_columns
from dcube_spark.tensor.tensor import Dictionaries, Tensor, TensorInfo

LAYOUT = ["parts", "dictionaries", "masses"]


@dataclass(frozen=True)
class StoredPart:
    """A part's file, with what the manifest says that it holds."""

    location: Location
    tuples: int
    order: int
    # The bytes that a mass takes in memory: 0 if all are 1, else 4 or 8.
    mass_bytes: int
    checksum: int
    # That of the column `real`, if the file has a real measure as it was read.
    real_checksum: int | None = None
    # The least and the greatest code in each dimension, unless the first release wrote it.
    spans: Sequence[Sequence[int]] | None = None

    def read(self, data: Any = None) -> Part:
        """The part, from its file or from that file's bytes."""
        return self._read(data, with_real=False)[0]

    def _read(self, data: Any, with_real: bool) -> tuple[Part, Array | None]:
        names = [f"d{n}" for n in range(self.order)] + ["mass"] * bool(self.mass_bytes) + ["real"] * with_real
        with _file_damage(self.location), self.location.open() if data is None else pa.BufferReader(data) as file:
            table = pq.ParquetFile(file, pre_buffer=not self.location.is_local).read(names, use_threads=False)
            columns = [to_numpy(table[name].cast(pa.int32())) for name in names[: self.order]]
            measure = to_numpy(table["mass"]).astype(f"i{self.mass_bytes}", copy=False) if self.mass_bytes else None
            real = to_numpy(table["real"]) if with_real else None
        part, is_intact = Part(columns, measure), real is None or checksum([real]) == self.real_checksum
        if len(part) != self.tuples or checksum(part.arrays) != self.checksum or not is_intact:
            raise InputError(f"{self.location} is damaged: its content does not match the tensor's manifest")
        return part, real


@dataclass(frozen=True)
class SegmentPart(StoredPart):
    """A part beside those of other segments. Its codes follow on from theirs, and its measure is not rounded."""

    offsets: Sequence[int] = ()
    decimals: int = 0

    def read(self, data: Any = None) -> Part:
        part, measure = self._read(data, with_real=self.real_checksum is not None)
        columns = new_columns(self.order, len(part))
        for codes, offset, moved in zip(part.columns, self.offsets, columns, strict=True):
            np.add(codes, np.int32(offset), out=moved)
        if measure is None:
            measure = all_in_units(part.masses, self.decimals) if self.decimals else part.measure
        return Part(columns, measure)


@dataclass(frozen=True)
class DictionaryFile:
    """The file of some of a dimension's values, whose codes begin at `start`."""

    location: Location
    dim: int
    start: int
    size: int
    checksum: int

    def read(self, data: Any = None) -> pa.Array:
        """The values, from the file or from its bytes."""
        data = content_of(self.location) if data is None else data
        with _file_damage(self.location):
            if checksum([np.frombuffer(data, np.uint8)]) == self.checksum:
                return pq.ParquetFile(pa.BufferReader(data)).read(["value"])["value"].combine_chunks()
        raise InputError(f"{self.location} is damaged: its content does not match the tensor's manifest")


def content_of(file: Location) -> pa.Buffer:
    """The bytes of a tensor's file."""
    with _file_damage(file):
        return file.read()


def part_file(decimals: int, part: Part) -> tuple[pa.Buffer, dict[str, Any]]:
    """A part's Parquet file and manifest entry, once its measure is rounded to so many decimals.

    Codes stay uncompressed, since decoding would outlast a pass.
    """
    real = part.measure if part.measure is not None and part.measure.dtype.kind == "f" else None
    part = in_fixed_point(part, decimals)
    columns = {f"d{n}": codes for n, codes in enumerate(part.columns)} | {"mass": part.masses}
    arrays = {name: from_numpy(array) for name, array in (columns | {"real": real}).items() if array is not None}
    table = pa.table([*arrays.values()], schema=pa.schema(pa.field(n, a.type, False) for n, a in arrays.items()))
    data = parquet_bytes(table, compression="none", use_dictionary=["mass"], write_statistics=False)
    return data, {
        "tuples": len(part),
        "mass_bytes": 0 if part.measure is None else part.measure.itemsize,
        "checksum": checksum(part.arrays),
        "spans": [[int(codes.min()), int(codes.max())] for codes in part.columns],
        "cells": _cells(part),
    } | ({} if real is None else {"real_checksum": checksum([real])})


def _cells(part: Part) -> int:
    """A hash whose sum over a tensor's parts does not depend on how its tuples are divided among them."""
    hashes = cell_hashes(part.columns)
    hashes ^= hashes >> np.uint64(29)
    return int(hashes.sum() if part.measure is None else hashes @ part.masses.view(np.uint64))


def write_tensor(tensor: Tensor, folder: Location, is_rounded: bool = False) -> dict[str, Any]:
    """Write the files of a tensor that was read for storing, or else `is_rounded`. Returns what its manifest says."""
    parts = tensor.parts.export(folder / "parts", partial(part_file, 0 if is_rounded else tensor.info.decimals))
    dictionaries = tensor.dictionaries.export(folder / "dictionaries")
    for n, masses in enumerate(tensor.value_masses):
        (folder / f"masses/d{n}.parquet").write(parquet_bytes(pa.table([from_numpy(masses)], names=["mass"])))
    return {
        "tensor": asdict(tensor.info),
        "parts": [entry | {"file": f"parts/{entry['file']}"} for entry in parts],
        "dictionaries": [[e | {"file": f"dictionaries/{e['file']}"} for e in entries] for entries in dictionaries],
        "masses": [
            {"file": f"masses/d{n}.parquet", "checksum": checksum([masses])}
            for n, masses in enumerate(tensor.value_masses)
        ],
    }


class StoredTensor(Dictionaries):
    """A tensor's folder. Its dictionaries are read a file at a time, and only for the codes that are asked for."""

    def __init__(self, folder: Location, manifest: dict[str, Any]) -> None:
        self.folder, self.manifest = folder, manifest
        with damage_reported(folder):
            self.info = info = TensorInfo(**manifest["tensor"])
            self.parts = [
                StoredPart(
                    folder.inside(e["file"]),
                    int(e["tuples"]),
                    len(info.dims),
                    e["mass_bytes"],
                    e["checksum"],
                    e.get("real_checksum"),
                    e.get("spans"),
                )
                for e in manifest["parts"]
            ]
            self.dictionary_files = [
                [
                    DictionaryFile(folder.inside(e["file"]), dim, start, int(e["values"]), e["checksum"])
                    for e, start in zip(
                        entries, accumulate((int(e["values"]) for e in entries), initial=0), strict=False
                    )
                ]
                for dim, entries in enumerate(manifest["dictionaries"])
            ]
            self._masses = [(folder.inside(e["file"]), e["checksum"]) for e in manifest["masses"]]
            listed = {name for name in manifest["files"] if name.startswith("parts/")}
            sizes = [sum(file.size for file in files) for files in self.dictionary_files]
            if sorted(listed) != sorted(e["file"] for e in manifest["parts"]) or sizes != info.cardinalities:
                raise ValueError("its manifest contradicts itself")

    @staticmethod
    def at(folder: Location) -> "StoredTensor":
        return StoredTensor(folder, read_manifest(folder, "tensor"))

    def tensor(self, parts: Any) -> Tensor:
        return Tensor(self.info, [self._value_masses(n) for n in range(len(self.info.dims))], parts, self)

    def lookup(self, codes: Sequence[Codes]) -> list[pa.Array]:
        return [self.values_of(dim, wanted) for dim, wanted in enumerate(codes)]

    def type_of(self, dim: int) -> pa.DataType:
        """A dictionary of nothing but the missing value is stored as text, and has no type here."""
        if self.info.cardinalities[dim] == 1 and self.values_of(dim).null_count:
            return pa.null()
        location = self.dictionary_files[dim][0].location
        with _file_damage(location), location.open() as file:
            return pq.ParquetFile(file).schema_arrow.field("value").type

    def values_of(self, dim: int, codes: Codes | None = None) -> pa.Array:
        """The values of some of a dimension's codes, or of all."""
        files = self.dictionary_files[dim]
        if codes is None:
            return pa.concat_arrays([file.read() for file in files])
        return lookup_in_chunks([file.size for file in files], lambda i: files[i].read(), codes)

    def export(self, folder: Location) -> list[list[dict[str, Any]]]:
        return [
            write_dictionary(folder, n, (file.read() for file in files))
            for n, files in enumerate(self.dictionary_files)
        ]

    def _value_masses(self, dim: int) -> Masses:
        location, expected = self._masses[dim]
        with _file_damage(location), location.open() as file:
            chunks = pq.ParquetFile(file).read(["mass"])["mass"].cast(pa.int64()).chunks
            masses = end_to_end(np.empty(0, np.int64), *map(to_numpy, chunks))
        if checksum([masses]) != expected or int(masses.sum()) != self.info.mass:
            raise InputError(f"{location} is damaged: its content does not match the tensor's manifest")
        return masses


@contextlib.contextmanager
def _file_damage(location: Location) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{location} is missing from its tensor") from error
    except (pa.ArrowException, KeyError, TypeError, OSError) as error:
        if isinstance(error, MemoryError) or is_storage_failure(error):
            raise
        raise InputError(f"{location} is damaged or cannot be read: {first_line(error)}") from error
