"""The columns of a DataFrame: those inside others, and those that Arrow cannot carry as they are."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from dcube_spark.formats.nested import Path, nested_paths, through_structs


def inner_paths(schema: Any, wanted: Sequence[str]) -> dict[str, Path]:
    """Each field of a struct, and whatever else the wanted names may lead to, by its name."""
    return {name: path for name, path in nested_paths(outline(schema), wanted).items() if name not in schema.names}


def shipped(schema: Any, paths: Mapping[str, Path]) -> tuple[dict[str, Path], dict[str, Path]]:
    """Spark follows each path up to a list or text. Gives those columns by name, and the paths on from them."""
    starts = {label: through_structs(outline(schema[path[0]].dataType), path, True) for label, path in paths.items()}
    onward = {label: (".".join(start), *paths[label][len(start) :]) for label, start in starts.items()}
    return {".".join(start): start for start in starts.values()}, onward


def outline(kind: Any) -> pa.DataType:
    name = kind.typeName()
    if name == "struct":
        return pa.struct([(field.name, outline(field.dataType)) for field in kind])
    if name == "array":
        return pa.list_(outline(kind.elementType))
    if name == "map" and kind.keyType.typeName() == "string":
        return pa.map_(pa.string(), outline(kind.valueType))
    return pa.string() if name == "string" else pa.null()


def column_at(plain: Any, header: Sequence[str], path: Path) -> Any:
    """A column of a frame whose own names, `header`, have been replaced by c0, c1 and so on."""
    column = plain[f"c{header.index(path[0])}"]
    for step in path[1:]:
        column = column[step]
    return column


def carrier(kind: Any) -> Any:
    """A type that Arrow can carry, and that Spark casts to and from without loss."""
    from pyspark.sql import types

    name = kind.typeName()
    if name == "struct":
        is_distinct = len(set(kind.names)) == len(kind.names)
        return types.StructType(
            [
                types.StructField(
                    member.name if is_distinct else f"f{n}", carrier(member.dataType), member.nullable, member.metadata
                )
                for n, member in enumerate(kind)
            ]
        )
    if name == "array":
        return types.ArrayType(carrier(kind.elementType), kind.containsNull)
    if name == "map":
        return types.MapType(carrier(kind.keyType), carrier(kind.valueType), kind.valueContainsNull)
    return types.StringType() if name in ("yearmonthinterval", "interval") else kind


def cast_to(column: Any, field: Any, kind: Any) -> Any:
    return column if kind == field.dataType else column.cast(kind).alias(field.name, metadata=field.metadata)
