"""What paths and addresses mean on Spark."""

import pytest

import dcube_spark as dc
from dcube_spark.core.progress import Progress
from dcube_spark.engines.spark import paths
from dcube_spark.engines.spark.clusters.classic import ClassicCluster
from dcube_spark.engines.spark.session import cluster_of
from engines.spark.cases import ONE_BLOCK, locally, write_log


@pytest.fixture
def default(session, viewfs, tmp_path, monkeypatch):
    """A path with no scheme that is a folder on Spark's default file system alone."""
    monkeypatch.chdir(tmp_path)
    session.catalog.listTables()  # The catalog keeps the file system that is the default at its first use.
    session.conf.set("fs.defaultFS", "viewfs://cluster/")
    yield viewfs.uri.removeprefix("viewfs://cluster")
    session.conf.unset("fs.defaultFS")


def meanings(session, data, *others):
    """The address of the input and of each path, and how many of them drew a warning."""
    progress = Progress()
    resolver = paths.PathResolver(cluster_of(session), data, "auto", progress)
    return [str(resolver.locate(path)) for path in (data, *others)], len(progress.warnings)


def test_a_bare_input_is_found_on_the_default_file_system(session, default, viewfs):
    write_log(viewfs.path / "log")
    assert meanings(session, f"{default}/log") == ([f"{viewfs.uri}/log"], 0)
    assert meanings(session, f"{default}/log/*.parquet") == ([f"{viewfs.uri}/log/*.parquet"], 0)


def test_a_run_on_the_drivers_disk_stays_there_with_a_warning(session, default, tmp_path):
    write_log(tmp_path / "log")
    assert meanings(session, "log", "out") == ([str(tmp_path / "log"), str(tmp_path / "out")], 2)
    assert meanings(session, f"file://{tmp_path}/log") == ([str(tmp_path / "log")], 0)


@pytest.mark.parametrize("session", ["spark"], indirect=True)
def test_outputs_mean_what_they_mean_to_spark(session, default, viewfs, tmp_path, monkeypatch):
    log = write_log(viewfs.path / "log")
    result = dc.detect(f"{default}/log", **ONE_BLOCK, engine="spark", work_dir=f"{default}/work", out=f"{default}/out")
    assert dc.load(viewfs.path / "out").to_json() == locally(log, **ONE_BLOCK, out=tmp_path / "old").to_json()
    assert not [warning for warning in result.run["warnings"] if "driver's disk" in warning]
    assert dc.load(f"{default}/out").to_json() == result.to_json()

    (_, new, relative), warnings = meanings(session, f"{viewfs.uri}/log", f"{default}/new", "relative")
    assert (new, warnings) == (f"{viewfs.uri}/new", 0) and relative.startswith("viewfs://cluster/user/")
    # These runs wrote to the driver's disk before, where a later step may look.
    for kept in (str(tmp_path / "old"), str(tmp_path / "beside")):
        assert meanings(session, f"{viewfs.uri}/log", kept) == ([f"{viewfs.uri}/log", kept], 1)
    monkeypatch.setattr(ClassicCluster, "__init__", temporary(ClassicCluster.__init__))
    assert meanings(session, f"{viewfs.uri}/log", tmp_path / "beside")[0][1] == f"viewfs://cluster{tmp_path}/beside"


@pytest.mark.parametrize("session", ["spark"], indirect=True)
def test_a_local_run_reads_a_result_on_the_default_file_system_and_never_replaces_it(
    session, default, viewfs, tmp_path, monkeypatch
):
    log = write_log(tmp_path / "log")
    locally(log, **ONE_BLOCK, out=viewfs.path / "old")
    resolver = paths.PathResolver(cluster_of(session), "log", "auto", Progress())
    assert str(resolver.locate(f"{default}/old", is_result=True)) == f"{viewfs.uri}/old"
    assert resolver.locate(f"{default}/old").is_local
    # In cluster mode an absolute path is a shared mount, and a relative one is what --files brought.
    monkeypatch.setattr(ClassicCluster, "__init__", temporary(ClassicCluster.__init__))
    assert meanings(session, str(log), tmp_path / "out") == ([str(log), str(tmp_path / "out")], 2)
    assert meanings(session, "log", f"{default}/out")[0][1] == f"{viewfs.uri}/out"


def test_a_token_in_an_address_never_goes_to_the_jvm(spark, monkeypatch):
    monkeypatch.setattr(paths, "locate", lambda uri: ("pyarrow", uri))
    address = "abfss://logs@account.dfs.core.windows.net/out?sv=1&sig=dummy"
    assert paths.PathResolver(cluster_of(spark), None, "spark", Progress()).locate(address) == ("pyarrow", address)


def test_a_setting_with_a_control_character_reaches_the_workers_jvms(spark):
    usual = dict(cluster_of(spark)._recipe.settings)
    spark.conf.set("textinputformat.record.delimiter", "\x01")
    try:
        assert dict(cluster_of(spark)._recipe.settings) == usual | {"textinputformat.record.delimiter": "\x01"}
    finally:
        spark.conf.unset("textinputformat.record.delimiter")


def temporary(start):
    return lambda cluster, spark: (start(cluster, spark), setattr(cluster, "driver_is_temporary", True))[0]


@pytest.mark.parametrize(
    ("scheme", "credential"), [("gs", "fs.gs.auth.type"), ("abfss", "fs.azure.account.key.logs.dfs.core.windows.net")]
)
def test_a_store_whose_credentials_only_hadoop_has_is_opened_by_the_jvm(
    spark, scheme, credential, tmp_path, monkeypatch
):
    """Hadoop's mount table stands in for the store's own client."""
    monkeypatch.setattr(paths.PathResolver, "_by_pyarrow", lambda *_: pytest.fail("pyarrow would look for credentials"))
    log = write_log(tmp_path / "log")
    settings = {f"fs.{scheme}.impl": "org.apache.hadoop.fs.viewfs.ViewFileSystemOverloadScheme", credential: "dummy"}
    settings |= {f"fs.viewfs.mounttable.{scheme}.link./log": log.as_uri()}
    for name, value in settings.items():
        spark.conf.set(name, value)
    try:
        result = dc.detect(f"{scheme}://{scheme}/log", **ONE_BLOCK, engine="spark")
    finally:
        for name in settings:
            spark.conf.unset(name)
    assert result.to_json() == locally(log, **ONE_BLOCK).to_json()
    assert not [warning for warning in result.run["warnings"] if "workers cannot" in warning]
