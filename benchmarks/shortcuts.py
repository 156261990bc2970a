"""What each path that is only for speed saves of a command's whole time, on the log of busy_log.py.

A path is switched off by a line of Python that runs before the command. Runs with and without it take turns.
"""

import logging
import os
import shutil
import statistics
import sys
from pathlib import Path
from unittest import mock

import pyarrow.csv as csv
import pyarrow.parquet as pq

from harness import DCUBE, heading, main, row, timed
from headline import READING, busy_log

_ROWS_PER_SMALL_FILE = 700
_REPOSITORY = Path(__file__).resolve().parents[1]


def _compare(command, paths, repeat=3, before=lambda: None):
    """`paths` gives, for each name, a module of the package and the statement that switches the path off in it."""

    def seconds(module, switch):
        before()
        code = f"import dcube_spark.{module} as m, runpy; {switch}; runpy.run_module('dcube_spark', None, '__main__')"
        return timed(sys.executable, "-c", code, *command).seconds

    switches = {None: ("passes.scanner", "pass")} | paths
    times = {name: [] for name in switches}
    for number in range(repeat):
        for name in reversed(switches) if number % 2 else switches:
            times[name].append(seconds(*switches[name]))
    heading("Path", "With it (s)", "Without (s)", "Saves, by medians", "By the fastest runs")
    for name in paths:
        savings = (f"{1 - of(times[None]) / of(times[name]):.0%}" for of in (statistics.median, min))
        row(name, statistics.median(times[None]), statistics.median(times[name]), *savings)


def _compare_on_workers(data, command, name, module, switch, env, repeat=1):
    """A path in Spark's workers is switched off in a copy of the package, at the end of one module."""
    changed = data.folder.resolve() / "changed"
    shutil.copytree(_REPOSITORY / "dcube_spark", changed / "dcube_spark")
    with open(changed / "dcube_spark/engines/spark" / module, "a") as source:
        print(switch, file=source)

    def seconds(package):
        path = os.pathsep.join(map(str, filter(None, [package, env.get("PYTHONPATH")])))
        given = env | {"PYTHONPATH": path, "PYTHONSAFEPATH": "1"}
        return timed(*DCUBE, *command, "--master", "local[2]", env=given).seconds

    turns = [(seconds(_REPOSITORY), seconds(changed)) for _ in range(repeat)]
    on, off = map(statistics.median, zip(*turns, strict=True))
    heading("Path", "With it (s)", "Without (s)", "Saves")
    row(name, on, off, f"{1 - on / off:.0%}")
    data.remove(changed)


def passes(data, options):
    paths = {
        "Survivors of a descent": ("passes.subsets", "m.Subset.is_worth_narrowing = lambda *_: False"),
        "Sorting": ("passes.subsets", "m._WORTH_ORDERING = 2"),
        "Moves": ("passes.moves", "m.Known.nearest = lambda *_: None"),
    }
    _compare(["detect", busy_log(data), *READING], paths, repeat=7)


def little_memory(data, options):
    result = data.folder / "result"
    command = ["detect", busy_log(data), *READING, "--memory", "1GB", "--out", result, "--overwrite"]
    _compare(command, {"Sorting through the disk": ("passes.subsets", "m._SCANS_BEFORE_SPILLING = 0")})
    data.remove(result)


def small_blocks(data, options):
    """The log's densest blocks are huge, so --max-size asks for small ones, such as rings are."""
    near = {"Tuples near a small block": ("passes.scanner", "m._SMALL = 0")}
    _compare(["detect", busy_log(data), *READING, "--max-size", 50], near, repeat=1)


def many_blocks(data, options):
    remainder = {"The remainder": ("passes.subsets", "m._MOST_PENDING = 10**6")}
    _compare(["detect", busy_log(data) / "day=2025-06-01", *READING, "--max-size", 20, "-k", 60], remainder)


def far_checkpoints(data, options):
    """The work directory is on an S3 server, which moto stands in for."""
    import boto3
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    aws = {"AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy", "AWS_DEFAULT_REGION": "us-east-1"}
    with mock.patch.dict(os.environ, aws, AWS_ENDPOINT_URL=endpoint, AWS_EC2_METADATA_DISABLED="true"):
        boto3.client("s3", endpoint_url=endpoint).create_bucket(Bucket="work")
        waiting = "m.FolderCheckpoints.offer = lambda own, name, arrays, _: own.record(name(), arrays)"
        command = ["detect", busy_log(data), *READING, "--work-dir", "s3://work/dcube"]
        _compare(command, {"Checkpoints in the background": ("passes.checkpoints", waiting)}, repeat=1)
    server.stop()


def copies_on_workers(data, options):
    """Run `make hadoop-up` first."""
    sys.path.insert(0, str(_REPOSITORY / "tests"))
    from hadoop.cluster import Hadoop
    from hadoop.hdfs import Hdfs

    hdfs = Hdfs(Hadoop())
    hdfs.put(busy_log(data).resolve(), "/shortcuts/log")
    command = ["detect", "hdfs:///shortcuts/log", *READING, "--work-dir", "hdfs:///shortcuts/work"]
    env = {"HADOOP_CONF_DIR": str(Hadoop().conf)}
    _compare_on_workers(data, command, "Copies on workers' disks", "files/worker_disk.py", "MOST_COPIED = 0", env)
    hdfs.delete("/shortcuts")


def zip_importers(data, options):
    """Run `make .hadoop/spark` first, which is Spark 4.1."""
    command, env = ["detect", busy_log(data), *READING], {"PYTHONPATH": _REPOSITORY / ".hadoop/spark"}
    switch = "_forget_zip_importers = lambda: None"
    _compare_on_workers(data, command, "Forgetting zip importers", "workers/pipeline.py", switch, env, repeat=3)


def scored_parquet(data, options):
    log, result, scored = busy_log(data), data.folder / "result", data.folder / "scored.parquet"
    timed(*DCUBE, "detect", log, *READING, "--out", result, "--overwrite")
    no_copies = "m.WORTH_ENCODING_APART = 10**12"
    one_thread = f"{no_copies}; import dcube_spark.scoring.job as m; {no_copies}"
    paths = {"Copying stored columns": ("formats.parquet", no_copies), "Splicing": ("formats.parquet", one_thread)}
    _compare(["score", result, log, "--out", scored, "--overwrite"], paths)
    data.remove(result, scored)


def small_files(data, options):
    """The log's first day as CSV, in about a file a minute."""
    folder = data.folder / "small-files"
    folder.mkdir(exist_ok=True)
    day = pq.read_table(busy_log(data) / "day=2025-06-01")
    for number, batch in enumerate(day.to_batches(_ROWS_PER_SMALL_FILE)):
        csv.write_csv(batch, folder / f"{number:05d}.csv")
    _compare(["detect", folder, *READING], {"Gluing": ("formats.reader", "m._WORTH_GLUING = 10**9")})
    data.remove(folder)


def step(data, options):
    """The 15th day comes to a watch that has taken the first 14 one by one."""
    log, state, copy = (data.folder / name for name in ("growing", "state", "copy"))
    watch = ["watch", log, "--actor=user", "--target=item", "--time=time", "--window=14d", "--every=1d", "--once"]
    for n, day in enumerate(sorted(busy_log(data).iterdir())[:15], 2):
        shutil.copytree(day, log / day.name, copy_function=os.link)
        timed(*DCUBE, *watch, "--state", state, f"--until=2025-06-{n:02d}") if n < 16 else None

    def before():
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(state, copy, copy_function=os.link)

    paths = {
        "Starting from few targets": ("search.rings.lookout", "m.Lookout.of = lambda *_: None"),
        "Keeping merged dictionaries": ("passes.unions", "m._WORTH_KEEPING = 10**12"),
    }
    _compare([*watch, "--state", copy, "--until=2025-06-16"], paths, 5, before)
    data.remove(log, state, copy)


if __name__ == "__main__":
    of_passes = [passes, little_memory, small_blocks, many_blocks, far_checkpoints]
    main(__doc__, [*of_passes, copies_on_workers, zip_importers, scored_parquet, small_files, step])
