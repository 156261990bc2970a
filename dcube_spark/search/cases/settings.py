"""The settings of the search over every column, each with its unit and its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScanSettings:
    # What a case is.

    # Actors of the smallest case. Fewer are a family, whatever they agree on.
    least: int = 5
    # Actors. So many of those who agree on something are counted as one, since they may be a family.
    family: int = 3
    # A ratio. An agreement is compared with so many times its usual odds, since no two crowds are quite alike.
    margin: float = 1.25
    # Kinds of column that a strong case needs. Any two go together in honest life, as a sale ties products to an hour.
    kinds: int = 3
    # Nats for each member, from a kind that bears a case out. A working day, or the usual rating, gives less.
    bearing: float = 1.0
    # The share of all other actors above which a `who` trait is as broad as a country, and is not one of those kinds.
    broad: float = 0.05
    # A ratio. A shared value with so many actors for each member, as a common phone has, is not one of them either.
    crowd: float = 3.0
    # The share of a case's members that is first assumed to have each of its traits, and the most that ever is.
    purity: float = 0.9
    # The share of each lead's strength that must hold in the other, for two leads to be one operation.
    likeness: float = 2 / 3
    # An actor that first appears in this share of the log's span, and within so many of its own average pauses of the
    # start, was probably there before. One that was would stay away for longer only one time in twenty.
    opening: float = 0.1
    pauses: float = 3.0
    # Whether the log is a window of a longer one. Most actors' other rows, and their true first rows, are then unseen.
    is_window: bool = False
    # The share of a burst's members that must have other rows in a window, for all to be victims. Throwaways have none.
    seen_elsewhere: float = 0.02
    # Actors. Links are followed once for each of these sizes, leaving out the hubs that have more neighbours.
    hubs: tuple[int, ...] = (5, 10, 30, 100, 1000)

    # How cases are ranked.

    # Actors. A case of so many has half of the strength that the same evidence would give a large one.
    friends: int = 12
    # Nats for a member that has many of a ring's targets and no others. It is little beside a real agreement.
    devotion: float = 0.75
    # The weight of a member's own devotion against its case's. With more, quiet honest actors outrank busy abusers.
    own_devotion: float = 0.1

    # How hard the search tries. `--effort` multiplies the leads, the cases and the columns.

    effort: int = 1
    # Leads from one source: this many, and one more for every so many actors.
    leads: int = 2000
    actors_per_lead: int = 100
    # Weak cases that are listed.
    weak_cases: int = 1000
    # Columns that leads are sought in, and searches for rings. The other columns only bear leads out.
    founders: int = 24
    ring_searches: int = 8
    # Distinct rows of one actor that are kept, and of those in a lead, that cast its vote.
    actor_rows: int = 1 << 18
    voting_rows: int = 16
    # Members of a lead that vote. A larger one has more voters, by the square root of its size.
    voters: int = 128
    # Values that one trait may name.
    trait_values: int = 1024
    # Links of one actor that are followed, those to the least busy neighbours first.
    links: int = 16
    # Shared values of a column from which its habits are measured, by one pair of actors each.
    habit_values: int = 1024

    def most_leads(self, actors: int) -> int:
        return self.effort * (self.leads + actors // self.actors_per_lead)
