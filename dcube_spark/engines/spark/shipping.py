"""Sees that Spark's workers have the driver's own code, and sends it to those that have none."""

import json
import os
import shutil
import tempfile
import weakref
import zipfile
from typing import Any

from dcube_spark import __version__
from dcube_spark.core.errors import DCubeError
from dcube_spark.core.fingerprint import code_digest, package_files
from dcube_spark.engines.spark.clusters.base import Cluster
from dcube_spark.engines.spark.workers.pipeline import SAME_CODE_ADVICE

_ready: "weakref.WeakSet[Any]" = weakref.WeakSet()


def ready_workers(cluster: Cluster) -> None:
    """It asks only two workers, once in a session. Each later task compares the code again, in `Pipeline`."""
    if cluster.spark in _ready:
        return

    def installed() -> str:  # Defined here, so that it is sent as code and not as a name in this package.
        import contextlib
        import importlib
        import json
        import sys

        found = {"python": sys.executable}
        for name in ("numpy", "pyarrow", "dcube_spark"):
            with contextlib.suppress(ImportError):
                found[name] = importlib.import_module(name).__version__
        with contextlib.suppress(ImportError):  # Version 0.1.0 has no such module.
            found["code"] = importlib.import_module("dcube_spark.core.fingerprint").code_digest()
        return json.dumps(found)

    cluster.describe("checking the workers")
    workers = [json.loads(answer) for answer in cluster.run_plain(installed, min(cluster.parallelism, 2))]
    for worker in workers:
        _check(worker)
    if any("dcube_spark" not in worker for worker in workers):
        cluster.ship(_archive(cluster.spark))
    _ready.add(cluster.spark)


def _check(worker: dict[str, str]) -> None:
    if lacking := [name for name in ("numpy", "pyarrow") if name not in worker]:
        raise DCubeError(
            f"Spark's workers lack {' and '.join(lacking)}; run `{worker['python']} -m pip install "
            f"{' '.join(lacking)}` on each, or point PYSPARK_PYTHON at a Python that has them"
        )
    if "dcube_spark" in worker and worker.get("code") != code_digest():
        theirs = worker["dcube_spark"] + (f" (code {worker['code']})" if "code" in worker else "")
        raise DCubeError(
            f"Spark's workers have dcube-spark {theirs} in {worker['python']}, and the driver has {__version__} "
            f"(code {code_digest()}); {SAME_CODE_ADVICE}"
        )


def _archive(owner: Any) -> str:
    """A zip file of the package, which lasts as long as `owner`. The compiled kernels cannot load from one."""
    home = tempfile.mkdtemp(prefix="dcube-package-")
    weakref.finalize(owner, shutil.rmtree, home, ignore_errors=True)
    path = os.path.join(home, f"dcube_spark-{code_digest()}.zip")
    with zipfile.ZipFile(path, "w") as archive:
        for name, source in package_files():
            # With no date, the same code gives the same bytes. Spark refuses other bytes under a name that it has.
            archive.writestr(zipfile.ZipInfo(name), source, zipfile.ZIP_DEFLATED)
    return path
