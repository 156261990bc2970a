"""A tensor as the search over every column sees it: actors, and a facet for each way to read each other column."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pyarrow as pa

from dcube_spark.cleaning.options import EVERY_COLUMN
from dcube_spark.cleaning.times import in_seconds
from dcube_spark.core.arrays import Array, Codes, Masses, distinct
from dcube_spark.core.errors import NoRows
from dcube_spark.core.progress import Progress
from dcube_spark.core.text import count
from dcube_spark.passes.case_scanner import CasePasses
from dcube_spark.search.cases import facets as forms
from dcube_spark.search.cases.census import SUMS, Usual, count_facets, first_rows, regulars_of
from dcube_spark.search.cases.facets import BORN, HOW, PARTY, WHEN, Facet
from dcube_spark.search.cases.kinds import with_kinds
from dcube_spark.search.cases.leads import NONE
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.search.cases.protocol import Log
from dcube_spark.search.cases.settings import ScanSettings
from dcube_spark.tensor.column import from_numpy
from dcube_spark.tensor.tensor import Tensor
from dcube_spark.workflows.roles import counts_days, to_the_second
from dcube_spark.workflows.scan.forms import ColumnValues, Reading, gaps_among, grouped, readings_of, sampled_codes
from dcube_spark.workflows.scan.parties import Arrangement, Transfers, united
from dcube_spark.workflows.scan.profiles import Profiles

_HOUR = 3600
# Words for no value are sought among so many of a column's commonest values, so that no whole dictionary is fetched.
_COMMONEST = 1 << 12


@dataclass
class ScanView:
    tensor: Tensor
    arrangement: Arrangement
    actor_rows: Masses
    actor_type: pa.DataType
    # The actor itself, and then the facets that the search knows.
    actors: Reading
    readings: list[Reading]

    @staticmethod
    def of(
        tensor: Tensor, options: ScanOptions, profiles: Profiles | None, progress: Progress, is_window: bool = False
    ) -> "ScanView":
        info, dims, columns = tensor.info, tensor.info.dims, _columns(tensor, options)
        at, named = dims.index(options.actor), (options.actor, options.counterparty, *options.ignore)
        others = sorted((n for n, name in enumerate(dims) if name not in named), key=lambda n: dims[n] != options.time)
        arrangement, everyone = Arrangement(at, others), None
        rows = tensor.value_masses[at][: info.cardinalities[at] - columns[at].sample.null_count].copy()
        rows[columns[at].gaps] = 0
        if lacking := int(tensor.value_masses[at].sum() - rows.sum()):
            progress.warn(f"column {options.actor!r} is missing in {count(lacking, 'row')}, which count for no actor")
        if not rows.any():
            raise NoRows(f"column {options.actor!r} is missing in every row")
        if options.counterparty is not None:
            both = at, dims.index(options.counterparty)
            values = [columns[n].everything() for n in both]
            everyone, tables, rows = united(values, [tensor.value_masses[n] for n in both], options.counterparty)
            blanks = [None if dims[n] == options.time else info.cardinalities[n] for n in others]
            arrangement = Transfers(at, others, both[1], tables[0], tables[1], len(rows), blanks)
        readings: list[Reading] = []
        for column in (replace(columns[n], source=source) for source, n in enumerate(others, 1)):
            readings += _clock(column) if column.name == options.time else readings_of(column, progress.warn)
        for source, form in enumerate(forms.PARTIES if options.counterparty else (), 1 + len(others)):
            readings.append(Reading(Facet(str(options.counterparty), form, source, len(rows), None, PARTY), everyone))
        if profiles is not None:
            actors = columns[at].everything().drop_null() if everyone is None else everyone
            readings += profiles.readings(actors, options, _zone(tensor), progress, is_window)
        actor = Reading(Facet(options.actor, forms.PLAIN, 0, len(rows)), everyone)
        return ScanView(tensor, arrangement, rows, (everyone or columns[at].sample).type, actor, readings)

    def surveyed(self, scanner: CasePasses, options: ScanOptions, settings: ScanSettings) -> tuple[Log, dict[str, str]]:
        """What is usual in each facet and what kind it is, and why each column that is not used was left out."""
        actors, regulars = len(self.actor_rows), None
        for clock in [reading for reading in self.readings if reading.facet.kind == WHEN and reading.facet.size]:
            scanner.seconds = _seconds(clock)
            firsts, lasts, rows = scanner.sums("first rows", partial(first_rows, clock.facet), [actors + 1] * 3)
            regulars = regulars_of(scanner.seconds, firsts, lasts, rows, settings)
            firsts = np.where(firsts > clock.facet.size, 0, firsts)
            moments = distinct(firsts[firsts > 0])
            table = np.where(firsts > 0, np.searchsorted(moments, firsts), len(moments)).astype(np.int32)
            born = Facet(clock.facet.column, forms.FIRST_ROW, 0, len(moments), table, BORN)
            self.readings.append(Reading(born, clock.values and clock.values.take(from_numpy(moments - 1))))
        self.readings += [day for reading in self.readings for day in _days(reading)]
        facets = [reading.facet for reading in self.readings]
        sizes = [size for facet in facets for size in (facet.size,) * (SUMS - 1) + (3,)]
        sums = scanner.sums("taking a census", partial(count_facets, facets), sizes)
        usual = [Usual.of(sums[n : n + SUMS]) for n in range(0, len(sums), SUMS)]
        facets, left_out = with_kinds(facets, usual, options.role)
        most, limits = settings.actor_rows, list[str]()
        if busy := int(np.count_nonzero(self.actor_rows > most)):
            limits.append(f"the counts for {count(busy, 'actor')} with over {most:,} rows may be of a sample")
        timed = (forms.TIME, forms.FIRST_ROW, forms.DAY, forms.FIRST_DAY)
        seconds = {
            n: _seconds(self.readings[n]) for n, f in enumerate(facets) if f.kind in (BORN, HOW) and f.form in timed
        }
        seconds |= {n: scanner.seconds for n, facet in enumerate(facets) if facet.kind == WHEN}
        return Log(
            scanner, settings, actors, self.arrangement.width, facets, usual, seconds, limits, regulars
        ), left_out

    def values(self, actors: Codes, codes: Mapping[int, Codes]) -> tuple[pa.Array, dict[int, pa.Array]]:
        """The values of some actors, and of some codes of each facet. The codes are in order."""
        wanted = [(self.actors, actors), *((self.readings[number], some) for number, some in codes.items())]
        dims = [self.arrangement.actor, *self.arrangement.others]
        by_dim = {dims[reading.facet.source]: some for reading, some in wanted if reading.values is None}
        found = self.tensor.dictionaries.lookup([by_dim.get(n, NONE) for n in range(len(self.tensor.info.dims))])
        first, *rest = (
            found[dims[reading.facet.source]] if reading.values is None else reading.values.take(from_numpy(some))
            for reading, some in wanted
        )
        return first, dict(zip(codes, rest, strict=True))

    def cells(self, codes: Mapping[int, Codes]) -> dict[int, pa.Array]:
        """The values of some codes of some of a row's columns, as they were read. The codes are in order."""
        dims = {self.arrangement.others[source - 1]: source for source in codes}
        wanted = [codes[dims[n]] if n in dims else NONE for n in range(len(self.tensor.info.dims))]
        found = self.tensor.dictionaries.lookup(wanted) if codes else []
        return {source: found[dim] for dim, source in dims.items()}


def _columns(tensor: Tensor, options: ScanOptions) -> list[ColumnValues]:
    info, reading = tensor.info, tensor.info.reading
    samples = tensor.dictionaries.lookup([sampled_codes(size) for size in info.cardinalities])
    common = [_commonest(masses) for masses in tensor.value_masses]
    gaps = list(map(gaps_among, common, tensor.dictionaries.lookup(common)))

    def column(n: int, name: str) -> ColumnValues:
        # A column with a bucket has been put into UTC already.
        written = reading.get("decimal"), None if name in reading["bucket"] else _zone(tensor)
        values = samples[n], cache(partial(_everything, tensor, n)), gaps[n]
        return ColumnValues(name, 0, info.cardinalities[n], *values, options.role.get(name), *written)

    return [column(n, name) for n, name in enumerate(info.dims)]


def _zone(tensor: Tensor) -> str | None:
    zones: dict[str, str] = tensor.info.reading.get("time_zone", {})
    return zones.get(EVERY_COLUMN)


def _commonest(masses: Masses) -> Codes:
    least = np.partition(masses, -_COMMONEST)[-_COMMONEST] if len(masses) > _COMMONEST else 0
    return np.flatnonzero(masses > least).astype(np.int32)


def _everything(tensor: Tensor, dim: int) -> pa.Array:
    codes = [np.arange(size * (n == dim), dtype=np.int32) for n, size in enumerate(tensor.info.cardinalities)]
    return tensor.dictionaries.lookup(codes)[dim]


def _clock(column: ColumnValues) -> Iterator[Reading]:
    """The log's own time, and the hour of the day if it shows one."""
    times, table = column.everything(), None
    if times.type in (pa.string(), pa.large_string()):  # A tensor was prepared with no bucket for it.
        times, moments, _ = to_the_second(times, column.name)
        table = np.append(moments, len(times) - times.null_count).astype(np.int32)
    times = times.drop_null()
    yield (clock := Reading(Facet(column.name, forms.TIME, column.source, len(times), table, WHEN), times))
    if pa.types.is_timestamp(times.type):
        hours = np.append(_seconds(clock) // _HOUR % 24, 24).astype(np.int32)
        table = np.append(hours, np.int32(24)) if table is None else hours.take(table)
        yield Reading(Facet(column.name, forms.HOUR, column.source, 24, table, HOW), from_numpy(np.arange(24)))


def _days(reading: Reading) -> Iterator[Reading]:
    """Accounts may be made in several batches, which no one range covers. So a birth is also read as its day."""
    facet, times = reading.facet, reading.values
    form = {forms.TIME: forms.DAY, forms.FIRST_ROW: forms.FIRST_DAY}.get(facet.form)
    if form and facet.kind != WHEN and facet.table is not None and times and pa.types.is_temporal(times.type):
        days = grouped(facet.column, form, facet.source, times.cast(pa.date32(), safe=False))
        yield replace(days, facet=replace(days.facet, table=facet.then(np.asarray(days.facet.table))))


def _seconds(reading: Reading) -> Array:
    return in_seconds(reading.values, reading.facet.column) * (24 * _HOUR if counts_days(reading.values) else 1)
