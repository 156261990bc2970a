"""The actors of a log. With a counterparty they come from two columns, and each row belongs to both."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dcube_spark.core.arrays import Codes, Masses, taken
from dcube_spark.core.errors import InputError
from dcube_spark.results.values import as_text
from dcube_spark.tensor.dictionary import common_type, in_order, unify
from dcube_spark.workflows.scan.forms import present


@dataclass(frozen=True)
class Arrangement:
    """Makes the tensor's tuples, with their masses last, into rows: the actor, the other columns, and the mass."""

    actor: int
    others: Sequence[int]

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        return [columns[n] for n in (self.actor, *self.others, -1)]

    @property
    def width(self) -> int:
        return 1 + len(self.others)


@dataclass(frozen=True)
class Transfers(Arrangement):
    """Each tuple makes a row for its sender and one for its receiver, which end in the receiver and the sender.

    The receiver's has only the time of the other columns: the sender's device is not the receiver's.
    """

    counterparty: int
    # The actor for each code of the two columns, and the code of a missing one.
    senders: Codes
    receivers: Codes
    actors: int
    # For each of the other columns, the code that stands in the receiver's row, or None for the time.
    blanks: Sequence[int | None]

    def __call__(self, columns: Sequence[Codes]) -> list[Codes]:
        senders, receivers = taken(self.senders, columns[self.actor]), taken(self.receivers, columns[self.counterparty])
        receivers[receivers == senders] = self.actors
        nobody = np.full_like(senders, self.actors)
        pairs = [
            (columns[n], columns[n] if blank is None else np.full_like(senders, blank))
            for n, blank in zip(self.others, self.blanks, strict=True)
        ]
        halves = (senders, receivers), *pairs, (receivers, nobody), (nobody, senders), (columns[-1], columns[-1])
        return [np.concatenate(both) for both in halves]

    @property
    def width(self) -> int:
        return 3 + len(self.others)


def united(values: Sequence[pa.Array], masses: Sequence[Masses], name: str) -> tuple[pa.Array, list[Codes], Masses]:
    """From the dictionaries of two columns: all the actors, each column's codes as theirs, and each one's rows."""
    try:
        common_type([some.type for some in values], name)
    except InputError:
        values = [as_text(some) for some in values]
    everyone, tables = in_order(*unify([present(some) for some in values], name))
    rows = np.zeros(len(everyone), np.int64)
    for table, some in zip(tables, masses, strict=True):
        np.add.at(rows, table, some)
    return everyone.drop_null(), tables, rows[: len(everyone) - everyone.null_count]
