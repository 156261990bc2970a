"""The settings of the search from known abusers, each with its unit and its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TieSettings:
    # What is compared.

    # Ranges. A column of times or amounts is cut into so many, each with as many votes, since "close" may mean the same
    # season or the same batch. They are primes, so that two neighbours whom one cut parts are not parted by the others.
    ranges: tuple[int, ...] = (7, 61, 509)
    # Seconds. Two rows on one target are at the same time if they fall in the same ten minutes, or on the same day.
    spans: tuple[int, ...] = (600, 86400)
    # Actors. A `who` column holds identifiers if most votes go to values that no more than a large family shares.
    household: int = 10

    # How much it counts.

    # Values. Evidence grows with the square root of an actor's values up to so many, so that being busy is not a tie.
    breadth: int = 25
    # How well the known actors are taken to agree in a column, from 0 to 1, before that is measured. It counts as one
    # more known actor, and is all that there is to go on if only one is known.
    assumed_agreement: float = 0.3
    # The least agreement, so that a column in which the known actors differ still orders those with nothing else.
    least_agreement: float = 0.02
    # The least agreement in a `what` column. Known actors of unrelated gangs share no target, but each gang does.
    target_agreement: float = 0.5
    # Actors that the second round starts from: so many, or as many as are known. Five known ones have seen only a part
    # of their gang's targets, and fifty have seen most.
    closest: int = 50
    # Nats that give a risk of one half. One value that is 55 times commoner among the known actors gives so many.
    even_risk: float = 4.0

    # How much is kept.

    # Rows of the actors that a round starts from. If they have more, their pairs of a target and a time are sampled.
    timed_rows: int = 1 << 21
    # Ties that a reason names, and the least share of the actor's evidence that any but the first must give.
    named: int = 3
    worth_naming: float = 0.03
