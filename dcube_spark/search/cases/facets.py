"""A facet: one way to read a column, such as an address as it stands or as its subnet."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcube_spark.core.arrays import Codes, taken

WHO, WHAT, HOW, WHEN, BORN, PARTY = KINDS = "who", "what", "how", "when", "born", "counterparty"

# The forms that a column is read in.
PLAIN, WHOLE, NUMBER, TIME, CLOCK = "plain", "whole", "number", "time", "time of day"
TEXT, ADDRESS, MAIL = "text", "address", "mail"
# The forms that are derived from another.
SUBNET, DOMAIN, HOUR, DAY = "subnet", "mail domain", "hour of the day", "day"
FIRST_ROW, FIRST_DAY = FIRSTS = "first row", "first day"
DERIVED = SUBNET, DOMAIN, HOUR, DAY, *FIRSTS
# The other party of a transfer, as its sender and its receiver see it.
RECEIVER, SENDER = PARTIES = "receiver", "sender"


@dataclass(frozen=True, eq=False)
class Facet:
    column: str
    form: str
    # Where its codes come from in a row. A column of the profiles comes from the actor, which is at 0.
    source: int
    # The number of its values, which is also the code of a missing one.
    size: int
    # Its code for each code of the source, where the two differ.
    table: Codes | None = None
    kind: str = ""

    @property
    def name(self) -> str:
        return f"{self.column} ({self.form})" if self.form in (*DERIVED, *PARTIES) else self.column

    @property
    def is_ordered(self) -> bool:
        """Whether actors agree on a range of its values, and not on a set."""
        return self.form in (NUMBER, TIME, FIRST_ROW)

    @property
    def is_of_rows(self) -> bool:
        """Whether it is read from each row, and not from the actor."""
        return self.source > 0

    def then(self, table: Codes) -> Codes:
        """The table from its source's codes to what this one gives for its own."""
        return table if self.table is None else table.take(self.table)

    def of(self, columns: Sequence[Codes]) -> Codes:
        codes = columns[self.source]
        if self.table is not None:
            return taken(self.table, codes)
        return codes if codes.max(initial=0) <= self.size else np.minimum(codes, np.int32(self.size))
