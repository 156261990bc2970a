"""Records a release for the tests in this folder: record.py CHECKOUT.

CHECKOUT is a clean checkout of the release. The new folder in tests/fixtures/releases is named for its commit, and is
never written again. Recording the models needs Java.
"""

import argparse
import contextlib
import dataclasses
import datetime
import importlib
import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

COPIED = ["jobs/*.py", "notebooks/databricks.py"]
# What docs/reference.md promises beside the two lists called __all__.
HELPERS = [
    "cli.main:main",
    "cli.main:run",
    "storage.folder:kind_of",
    "storage.location:locate",
    "synthetic.reviews:review_log",
    "synthetic.shop:shop_log",
]
LOG = """\
user,item,time,amount,kind
007,3,2024-05-01 10:00,2.5,buy
007,20,2024-05-01 11:00,2.5,buy
ann,3,2024-05-01 12:00,2.25,buy
ann,20,2024-05-01 13:00,3,buy
é,3,2024-05-01 14:00,2.5,buy
é,20,2024-05-01 15:00,1.5,buy
bob,5,2024-05-02 09:00,1,buy
,3,2024-05-02 09:30,0.75,buy
ann,5,2024-05-03 09:30,0.5,buy
robot,3,2024-05-01 10:00,90,check
cy,5,2024-05-02 10:00,lots,buy
"""


def members_of(cls):
    """The public names that the package gives a class, and not those that it inherits from elsewhere."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("dcube_spark")]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return sorted(name for name in names if not name.startswith("_"))


def is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def further_keywords(function, candidates):
    """Which of the candidates a function takes in its `**options`."""

    def takes(name):
        try:
            function(**{name: None})
        except TypeError as error:
            return "unexpected keyword" not in str(error) and "multiple values" not in str(error)
        return True

    return [name for name in candidates if takes(name)]


def record_python():
    import pyarrow as pa

    import dcube_spark as dc
    from dcube_spark import ml
    from releases import find, parameters_of

    exported = {"": list(dc.__all__), "ml": list(ml.__all__)}
    names = [f"{module}:{name}" for module, own in exported.items() for name in own] + HELPERS
    classes = {name: find(name) for name in names if inspect.isclass(find(name))}
    members = {name: members_of(cls) for name, cls in classes.items()}
    methods = [f"{name}.{member}" for name, own in members.items() for member in own]
    # Users construct the classes of ml. A Result and a Block are only ever handed to them.
    called = [name for name in names if name not in classes or name.startswith("ml:")]
    called += [name for name in methods if is_method(find(name, None))]
    signatures = {name: parameters_of(find(name)) for name in called}

    table = pa.table({"a": [1]})
    result = dc.detect(table, "a", k=1, quiet=True)
    candidates = [*inspect.signature(dc.detect).parameters, "spreadsheet"]
    with tempfile.TemporaryDirectory() as folder:
        probes = {
            ":prepare": lambda **one: dc.prepare(table, tempfile.mkdtemp(dir=folder), "a", quiet=True, **one),
            ":Result.score": lambda **one: result.score(table, **one),
        }
        further = {}
        for name, probe in probes.items():
            named = [parameter["name"] for parameter in signatures[name]]
            further[name] = further_keywords(probe, [keyword for keyword in candidates if keyword not in named])

    def params_of(instance):
        defaults = {p.name: instance.getOrDefault(p) for p in instance.params if instance.hasDefault(p)}
        return {"names": [param.name for param in instance.params], "defaults": defaults}

    def bases_of(cls):
        public = [base for base in cls.__mro__[1:] if not base.__name__.startswith("_")]
        kept = [base for base in public if base.__module__ in ("builtins", "pyspark.ml.base")]
        own = [name for name, other in classes.items() if other in public]
        return own + [f"{base.__module__}:{base.__name__}" for base in kept if base is not object]

    return {
        "exported": exported,
        "classes": {name: {"bases": bases_of(cls), "members": members[name]} for name, cls in classes.items()},
        "signatures": signatures,
        "further_keywords": further,
        "params": {f"ml:{name}": params_of(getattr(ml, name)()) for name in ml.__all__},
    }


def record_commands():
    from dcube_spark.cli.arguments import build_parser
    from dcube_spark.cli.commands import all_commands

    def described(action):
        choices = {"choices": list(action.choices)} if action.choices else {}
        if not action.option_strings:
            return {"name": action.metavar} | choices
        return {"names": action.option_strings, "takes_value": action.nargs != 0, "required": action.required} | choices

    [commands] = [action for action in build_parser(all_commands().values())._actions if action.dest == "command"]
    return {
        name: {
            "positionals": [described(a) for a in parser._actions if not a.option_strings],
            "flags": [described(a) for a in parser._actions if a.option_strings and a.dest != "help"],
        }
        for name, parser in commands.choices.items()
    }


def store_small_log(folder):
    """A tensor and a result of LOG, whose few rows have odd values, a real measure and a bad row."""
    import pyarrow.csv

    import dcube_spark as dc

    (folder / "log.csv").write_text(LOG, encoding="utf-8")
    # A table, so that no path of this machine is stored.
    log = pyarrow.csv.read_csv(folder / "log.csv")
    reading = {"bucket": {"time": "1d"}, "exclude": {"kind": "check"}, "bad_rows": "skip"}
    dc.prepare(log, folder / "tensor", "user,item,time", "amount", **reading, part_size=4)
    earlier = dc.detect(folder / "tensor", k=1, density="ari")
    dc.detect(log, "user,item,time", "amount", 3, "ari", **reading, baseline=earlier, out=folder / "result")


def store_reviews(folder):
    """Results of both searches, an appended tensor and a watch's state, from twelve days with a ring in them."""
    import pyarrow as pa
    import pyarrow.csv

    import dcube_spark as dc
    from growing import ROLES, START, story
    from releases import DAYS_STORED, WATCHING, days_of, reviews_of

    days = story()
    for number, day in enumerate(days):  # One item has a few reviews each day, and then a pile-on.
        start = START + datetime.timedelta(number)
        rows = [(f"user{3 * number + n}", "popular", start + datetime.timedelta(hours=7 * n)) for n in range(3)]
        rows += [(f"once{n:02d}", "popular", start + datetime.timedelta(minutes=n)) for n in range(40 * (number == 7))]
        days[number] = pa.concat_tables([day, pa.table(list(zip(*rows, strict=True)), day.schema)])
    (folder / "reviews").mkdir()
    for number, day in enumerate(days):
        pyarrow.csv.write_csv(day, folder / f"reviews/{number:02d}.csv")
    reading = {"dims": "user,item,time", "bucket": {"time": "1d"}}
    dc.rings(reviews_of(folder), **ROLES, out=folder / "rings")
    dc.detect(reviews_of(folder), **reading, k=3, out=folder / "verdicts")
    # These two store the addresses of the files that they read, so the files are put where no name gives anything away.
    with tempfile.TemporaryDirectory(prefix="dcube-", dir="/tmp") as log:
        for number, day in enumerate(days_of(folder)[:DAYS_STORED]):
            shutil.copy(day, log)
            if number >= DAYS_STORED - 3:
                dc.prepare(log, folder / "appended", **reading, append=(folder / "appended").exists())
        dc.watch(log, **WATCHING, state=folder / "watch")


def store_models(folder, spark):
    from dcube_spark.ml import DCube, Rings
    from engines.spark.cases import ROWS, SCHEMA
    from releases import reviews_of

    dense = DCube(inputCols=["user", "product"], measureCol="day", k=2, maxSize={"user": 4}, scoreCol="risk")
    dense.fit(spark.createDataFrame(ROWS, SCHEMA)).save(str(folder / "model"))
    rings = Rings(actorCol="user", targetCol="item", timeCol="time", blockCol="finding")
    rings.fit(spark.createDataFrame(reviews_of(folder))).save(str(folder / "rings-model"))
    for checksum in folder.glob("*model/*/.*.crc"):
        checksum.unlink()


def record_stored(folder):
    """Stores one of everything, and gives what the release reads from each."""
    from pyspark.sql import SparkSession

    from engines.spark.servers import SETTINGS
    from releases import MODEL_READERS, READERS

    folder.mkdir()
    store_small_log(folder)
    store_reviews(folder)
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    with contextlib.ExitStack() as stack:
        spark = SparkSession.builder.master("local[2]").config(map=SETTINGS).getOrCreate()
        stack.callback(spark.stop)
        store_models(folder, spark)
        models = {kind: read(folder, spark) for kind, read in MODEL_READERS.items()}
    return {kind: read(folder) for kind, read in READERS.items()} | models


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    checkout, tests = parser.parse_args().checkout.resolve(), Path(__file__).resolve().parents[1]
    sys.path[:0] = [str(checkout), str(tests)]
    os.environ["PYTHONPATH"] = str(checkout)  # For Spark's workers.
    if not Path(importlib.import_module("dcube_spark").__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} is not a checkout of dcube-spark")
    commit = subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], cwd=checkout, text=True).strip()
    folder = tests / "fixtures/releases" / commit
    if folder.exists():
        sys.exit(f"{commit} is recorded already, and a record is never written again")

    for name in [path.relative_to(checkout) for pattern in COPIED for path in checkout.glob(pattern)]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(checkout / name, folder / name)
    records = {"python": record_python(), "commands": record_commands(), "stored": record_stored(folder / "stored")}
    for name, record in records.items():
        (folder / f"{name}.json").write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main()
