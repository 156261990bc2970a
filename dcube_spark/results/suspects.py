"""What a case and a finding have in common: some actors, a sentence, and the SQL for their rows."""

from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa

from dcube_spark.results.block import Block, Side
from dcube_spark.results.sql import MOST_MEMBERS, WhereClause, beyond_sql, why_no_sql
from dcube_spark.tensor.tensor import TensorInfo


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Suspects(Block):
    """A block whose first side holds actors."""

    # The log that it was found in.
    info: TensorInfo = field(default_factory=lambda: TensorInfo([], [], 0, 0))

    @property
    def actor_column(self) -> str:
        return next(iter(self.sides))

    @property
    def actors(self) -> Side:
        return self.sides[self.actor_column]

    @property
    def sql(self) -> str | None:
        """A predicate in Spark SQL for its rows, as in `log.where(case.sql)`. If it is None, `sql_notes` says why."""
        return self._whole[0]

    @property
    def sql_notes(self) -> list[str]:
        """What whoever runs `sql` must know, if anything."""
        return self._whole[1]

    def sql_for(self, actors: pa.Array) -> tuple[str | None, list[str]]:
        """The predicate for the rows that some of its actors have in it, and its notes."""
        if made := beyond_sql(self.info, self._tested()):
            return None, [why_no_sql(made)]
        clause = WhereClause(self.info, MOST_MEMBERS)
        return clause.finished(self._tests(clause, actors)).text, clause.notes

    def telling_values(self) -> dict[str, Side]:
        """The values by which it could be known again, besides its actors."""
        return dict(list(self.sides.items())[1:])

    @cached_property
    def _whole(self) -> tuple[str | None, list[str]]:
        return self.sql_for(self.actors.values)

    def _tested(self) -> list[str]:
        """The columns that its predicate cannot do without."""
        raise NotImplementedError

    def _tests(self, clause: WhereClause, actors: pa.Array) -> list[str | None]:
        raise NotImplementedError
