"""What `explain` asks of a result, whether it is of `scan` or of `rings`."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from dcube_spark.core.text import count


class Witness(Protocol):
    # What its groups are called.
    noun: str

    def testimony(self, actor: str, group: Any, place: int) -> tuple[list[dict[str, Any]], list[str]]:
        """What the member at this place shares with its group, and what speaks against its being named for that."""

    def holdings(self, actor: str) -> Iterator[tuple[str, str, float, str]]:
        """Each of its columns and values that is kept, with how common it is, as a share and as a sentence."""

    def caveats(self, actors: Sequence[str]) -> list[str]:
        """What those holdings leave out."""


def with_others(members: int) -> str:
    return f"with {count(members, 'other member')}" if members else "with no other member"
