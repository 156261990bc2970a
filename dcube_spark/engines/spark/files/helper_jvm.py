"""A small JVM beside a Python worker, through which it opens Hadoop's file systems.

A worker cannot call its executor's JVM, so it starts one of its own, as libhdfs would. That one has Spark's jars and
the driver's Hadoop settings. It listens on loopback, asks for a token, and ends with the worker.
"""

import os
import shutil
import threading
from dataclasses import dataclass
from functools import cache
from typing import Any
from xml.etree import ElementTree

from dcube_spark.engines.spark import internals

# It only copies bytes, so it needs little memory and no optimising compiler.
_OPTIONS = ["-Xmx256m", "-Xms16m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]
# Closing a file on HDFS waits for the DataNodes' report, by default in steps that start at 400 ms. These start lower,
# and give up after as long.
_DEFAULTS = {
    "dfs.client.block.write.locateFollowingBlock.initial.delay.ms": "6",
    "dfs.client.block.write.locateFollowingBlock.retries": "11",
}
_starting = threading.Lock()


@dataclass(frozen=True)
class Recipe:
    """What the driver knows of its own JVM. Its paths are only a last resort, since a worker's may differ."""

    java_home: str
    class_path: str
    user: str
    # The Hadoop settings that are not Hadoop's defaults. They may hold credentials.
    settings: tuple[tuple[str, str], ...]

    def __repr__(self) -> str:
        return "Recipe(…)"

    @classmethod
    def of(cls, spark: Any, hadoop_settings: Any) -> "Recipe":
        jvm, context = internals.jvm_of(spark), spark.sparkContext
        added = [jar.removeprefix("file:") for jar in context.getConf().get("spark.jars", "").split(",")]
        ask = jvm.java.lang.System.getProperty
        class_path = os.pathsep.join([ask("java.class.path"), *filter(os.path.isfile, added)])
        return cls(ask("java.home"), class_path, context.sparkUser(), tuple(sorted(_changed(jvm, hadoop_settings))))


def _changed(jvm: Any, settings: Any) -> list[tuple[str, str]]:
    """The settings that are not Hadoop's defaults."""
    from py4j.protocol import Py4JError

    try:
        settings.writeXml(text := jvm.java.io.StringWriter())
        listed = [
            (
                setting.findtext("name", ""),
                setting.findtext("value", ""),
                [source.text or "" for source in setting.iter("source")],
            )
            for setting in ElementTree.fromstring(text.toString())
        ]
    except (Py4JError, ElementTree.ParseError):  # XML cannot hold a control character. Asking for each is slower.
        pairs = [(entry.getKey(), entry.getValue()) for entry in settings.iterator()]
        listed = [(name, value, list(settings.getPropertySources(name) or ())) for name, value in pairs]
    return [(name, value) for name, value, sources in listed if not "".join(sources[:1]).endswith("-default.xml")]


def helper_file_system(recipe: Recipe, root: str) -> tuple[Any, Any]:
    """This process's helper, and a FileSystem in it."""
    with _starting:
        return _file_system(recipe, root)


@cache
def _file_system(recipe: Recipe, root: str) -> tuple[Any, Any]:
    jvm = _helper(_java(recipe), _class_path(recipe), recipe.user).jvm
    hadoop = jvm.org.apache.hadoop
    settings = hadoop.conf.Configuration()
    for name, value in (*_DEFAULTS.items(), *recipe.settings):
        settings.set(name, value)
    hadoop.security.UserGroupInformation.setConfiguration(settings)
    return jvm, hadoop.fs.FileSystem.newInstance(hadoop.fs.Path(f"{root}/").toUri(), settings)


@cache
def _helper(java: str, class_path: str, user: str) -> Any:
    from py4j.java_gateway import GatewayParameters, JavaGateway, launch_gateway

    # Spark's executors act as this user too. Under Kerberos, Hadoop takes the container's tokens instead.
    options = [*_OPTIONS, f"-DHADOOP_USER_NAME={user}"]
    try:  # Py4J's own jar is among Spark's, but it wants to be shown a file.
        port, token = launch_gateway(
            0, os.devnull, class_path, options, die_on_exit=True, java_path=java, enable_auth=True
        )
    except ValueError:
        raise OSError(f"{java} did not start with Spark's jars") from None
    return JavaGateway(gateway_parameters=GatewayParameters(port=port, auth_token=token.decode()))


def _java(recipe: Recipe) -> str:
    homes = filter(None, (os.environ.get("JAVA_HOME"), recipe.java_home))
    java = shutil.which("java", path=os.pathsep.join([*(f"{home}/bin" for home in homes), *os.get_exec_path()]))
    if java is None:
        raise OSError("there is no java in JAVA_HOME or on the PATH")
    return java


def _class_path(recipe: Recipe) -> str:
    """YARN gives a container its CLASSPATH, and other managers a SPARK_HOME. `--jars` land in Spark's own folder."""
    from pyspark import SparkFiles

    env = os.environ.get
    local_jars = [env("CLASSPATH"), env("SPARK_HOME") and f"{env('SPARK_HOME')}/jars/*", env("SPARK_DIST_CLASSPATH")]
    return os.pathsep.join(filter(None, [*local_jars, recipe.class_path, f"{SparkFiles.getRootDirectory()}/*"]))
