"""The jobs on YARN, with Hadoop's S3A and a real S3 server."""

import uuid

import boto3
import pytest

from hadoop import cluster, jobs, kills


@pytest.fixture
def store(seaweedfs, yarn, tmp_path):
    """A new bucket with the log in it. Only Spark's settings know its server and keys."""
    endpoint, key, secret = seaweedfs
    client = boto3.resource("s3", endpoint_url=endpoint, aws_access_key_id=key, aws_secret_access_key=secret)
    settings = {"endpoint": endpoint, "endpoint.region": "us-east-1", "access.key": key, "secret.key": secret}
    settings |= {"path.style.access": "true"}
    settings |= {"aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider"}
    yarn.settings |= {f"spark.hadoop.fs.s3a.{name}": value for name, value in settings.items()}
    yarn.settings |= {f"spark.{role}.extraClassPath": f"{cluster.HOME}/jars/s3a/*" for role in ("driver", "executor")}
    bucket = client.create_bucket(Bucket=f"bucket-{uuid.uuid4().hex[:8]}")
    for file in jobs.write_logs(tmp_path / "logs").rglob("*.parquet"):
        bucket.upload_file(str(file), str(file.relative_to(tmp_path / "logs")))
    return bucket


def keys(bucket):
    return [own.key for own in bucket.objects.all() if not own.key.endswith("/")]


def fetched(bucket, folder):
    for key in keys(bucket):
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        bucket.download_file(key, str(folder / key))
    return folder


def test_the_five_jobs_give_the_local_engines_bytes(yarn, store, seaweedfs, tmp_path):
    """With --route spark, S3A does all the reading and writing. Without it, pyarrow takes S3A's server and keys."""
    (prepare, rings), (detect, score, scan) = jobs.stages(f"s3a://{store.name}")
    said = yarn.run(yarn.command("cluster", *prepare, "--route=spark"), yarn.command("client", *rings, "--route=spark"))
    said += yarn.run(
        yarn.command("client", *detect),
        yarn.command("cluster", *score, "--route=spark"),
        yarn.command("cluster", *scan),
    )
    jobs.assert_as_on_one_machine(root := fetched(store, tmp_path / "fetched"), tmp_path / "expected")
    jobs.assert_passes_on_executors(yarn, root)
    assert [jobs.facts(root / name)["route"] for name in ("rings", "blocks")] == ["spark", "direct"]
    assert "dcube: warning" not in "".join(said)
    assert seaweedfs[2] not in "".join([*said, *(path.read_text() for path in root.rglob("*.json"))])


def test_every_upload_is_encrypted_if_s3a_is_set_to(yarn, store, moto, tmp_path):
    """moto keeps the header that asks for it."""
    (client := boto3.client("s3", endpoint_url=moto)).create_bucket(Bucket=(name := "encrypted"))
    own = {"endpoint": moto, "encryption.algorithm": "SSE-KMS"}
    yarn.settings |= {f"spark.hadoop.fs.s3a.bucket.{name}.{key}": value for key, value in own.items()}
    job = ["prepare", f"file://{tmp_path}/logs/log", f"s3a://{name}/tensor", "--dims=1,2", "--append"]
    yarn.run(yarn.command("local", *job, f"--work-dir=s3a://{name}/work"))
    files = [entry["Key"] for entry in client.list_objects_v2(Bucket=name)["Contents"] if entry["Size"]]
    assert any("/versions/" in key for key in files)
    assert {client.head_object(Bucket=name, Key=key).get("ServerSideEncryption") for key in files} == {"aws:kms"}


def test_a_container_and_the_driver_are_killed_in_one_run(yarn, store, tmp_path):
    with kills.detecting(yarn, f"s3a://{store.name}", lambda: keys(store), "--route=spark") as run:
        run.kill_a_container()
        run.kill_the_driver()
    kills.assert_resumed_to_the_same_result(fetched(store, tmp_path / "fetched"), tmp_path / "expected")
