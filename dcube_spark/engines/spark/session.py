"""Finds or starts the Spark session."""

import contextlib
import importlib.util
import os
import shutil
import sys
import tempfile
import warnings
import weakref
from collections.abc import Iterator
from typing import Any

from dcube_spark.core.errors import DCubeError, InputError, first_line
from dcube_spark.engines.options import RunOptions
from dcube_spark.engines.spark import internals
from dcube_spark.engines.spark.clusters.base import Cluster
from dcube_spark.engines.spark.kerberos import check_ticket, refusal_in
from dcube_spark.storage.location import redacted

CATALOG_KIND = "spark.sql.catalogImplementation"
started_here: "weakref.WeakSet[Any]" = weakref.WeakSet()


def find_session(options: RunOptions, with_catalog: bool = False) -> tuple[Any, bool]:
    """The session, and whether it was started here. With `with_catalog`, a new one opens Hive's metastore."""
    if importlib.util.find_spec("pyspark") is None:
        raise InputError("the Spark engine needs pyspark; install it with: pip install 'pyspark[connect]'")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # pyspark's remarks on a pandas that dcube does not use.
        spark, is_new = _session_for(options, with_catalog)
    if is_new:
        started_here.add(spark)
    return spark, is_new


def _session_for(options: RunOptions, with_catalog: bool) -> tuple[Any, bool]:
    from pyspark import SparkConf
    from pyspark.sql import SparkSession

    if options.remote is None and (active := active_session()) is not None:
        if options.master and (_is_connect(active) or active.sparkContext.master != options.master):
            raise InputError(f"a Spark session is running already, so --master {options.master} cannot be heeded")
        return active, False
    if remote := options.remote or (None if options.master else os.environ.get("SPARK_REMOTE")):
        return _connect(remote), True
    if "PYSPARK_GATEWAY_PORT" in os.environ:  # spark-submit has made the settings.
        check_ticket(internals.running_jvm(), options.master or SparkConf().get("spark.master", ""))
        builder = SparkSession.builder.master(options.master) if options.master else SparkSession.builder
        return (builder.enableHiveSupport() if with_catalog and _may_use_hive() else builder).getOrCreate(), True
    return _launch(options.master, with_catalog), True


def _may_use_hive() -> bool:
    """As in the pyspark shell: if Spark has Hive's jars, and its settings choose no other catalog."""
    from pyspark import SparkConf

    utilities = internals.running_jvm().org.apache.spark.util.Utils
    has_hive = utilities.classIsLoadable("org.apache.hadoop.hive.conf.HiveConf")
    return bool(has_hive and SparkConf().get(CATALOG_KIND, "hive").lower() == "hive")


def _launch(master: str | None, with_catalog: bool) -> Any:
    """Start a JVM whose log is kept out of sight, since dcube reports failures in its own words."""
    from pyspark import SparkConf, SparkContext
    from pyspark.sql import SparkSession

    _check_java()
    settings = SparkConf().setAppName("dcube").set("spark.ui.showConsoleProgress", "false")
    settings = settings.setMaster(master) if master else settings
    with _launch_settings(master, with_catalog), tempfile.TemporaryFile() as log:
        try:
            gateway = internals.launch_jvm(settings, None if os.environ.get("DCUBE_DEBUG") else log)
            check_ticket(gateway.jvm, master or SparkConf().get("spark.master", ""))
            if with_catalog and _may_use_hive():
                settings.set(CATALOG_KIND, "hive")
            return SparkSession(SparkContext(conf=settings, gateway=gateway))
        except DCubeError:
            raise
        except Exception as error:
            if (cause := getattr(error, "java_exception", None)) is not None:
                reason = refusal_in(str(error)) or cause.toString().splitlines()[0]
                raise DCubeError(redacted(f"Spark did not start: {reason}")) from error
            log.seek(0)
            said = [line for line in log.read().decode(errors="replace").splitlines() if line[:1].strip()]
            reason = next((line for line in said if "Error" in line or "Exception" in line), first_line(error))
            advice = "" if "SparkException" in reason else " (Spark 4 needs Java 17 or 21; Spark 3.5, 8 to 17)"
            raise DCubeError(redacted(f"Spark did not start: {reason[:300]}{advice}")) from error


def _is_local(master: str | None) -> bool:
    return master is None or master.startswith("local")


def _is_connect(spark: Any) -> bool:
    return any(".connect." in cls.__module__ for cls in type(spark).__mro__)


def cluster_of(spark: Any) -> Cluster:
    if _is_connect(spark):
        from dcube_spark.engines.spark.clusters.connect import ConnectCluster

        return ConnectCluster(spark)
    from dcube_spark.engines.spark.clusters.classic import ClassicCluster

    return ClassicCluster(spark)


def active_session() -> Any:
    from pyspark.sql import SparkSession

    try:
        return SparkSession.active()
    except Exception:  # Its type differs between versions.
        return None


def _connect(remote: str) -> Any:
    if not remote.startswith("sc://"):
        raise InputError(redacted(f"--remote must be an address such as sc://host:15002, not {remote}"))
    try:
        from pyspark.sql.connect.session import SparkSession
    except ImportError as error:
        raise InputError(
            f"Spark Connect needs more packages ({first_line(error)}); pip install 'pyspark[connect]'"
        ) from None
    import grpc

    try:
        spark = SparkSession.builder.remote(remote).create()
    except ValueError as error:
        raise InputError(redacted(f"--remote is not a valid address: {first_line(error)}")) from None
    try:  # Left to itself, the client would retry a wrong address for ten minutes.
        grpc.channel_ready_future(internals.channel_of(spark)).result(timeout=20)
    except grpc.FutureTimeoutError:
        spark.client.close()
        raise DCubeError(f"no Spark Connect server answers at {remote.partition('/;')[0]}") from None
    return spark


def _check_java() -> None:
    home = os.environ.get("JAVA_HOME")
    if not shutil.which("java", path=os.path.join(home, "bin") if home else None):
        raise DCubeError(
            f"Spark needs Java, and there is none {f'in JAVA_HOME ({home})' if home else 'on the PATH'}; install "
            "Java 17 or 21 (apt install default-jre-headless, or brew install openjdk@17), or use --engine local"
        )


@contextlib.contextmanager
def _launch_settings(master: str | None, with_catalog: bool) -> Iterator[None]:
    """The environment in which to start the JVM. The user's own settings win."""
    settings = {}
    if _is_local(master):
        settings = {"PYSPARK_PYTHON": sys.executable, "SPARK_DRIVER_MEMORY": "2g"}
    if _is_local(master) and not with_catalog:
        # This JVM only schedules tasks and moves bytes. Its optimising compiler would take as much time as all that.
        # Without that compiler, Java would leave less room for compiled code than Spark needs.
        settings["SPARK_SUBMIT_OPTS"] = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=128m"
    added = settings.keys() - os.environ.keys()
    os.environ.update({name: settings[name] for name in added})
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
