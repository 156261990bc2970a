"""The settings of the search for rings, each with its unit and its reason. Two more are in search/evidence.py."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    # What a group is.

    # Actors, and targets, of the smallest ring. Two of either are met by chance in any log.
    least: int = 3
    # Actors of the smallest pile-on, which has only its timing to go on.
    least_crowd: int = 5
    # Visits in a stretch, at the least. In fewer, a ring would be most of the traffic that it is compared with.
    stretch_visits: int = 2000
    # Stretches, at the most. A task holds one count for each of its values and each stretch.
    stretches: int = 32

    # What kind it is.

    # How often two members must meet on a target, where 1 is a group that uses all its pairs at random times.
    # At random times this is a group that uses 45% of its pairs, which is more than shared taste brings about.
    meeting: float = 0.2
    # A ratio. One span is "far shorter" than another, or one count "far less", if it fits into it so many times.
    far: int = 8
    # A ratio. One span lies "well within" another if it fits so many times, as an event must in the log, and a
    # member's sitting in the time over which different members come.
    well: int = 4
    # Seconds. People who each do the same thing in one sitting are together only if they all come within this time.
    together: int = 3 * 86400
    # Seconds. A rise that lasts longer is a change in the target's fortunes, and no pile-on.
    longest_pile_on: int = 14 * 86400
    # A ratio to the target's usual rate. Its usual visitors are named with a pile-on, so they must be few in it.
    pile_on_lift: int = 5
    # Visits of the smallest flood. Anything less is too small a part of a stretch to hide in it.
    least_flood: int = 250
    # Moments on either side of a pile-on from which the target's usual rate is taken, at the least.
    context: int = 16

    # How hard the search tries. `--effort` multiplies the pairs, the starts and the misses.

    effort: int = 1
    # Pairs of targets that all actors together put forward: this many, or so many for each visit if that is more.
    pairs: int = 4_000_000
    pairs_per_visit: float = 1.75
    # Actors of one target that put pairs forward. If it has more, a ring must be large to show on it anyway.
    paired: int = 1 << 15
    # Starts over the whole log, and as many within a span: this many, and one more for every so many visits.
    starts: int = 16_000
    visits_per_start: int = 1000
    # Climbs of each sort that may find nothing new in one neighbourhood, before its weaker starts are left.
    misses: int = 250
    # Rows that take about as long to read as a small climb does. A miss counts once more for every so many.
    rows_of_a_miss: int = 50_000
    # Starts of each sort from one target, at the most, so that a log of few targets can still show many rings.
    offers: int = 8
    # Rounds of a climb, and times that a neighbourhood is widened. Nearly all settle in three.
    rounds: int = 6
    # Visits in a neighbourhood, which one task must hold.
    neighbourhood: int = 1 << 19

    # A search of only what is new, in a step of a watch.

    # One target in so many has its turn at each step, whatever its new visits show. That finds groups which grow very
    # slowly. `--effort` divides it.
    turns: int = 32
    # A ratio. One visit in so many counts as new, at the least, since a short step has too few to show anything.
    least_news: int = 16
    # Targets of a followed group that are searched from. The rarest few lead to all the others.
    followed_targets: int = 64

    @property
    def most_rows(self) -> int:
        """A value with more is seen through a sample, so that a neighbourhood has room for any pair of targets."""
        return self.neighbourhood // 2

    def crawling(self, rows: int, actors: int, targets: int) -> int:
        """An actor with more targets goes nearly everywhere, and far more than others. It says nothing of any pair."""
        return max(targets // self.well, self.far**2 * rows // max(actors, 1))

    def most_starts(self, visits: int) -> int:
        return self.effort * (self.starts + visits // self.visits_per_start)

    def most_pile_ons(self, visits: int) -> int:
        """Fewer than the starts, since each is a finding whose rows must be gathered."""
        return max(self.most_starts(visits) // self.offers, 1)
