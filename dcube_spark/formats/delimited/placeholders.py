"""The logs that are plain tables, but have a sign of their own for a missing value."""

import re
from collections.abc import Sequence

# A flow log's owner chooses its fields, and any two of these show what it is.
_FLOW_FIELDS = {"srcaddr", "dstaddr", "srcport", "dstport", "interface-id", "log-status", "pkt-srcaddr", "pkt-dstaddr"}
# How a row begins where there is no header: in a flow log from CloudWatch, and in S3's access log.
_ROW = re.compile(rb"(\S+Z )?\d+ (\d{12}|unknown) eni-|[0-9a-f]{64} \S+ \[")


def placeholder_of(header: Sequence[str], row: Sequence[bytes] = ()) -> str | None:
    is_flow_log = len(_FLOW_FIELDS & {name.lower().replace("_", "-") for name in header}) > 1
    return "-" if is_flow_log or _ROW.match(b" ".join(row[:4])) else None
