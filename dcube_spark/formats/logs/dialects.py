"""The access logs that dcube knows by their lines, and the names of their columns.

The names are nginx's for a web server, whose combined format is Apache's too, and those of AWS for a load balancer.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Dialect:
    # Matches the start of a line.
    start: re.Pattern[bytes]
    names: list[str]
    # A line with fewer cells is damaged. One with more is from a later version of its writer.
    least: int
    # The place of a time in brackets.
    clock: int | None = None
    # The columns that are part of a cell, each with the name of the cell and a pattern whose group is that part.
    parts: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    @property
    def clock_cells(self) -> int:
        """A time may have its offset in the next cell."""
        return 1 + ("time_offset" in self.names)


_ISO = rb"\d{4}-\d\d-\d\dT[\d:.]+Z?"
_WEB = rb'(?:\S+, ){0,8}\S+ \S+ \S+ \[\d\d/[A-Z][a-z]{2}/\d{4}(?::\d\d){3}(?:\.\d+)? [-+]\d{4}\] "'
# A virtual host with no port is told from a client by the address after it, where a user's name would follow a dash.
_HOST = rb"(?:[^\s:]+:\d+|\S*[^\s,](?= [^\s-])) "
_WEB_ISO = rb"\S+ \S+ \S+ \[" + _ISO + rb'[-+:\d]*\] "'
_WEB_NAMES = (
    "remote_addr remote_ident remote_user time_local time_offset request status body_bytes_sent http_referer "
    "http_user_agent"
)
_WEB_ISO_NAMES = _WEB_NAMES.replace("time_local time_offset", "time_iso8601")
_ALB = rb"(?:https?|h2|grpcs|wss?) " + _ISO + rb" app/\S+ "
_ALB_NAMES = (
    "type time elb client:port target:port request_processing_time target_processing_time response_processing_time "
    "elb_status_code target_status_code received_bytes sent_bytes request user_agent ssl_cipher ssl_protocol "
    "target_group_arn trace_id domain_name chosen_cert_arn matched_rule_priority request_creation_time "
    "actions_executed redirect_url error_reason target:port_list target_status_code_list classification "
    "classification_reason conn_trace_id"
)
_CLASSIC_NAMES = (
    "time elb client:port backend:port request_processing_time backend_processing_time response_processing_time "
    "elb_status_code backend_status_code received_bytes sent_bytes request user_agent ssl_cipher ssl_protocol"
)
_NLB_NAMES = (
    "type version time elb listener client:port destination:port connection_time tls_handshake_time received_bytes "
    "sent_bytes"
)
_REQUEST = {
    "request_method": ("request", r"^(?P<part>[A-Z-]+) "),
    "request_uri": ("request", r"^[A-Z-]+ (?P<part>.*?)(?: HTTP/[\d.]+)?$"),
    "uri": ("request", r"^[A-Z-]+ (?P<part>[^? ]*)"),
}


def _addresses(*ends: str) -> dict[str, tuple[str, str]]:
    parts = {"ip": r"^\[?(?P<part>.*?)\]?(?::\d+)?$", "port": r":(?P<part>\d+)$"}
    return {f"{end}_{part}": (f"{end}:port", pattern) for end in ends for part, pattern in parts.items()}


# A line has the first dialect that it matches.
DIALECTS = (
    Dialect(re.compile(_HOST + _WEB), ["host", *_WEB_NAMES.split()], 8, 4, _REQUEST),
    Dialect(re.compile(_WEB), _WEB_NAMES.split(), 7, 3, _REQUEST),
    Dialect(re.compile(_HOST + _WEB_ISO), ["host", *_WEB_ISO_NAMES.split()], 7, 4, _REQUEST),
    Dialect(re.compile(_WEB_ISO), _WEB_ISO_NAMES.split(), 6, 3, _REQUEST),
    Dialect(
        re.compile(_ALB + rb'(?:\S+ ){9}"'), _ALB_NAMES.split(), 13, None, _REQUEST | _addresses("client", "target")
    ),
    # Some of its columns have been cut out, so only the first are known.
    Dialect(re.compile(_ALB), _ALB_NAMES.split()[:5], 5, None, _addresses("client", "target")),
    Dialect(
        re.compile(_ISO + rb' \S+ \S+:\d+ \S+ (?:[-\d.]+ ){7}"'),
        _CLASSIC_NAMES.split(),
        12,
        None,
        _REQUEST | _addresses("client", "backend"),
    ),
    Dialect(
        re.compile(rb"tls \d\.\d " + _ISO + rb" net/"),
        _NLB_NAMES.split(),
        11,
        None,
        _addresses("client", "destination"),
    ),
)
