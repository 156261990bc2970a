"""The stored format of a result, which docs/reference/formats.md describes."""

import hashlib
import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dcube_spark.core.batches import gathered
from dcube_spark.core.errors import InputError, first_line
from dcube_spark.results.block import Block, Side
from dcube_spark.results.case import FACTS, Case
from dcube_spark.results.finding import Finding
from dcube_spark.results.result import ResultData
from dcube_spark.results.tables import write_tables
from dcube_spark.results.tuples import Tuples
from dcube_spark.results.values import json_pieces
from dcube_spark.storage.folder import (
    BAD_ROWS,
    CASES_FORMAT,
    VERDICTS_FORMAT,
    check_format,
    damage_reported,
    publishing,
    read_manifest,
)
from dcube_spark.storage.location import Location
from dcube_spark.storage.splicing import parquet_bytes
from dcube_spark.tensor.column import to_numpy
from dcube_spark.tensor.tensor import TensorInfo

REPORT = "report.html"
_EXHIBITS = "model/exhibits.json"
_SPANS = "model/spans.parquet"
_REASONS = "model/reasons.parquet"
_CONDITIONS = "model/conditions.json"
_TIES = "model/ties.parquet"
_DECISIONS = "model/decisions.csv"
_RECORDS = "model/records/"
_SURVEY = "roles", "derived", "left_out", "leads"
_VALUES = b', "values": '
_BYTES_PER_WRITE = 1 << 22
_LAYOUT = ["result.json", "run.json", "blocks.parquet", "values.parquet", "tuples", "model", BAD_ROWS]


def save(
    result: ResultData, target: Location, overwrite: bool, tuples: Tuples | None, extras: Mapping[str, bytes]
) -> None:
    """`extras` are further files for the folder, such as the report, which the user may edit or delete."""
    started = time.perf_counter()
    with publishing(target, "result", overwrite, [*_LAYOUT, *extras]) as draft:
        folder = draft.folder
        _write_lists(result, folder)
        if tuples is not None:
            tuples.write(folder / "tuples")
        for name, content in _model_files(result):
            (folder / name).write(content)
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
        if result.strongest_community:
            draft.manifest["strongest_community"] = result.strongest_community


def _model_files(result: ResultData) -> Iterator[tuple[str, Any]]:
    if spans := [b.times for b in result.blocks if isinstance(b, Finding) and b.times is not None]:
        yield _SPANS, parquet_bytes(pa.table([pa.concat_arrays(spans)], names=["time"]))
    if cases := [block for block in result.blocks if isinstance(block, Case)]:
        yield _REASONS, parquet_bytes(pa.table([pa.chunked_array([c.own_reasons for c in cases])], names=["reason"]))
        yield _CONDITIONS, json.dumps([{"conditions": c.conditions, "caveats": c.caveats} for c in cases]).encode()
    yield _EXHIBITS, json.dumps(result.exhibits).encode()
    yield from ((f"{_RECORDS}{name}.parquet", parquet_bytes(table)) for name, table in result.records.items())
    if result.ties is not None:
        yield _TIES, parquet_bytes(result.ties)
    if result.decisions is not None:
        yield _DECISIONS, result.decisions.encode()


def _write_lists(result: ResultData, folder: Location) -> None:
    """Write the files that list the blocks' values."""
    (folder / "result.json").write_all(map(b"".join, gathered(result.json_pieces(), len, _BYTES_PER_WRITE)))
    write_tables(result, folder)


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
        sides = [dict(zip(listed, of_block, strict=True)) for of_block in zip(*by_dim, strict=True)]
        if manifest["format"] == CASES_FORMAT:  # A case names values of only some columns.
            sides = [{dim: side for dim, side in own.items() if len(side.values)} for own in sides]
        text = (folder / "result.json").read()
        summary = _outline(text.to_pybytes(), sides, folder)
        blocks, files = _read_blocks(folder, summary["blocks"], sides, traces, info), manifest["files"]
        if _CONDITIONS in files:
            stored = json.loads((folder / _CONDITIONS).read().to_pybytes())
            blocks = [replace(case, **fields) for case, fields in zip(blocks, stored, strict=True)]
        records = {name[len(_RECORDS) : -len(".parquet")]: name for name in files if name.startswith(_RECORDS)}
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
            strongest_community=manifest.get("strongest_community"),
            survey={key: summary[key] for key in _SURVEY} if "roles" in summary else None,
            records={name: read_table(folder.inside(path)) for name, path in records.items()},
            ties=read_table(folder / _TIES) if _TIES in files else None,
            decisions=(folder / _DECISIONS).read().to_pybytes().decode() if _DECISIONS in files else None,
            dismissed=summary.get("dismissed"),
            gone=summary.get("gone"),
        )
        if result.outline() != summary:
            raise _mismatch(folder)
    return result


def _outline(text: bytes, sides: Sequence[dict[str, Side]], folder: Location) -> dict[str, Any]:
    """result.json without the blocks' values. Those are checked against the tables' as bytes, and never parsed."""
    kept, start = [], 0
    for of_block in sides:
        end = text.find(_VALUES + b"{", start)
        kept.append(text[start:end])
        start = end + len(_VALUES)
        for piece in json_pieces({dim: side.values for dim, side in of_block.items()}):
            if end < 0 or not text.startswith(piece, start):
                raise _mismatch(folder)
            start += len(piece)
    return dict(json.loads(b"".join([*kept, text[start:]])))


def _mismatch(folder: Location) -> InputError:
    return InputError(f"{folder} is damaged: result.json does not match its tables")


def _read_blocks(
    folder: Location, listed: list[Any], sides: Sequence[dict[str, Side]], traces: list[Any], info: TensorInfo
) -> list[Block]:
    spans = read_table(folder / _SPANS)["time"].combine_chunks() if listed and listed[0].get("span") else None
    has_cases = bool(listed) and listed[0].get("kind") == Case.kind
    reasons = read_table(folder / _REASONS)["reason"].combine_chunks() if has_cases else None
    blocks: list[Block] = []
    for n, (b, trace, of_block) in enumerate(zip(listed, traces, sides, strict=True)):
        fields = {key: b.get(key) for key in ("rank", "mass", "new", "seen_as", "grown_from", "added", "decision")}
        fields |= {"found": b.get("found", b["rank"]), "sides": of_block, "trace": trace}
        if reasons is not None:
            own, reasons = reasons[: b["actors"]], reasons[b["actors"] :]
            fields |= {key: b[key] for key in FACTS}
            blocks.append(Case(**fields, density=b["risk"], own_reasons=own, info=info))
        elif "kind" in b:
            fields |= {key: b[key] for key in ("kind", "pairs", "expected", "in_waves")}
            blocks.append(Finding(**fields, density=b["evidence"], times=spans and spans[2 * n : 2 * n + 2], info=info))
        else:
            fields |= {key: b.get(key) for key in ("expected", "stands_out")}
            blocks.append(Block(**fields, density=b["density"]))
    return blocks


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
        """`summary` is its result.json, if that has been read already."""
        self._saved, self._digest = saved, _digest(_pieces(saved / "result.json") if summary is None else [summary])

    def write(self, folder: Location) -> None:
        files = read_manifest(self._saved, "result")["files"]
        if _digest(_pieces(self._saved / "result.json")) != self._digest:
            raise InputError(f"{self._saved} has been replaced, and this result's tuples with it")
        for name in files:
            if name.startswith("tuples/"):
                self._saved.inside(name).copy_to(folder / name.removeprefix("tuples/"))


def _pieces(location: Location) -> Iterator[bytes]:
    with location.open() as file:
        yield from iter(lambda: file.read(_BYTES_PER_WRITE), b"")


def _digest(pieces: Iterable[Any]) -> bytes:
    digest = hashlib.sha1(usedforsecurity=False)
    for piece in pieces:
        digest.update(piece)
    return digest.digest()
