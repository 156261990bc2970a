"""Where a topic is, and the settings with which a client reaches it."""

import os
import re
from dataclasses import dataclass, field

from dcube_spark.core.errors import InputError, first_line

SETTINGS_FILE = "DCUBE_KAFKA_CONFIG"

_SERVER = r"(?:[\w.-]+|\[[\da-f:.]+\]):\d{1,5}"
_ADDRESS = re.compile(rf"kafka://({_SERVER}(?:,{_SERVER})*)/([\w.-]+)(\?lost=skip)?", re.ASCII | re.IGNORECASE)
_PROPERTY = re.compile(r"([\w.-]+)[ \t]*[=:][ \t]*(.*)")
_SECRET = re.compile(r"password|secret|jaas|\.key(\.pem)?$")
_JAAS = "sasl.jaas.config"
_LOGIN = "username", "password"
# These make each record count once, and keep the client from writing to the cluster.
_FIXED = {"isolation.level": "read_committed", "allow.auto.create.topics": "false", "enable.metrics.push": "false"}


@dataclass(frozen=True)
class TopicAddress:
    servers: str
    topic: str
    # Whether to go on past records that the topic no longer has.
    skips_lost: bool
    settings: dict[str, str] = field(repr=False)

    @staticmethod
    def of(text: str) -> "TopicAddress":
        if (match := _ADDRESS.fullmatch(text)) is None:  # It is not quoted, since it may hold a password.
            raise InputError(
                "the address of a topic is kafka://HOST:PORT[,HOST:PORT]/TOPIC, and may end with ?lost=skip; "
                f"credentials and other settings go in the file that {SETTINGS_FILE} names"
            )
        return TopicAddress(match[1], match[2], bool(match[3]), _read_settings())

    def __str__(self) -> str:
        return f"kafka://{self.servers}/{self.topic}"

    def for_librdkafka(self) -> dict[str, str]:
        settings = self.settings | _FIXED | {"bootstrap.servers": self.servers}
        return _login_in(settings.pop(_JAAS, "")) | settings

    def for_java(self) -> dict[str, str]:
        """The same login and authority serve on both engines, though Java's client has other names for them."""
        settings = self.settings | _FIXED | {"bootstrap.servers": self.servers}
        if mechanism := settings.pop("sasl.mechanisms", None):
            settings["sasl.mechanism"] = mechanism
        if authority := settings.pop("ssl.ca.location", None):
            settings |= {"ssl.truststore.type": "PEM", "ssl.truststore.location": authority}
        if login := {part: settings.pop(f"sasl.{part}") for part in _LOGIN if f"sasl.{part}" in settings}:
            kind = "scram.Scram" if settings.get("sasl.mechanism", "").startswith("SCRAM") else "plain.Plain"
            parts = " ".join('{}="{}"'.format(part, re.sub(r'["\\]', r"\\\g<0>", login[part])) for part in login)
            settings.setdefault(_JAAS, f"org.apache.kafka.common.security.{kind}LoginModule required {parts};")
        return settings

    def without_secrets(self, message: str) -> str:
        """A client's message, which may quote its settings."""
        every = self.for_java() | self.for_librdkafka()
        for secret in sorted((every[name] for name in every if _SECRET.search(name)), key=len, reverse=True):
            message = message.replace(secret, "…") if secret else message
        return message


def is_topic(data: object) -> bool:
    return isinstance(data, str) and data.lower().startswith("kafka://")


def _login_in(jaas: str) -> dict[str, str]:
    found = re.findall(r"""\b(username|password)\s*=\s*(["'])((?:\\.|(?!\2).)*)\2""", jaas)
    return {f"sasl.{part}": re.sub(r"\\(.)", r"\1", value) for part, _, value in found}


def _read_settings() -> dict[str, str]:
    """The properties in the user's file. ${NAME} in a value stands for a variable of the environment."""
    if not (path := os.environ.get(SETTINGS_FILE)):
        return {}

    def variable(named: re.Match[str]) -> str:
        if named[1] not in os.environ:
            raise InputError(f"{path} uses the variable {named[1]}, which is not set")
        return os.environ[named[1]]

    try:
        with open(path, encoding="utf-8-sig") as file:
            lines = re.sub(r"\\\n[ \t]*", "", file.read()).splitlines()
    except (OSError, UnicodeError) as error:
        raise InputError(f"the file that {SETTINGS_FILE} names cannot be read: {first_line(error)}") from None
    settings = {}
    for line in map(str.strip, lines):
        if match := _PROPERTY.fullmatch(line):
            settings[match[1]] = re.sub(r"\$\{(\w+)\}", variable, match[2])
        elif line and not line.startswith(("#", "!")):
            raise InputError(f"{path} has a line that is neither NAME=VALUE nor a comment")
    return settings
