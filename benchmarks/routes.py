"""The route through Spark on HDFS, beside the direct route on the local disk. Run `make hadoop-up` first.

Each command runs on the 30 million rows of busy_log.py, at local[2], in a new session whose start is not counted.
"""

import json
import os
import sys
import time
from pathlib import Path

from harness import SHARED, heading, main, row, timed

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from hadoop.cluster import Hadoop
from hadoop.hdfs import Hdfs

READING = {"dims": "user,item,time", "bucket": {"time": "1h"}}
COMMANDS = ["prepare", "detect", "detect --method paper", "rings", "score"]


def routes(data, options):
    log, hdfs = data.folder / "routes/log", Hdfs(Hadoop())
    if not log.exists():
        timed(sys.executable, SHARED / "busy_log.py", log)
    hdfs.put(log, "/benchmark/log")
    heading("Command", "Local disk (s)", "HDFS (s)", "Times as long")
    for command in COMMANDS:
        here, there = (
            json.loads(timed(sys.executable, __file__, "one", command, root).out.splitlines()[-1])
            for root in (log.parent.resolve().as_uri(), "hdfs:///benchmark")
        )
        if here["found"] != there["found"]:
            sys.exit(f"{command} found other blocks on HDFS")
        row(f"`{command}`", here["seconds"], there["seconds"], there["seconds"] / here["seconds"])
    hdfs.delete("/benchmark")


def one(command, root):
    os.environ["HADOOP_CONF_DIR"] = str(Hadoop().conf)
    import dcube_spark as dc
    from dcube_spark import api
    from dcube_spark.core.progress import Progress
    from dcube_spark.engines.options import RunOptions
    from dcube_spark.engines.spark.session import find_session

    spark, _ = find_session(RunOptions(master="local[2]"))
    spark.sparkContext.parallelize(range(2), 2).map(lambda n: n).count()
    log, out, found = f"{root}/log", f"{root}/{command.split()[-1]}", None
    running = {"engine": "spark", "work_dir": f"{root}/work", "overwrite": True}
    started = time.perf_counter()
    if command == "prepare":
        dc.prepare(log, out, **READING, **running)
    elif command == "rings":
        found = dc.rings(log, "user", "item", "time", out=out, **running)
    elif command == "score":
        api.write_scores(f"{root}/paper", log, None, Progress(), out=out, **running)
    else:
        found = dc.detect(log, **READING, method="paper" if "paper" in command else None, out=out, **running)
    seconds = time.perf_counter() - started
    print(json.dumps({"seconds": seconds, "found": found and [[b.mass, *b.shape] for b in found.blocks]}))
    spark.stop()


if __name__ == "__main__":
    one(*sys.argv[2:]) if sys.argv[1:2] == ["one"] else main(__doc__, [routes])
