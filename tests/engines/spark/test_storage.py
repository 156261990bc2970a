"""Input, work directory and output on S3, and on a file system that only the JVM knows."""

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions
from dcube_spark.storage.location import locate
from dcube_spark.tensor.scan import Filter, PartScan, ValueMasses
from dcube_spark.workflows.run import Run
from engines.spark.cases import DISTRIBUTED, ONE_BLOCK, assert_same_folder, locally, write_log
from faults import DIMS, as_flags
from support import files_below


def copy(source, target):
    source, target = locate(source), locate(target)
    for name in source.files():
        (source / name).copy_to(target / name)


def test_s3_with_workers_that_have_no_credentials_of_their_own(connect_url, bucket, cli, tmp_path):
    log, uri = write_log(tmp_path / "log"), bucket.replace("s3:", "s3a:")
    copy(log, f"{bucket}/log")
    places = {"work_dir": f"{uri}/work", "out": f"{uri}/out", "remote": connect_url}
    status, out, err = cli("detect", f"{uri}/log", *as_flags(ONE_BLOCK | DISTRIBUTED | places))
    assert status == 0, err
    copy(f"{bucket}/out", tmp_path / "out")
    locally(log, **ONE_BLOCK, out=tmp_path / "expected")
    assert_same_folder(tmp_path / "out", tmp_path / "expected")
    assert dc.load(f"{bucket}/out").run["route"] == "direct"
    assert locate(f"{bucket}/work").files() == {}
    written = b"".join(path.read_bytes() for path in (tmp_path / "out").glob("*.json"))
    assert "dummy-secret-key" not in out + err + written.decode()


@pytest.mark.exhaustive
def test_s3_listings_of_more_than_a_thousand_parts(spark, bucket, moto, monkeypatch):
    table = pa.table({"a": [n % 13 for n in range(1010)] + [1], "b": [n // 13 for n in range(1010)] + [1]})
    dc.prepare(table, f"{bucket}/tensor", "a,b", engine="local", part_size=1)
    assert len(locate(f"{bucket}/tensor/parts").files()) > 1000
    # The endpoint comes from Spark's own settings this time.
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:9")
    spark.conf.set("fs.s3a.endpoint", moto)
    try:
        running = RunOptions(**DISTRIBUTED, work_dir=f"{bucket}/work")
        with Run(f"{bucket}/tensor", InputOptions(), running, Progress()) as run:
            tensor = run.read("one pass")
            totals, _ = tensor.parts.scan(PartScan(Filter({}), ValueMasses(tensor.info.cardinalities)))
    finally:
        spark.conf.unset("fs.s3a.endpoint")
    assert totals.sums[0].all().tolist() == [table["a"].to_pylist().count(value) for value in range(13)]


def test_a_failed_write_to_s3_spares_the_file_that_was_there(bucket):
    file = locate(f"{bucket}/scores.csv")
    file.write(b"old")
    with pytest.raises(KeyboardInterrupt), file.create() as stream:
        stream.write(b"half of the ne")
        raise KeyboardInterrupt
    assert (bytes(file.read()), locate(bucket).files()) == (b"old", {"scores.csv": 3})


def test_everything_on_a_file_system_that_only_the_jvm_knows(spark, viewfs, tmp_path):
    log = write_log(viewfs.path / "log/day=007")
    where = DISTRIBUTED | {"work_dir": f"{viewfs.uri}/work"}
    options = ONE_BLOCK | {"dims": [*DIMS, "day"]}
    dc.prepare(f"{viewfs.uri}/log", f"{viewfs.uri}/tensor", options["dims"], "amount", **where)
    result = dc.detect(f"{viewfs.uri}/tensor", **options, **where, out=f"{viewfs.uri}/out")
    locally(log.parent, **options, out=tmp_path / "expected")
    assert_same_folder(viewfs.path / "out", tmp_path / "expected")
    assert result.run["route"] == "spark"
    assert files_below(viewfs.path / "work") == []


@pytest.mark.exhaustive
def test_a_connect_client_reads_and_works_there_but_cannot_write_a_result(connect, connect_url, viewfs):
    log = write_log(viewfs.path / "log")
    where = {"remote": connect_url, "work_dir": f"{viewfs.uri}/work"}
    result = dc.detect(f"{viewfs.uri}/log", **ONE_BLOCK, **where)
    assert result.to_json() == locally(log, **ONE_BLOCK).to_json()
    assert any("cannot be resumed" in warning for warning in result.run["warnings"])
    assert not list(viewfs.path.glob("work/*"))
    with pytest.raises(dc.InputError, match="a Spark Connect client cannot write files to viewfs://cluster"):
        dc.detect(f"{viewfs.uri}/absent", **ONE_BLOCK, **where, out=f"{viewfs.uri}/out")
