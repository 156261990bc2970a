"""Buckets of IP addresses. An address becomes its subnet, as in 10.1.2.0/24."""

import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dcube_spark.core.arrays import Flags
from dcube_spark.core.errors import InputError
from dcube_spark.tensor.column import TEXT, to_numpy

# One household or server usually has a whole /64 of IPv6, where it has one address of IPv4.
_USUAL_V6 = 64
# Some logs pad it with zeros, as in 172.016.112.020.
_OCTET = r"(?P<{}>25[0-5]|2[0-4]\d|[01]?\d?\d)"
_V4 = r"^ *" + r"\.".join(map(_OCTET.format, "abcd")) + r"(?::\d+)? *$"


@dataclass(frozen=True)
class SubnetBucket:
    column: str
    # The lengths of the prefix for each version.
    v4: int
    v6: int

    @staticmethod
    def of(column: str, spec: str) -> "SubnetBucket":
        """From /24,/48, or from one length, which is for IPv6 if it is too long for IPv4."""
        match = re.fullmatch(r"/(\d{1,3})(?:, */?(\d{1,3}))?", spec.strip())
        first, second = (int(match[1]), match[2]) if match else (999, None)
        v4, v6 = (first, int(second or _USUAL_V6)) if second or first <= 32 else (32, first)
        if v4 > 32 or v6 > 128:
            raise InputError(f"--bucket {column}={spec} is not understood; give /24, or /24,/48 for IPv4 and IPv6")
        return SubnetBucket(column, v4, v6)

    @staticmethod
    def usual() -> "SubnetBucket":
        """The networks that one owner commonly has."""
        return SubnetBucket("", 24, 48)

    def apply(self, values: pa.Array, decimal: tuple[str, bool]) -> tuple[pa.Array, Flags, dict[str, str]]:
        subnets, rest = pa.nulls(len(values), TEXT), values.is_valid()
        if values.type == TEXT and len(values):
            octets = pc.extract_regex(values.cast(pa.string()), _V4)
            subnets, rest = self._of_plain_v4(octets), pc.and_not(rest, octets.is_valid())
        if pc.any(rest).as_py():
            others = pa.array([self._subnet_of(value) for value in values.filter(rest).to_pylist()], TEXT)
            subnets = pc.replace_with_mask(subnets, rest, others)
        return subnets, to_numpy(subnets.is_valid()), {}

    def _of_plain_v4(self, octets: pa.StructArray) -> pa.Array:
        masks = ipaddress.ip_network((0, self.v4)).netmask.packed
        parts = [
            pc.bit_wise_and(octet.cast(pa.int16()), np.int16(mask)).cast(pa.string())
            for octet, mask in zip(octets.flatten(), masks, strict=True)
        ]
        return pc.binary_join_element_wise(pc.binary_join_element_wise(*parts, "."), str(self.v4), "/").cast(TEXT)

    def _subnet_of(self, value: object) -> str | None:
        if (address := address_in(value)) is None:
            return None
        return str(ipaddress.ip_network((address.packed, self.v4 if address.version == 4 else self.v6), strict=False))

    def within(self, values: pa.Array, subnets: Sequence[str]) -> Flags:
        """Which values lie in one of these subnets, of any lengths."""
        try:
            networks = [ipaddress.ip_network(text, strict=False) for text in subnets]
        except ValueError as error:
            raise InputError(f"for column {self.column!r}, {error}") from None
        flags, names = np.zeros(len(values), np.bool_), pa.array(map(str, networks), TEXT)
        for length in {network.prefixlen for network in networks}:
            flags |= to_numpy(
                pc.is_in(replace(self, v4=min(length, 32), v6=length).apply(values, (".", False))[0], names)
            )
        return flags

    def fault(self, value: object, decimal: tuple[str, bool]) -> str:
        return "is not an IP address"

    def check(self, evidence: dict[str, str]) -> None:
        """An address's meaning does not depend on the other rows, so there is nothing to check."""

    def settle(self, values: pa.Array, evidence: dict[str, str]) -> pa.Array:
        return values


def address_in(value: object) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """The address in a text, less any port, or in a number or in 4 or 16 bytes. IPv4 within IPv6 is IPv4."""
    if isinstance(value, str):
        value = re.sub(r"^\[(.*)\](:\d+)?$|^([\d.]+):\d+$", r"\1\3", value.strip())
        value = re.sub(r"\b0+(?=\d)", "", value) if ":" not in value else value
        value = int(value) if value.isascii() and value.isdigit() and len(value) < 40 else value
    try:
        address = ipaddress.ip_address(value) if isinstance(value, str | bytes | int) else None
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
