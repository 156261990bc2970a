"""Plants lockstep blocks in a user's own data, as in section 4.5.2 of the paper, to see whether they are found."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from dcube_spark.arrays import Array
from dcube_spark.errors import InputError
from dcube_spark.intake.audit import Audit
from dcube_spark.intake.batch import Request
from dcube_spark.intake.cleaning import Cleaner
from dcube_spark.intake.options import InputOptions
from dcube_spark.intake.sources import Files, Frame, Source
from dcube_spark.options import taken_by, whole_number
from dcube_spark.progress import Progress
from dcube_spark.results.values import to_json
from dcube_spark.storage.folder import check_new_file
from dcube_spark.storage.location import PathLike, locate
from dcube_spark.storage.tables import check_table_target, write_table
from dcube_spark.synthetic.truth import write_truth
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.dictionary import in_order, unify

_MOST_CELLS = 10**7


def inject(data: Any, out: PathLike, truth: PathLike, given: Mapping[str, Any], progress: Progress) -> int:
    """Write the input's rows and then the planted ones, and return how many were planted.

    A block takes values of the input at random. Its rows have 1 as their measure, and nothing in other columns.
    """
    options = InputOptions.of(**taken_by(InputOptions, given))
    if not options.dims:
        raise InputError("name the columns to plant blocks in with --dims")
    shapes = _parse_shapes(given["shapes"], len(options.dims))
    fill, overwrite = float(given.get("fill") or 1), bool(given.get("overwrite"))
    if not 0 < fill <= 1:
        raise InputError(f"--fill must be above 0 and at most 1, not {fill}")
    check_table_target(locate(out), overwrite)
    check_new_file(locate(truth), overwrite)
    source = Files(locate(data), str(data)) if isinstance(data, str) else Frame(data)
    progress.stage(f"reading {source.name}", source.weight)
    values, spellings, labels = _values_of(source, options, progress)
    random = np.random.default_rng(whole_number("--seed", given.get("seed") or 0, 0))
    planted, cells = [], []
    for shape in shapes:
        for dim, size, own in zip(options.dims, shape, values, strict=True):
            if size > len(own):
                raise InputError(f"--shapes asks for {size:,} values of {dim!r}, which has only {len(own):,}")
        sides = [np.sort(random.choice(len(own), size, replace=False)) for own, size in zip(values, shape, strict=True)]
        volume = math.prod(shape)
        filled = np.unravel_index(np.sort(random.choice(volume, max(round(fill * volume), 1), replace=False)), shape)
        cells.append([side[places] for side, places in zip(sides, filled, strict=True)])
        planted.append(([to_json(v.take(from_numpy(s))) for v, s in zip(values, sides, strict=True)], len(filled[0])))
    added = {
        dim: own.take(from_numpy(np.concatenate(codes)))
        for dim, own, codes in zip(options.dims, spellings, zip(*cells, strict=True), strict=True)
    }
    rows = sum(mass for _, mass in planted)
    if options.measure is not None:
        added[options.measure] = from_numpy(np.ones(rows, np.int64))
    progress.stage(f"writing {out}", source.weight)
    added = {labels.get(name, name): column for name, column in added.items()}
    write_table(locate(out), _with_rows(source, options, added, progress), overwrite, header=bool(labels))
    write_truth(locate(truth), options.dims, planted, overwrite)
    return rows


def _parse_shapes(given: str, order: int) -> list[tuple[int, ...]]:
    shapes = []
    for spelled in given.split(","):
        sizes = re.split("[x×]", spelled.strip().lower())
        if len(sizes) != order or not all(size.isdecimal() and int(size) for size in sizes):
            raise InputError(
                f"--shapes needs {order} sizes in each shape, as in {'x'.join(['15'] * order)}, not {spelled!r}"
            )
        shapes.append(tuple(map(int, sizes)))
    if sum(map(math.prod, shapes)) > _MOST_CELLS:
        raise InputError(f"--shapes asks for more than {_MOST_CELLS:,} cells, the limit")
    return shapes


def _values_of(
    source: Source, options: InputOptions, progress: Progress
) -> tuple[list[pa.Array], list[pa.Array], dict[str, str]]:
    """Each dimension's values in order, less the missing one, and a way in which the input spells each."""
    cleaner = Cleaner(options)
    audit = Audit(cleaner, source.name, progress)
    known = [(pa.nulls(0), pa.nulls(0))] * len(options.dims)
    for chunk in source.chunks(Request(options, options.columns)):
        batch = chunk()
        clean = cleaner.clean(batch)
        audit.add(clean.report)
        for n, (dim, column) in enumerate(zip(options.dims, clean.columns, strict=True)):
            raw = batch.columns[dim] if clean.kept is None else batch.columns[dim].select(clean.kept)
            values, tables = unify([known[n][0], column.decoded()], dim)
            spellings = pa.concat_arrays([known[n][1].cast(raw.type), raw.decoded()])
            known[n] = values, spellings.take(_firsts(tables))
    audit.finish()
    audit.discard()
    found = []
    for dim, (values, spellings) in zip(options.dims, known, strict=True):
        values, tables = in_order(*unify([cleaner.settle(dim, values, audit.evidence)], dim))
        found.append((values.drop_null(), spellings.take(_firsts(tables))))
    return [values for values, _ in found], [spellings for _, spellings in found], audit.labels


def _firsts(tables: Sequence[Array]) -> pa.Array:
    return from_numpy(np.unique(np.concatenate(tables), return_index=True)[1])


def _with_rows(
    source: Source, options: InputOptions, added: dict[str, pa.Array], progress: Progress
) -> Iterator[pa.Table]:
    schema = None
    for chunk in source.chunks(Request(options, options.columns, whole_rows=True)):
        batch = chunk()
        assert batch.table is not None
        schema = schema or pa.schema([field.with_nullable(True) for field in batch.table.schema])
        yield batch.table.select(schema.names).cast(schema)
        progress.advance(batch.weight)
    assert schema is not None
    rows = len(next(iter(added.values())))
    plain = [field.type.value_type if pa.types.is_dictionary(field.type) else field.type for field in schema]
    columns = [
        added[f.name].cast(kind) if f.name in added else pa.nulls(rows, kind)
        for f, kind in zip(schema, plain, strict=True)
    ]
    yield pa.table(
        [c if c.type == f.type else c.dictionary_encode() for c, f in zip(columns, schema, strict=True)],
        names=schema.names,
    ).cast(schema)
