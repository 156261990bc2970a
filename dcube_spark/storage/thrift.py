"""Thrift's compact encoding, as far as Parquet's footers and page headers use it.

A struct is a dict of fields by number. Each field keeps its kind, so one that dcube does not know is written back as
it was read. No library is used, since Spark's workers have only NumPy and pyarrow.
"""

from typing import Any, NamedTuple

TRUE, FALSE, BYTE, I16, I32, I64, DOUBLE, BINARY, LIST, STRUCT = 1, 2, 3, 4, 5, 6, 7, 8, 9, 12
# Items of these kinds are kept as their bytes. A Boolean takes a byte only in a list: in a struct its kind says all.
_WIDTHS = {TRUE: 1, FALSE: 1, BYTE: 1, DOUBLE: 8}
_SHORT = 15


class Field(NamedTuple):
    kind: int
    # For a list, a Field of the items' kind and the items.
    value: Any


Struct = dict[int, Field]


def listed(kind: int, items: list[Any]) -> Field:
    return Field(LIST, Field(kind, items))


def items_of(field: Field) -> list[Any]:
    return list(field.value.value)


def varint(number: int) -> bytes:
    """A whole number from 0, seven bits to a byte."""
    out = bytearray()
    while number > 127:
        out.append(number & 127 | 128)
        number >>= 7
    return bytes([*out, number])


def encoded(value: Any, kind: int = STRUCT) -> bytes:
    if kind in (I16, I32, I64):
        return varint(value << 1 ^ value >> 63)
    if kind == BINARY:
        return varint(len(value)) + bytes(value)
    if kind == LIST:
        inner, items = value
        head = bytes([min(len(items), _SHORT) << 4 | inner]) + (varint(len(items)) if len(items) >= _SHORT else b"")
        return head + b"".join(encoded(item, inner) for item in items)
    if kind != STRUCT or isinstance(value, bytes):  # A struct may be encoded already.
        return bytes(value)
    pieces, last = [], 0
    for number, field in sorted(value.items()):
        is_near = number - last <= _SHORT
        pieces.append(bytes([is_near * (number - last) << 4 | field.kind]) + (b"" if is_near else encoded(number, I16)))
        pieces.append(encoded(field.value, field.kind))
        last = number
    return b"".join(pieces) + b"\0"


class StructReader:
    """Reads what pyarrow has written or accepted. It is not made for damaged files."""

    def __init__(self, data: Any, place: int = 0) -> None:
        self._data, self.place = memoryview(data).cast("B"), place

    def struct(self, last: int | None = None) -> Struct:
        """The next struct, or its fields up to the `last`."""
        fields, number = {}, 0
        while number != last and (head := self.take(1)[0]):
            step, kind = divmod(head, 16)
            number = number + step if step else self._value(I16)
            fields[number] = Field(kind, b"" if kind in (TRUE, FALSE) else self._value(kind))
        return fields

    def take(self, size: int) -> memoryview:
        self.place += size
        return self._data[self.place - size : self.place]

    def _value(self, kind: int) -> Any:
        if kind in (I16, I32, I64):
            number = self._varint()
            return number >> 1 ^ -(number & 1)
        if kind == LIST:
            count, inner = divmod(self.take(1)[0], 16)
            return Field(inner, [self._value(inner) for _ in range(self._varint() if count == _SHORT else count)])
        if kind == STRUCT:
            return self.struct()
        return bytes(self.take(self._varint() if kind == BINARY else _WIDTHS[kind]))

    def _varint(self) -> int:
        number = shift = 0
        while (byte := self.take(1)[0]) > 127:
            number |= (byte & 127) << shift
            shift += 7
        return number | byte << shift
