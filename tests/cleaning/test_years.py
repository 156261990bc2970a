"""Times that are written with no year."""

import datetime as dt
import json

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.cleaning.audit import Audit
from dcube_spark.cleaning.buckets import parse_bucket
from dcube_spark.cleaning.cleaner import Cleaner
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.progress import Silent
from dcube_spark.tensor.column import TEXT

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")


def dates(*batches, evidence=None, span="1d"):
    """The date that each is given, when the batches come in turn. Also, as the last evidence gives them for scoring."""
    bucket, cleaner = parse_bucket("t", span, None), Cleaner(InputOptions.of(dims="t", bucket=f"t={span}"))
    found, pairs, evidence = [], [], evidence or {}
    for batch in batches:
        (audit := Audit(cleaner, "log", Silent())).follow({"t": evidence})
        edges, _, shown = bucket.apply(pa.array([f"{day} 10:00:00" for day in batch], TEXT), (".", False))
        audit.evidence["t"] = evidence = shown | evidence
        audit.finish(may_be_empty=True)
        found, pairs = found + bucket.settle(edges, evidence).to_pylist(), [*pairs, edges]
    again = bucket.settle(pa.concat_arrays(pairs), evidence).to_pylist()
    return [" ".join(str(time.date()) for time in times) for times in (found, again)]


@pytest.mark.parametrize(
    ("batches", "expected"),
    [
        ([["Mar 5", "Aug 1"]], "2000-03-05 2000-08-01"),
        ([["Jan 2", "Dec 30"]], "2001-01-02 2000-12-30"),
        ([["Dec 30"], ["Jan 2"], ["Dec 31"], ["Mar 1"]], "2000-12-30 2001-01-02 2000-12-31 2001-03-01"),
        ([["Jan 2"], ["Dec 30"], ["Jan 3"]], "2000-01-02 1999-12-30 2000-01-03"),
        ([["Dec 30", "Feb 29", "Mar 1"]], "1999-12-30 2000-02-29 2000-03-01"),
        (
            [["Dec 30"], ["Feb 28"], ["Feb 29"], ["Apr 1"]],
            "2000-12-30 2001-02-28 2004-02-29 2004-04-01",
        ),
        (
            [["Jan 5", "Mar 1", "May 9", "Jul 1", "Sep 1", "Nov 1", "Dec 20"]],
            "2000-01-05 2000-03-01 2000-05-09 2000-07-01 2000-09-01 2000-11-01 2000-12-20",
        ),
    ],
)
def test_the_years_run_on(batches, expected):
    assert dates(*batches) == [expected, expected]


def test_a_log_runs_on_for_years_and_wrong_dates_do_not_lead_it_astray():
    days = [dt.date(2000, 6, 1) + dt.timedelta(20 * n) for n in range(50)]
    spelled = [f"{day:%b %d}" for day in days]
    assert dates(*([day] for day in spelled))[0].split() == list(map(str, days))
    assert dates(["Jan 5"], ["Jan 6", "Jun 1"], ["Jan 7", "Oct 9"], ["Jun 2"], ["Jan 8"])[0].endswith("2000-01-08")


def test_weeks_start_on_monday_in_the_new_year_too():
    assert dates(["Dec 31", "Jan 1", "Jan 7", "Jan 8"], span="1w")[0] == "2000-12-25 2001-01-01 2001-01-01 2001-01-08"


@pytest.mark.parametrize(
    ("first", "day", "expected"), [("Mar 3", "Dec 30", "2000-12-30"), ("Nov 3", "Jan 2", "2001-01-02")]
)
def test_the_rows_of_a_release_are_followed(first, day, expected):
    assert dates([day], evidence={"no year": f"{first} 10:00:00"})[0] == expected


@pytest.mark.parametrize("spelling", ["%b %d %H:%M:%S", "%m%d %H:%M"])
def test_files_in_any_order_and_appends_give_the_same_times_and_are_scored(spelling, tmp_path):
    assert_new_year_is_crossed(spelling, tmp_path)


@pytest.mark.exhaustive
def test_spark_gives_the_same_years(spark, tmp_path):
    assert_new_year_is_crossed("%b %d %H:%M:%S", tmp_path, engine="spark")


def assert_new_year_is_crossed(spelling, tmp_path, **running):
    (log := tmp_path / "log").mkdir()
    reading = {"dims": "t", "bucket": "t=1d"} | ({} if "%b" in spelling else {"time_format": f"t={spelling}"})
    for name, day in (("b", dt.datetime(2024, 12, 31, 23)), ("a", dt.datetime(2025, 1, 1, 1))):
        (log / f"{name}.csv").write_text(f"u,t\nx,{day:{spelling}}\n")
        dc.prepare(log, tmp_path / "tensor", **reading, **running, append=True)
    for data, options in ((log, reading), (tmp_path / "tensor", {})):
        result = dc.detect(data, k=1, method="paper", **options, **running)
        assert json.loads(result.to_json())["blocks"][0]["values"]["t"] == [
            "2000-12-31T00:00:00",
            "2001-01-01T00:00:00",
        ]
        assert result.score(log)["dcube_block"].null_count == 0
