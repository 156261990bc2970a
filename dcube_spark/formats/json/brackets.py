"""The nesting of a JSON text, found without parsing it."""

from typing import NamedTuple

import numpy as np

from dcube_spark.core.arrays import Array, Flags
from dcube_spark.formats.grammar import Bytes
from dcube_spark.formats.slices import odd_before, unescaped_quotes


class Brackets(NamedTuple):
    """The brackets and braces outside strings. A depth counts those that are open around one."""

    places: Array
    opens: Flags
    depths: Array

    @staticmethod
    def of(data: Bytes, depth: int = 0) -> "Brackets":
        text = np.frombuffer(data, np.uint8) | np.uint8(0x20)  # This makes brackets into braces.
        places = np.flatnonzero((text == ord("{")) | (text == ord("}")))
        places = places[~odd_before(unescaped_quotes(data), places)]
        opens = text[places] == ord("{")
        return Brackets(places, opens, depth + np.cumsum(np.where(opens, 1, -1)) - opens)

    def within(self, depth: int) -> "Brackets":
        return Brackets(*(array[self.depths <= depth] for array in self))
