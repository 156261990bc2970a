"""The exclusions of a watch, which may change while it runs, and which also apply to the rows that it has stored."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from dcube_spark.cleaning.cleaner import excluded_among
from dcube_spark.cleaning.names import matches
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cleaning.subnets import SubnetBucket
from dcube_spark.core.arrays import Flags
from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import backticked, count
from dcube_spark.results.sightings import Members
from dcube_spark.results.values import to_text
from dcube_spark.tensor.column import TEXT
from dcube_spark.tensor.ledger import Ledger
from dcube_spark.tensor.stored import DictionaryFile


class Exclusions:
    def __init__(self, reading: InputOptions, source: Callable[[], Any] | None) -> None:
        """`source` gives the value of `exclude` as it is now."""
        self._reading, self._source = reading, source
        self.values = reading.exclude if source is None else InputOptions.of(exclude=source()).exclude
        # What `_excluded_in` gave for each segment, column and exclusions. A segment never changes.
        self._found: dict[tuple[str, str, frozenset[str]], set[str | None]] = {}

    def refresh(self, ledger: Ledger, progress: Progress) -> None:
        """Look at them again, and say what a change does."""
        if self._source is not None:
            try:
                self.values = InputOptions.of(exclude=self._source()).exclude
            except InputError as error:
                progress.warn(f"{error.with_flags}; the exclusions stay as they were")
        if (info := ledger.info) is None or (before := info.reading["exclude"]) == self.values:
            return
        for name in before | self.values:
            old, new = set(before.get(name, ())), set(self.values.get(name, ()))
            if new - old and (self._stored_as(name, info.dims) is None or not self._can_tell(name, new - old)):
                progress.warn(
                    f"the state does not keep the values of column {name!r} one by one, so the new exclusions apply "
                    "only to the rows that are read from now on"
                )
            if old - new:
                progress.warn(
                    f"{count(len(old - new), 'exclusion')} in column {name!r} no longer applies; the rows that were "
                    "read while it did are not read again".replace("applies", "apply", len(old - new) > 1)
                )
        ledger.info = replace(info, reading=info.reading | {"exclude": self.values})

    def predicates(self, ledger: Ledger) -> list[str]:
        """What the stored rows must satisfy. They name only the values that some segment has."""
        tests, dims = [], ledger.info.dims if ledger.info else []
        earlier, self._found = self._found, {}
        for name, unwanted in self.values.items():
            if (dim := self._stored_as(name, dims)) is None:
                continue
            found, exclusions = set[str | None](), frozenset(unwanted)
            for segment in ledger.segments:
                if (key := (segment.name, name, exclusions)) not in earlier:
                    earlier[key] = self._excluded_in(ledger.open(segment).dictionary_files[dims.index(dim)], name)
                self._found[key] = earlier[key]
                found |= earlier[key]
            column = backticked(dim)
            if None in found:
                tests.append(f"{column} IS NOT NULL")
            if listed := ", ".join(sorted(filter(None, found))):
                tests.append(f"({column} IS NULL OR {column} NOT IN ({listed}))")
        return tests

    def cover(self, members: Members) -> bool:
        """Whether half of a group's values in some column are excluded."""
        pairs = ((name, keys) for name in self.values for dim, keys in members.items() if matches(name, [dim]))
        return any(
            2 * self._among(pa.array(map(json.loads, keys), TEXT), name).sum() >= max(len(keys), 1)
            for name, keys in pairs
        )

    def _excluded_in(self, files: Sequence[DictionaryFile], name: str) -> set[str | None]:
        """The excluded values of a dictionary as literals. Only one of its files is held at a time."""
        found = set[str | None]()
        for values in (file.read() for file in files):
            if values.null_count < len(values) or "" in self.values[name]:
                found.update(_literals(values.filter(pa.array(self._among(values, name)))))
        return found

    def _among(self, values: pa.Array, name: str) -> Flags:
        unwanted, subnets = self.values[name], None
        if (spec := self._bucket(name)) is not None and spec.startswith("/"):
            # A stored subnet is tested by its first address, so only exclusions of whole subnets count.
            subnets = SubnetBucket.of(name, spec)
            values = pa.array([text and text.partition("/")[0] for text in to_text(values)], TEXT)
            unwanted = [text for text in unwanted if "/" in text and not _is_narrower(text, subnets)]
        return excluded_among(values, unwanted, name, bool(matches(name, self._reading.fold)), subnets)

    def _can_tell(self, name: str, unwanted: set[str]) -> bool:
        """In a column of subnets, an address or a smaller subnet cannot be told from its neighbours."""
        spec = self._bucket(name)
        return not spec or all("/" in text and not _is_narrower(text, SubnetBucket.of(name, spec)) for text in unwanted)

    def _bucket(self, name: str) -> str | None:
        return next((spec for dim, spec in self._reading.bucket.items() if matches(name, [dim])), None)

    def _stored_as(self, name: str, dims: list[str]) -> str | None:
        """The dimension by which the stored rows can be tested, if any."""
        spec, places = self._bucket(name), matches(name, dims)
        return dims[places[0]] if places and (spec is None or spec.startswith("/")) else None


def _is_narrower(subnet: str, bucket: SubnetBucket) -> bool:
    length = subnet.partition("/")[2]
    return length.isdecimal() and int(length) > (bucket.v6 if ":" in subnet else bucket.v4)


def _literals(values: pa.Array) -> list[str | None]:
    def literal(text: str) -> str:
        if pa.types.is_integer(values.type) or pa.types.is_boolean(values.type):
            return text
        return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"

    return [None if text is None else literal(text) for text in to_text(values)]
