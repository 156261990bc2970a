"""Plants lockstep blocks in a user's own data, as in section 4.5.2 of the paper, to see whether they are found."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.audit import Audit
from dcube_spark.cleaning.batch import Request
from dcube_spark.cleaning.cleaner import RESHAPED, Cleaner
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.times import in_seconds
from dcube_spark.core.arrays import Array
from dcube_spark.core.errors import InputError
from dcube_spark.core.options import whole_number
from dcube_spark.core.progress import Progress
from dcube_spark.engines.saved import locate_guarded
from dcube_spark.results.values import to_json
from dcube_spark.scoring.schemas import conformed
from dcube_spark.search.rings.options import RingOptions
from dcube_spark.sources.base import Source
from dcube_spark.sources.files import Files
from dcube_spark.sources.frames import Frame
from dcube_spark.storage.folder import check_new_file
from dcube_spark.storage.location import PathLike
from dcube_spark.storage.parquet_output import table_of
from dcube_spark.storage.tables import check_table_target, write_table
from dcube_spark.synthetic.rings import RingShape, planted_rings
from dcube_spark.synthetic.truth import write_ring_truth, write_truth
from dcube_spark.tensor.column import TEXT, from_numpy
from dcube_spark.tensor.dictionary import in_order, unify

_MOST_CELLS = 10**7


def inject(
    data: Any,
    out: PathLike,
    truth: PathLike,
    options: InputOptions,
    progress: Progress,
    shapes: str,
    fill: float,
    seed: Any,
    overwrite: bool,
) -> int:
    """Write the input's rows and then the planted ones, and return how many were planted.

    A block takes values of the input at random. Its rows have 1 as their measure, and nothing in other columns.
    """
    if not options.dims:
        raise InputError("name the columns to plant blocks in with --dims")
    sizes = _parse_shapes(shapes, len(options.dims))
    if not 0 < fill <= 1:
        raise InputError(f"--fill must be above 0 and at most 1, not {fill}")
    source = _checked_source(data, out, truth, overwrite, progress)
    values, spellings, _, labels = _values_of(source, options, progress)
    random = np.random.default_rng(whole_number("--seed", seed, 0))
    planted, cells = [], []
    for shape in sizes:
        for dim, size, of_dim in zip(options.dims, shape, values, strict=True):
            if size > len(of_dim):
                raise InputError(f"--shapes asks for {size:,} values of {dim!r}, which has only {len(of_dim):,}")
        sides = [
            np.sort(random.choice(len(of_dim), size, replace=False)) for of_dim, size in zip(values, shape, strict=True)
        ]
        volume = math.prod(shape)
        filled = np.unravel_index(np.sort(random.choice(volume, max(round(fill * volume), 1), replace=False)), shape)
        cells.append([side[places] for side, places in zip(sides, filled, strict=True)])
        planted.append(([to_json(v.take(from_numpy(s))) for v, s in zip(values, sides, strict=True)], len(filled[0])))
    added = {
        dim: spelled.take(from_numpy(np.concatenate(codes)))
        for dim, spelled, codes in zip(options.dims, spellings, zip(*cells, strict=True), strict=True)
    }
    rows = sum(mass for _, mass in planted)
    if options.measure is not None:
        added[options.measure] = from_numpy(np.ones(rows, np.int64))
    _write(source, options, added, labels, out, overwrite, progress)
    write_truth(locate_guarded(truth), options.dims, planted, overwrite)
    return rows


def inject_rings(
    data: Any,
    out: PathLike,
    truth: PathLike,
    roles: RingOptions,
    options: InputOptions,
    progress: Progress,
    rings: str,
    seed: Any,
    overwrite: bool,
) -> int:
    """Write the input's rows and then those of some rings, and return how many were planted."""
    shapes, options = [RingShape.of(name) for name in rings.split(",")], options.by_roles(roles.columns)
    source = _checked_source(data, out, truth, overwrite, progress)
    values, spellings, counts, labels = _values_of(source, options, progress)
    seconds = np.zeros(1) if roles.time is None else in_seconds(values[2], roles.time)
    random = np.random.default_rng(whole_number("--seed", seed, 0))
    planted = planted_rings(shapes, len(values[0]), counts[1], seconds, random)
    if new := sum(shape.actors for shape in shapes if shape.new):
        names = _new_names(values[0], new, roles.actor)
        values[0], spellings[0] = (
            pa.concat_arrays([actors[: len(values[0])], names.cast(actors.type)])
            for actors in (values[0], spellings[0])
        )
    codes = [np.concatenate(column) for column in zip(*(rows for ring in planted for rows in ring), strict=True)]
    added = {
        dim: spelled.take(from_numpy(some)) for dim, spelled, some in zip(options.dims, spellings, codes, strict=False)
    }
    _write(source, options, added, labels, out, overwrite, progress)
    rows = [
        [to_json(of_dim.take(from_numpy(some))) for of_dim, some in zip(values, ring.rows, strict=False)]
        for ring in planted
    ]
    write_ring_truth(
        locate_guarded(truth), options.dims, zip((shape.name for shape in shapes), rows, strict=True), overwrite
    )
    return len(codes[0])


def _new_names(known: pa.Array, count: int, column: str) -> pa.Array:
    """Values of the same type that are not among the known."""
    if pa.types.is_integer(known.type):
        return from_numpy(known[-1].as_py() + 1 + np.arange(count))
    if known.type != TEXT:
        raise InputError(f"new actors cannot be made up for column {column!r}, which holds {known.type}")
    taken = set(known.filter(pc.starts_with(known, "new-")).to_pylist())
    return pa.array(islice((name for n in itertools.count(1) if (name := f"new-{n}") not in taken), count), TEXT)


def _checked_source(data: Any, out: PathLike, truth: PathLike, overwrite: bool, progress: Progress) -> Source:
    check_table_target(locate_guarded(out), overwrite)
    check_new_file(locate_guarded(truth), overwrite)
    source = Files(locate_guarded(data), str(data)) if isinstance(data, str) else Frame(data)
    progress.stage(f"reading {source.name}", source.weight)
    return source


def _write(
    source: Source,
    options: InputOptions,
    added: dict[str, pa.Array],
    labels: dict[str, str],
    out: PathLike,
    overwrite: bool,
    progress: Progress,
) -> None:
    progress.stage(f"writing {out}", source.weight)
    added = {labels.get(name, name): column for name, column in added.items()}
    write_table(locate_guarded(out), _with_rows(source, options, added, progress), overwrite, header=bool(labels))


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
) -> tuple[list[pa.Array], list[pa.Array], list[Array], dict[str, str]]:
    """Each dimension's values in order, less the missing one, a way in which the input spells each, and its rows."""
    cleaner = Cleaner(options)
    audit = Audit(cleaner, source.name, progress)
    known: list[tuple[pa.Array, pa.Array, Array]] = [(pa.nulls(0), pa.nulls(0), np.zeros(0))] * len(options.dims)
    for chunk in source.chunks(Request.of(options)):
        batch = chunk()
        clean = cleaner.clean(batch)
        audit.add(clean.fates)
        for dim in (dim for dim in options.dims if options.date_from or RESHAPED in clean.fates.evidence.get(dim, {})):
            raise InputError(f"rows cannot be made up for column {dim!r}, whose values are not whole cells")
        for n, (dim, column) in enumerate(zip(options.dims, clean.columns, strict=True)):
            raw = batch.columns[dim] if clean.kept is None else batch.columns[dim].select(clean.kept)
            values, tables = unify([known[n][0], column.decoded()], dim)
            spellings = pa.concat_arrays([known[n][1].cast(raw.type), raw.decoded()])
            known[n] = (
                values,
                spellings.take(_firsts(tables)),
                np.bincount(np.concatenate(tables), np.append(known[n][2], np.ones(len(column)))),
            )
    audit.finish()
    audit.discard()
    found = []
    for dim, (values, spellings, rows) in zip(options.dims, known, strict=True):
        values, tables = in_order(*unify([cleaner.settle(dim, values, audit.evidence)], dim))
        found.append((values.drop_null(), spellings.take(_firsts(tables)), np.bincount(tables[0], rows)))
    return (
        [of_dim[0] for of_dim in found],
        [of_dim[1] for of_dim in found],
        [of_dim[2] for of_dim in found],
        audit.labels,
    )


def _firsts(tables: Sequence[Array]) -> pa.Array:
    return from_numpy(np.unique(np.concatenate(tables), return_index=True)[1])


def _with_rows(
    source: Source, options: InputOptions, added: dict[str, pa.Array], progress: Progress
) -> Iterator[pa.Table]:
    schema = None
    request = Request.of(options, whole_rows=True)

    def tables() -> Iterator[pa.Table]:
        for batch in (chunk() for chunk in source.chunks(request)):
            yield batch.table
            progress.advance(batch.weight)

    for table in map(table_of, conformed(tables(), source.schemas(request), progress.warn)):
        schema = schema or pa.schema([field.with_nullable(True) for field in table.schema])
        yield table.cast(schema)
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
