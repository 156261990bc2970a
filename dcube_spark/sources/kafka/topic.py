"""A topic up to the offsets at which it ended when it was first asked about."""

import errno
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from dcube_spark.cleaning.batch import Chunk, Request
from dcube_spark.cleaning.names import is_position
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.errors import InputError, NoRows, Unanswered
from dcube_spark.sources.base import Source, heading_in
from dcube_spark.sources.kafka.address import SETTINGS_FILE, TopicAddress
from dcube_spark.sources.kafka.records import TopicRecord, batch_of, chunks_of_records, line_of
from dcube_spark.sources.seen import Seen

# The seconds for which a broker may stay silent.
PATIENCE = 10
# The columns are sought in about so many records.
_GLANCED_AT = 2000

# By partition.
Offsets = dict[int, range]


class TopicState(NamedTuple):
    cluster: str
    # It changes when a topic is deleted and made again. Brokers before Kafka 2.8 give every topic the same.
    id: str
    # From the oldest record that is kept, up to the first open transaction or the end.
    offsets: Offsets


class UnknownTopic(InputError):
    """The cluster has no such topic now."""


class Topic(Source):
    """All partitions are read up to one moment, in one batch. So a backlog makes none late behind another."""

    knows_its_past = True
    unit = "offset"

    def __init__(self, address: str) -> None:
        self.address = TopicAddress.of(address)
        self.name = str(self.address)
        self._new: Offsets | None = None

    @abstractmethod
    def look(self) -> TopicState:
        """Ask the cluster."""

    @abstractmethod
    def records(self, offsets: Offsets) -> Iterator[TopicRecord]:
        """The committed records at these offsets, each partition's in order."""

    @cached_property
    def _state(self) -> TopicState:
        return self.look()

    @property
    def offsets(self) -> Offsets:
        """Those that are to be read."""
        return {n: some for n, some in (self._state.offsets if self._new is None else self._new).items() if some}

    def check(self, request: Request) -> None:
        for name in filter(is_position, request.columns):
            raise InputError(f"the fields of a topic's records have no order, so give a name in place of {name}")

    def chunks(self, request: Request) -> Iterator[Chunk]:
        self.check(request)
        for _, chunk in chunks_of_records(self.records(self.offsets) if self.offsets else (), request, self.name):
            yield chunk

    def columns(self, options: InputOptions) -> dict[str, bool]:
        """Those of each partition's first records and its last, which have any fields that were added."""
        request, offsets = replace(Request.of(options, whole_rows=True), columns=()), self.offsets
        most, heading = _GLANCED_AT // max(len(offsets), 1) + 1, dict[str, bool]()
        while offsets:
            is_all = all(len(some) <= most for some in offsets.values())
            for end in [slice(most)] if is_all else [slice(most), slice(-most, None)]:
                records = sorted(self.records({n: some[end] for n, some in offsets.items()}))
                if lines := [line for _, _, value in records if (line := line_of(value or b""))]:
                    batch = batch_of(list(range(len(lines))), lines, request, self.name)
                    heading |= heading_in(iter([lambda: batch]))  # noqa: B023
            if heading or is_all:
                break
            most *= 16  # Compaction and aborted transactions leave long runs of offsets with no record.
        if not heading:
            raise NoRows(f"{self.name} has no records of JSON")
        return heading

    def narrow_to_new(self, seen: Seen, options: InputOptions) -> bool:
        now, topics = self._state, seen.record.setdefault("topics", {})
        before, self._new = topics.get(self.address.topic), dict(now.offsets)
        if before is not None and before["cluster"] != now.cluster:
            fault = f"{self.name} is in another cluster than the topic that was read, and may have its records too"
            self._go_on(seen, fault, "read it from its start")
        elif before is not None and before["id"] != now.id:
            seen.warn(f"{self.name} was deleted and made again, so it is read from its start")
        elif before is not None:
            for n, kept in now.offsets.items():
                self._new[n] = range(self._start(seen, n, before["next"].get(str(n), 0), kept), kept.stop)
        following = {str(n): kept.stop for n, kept in now.offsets.items()}
        topics[self.address.topic] = {"cluster": now.cluster, "id": now.id, "next": following}
        return bool(self.offsets)

    def _start(self, seen: Seen, partition: int, wanted: int, kept: range) -> int:
        where = f"partition {partition} of {self.name}"
        if wanted < kept.start:
            fault = f"offsets {wanted:,} to {kept.start - 1:,} of {where} have expired, or were deleted, unread"
            self._go_on(seen, fault, "go on without them")
        elif wanted > kept.stop:
            fault = f"{where} was read up to offset {wanted:,}, but has lost records and ends at {kept.stop:,} now"
            self._go_on(seen, fault, "go on from there")
        return min(max(wanted, kept.start), kept.stop)

    def _go_on(self, seen: Seen, fault: str, way: str) -> None:
        if not self.address.skips_lost:
            raise InputError(f"{fault}; to {way}, give the address as '{self.name}?lost=skip'")
        seen.warn(fault)

    def version(self) -> object:
        return [self._state.cluster, self._state.id, [[n, some.start, some.stop] for n, some in self.offsets.items()]]

    def unknown(self) -> UnknownTopic:
        return UnknownTopic(f"the cluster at {self.address.servers} has no topic {self.address.topic!r}")

    def refused(self, why: str) -> InputError:
        why = self.address.without_secrets(why)
        return InputError(
            f"{self.name} cannot be read ({why}); check the settings in the file that {SETTINGS_FILE} names"
        )

    def out_of_reach(self, why: str) -> OSError:
        if not self.address.settings:
            why += f"; any settings for TLS or a password go in a file that {SETTINGS_FILE} names"
        return Unanswered(errno.ETIMEDOUT, f"{self.name} does not answer ({self.address.without_secrets(why)})")

    def overtaken(self) -> OSError:
        """The next look will say which records."""
        return Unanswered(errno.ESTALE, f"records of {self.name} expired or were deleted while they were being read")
