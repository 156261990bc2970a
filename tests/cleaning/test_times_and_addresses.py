"""Dates and times in two columns, zones, subnets, and advice that suits the column."""

import datetime as dt
import ipaddress
import random
import zoneinfo

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.cleaning.zones import zone_named
from dcube_spark.tensor.column import TEXT, cast_to_text, value_at
from reading import rows_searched, values_of, written
from support import write_rows


@pytest.mark.parametrize(
    ("day", "clock", "formats"),
    [
        ("2025-03-14", "13:05:00", {}),
        ("14/03/2025", "1:05 PM", {}),
        ("2025-03-14", "13:05:00", {"time": "%H:%M:%S"}),
        ("03.14.25", "1305", {"day": "%m.%d.%y", "time": "%H%M"}),
        ("14 3 2025", "13h05", {"time": "%d %m %Y %Hh%M"}),
        (20250314, "13:05", {}),
        ("3/14/2025 12:00:00 AM", "13:05", {}),
        (dt.date(2025, 3, 14), dt.time(13, 5), {}),
        (dt.datetime(2025, 3, 14), dt.timedelta(hours=13, minutes=5), {}),
        ("2025-03-14 00:00:00", dt.datetime(1899, 12, 30, 13, 5), {}),
    ],
)
def test_a_date_is_joined_to_a_time_of_day(day, clock, formats):
    log, options = pa.table({"day": [day, None, day], "time": [clock, clock, None]}), {"time_format": formats}
    options |= {"bucket": "time=1m", "date_from": "time=day"}
    assert rows_searched(log, "time", **options) == [(None,), (None,), (dt.datetime(2025, 3, 14, 13, 5),)]
    result = dc.detect(log, "time", k=1, where="time > '2025-03-14 13:00'", **options)
    assert result.score(log)["dcube_block"].to_pylist() == [1, None, None]


@pytest.mark.parametrize(
    ("clock", "options"),
    [
        ("13:05:00", {}),
        ("13:05", {"time_format": "time=%H:%M"}),
        (1305, {"time_format": "time=%H%M"}),
        (dt.time(13), {}),
        (dt.datetime(1900, 1, 1, 13), {}),
    ],
)
@pytest.mark.filterwarnings("error::dcube_spark.DCubeWarning")
def test_a_time_of_day_alone_is_never_taken_in_silence(clock, options):
    with pytest.raises((dc.InputError, dc.DCubeWarning), match=r"with no date.*date_from"):
        dc.detect(pa.table({"time": [clock]}), "time", bucket="time=1h", **options)


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Australia/Lord_Howe", "Asia/Kathmandu"])
def test_a_zone_is_given_to_the_times_that_name_none(zone):
    rng = random.Random(zone)
    times = [dt.datetime(2025, 1, 1) + dt.timedelta(minutes=rng.randrange(525_600)) for _ in range(3000)]
    meant = sorted(
        ((time.replace(tzinfo=zoneinfo.ZoneInfo(zone)).astimezone(dt.timezone.utc),) for time in times), key=str
    )
    for cells in (times, [f"{time:%d/%m/%Y %H:%M}" for time in times]):
        assert sorted(rows_searched(pa.table({"t": cells}), "t", bucket="t=1s", time_zone=zone)) == sorted(meant)


def test_a_time_that_names_its_zone_keeps_it_and_a_repeated_hour_gets_a_warning():
    log = pa.table(
        {"t": ["2025-01-01T10:00Z", "2025-01-01 11:00+01:00", "1735725600", "2025-01-01 05:00 EST", "2025-01-01 12:00"]}
    )
    assert values_of(log, "t", bucket="t=1h", time_zone="t=+02:00") == ["2025-01-01T10:00:00"]
    with pytest.warns(dc.DCubeWarning, match="showed twice"):
        dc.detect(pa.table({"t": ["2025-10-26 02:30"]}), "t", bucket="t=1h", time_zone="Europe/Berlin")
    for options, message in (
        ({"bucket": "t=1h", "time_zone": "Mars/Base"}, "not known"),
        ({"time_zone": "UTC"}, "no effect"),
    ):
        with pytest.raises(dc.InputError, match=message):
            dc.detect(log, "t", **options)


def test_a_zone_moves_no_date_and_no_partition_is_skipped_by_a_time_that_it_moves(tmp_path):
    (folder := tmp_path / "day=2025-01-02/hour=2025-01-02 01%3A00").mkdir(parents=True)
    written(folder, "user\nann\n")
    for where in ("day = DATE '2025-01-02'", "hour < '2025-01-02'"):
        assert values_of(tmp_path, "user", where=where, time_zone="asia/tokyo") == ["ann"]
    for day in (dt.date(2025, 1, 2), 20250102, "2 Jan 2025"):
        assert values_of(pa.table({"t": [day]}), "t", bucket="t=1d", time_zone="Asia/Tokyo") == ["2025-01-02T00:00:00"]


@pytest.mark.parametrize(("spec", "v4", "v6"), [("/24", 24, 64), ("/19,/45", 19, 45), ("/48", 32, 48), ("/0", 0, 64)])
def test_addresses_fall_into_their_subnets(spec, v4, v6):
    rng = random.Random(spec)
    addresses = [
        kind(rng.getrandbits(bits)) for kind, bits in [(ipaddress.IPv4Address, 32), (ipaddress.IPv6Address, 128)] * 100
    ]
    forms = {4: ["{}", "{}:443", "::ffff:{}"], 6: ["{}", "[{}]:443", "{}%eth0"]}
    cells = [rng.choice(forms[own.version]).format(rng.choice([str(own), own.exploded.upper()])) for own in addresses]
    meant = {str(ipaddress.ip_network((own, v4 if own.version == 4 else v6), strict=False)) for own in addresses}
    assert set(values_of(pa.table({"ip": cells}), "ip", bucket={"ip": spec})) == meant


def test_a_subnet_can_be_excluded_and_what_is_no_address_is_a_bad_row(tmp_path, refused):
    log = written(tmp_path, "ip\n10.0.0.1\n10.0.0.2\n010.000.001.001\n10.0.1.2\n11.2.3.4\n")
    assert rows_searched(log, "ip", bucket="ip=/24", exclude=["ip=10.0.0.0/24", "ip=10.0.1.2", "ip=11.0.0.0/8"]) == [
        ("10.0.1.0/24",)
    ]
    assert "--bucket ip=/24" in refused("detect", log, "--dims=ip", "--bucket=ip=24")
    log.write_text("ip\n10.0.0.1\n10.0.0.256\n")
    assert "row 3: '10.0.0.256' in column 'ip' is not an IP address" in refused(
        "detect", log, "--dims=ip", "--bucket=ip=/24"
    )


@pytest.mark.parametrize(
    ("form", "advice"),
    [
        ("10.0.0.{}", "--bucket c=/24"),
        ("2001:db8::{}", "--bucket c=/24"),
        ("2025-01-01 10:00:00.{:03}", "--bucket c=1h"),
        ("1735725{:03}", "--bucket c=1h"),
        ("{}.5", "--bucket c=10"),
        ("order-{}", "if it is an id, leave it out"),
    ],
)
def test_advice_on_a_column_that_hardly_repeats_suits_it(form, advice, cli, tmp_path):
    log = write_rows(tmp_path / "log.csv", [("c", "d"), *((form.format(n), n % 3) for n in range(200))])
    assert cli("detect", log, "--dims=c,d", "-k=1", "-q").err.strip().endswith(advice)


def test_a_bucket_that_the_user_chose_gets_no_advice(cli, tmp_path):
    log = write_rows(tmp_path / "log.csv", [("time", "d"), *((1735725000 + n, n % 3) for n in range(200))])
    assert cli("prepare", log, tmp_path / "tensor", "--dims=time,d", "--bucket=time=1s", "-q").err == ""


@pytest.mark.parametrize(("every", "is_warned"), [(4, True), (50, False)])
def test_a_word_for_no_value_gets_a_warning_if_it_fills_much_of_a_column(every, is_warned, cli, tmp_path):
    log = write_rows(tmp_path / "log.csv", [("c", "d"), *((n % 9 if n % every else "NA", n % 3) for n in range(200))])
    said = cli("detect", log, "--dims=c,d", "-k=1", "-q").err
    assert ("has 'NA' in 25.0% of its rows" in said and "--exclude c=NA" in said) if is_warned else not said


def test_a_time_of_day_as_a_number_lacks_its_leading_zeros():
    log, options = pa.table({"day": ["2025-03-14"] * 2, "t": [130, 5]}), {"date_from": "t=day", "time_format": "t=%H%M"}
    assert values_of(log, "t", bucket="t=1m", **options) == ["2025-03-14T00:05:00", "2025-03-14T01:30:00"]


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_time_is_spelled_as_pandas_and_arrow_would(zone):
    times = pa.array([0, -1, 10**18 + 5 * 10**8, 10**18 + 1000, 10**18 + 10, None], pa.timestamp("ns", zone))
    assert [str(value_at(times, n)) for n in range(len(times))] == [str(time) for time in times.to_pylist()]
    assert cast_to_text(times) == times.cast(TEXT)


def test_a_zone_is_found_in_the_package_tzdata_too():
    zoneinfo.reset_tzpath([])
    try:
        assert zone_named("Asia/Kathmandu").clock().utcoffset(dt.datetime(2025, 1, 1)) == dt.timedelta(hours=5.75)
    finally:
        zoneinfo.reset_tzpath()
