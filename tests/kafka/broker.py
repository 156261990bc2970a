"""A real Kafka broker on loopback, from the jars that `make test-kafka` fetches."""

import contextlib
import subprocess
import uuid

from confluent_kafka import KafkaException, Producer, TopicPartition
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
    OffsetSpec,
)

from engines.spark.servers import JVM_OPTIONS, free_port, listens, running, wait_for
from support import ROOT, need

JARS = ROOT / ".kafka"
USER, PASSWORD = "analyst", "dummy-Pa55word"


class Broker:
    """It listens in the clear at `server`, and with TLS and a password at `secure`."""

    def __init__(self, folder):
        need((JARS / "broker.fetched").exists(), "the jars that `make test-kafka` fetches")
        self._folder, self._process = folder, contextlib.ExitStack()
        self._ports = [free_port() for _ in range(3)]
        self.server, self.secure, controller = (f"127.0.0.1:{port}" for port in self._ports)
        self.certificate, key = folder / "certificate.pem", folder / "key.pem"
        request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1 -addext subjectAltName=IP:127.0.0.1"
        subprocess.run([*request.split(), "-keyout", key, "-out", self.certificate], check=True, capture_output=True)
        key.write_text(key.read_text() + self.certificate.read_text())
        login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.server},SASL_SSL://{self.secure},CONTROLLER://{controller}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
            "sasl.enabled.mechanisms": "PLAIN",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": key,
            "log.dirs": folder / "logs",
            "log.cleaner.backoff.ms": 200,
            "log.cleaner.dedupe.buffer.size": 1 << 22,
            "log.initial.task.delay.ms": 0,
            "log.retention.check.interval.ms": 200,
            "broker.heartbeat.interval.ms": 300,
            "broker.session.timeout.ms": 3000,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
        }
        self._settings = folder / "server.properties"
        self._settings.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        self._java = ["java", *JVM_OPTIONS.split(), "-Xmx512m", "-cp", JARS / "broker/*"]
        self._client = {"bootstrap.servers": self.server, "enable.metrics.push": False, "log_level": 0}
        formatting = ["kafka.tools.StorageTool", "format", "-t", "dcubeTestClusterAAAAAA", "-c", self._settings]
        subprocess.run([*self._java, *formatting], check=True, capture_output=True)

    def start(self):
        command = [*self._java, "kafka.Kafka", self._settings]
        process = self._process.enter_context(running(command, self._folder / "broker.log"))
        wait_for(lambda: listens(self._ports[0]), "the broker listened", process)
        self.admin = self.new_admin()
        wait_for(lambda: self.admin.list_topics(timeout=60).brokers, "the broker was ready", process)

    def kill(self):
        self._process.close()

    def topic(self, partitions=3, name=None, **settings):
        topic = MadeTopic(self, name or f"events-{uuid.uuid4().hex[:8]}")
        settings = {key.replace("_", "."): str(value) for key, value in settings.items()}
        self.admin.create_topics([NewTopic(topic.name, partitions, 1, config=settings)])[topic.name].result()
        topic.wait_for_leaders(partitions)
        return topic

    def new_admin(self):
        return AdminClient(self._client)

    def producer(self, **settings):
        return Producer(self._client | {"linger.ms": 1} | settings)


class MadeTopic:
    def __init__(self, broker, name):
        self._broker, self.name, self.address = broker, name, f"kafka://{broker.server}/{name}"

    def send(self, values, partition=None, producer=None, key=None):
        """Without a partition, the values are dealt out among three."""
        producer, failures = producer or self._broker.producer(), []
        for n, value in enumerate(values):
            place = n % 3 if partition is None else partition
            producer.produce(self.name, value, key, place, on_delivery=lambda error, _: failures.append(error))
        assert producer.flush(60) == 0 and not any(failures)

    def first_offset(self, partition=0):
        admin = self._broker.new_admin()  # An old one would go by what it knows of the topic.
        with contextlib.suppress(KafkaException):
            asked = admin.list_offsets({TopicPartition(self.name, partition): OffsetSpec.earliest()})
            return next(iter(asked.values())).result().offset

    def wait_for_leaders(self, partitions):
        wait_for(lambda: None not in map(self.first_offset, range(partitions)), "each had a leader", seconds=30)

    def expire(self, end):
        """Keeps no record until the broker has dropped them all. `end` is the next offset."""
        self._retain(1)
        wait_for(lambda: self.first_offset() == end, "expiry", seconds=30)
        self._retain(-1)

    def _retain(self, milliseconds):
        entry = ConfigEntry("retention.ms", str(milliseconds), incremental_operation=AlterConfigOpType.SET)
        topic = ConfigResource("topic", self.name, incremental_configs=[entry])
        self._broker.admin.incremental_alter_configs([topic])[topic].result()
        settings = self._broker.admin.describe_configs
        wait_for(lambda: settings([topic])[topic].result()["retention.ms"].value == str(milliseconds), "the change")

    def widen(self, partitions):
        self._broker.admin.create_partitions([NewPartitions(self.name, partitions)])[self.name].result()
        self.wait_for_leaders(partitions)

    def delete(self):
        self._broker.admin.delete_topics([self.name])[self.name].result()
        wait_for(lambda: self.name not in self._broker.admin.list_topics(timeout=60).topics, "it had gone", seconds=30)
