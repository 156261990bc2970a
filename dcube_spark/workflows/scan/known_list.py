"""Reads what `--known` was given: a list of actors, a table with their column, or a file of either."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError, NoRows, first_line
from dcube_spark.core.progress import Progress, Silent
from dcube_spark.core.text import count, printable
from dcube_spark.results.tuples import own_name
from dcube_spark.results.values import as_text
from dcube_spark.sources.base import Source
from dcube_spark.sources.files import Files
from dcube_spark.sources.frames import Frame, library_of
from dcube_spark.sources.value_lists import OF_MEMBERS, columns_in, lines_in, unguarded
from dcube_spark.storage.location import Location, Locator, redacted

# A file with one of these endings is never plain lines.
_TABLE = r"\.(parquet|xlsx|json|jsonl|ndjson|(csv|tsv|json|jsonl)\.(gz|bz2|zst))$"
_YES = "true", "1", "yes", "y", "x"


def known_in(given: Any, actor: str, locate: Locator, progress: Progress | None = None) -> list[str]:
    """The known actors as text, each once. `progress` is told of the rows of a table that are not taken."""
    is_path, progress = isinstance(given, str | os.PathLike), progress or Silent()
    name = redacted(os.fspath(given)) if is_path else f"the {type(given).__name__}"
    try:
        if is_path:
            found = list(map(unguarded, _in_file(locate(given), name, actor, progress)))
        elif hasattr(given, "columns"):
            found = _in_table(Frame(_collected(given)), name, actor, progress)
        elif isinstance(given, Iterable) and not isinstance(given, Mapping | bytes):
            found = _in_items(given)
        else:
            raise InputError(f"it takes a path, a list of actors or a frame, not {name}")
    except (OSError, UnicodeError, pa.ArrowException) as error:
        why = "there is no such file" if isinstance(error, FileNotFoundError) else getattr(error, "strerror", None)
        raise InputError(f"--known cannot read {name}: {why or first_line(error)}") from None
    except NoRows:
        found = []
    except InputError as error:
        raise InputError(f"--known cannot be used: {error}") from None
    if not any(found):
        raise InputError(f"--known needs at least one actor, and {name} lists none")
    return list(dict.fromkeys(filter(None, found)))


def _in_file(file: Location, name: str, actor: str, progress: Progress) -> list[str]:
    if file.exists() and not file.info().is_file:  # As Spark writes a table.
        if (file / "result.json").exists():
            raise InputError(f"{name} is a result; write its actors to a file with dcube actors --strong --out")
        return _in_table(Files(file, name), name, actor, progress)
    data = bytes(file.read())
    if data.strip() in (b"", b"[]"):
        return []
    is_table = re.search(_TABLE, file.name.lower()) or data.startswith((b"PAR1", b"PK\3\4"))
    if is_table or _is_table(lines := lines_in(data), file.name, actor):
        return _in_table(Files(file, name), name, actor, progress)
    lines = [line[1:-1].replace('""', '"') if re.fullmatch(r'".*"', line) else line for line in lines]
    return lines[bool(matches(actor, lines[:1])) :]


def _is_table(lines: Sequence[str], name: str, actor: str) -> bool:
    """Whether the first line has several cells, and is no actor with a comma in it."""
    cells = [cell.strip(' "') for cell in re.findall(r'"[^"]*"|[^,;\t|]+', "".join(lines[:1]))]
    is_header = bool(matches(actor, cells)) or set(OF_MEMBERS) <= set(cells)
    return len(cells) > 1 and (is_header or name.lower().endswith((".csv", ".tsv")))


def _in_table(source: Source, name: str, actor: str, progress: Progress) -> list[str]:
    options = InputOptions(header=True if isinstance(source, Files) else None)
    if not (header := list(source.columns(options))):  # A text with no rows shows no columns.
        return []

    def texts(column: str) -> list[str]:
        if (pieces := columns_in(source, [column], options)) is None:
            raise InputError(f"column {column!r} of {name} does not hold one value in each row")
        return [text for piece in pieces[0] for text in _texts(piece.decoded())]

    def flags(column: str) -> list[bool]:
        """One of the columns that `actors` writes, or nothing if the table is not such a list."""
        is_there = {own_name(own, [actor]) for own in ("risk", column)} <= set(header)
        return [text.strip().lower() in _YES for text in texts(own_name(column, [actor]))] if is_there else []

    if set(OF_MEMBERS) <= set(header):
        dims, values = map(texts, OF_MEMBERS)
        listed = list(dict.fromkeys(dims))
        if listed and not matches(actor, listed):
            raise InputError(f"{name} lists the members of {printable(', '.join(listed), 200)}, and none of {actor!r}")
        wanted = {listed[place] for place in matches(actor, listed)}
        rows = [n for n, dim in enumerate(dims) if dim in wanted]
        victims = [verdict == "victims" for verdict in texts("verdict")] if "verdict" in header else []
    elif places := matches(actor, header) or [0] * (len(header) == 1):
        values, known, victims = texts(header[places[0]]), flags("known"), flags("victim")
        rows = list(range(len(values)))
        # Such a list has everyone with the faintest tie, which may be most of the log.
        if any(known) and not all(known):
            progress.warn(
                f"{name} was written with --known, so only its {count(sum(known), 'row')} with known = true are "
                "taken; to confirm others, set that to true, or delete the column"
            )
            return [value for value, is_known in zip(values, known, strict=True) if is_known]
    else:
        raise InputError(f"{name} has no column {actor!r}; it has {printable(', '.join(header), 200)}")
    kept = [n for n in rows if not (victims and victims[n])]
    if len(kept) < len(rows):
        progress.note(f"--known leaves out the {count(len(rows) - len(kept), 'likely victim')} in {name}")
    return [values[n] for n in kept]


def _collected(frame: Any) -> Any:
    """A list of known actors is small, so one that Spark holds is fetched."""
    if library_of(frame) != "pyspark":
        return frame
    rows = frame.collect()
    return pa.table({name: [row[n] for row in rows] for n, name in enumerate(frame.columns)})


def _in_items(items: Iterable[Any]) -> list[str]:
    if isinstance(items, pa.Array | pa.ChunkedArray):
        items = items.to_pylist()
    by_type: dict[type, list[Any]] = {}
    for item in items:
        if isinstance(item, list | tuple | dict | set):
            raise InputError(f"each item must be one actor, not {printable(repr(item), 80)}")
        by_type.setdefault(type(item), []).append(item)
    found = [
        text
        for kind, some in by_type.items()
        # Arrow has no type for the largest whole numbers, nor, in its older releases, for a UUID.
        for text in (map(str, some) if kind.__name__ in ("int", "UUID") else _texts(pa.array(some, from_pandas=True)))
    ]
    return sorted(found) if isinstance(items, set | frozenset) else found


def _texts(values: pa.Array) -> list[str]:
    """A missing value becomes empty. pandas turns a column of ids that has one into floats, which must not show."""
    if pa.types.is_floating(values.type):
        numbers = pc.if_else(pc.is_nan(values), None, values).to_pylist()
        return ["" if number is None else str(int(number) if number.is_integer() else number) for number in numbers]
    if pa.types.is_string(values.type):
        values = values.cast(pa.large_string())
    return [text or "" for text in as_text(values).to_pylist()]
