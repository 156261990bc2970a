"""The search from known abusers gives the local engine's bytes on Spark."""

import pytest

import dcube_spark as dc
from engines.spark.cases import on
from known_logs import CREW, MIXED, mixed_log
from scan_logs import GANG, gang_log

DISTRIBUTED = {"engine": "spark", "local_below": 0}


def assert_same_ties(session, request, folder, log, **options):
    log.to_parquet(folder / "log.parquet", index=False)
    expected = dc.scan(folder / "log.parquet", **options, engine="local")
    result = dc.scan(folder / "log.parquet", **options, **DISTRIBUTED, part_size=512, **on(session, request))
    assert (result.run["engine"], len(expected.ties) > 30) == ("spark", True)
    assert (result.to_json(), result.actors()) == (expected.to_json(), expected.actors())


@pytest.mark.quick_cases("spark")
def test_identifiers_and_ranges(session, request, tmp_path):
    assert_same_ties(session, request, tmp_path, gang_log(), actor="account", known=[*GANG[:3], "u5"])


@pytest.mark.exhaustive
def test_times_targets_and_transfers(session, request, tmp_path):
    assert_same_ties(session, request, tmp_path, mixed_log(0), **MIXED, known=CREW[:4])


def test_the_known_as_a_dataframe_and_as_a_param(spark, tmp_path):
    from dcube_spark.ml import Scan, ScanModel

    expected = dc.scan(gang_log(), "account", known=["g0", "g1"], engine="local").actors()
    frame = spark.createDataFrame(list(gang_log().itertuples(index=False)), list(gang_log()))
    assert dc.scan(frame, "account", known=frame.where("account IN ('g0', 'g1')")).actors() == expected
    Scan(actorCol="account", known={"g0", "g1"}).fit(frame).save(f"{tmp_path}/model")
    assert [row.asDict() for row in ScanModel.load(f"{tmp_path}/model").actors.collect()] == expected.to_pylist()
