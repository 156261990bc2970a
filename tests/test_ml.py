"""The estimator, on classic Spark and on Connect."""

import subprocess
import sys

import pytest
from chispa import assert_df_equality

import dcube_spark as dc
from engines.spark.cases import RING, ROWS, SCHEMA
from situations import ROLES, small
from support import ROOT


def use_the_estimator(spark, folder):
    """It runs in this process for classic Spark, and in one of its own for Connect, where pyspark.ml has no JVM."""
    from pyspark.ml import Pipeline, PipelineModel

    from dcube_spark.ml import DCube, DCubeModel

    frame = spark.createDataFrame(ROWS, SCHEMA)
    DCube(inputCols=["user", "product"], rule="paper", minSize={"user": 2}).setK(1).save(f"{folder}/estimator")
    estimator = DCube.load(f"{folder}/estimator")
    assert (estimator.getK(), estimator.getMinSize(), estimator.getDensity()) == (1, {"user": 2}, "geo")
    Pipeline(stages=[estimator.setScoreCol("risk")]).save(f"{folder}/pipeline")
    fitted = Pipeline.load(f"{folder}/pipeline").fit(frame)
    fitted.save(f"{folder}/fitted")
    for _ in range(2):
        fitted.stages[0].write().overwrite().save(f"{folder}/model")
    model = DCubeModel.load(f"{folder}/model")
    assert (model.uid, model.result.to_json()) == (fitted.stages[0].uid, fitted.stages[0].result.to_json())
    assert [tuple(row)[:5] for row in model.blocks.collect()] == [(1, 1, [4, 3], 12, 12 / 12**0.5)]
    assert model.blockValues.where("dimension = 'user' AND mass = 3").count() == 4
    scores = [(*row, *((12 / 12**0.5, 1) if row in RING else (0.0, None))) for row in ROWS]
    expected = spark.createDataFrame(scores, f"{SCHEMA}, risk double, dcube_block int")
    assert_df_equality(PipelineModel.load(f"{folder}/fitted").transform(frame), expected, ignore_row_order=True)
    with pytest.raises(ValueError, match="already exists"):
        model.transform(expected)
    with pytest.raises(TypeError, match="no Param 'dims'"):
        DCube(dims=["user"])
    DCube(k="auto").save(f"{folder}/auto")
    assert DCube.load(f"{folder}/auto").getK() == "auto"
    use_the_estimator_of_rings(spark, folder)


def use_the_estimator_of_rings(spark, folder):
    from pyspark.ml import Pipeline, PipelineModel

    from dcube_spark.ml import Rings

    log = small().astype({"time": str})
    frame = spark.createDataFrame(
        list(log.itertuples(index=False)), "actor string, target string, time string, ring int"
    )
    Pipeline(stages=[Rings(actorCol="actor", targetCol="target").setTimeCol("time")]).save(f"{folder}/rings")
    Pipeline.load(f"{folder}/rings").fit(frame).save(f"{folder}/fitted-rings")
    fitted, expected = PipelineModel.load(f"{folder}/fitted-rings"), dc.rings(log, **ROLES, engine="local")
    assert fitted.stages[0].result.to_json() == expected.to_json()
    assert [row.kind for row in fitted.stages[0].blocks.collect()] == ["ring", "ring", "pile-on"]
    counts = fitted.transform(frame).where("dcube_block > 0").groupBy("dcube_block").count().collect()
    assert dict(counts) == {finding.rank: finding.mass for finding in expected.blocks}
    with pytest.raises(ValueError, match="needs targetCol"):
        Rings(actorCol="actor").fit(frame)


def test_the_estimator_on_classic_spark(spark, tmp_path):
    use_the_estimator(spark, tmp_path)


@pytest.mark.exhaustive
def test_the_estimator_on_connect(connect_url, tmp_path):
    import pyspark

    if pyspark.__version__ < "4":
        pytest.skip("pyspark.ml saves through the SparkContext before Spark 4")
    program = (
        "import sys; from pyspark.sql import SparkSession; from test_ml import use_the_estimator\n"
        "use_the_estimator(SparkSession.builder.remote(sys.argv[1]).getOrCreate(), sys.argv[2])"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, connect_url, tmp_path], cwd=ROOT / "tests", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
