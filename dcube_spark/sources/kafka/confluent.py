"""A topic that confluent-kafka reads."""

import contextlib
import re
import time
from collections.abc import Iterator
from typing import Any

from dcube_spark.core import stopping
from dcube_spark.core.errors import InputError
from dcube_spark.sources.kafka.records import TopicRecord
from dcube_spark.sources.kafka.topic import PATIENCE, Offsets, Topic, TopicState

_CONSUMING = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",
    "enable.partition.eof": True,
}
# The client demands a group, though it joins none. The pauses are for a backlog, where its own would add up.
_DEFAULTS = {"group.id": "dcube", "fetch.wait.max.ms": 100, "fetch.queue.backoff.ms": 10}
_REFUSALS = re.compile("AUTHENTICATION|AUTHORIZATION|SASL|_SSL|INVALID_ARG|NOT_IMPLEMENTED")
_TICK = 0.1


class ConfluentTopic(Topic):
    # The latest trouble that a client has reported.
    _trouble: Any = None

    def look(self) -> TopicState:
        kafka, topic = _library(), self.address.topic
        with self._explained():
            admin = kafka.admin.AdminClient(self._settings())
            named = admin.describe_topics(kafka.TopicCollection([topic]), request_timeout=PATIENCE)
            found = self._answer(admin, named[topic])
            cluster = admin.describe_cluster(request_timeout=PATIENCE)
            firsts, ends = (
                admin.list_offsets(
                    {kafka.TopicPartition(topic, partition.id): end for partition in found.partitions},
                    isolation_level=kafka.IsolationLevel.READ_COMMITTED,
                    request_timeout=PATIENCE,
                )
                for end in (kafka.admin.OffsetSpec.earliest(), kafka.admin.OffsetSpec.latest())
            )
            offsets = {
                key.partition: range(*(self._answer(admin, asked[key]).offset for asked in (firsts, ends)))
                for key in firsts
            }
            identity = f"{found.topic_id.get_most_significant_bits()}/{found.topic_id.get_least_significant_bits()}"
            return TopicState(self._answer(admin, cluster).cluster_id, identity, dict(sorted(offsets.items())))

    def records(self, offsets: Offsets) -> Iterator[TopicRecord]:
        kafka, ends = _library(), {n: some.stop for n, some in offsets.items()}
        with self._explained(), contextlib.closing(kafka.Consumer(_DEFAULTS | self._settings() | _CONSUMING)) as client:
            client.assign([kafka.TopicPartition(self.address.topic, n, some.start) for n, some in offsets.items()])
            heard = time.monotonic()
            while ends:
                stopping.check()
                if not (messages := client.consume(10_000, _TICK)) and time.monotonic() - heard > 3 * PATIENCE:
                    raise kafka.KafkaException(kafka.KafkaError(kafka.KafkaError._TIMED_OUT))
                for message in messages:
                    partition, offset, error = message.partition(), message.offset(), message.error()
                    if error is not None and error.code() != kafka.KafkaError._PARTITION_EOF:
                        if error.code() != kafka.KafkaError.GROUP_AUTHORIZATION_FAILED:
                            raise kafka.KafkaException(error)
                    elif partition in ends:
                        if error is None and offset < ends[partition]:
                            yield partition, offset, message.value()
                        # The last offsets may be those of markers, aborted records or compacted ones.
                        if offset + (error is None) >= ends[partition]:
                            del ends[partition]
                            client.pause([kafka.TopicPartition(self.address.topic, partition)])
                heard = time.monotonic() if messages else heard

    def _settings(self) -> dict[str, Any]:
        def note(error: Any) -> None:
            if error.name() != "_ALL_BROKERS_DOWN":
                self._trouble = error

        return self.address.for_librdkafka() | {"error_cb": note, "log_level": 0}

    def _answer(self, admin: Any, future: Any) -> Any:
        while not future.done():
            admin.poll(0.005)
            if self._trouble is not None and _REFUSALS.search(self._trouble.name()):
                raise _library().KafkaException(self._trouble)
        return future.result()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except _library().KafkaException as failure:
            error = failure.args[0]
            if "TIMED_OUT" in error.name():
                error = self._trouble or error
            why = re.sub(r" \(after \d+ms in state .*", "", error.str())
            if error.name() in ("UNKNOWN_TOPIC_OR_PART", "TOPIC_EXCEPTION"):
                raise self.unknown() from None
            if error.name() == "_AUTO_OFFSET_RESET":
                raise self.overtaken() from None
            raise (self.refused(why) if _REFUSALS.search(error.name()) else self.out_of_reach(why)) from None


def _library() -> Any:
    try:
        import confluent_kafka.admin
    except ImportError:
        raise InputError(
            "reading Kafka on the local engine or over Spark Connect needs confluent-kafka; "
            "install it with: pip install 'dcube-spark[kafka]'"
        ) from None
    return confluent_kafka
