"""The stored format of a result, which docs/formats.md describes."""

import json
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dcube_spark.core.batches import gathered
from dcube_spark.core.errors import InputError, first_line
from dcube_spark.results.block import Block, Side
from dcube_spark.results.coded_parquet import AnyColumn, as_table, coded_parquet_bytes
from dcube_spark.results.finding import Finding
from dcube_spark.results.result import ResultData
from dcube_spark.results.tuples import Tuples
from dcube_spark.results.values import as_text, json_pieces, to_text
from dcube_spark.storage.folder import (
    BAD_ROWS,
    VERDICTS_FORMAT,
    check_format,
    damage_reported,
    publishing,
    read_manifest,
)
from dcube_spark.storage.location import Location
from dcube_spark.storage.splicing import parquet_bytes
from dcube_spark.tensor.column import Column, from_numpy, to_numpy
from dcube_spark.tensor.tensor import TensorInfo

REPORT = "report.html"
_EXHIBITS = "model/exhibits.json"
_SPANS = "model/spans.parquet"
_VALUES = b', "values": '
_BYTES_PER_WRITE = 1 << 22
_LAYOUT = ["result.json", "run.json", "blocks.parquet", "values.parquet", "tuples", "model", BAD_ROWS]


def save(
    result: ResultData, target: Location, overwrite: bool, tuples: Tuples | None, extras: Mapping[str, bytes]
) -> None:
    """`extras` are further files for the folder, such as the report, which the user may edit or delete."""
    started = time.perf_counter()
    with publishing(target, "result", overwrite, [*_LAYOUT, *extras]) as draft, ThreadPoolExecutor(1) as beside:
        folder = draft.folder
        lists = beside.submit(_write_lists, result, folder)
        if tuples is not None:
            tuples.write(folder / "tuples")
        lists.result()
        if spans := [b.times for b in result.blocks if isinstance(b, Finding) and b.times is not None]:
            (folder / _SPANS).write(parquet_bytes(pa.table([pa.concat_arrays(spans)], names=["time"])))
        (folder / _EXHIBITS).write(json.dumps(result.exhibits).encode())
        if result.bad_rows is not None:
            result.locate(result.bad_rows).copy_to(folder / BAD_ROWS)
        for name, data in extras.items():
            (folder / name).write(data)
        seconds = result.run.setdefault("seconds", {})
        seconds["write"] = round(seconds.get("write", 0) + time.perf_counter() - started, 3)
        (folder / "run.json").write(json.dumps(result.run, indent=1).encode() + b"\n")
        draft.editable += ["run.json", BAD_ROWS, *extras]
        draft.manifest = {
            "format": VERDICTS_FORMAT if result.has_verdicts else result.format,
            "tensor": asdict(result.info),
            "options": result.options,
            "traces": [block.trace for block in result.blocks],
        }


def _write_lists(result: ResultData, folder: Location) -> None:
    """Write the files that list the blocks' values."""
    # A block lists each value once, so a dictionary of them would be built for nothing.
    options = {"use_dictionary": ["block", "dimension", "mass", "total_mass", "level"], "write_statistics": ["block"]}

    def write(name: str, columns: dict[str, AnyColumn]) -> None:
        (folder / name).write(coded_parquet_bytes(columns, None, **options))

    with (folder / "result.json").create() as file:
        for pieces in gathered(result.json_pieces(), len, _BYTES_PER_WRITE):
            file.write(b"".join(pieces))
    (folder / "blocks.parquet").write(parquet_bytes(blocks_table(result)))
    write("values.parquet", _value_columns(result))
    for n, dim in enumerate(result.member_dims if result.blocks else ()):
        write(f"model/d{n}.parquet", _side_columns(result, dim))


def load(folder: Location) -> ResultData:
    try:
        return _load(folder)
    except InputError:
        with damage_reported(folder):  # What looks like damage may be a newer format.
            if (folder / "result.json").exists():
                check_format(json.loads((folder / "result.json").read().to_pybytes())["format"], folder)
        raise


def _load(folder: Location) -> ResultData:
    with damage_reported(folder):
        manifest = read_manifest(folder, "result")
        info, traces = TensorInfo(**manifest["tensor"]), manifest["traces"]
        listed = [dim for n, dim in enumerate(info.dims) if f"model/d{n}.parquet" in manifest["files"]]
        by_dim = [_read_sides(folder, n, len(traces)) for n in range(len(listed))]
        sides = [dict(zip(listed, own, strict=True)) for own in zip(*by_dim, strict=True)]
        text = (folder / "result.json").read()
        summary = _outline(text.to_pybytes(), sides, folder)
        blocks = _read_blocks(folder, summary["blocks"], sides, traces)
        run = json.loads((folder / "run.json").read().to_pybytes()) if (folder / "run.json").exists() else {}
        bad_rows = str(folder / BAD_ROWS) if (folder / BAD_ROWS).exists() else None
        exhibits = json.loads((folder / _EXHIBITS).read().to_pybytes())
        result = ResultData(
            blocks,
            info,
            manifest["options"],
            summary.get("upper_bound"),
            run,
            bad_rows,
            exhibits,
            SavedTuples(folder, text),
            communities=summary.get("communities"),
            limits=summary.get("limits", []),
        )
        if result.outline() != summary:
            raise _mismatch(folder)
    return result


def _outline(text: bytes, sides: Sequence[dict[str, Side]], folder: Location) -> dict[str, Any]:
    """result.json without the blocks' values. Those are checked against the tables' as bytes, and never parsed."""
    kept, start = [], 0
    for own in sides:
        end = text.find(_VALUES + b"{", start)
        kept.append(text[start:end])
        start = end + len(_VALUES)
        for piece in json_pieces({dim: side.values for dim, side in own.items()}):
            if end < 0 or not text.startswith(piece, start):
                raise _mismatch(folder)
            start += len(piece)
    return dict(json.loads(b"".join([*kept, text[start:]])))


def _mismatch(folder: Location) -> InputError:
    return InputError(f"{folder} is damaged: result.json does not match its tables")


def _read_blocks(
    folder: Location, listed: list[dict[str, Any]], sides: Sequence[dict[str, Side]], traces: list[Any]
) -> list[Block]:
    spans = read_table(folder / _SPANS)["time"].combine_chunks() if listed and listed[0].get("span") else None
    blocks: list[Block] = []
    for n, (b, trace, own) in enumerate(zip(listed, traces, sides, strict=True)):
        rest = own, trace, b.get("new"), b.get("seen_as")
        if "kind" in b:
            more = {key: b[key] for key in ("kind", "pairs", "expected", "in_waves")}
            blocks.append(
                Finding(
                    b["rank"],
                    b["rank"],
                    b["mass"],
                    b["evidence"],
                    *rest,
                    **more,
                    times=spans and spans[2 * n : 2 * n + 2],
                )
            )
        else:
            blocks.append(
                Block(b["rank"], b["found"], b["mass"], b["density"], *rest, b.get("expected"), b.get("stands_out"))
            )
    return blocks


def blocks_table(result: ResultData) -> pa.Table:
    types = {
        "rank": pa.int32(),
        "found": pa.int32(),
        "shape": pa.list_(pa.int64()),
        "mass": mass_type(result),
        "density": pa.float64(),
    }
    if result.is_of_rings:
        del types["found"], types["density"]
        types |= {
            "kind": pa.string(),
            "pairs": pa.int64(),
            "expected": pa.float64(),
            "evidence": pa.float64(),
            "in_waves": pa.bool_(),
        }
    if any(block.new is not None for block in result.blocks):
        types |= {"new": pa.bool_(), "seen_as": pa.int32()}
    if result.has_verdicts:
        types |= {"expected": pa.float64(), "stands_out": pa.bool_()}
    columns = {name: pa.array([getattr(b, name) for b in result.blocks], kind) for name, kind in types.items()}
    if result.is_of_rings:  # As in values.parquet, times are text.
        spans = [to_text(b.times) if isinstance(b, Finding) and b.times else [None] * 2 for b in result.blocks]
        columns |= {
            name: pa.array([span[n] for span in spans], pa.string()) for n, name in enumerate(("first", "last"))
        }
    return pa.table(columns)


def values_table(result: ResultData) -> pa.Table:
    """A row for each value of each block. Values are text here, since the dimensions differ in type."""
    return as_table(_value_columns(result))


def _value_columns(result: ResultData) -> dict[str, AnyColumn]:
    dims = sorted({dim for b in result.blocks for dim in b.sides})
    keys = [(b.rank, dims.index(dim)) for b in result.blocks for dim in b.sides]
    sides = [side for b in result.blocks for side in b.sides.values()]
    ranks, places = np.repeat(np.array(keys, np.int32).reshape(-1, 2).T, [len(side.values) for side in sides], axis=1)
    return {
        "block": from_numpy(ranks),
        "dimension": Column(np.ascontiguousarray(places), pa.array(dims, pa.string())),
        "value": pa.chunked_array([as_text(side.values).cast(pa.string()) for side in sides], pa.string()),
        "mass": pa.chunked_array([side.masses for side in sides], mass_type(result)),
        "total_mass": pa.chunked_array([side.totals for side in sides], mass_type(result)),
    }


def mass_type(result: ResultData) -> pa.DataType:
    return pa.float64() if result.info.decimals else pa.int64()


def _side_columns(result: ResultData, dim: str) -> dict[str, AnyColumn]:
    sides = [block.sides[dim] for block in result.blocks]
    ranks = np.repeat(np.arange(1, len(sides) + 1, dtype=np.int32), [len(side.values) for side in sides])
    values, masses, totals, levels = map(pa.chunked_array, zip(*sides, strict=True))
    if not any(np.any(side.levels) for side in sides):  # As for background, which is what lists millions of values.
        levels = Column(np.zeros_like(ranks), pa.array([0.0]))
    return {"block": from_numpy(ranks), "value": values, "mass": masses, "total_mass": totals, "level": levels}


def _read_sides(folder: Location, dim: int, blocks: int) -> list[Side]:
    table = read_table(folder.inside(f"model/d{dim}.parquet"))
    cuts = np.searchsorted(to_numpy(table["block"]), np.arange(1, blocks + 2)).tolist()
    values = table["value"].combine_chunks()
    masses, totals, levels = (to_numpy(table[name]) for name in ("mass", "total_mass", "level"))
    return [Side(values[a:b], masses[a:b], totals[a:b], levels[a:b]) for a, b in pairwise(cuts)]


def read_table(location: Location) -> pa.Table:
    data = location.read()
    try:
        return pq.ParquetFile(pa.BufferReader(data)).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{location} is damaged: {first_line(error)}") from error


class SavedTuples:
    """The tuples of a saved result, which can be copied as long as it is still the same result."""

    def __init__(self, saved: Location, summary: pa.Buffer | None = None) -> None:
        self._saved, self._summary = saved, (saved / "result.json").read() if summary is None else summary

    def write(self, folder: Location) -> None:
        files = read_manifest(self._saved, "result")["files"]
        if not (self._saved / "result.json").read().equals(self._summary):
            raise InputError(f"{self._saved} has been replaced, and this result's tuples with it")
        for name in files:
            if name.startswith("tuples/"):
                self._saved.inside(name).copy_to(folder / name.removeprefix("tuples/"))
