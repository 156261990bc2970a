"""A Kafka topic that Spark's own source reads, between explicit offsets."""

import contextlib
import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.batch import Request
from dcube_spark.core.errors import DCubeError, InputError
from dcube_spark.engines.spark import internals
from dcube_spark.engines.spark.clusters.base import Cluster, Dataset
from dcube_spark.engines.spark.encoding.tasks import NamedChunk
from dcube_spark.sources.kafka.confluent import ConfluentTopic
from dcube_spark.sources.kafka.records import TopicRecord, chunks_of_records
from dcube_spark.sources.kafka.topic import PATIENCE, Offsets, Topic, TopicState

# Spark sets these itself, and refuses them or warns of them.
_NOT_FOR_SPARK = re.compile(r"group\.id|auto\.offset\.reset|enable\.auto\.commit|.*\.deserializer|interceptor\.classes")
_CAUSE = re.compile(r"\b(\w+Exception): ([^\n]*)")
_REFUSALS = re.compile("Authentication|Authorization|Config|Login|IllegalArgument|NoSuchFile|SSL")
_LOSSES = re.compile("OffsetOutOfRange|KAFKA_DATA_LOSS|Some data may have been lost")
_OFFSETS_PER_TASK = 100_000


class SparkTopic(Topic):
    def __init__(self, cluster: Cluster, address: str) -> None:
        super().__init__(address)
        self._cluster, self._spark = cluster, cluster.spark

    def look(self) -> TopicState:
        """Spark's source tells no offsets, so the Java client that comes with it is asked."""
        if self._cluster.is_connect:
            return ConfluentTopic(self.name).look()
        jvm, topic = internals.jvm_of(self._spark), self.address.topic
        kafka = jvm.org.apache.kafka
        if not jvm.org.apache.spark.util.Utils.classIsLoadable("org.apache.spark.sql.kafka010.KafkaSourceProvider"):
            raise self._no_source()
        limits = dict.fromkeys(("default.api.timeout.ms", "request.timeout.ms"), str(PATIENCE * 1000))
        settings = limits | self.address.for_java()
        with self.explained(), contextlib.closing(kafka.clients.admin.AdminClient.create(settings)) as admin:
            found = admin.describeTopics([topic]).allTopicNames().get()[topic]
            keys = [kafka.common.TopicPartition(topic, n) for n in range(len(found.partitions()))]
            committed = kafka.clients.admin.ListOffsetsOptions(kafka.common.IsolationLevel.READ_COMMITTED)
            firsts, ends = (
                admin.listOffsets(dict.fromkeys(keys, end), committed).all().get()
                for end in (kafka.clients.admin.OffsetSpec.earliest(), kafka.clients.admin.OffsetSpec.latest())
            )
            offsets = {n: range(firsts[key].offset(), ends[key].offset()) for n, key in enumerate(keys)}
            identity = f"{found.topicId().getMostSignificantBits()}/{found.topicId().getLeastSignificantBits()}"
            return TopicState(admin.describeCluster().clusterId().get(), identity, offsets)

    def records(self, offsets: Offsets) -> Iterator[TopicRecord]:
        with self.explained():
            rows = self._frame(offsets).collect()
        return ((partition, offset, value and bytes(value)) for partition, offset, value in rows)

    def on_workers(self, request: Request) -> Dataset:
        """The chunks of its records. The jobs that read them are to run within `explained`."""
        self.check(request)
        return self._cluster.batches(self._frame(self.offsets)).map(partial(_chunks, request, self.name))

    def _frame(self, offsets: Offsets) -> Any:
        settings, topic = self.address.for_java(), self.address.topic
        options = {f"kafka.{name}": value for name, value in settings.items() if not _NOT_FOR_SPARK.fullmatch(name)}
        options |= {
            "assign": json.dumps({topic: list(offsets)}),
            "startingOffsets": json.dumps({topic: {n: some.start for n, some in offsets.items()}}),
            "endingOffsets": json.dumps({topic: {n: some.stop for n, some in offsets.items()}}),
            "failOnDataLoss": "true",
        }
        if (tasks := min(sum(map(len, offsets.values())) // _OFFSETS_PER_TASK, self._cluster.parallelism)) > 1:
            options["minPartitions"] = str(tasks)
        return self._spark.read.format("kafka").options(**options).load().select("partition", "offset", "value")

    @contextlib.contextmanager
    def explained(self) -> Iterator[None]:
        """Gives Kafka's failures the errors that they have on the local engine."""
        try:
            with self._cluster.job():
                yield
        except DCubeError as error:
            if isinstance(error, InputError) or error.__cause__ is None:
                raise
            said = str(error.__cause__)
            causes = [(kind, why[:300]) for kind, why in _CAUSE.findall(said)]
            if re.search("Failed to find (the )?data source: kafka", said):
                raise self._no_source() from None
            if "kafka" not in said.lower():
                raise
            if "UnknownTopicOrPartitionException" in said or "InvalidTopicException" in said:
                raise self.unknown() from None
            if _LOSSES.search(said):
                raise self.overtaken() from None
            for kind, why in reversed(causes):
                if _REFUSALS.search(kind) and "No resolvable bootstrap" not in why:
                    raise self.refused(why) from None
            if re.search("Timeout|Disconnect|Leader|No resolvable bootstrap", " ".join(chain(*causes))):
                raise self.out_of_reach(causes[-1][1]) from None
            raise DCubeError(self.address.without_secrets(error.with_flags)) from None

    def _no_source(self) -> InputError:
        version = self._spark.version
        package = f"org.apache.spark:spark-sql-kafka-0-10_2.1{2 if version.startswith('3.') else 3}:{version}"
        return InputError(
            f"this Spark lacks its Kafka source; add {package} to the packages of spark-submit, or to "
            "spark.jars.packages in its settings"
        )


def _chunks(request: Request, name: str, batches: Iterator[pa.RecordBatch]) -> Iterator[NamedChunk]:
    columns = ([column.to_pylist() for column in batch.columns] for batch in batches)
    return chunks_of_records(chain.from_iterable(zip(*some, strict=True) for some in columns), request, name)
