"""Records a release for the tests in this folder: record.py CHECKOUT.

CHECKOUT is a clean checkout of the release. The new folder in tests/fixtures/releases is named for its commit, and is
never written again. Recording the model needs Java.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

COPIED = ["jobs/dcube_dag.py", "jobs/detect.py", "jobs/prepare.py", "jobs/score.py", "notebooks/databricks.py"]
# What docs/reference.md promises beside the two lists called __all__.
HELPERS = [
    "cli.main:main",
    "cli.main:run",
    "storage.folder:kind_of",
    "storage.location:locate",
    "synthetic.reviews:review_log",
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


def record_stored(folder):
    """Stores a tensor, a result and a model, and gives what the release reads from each."""
    import pyarrow.csv
    from pyspark.sql import SparkSession

    import dcube_spark as dc
    from dcube_spark.ml import DCube
    from engines.spark.cases import ROWS, SCHEMA
    from engines.spark.servers import SETTINGS
    from releases import read_model, read_result, read_tensor

    folder.mkdir()
    (folder / "log.csv").write_text(LOG, encoding="utf-8")
    # A table, so that no path of this machine is stored.
    log = pyarrow.csv.read_csv(folder / "log.csv")
    reading = {"bucket": {"time": "1d"}, "exclude": {"kind": "check"}, "bad_rows": "skip"}
    dc.prepare(log, folder / "tensor", "user,item,time", "amount", **reading, part_size=4)
    earlier = dc.detect(folder / "tensor", k=1, density="ari")
    dc.detect(log, "user,item,time", "amount", 3, "ari", **reading, baseline=earlier, out=folder / "result")

    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    with contextlib.ExitStack() as stack:
        spark = SparkSession.builder.master("local[2]").config(map=SETTINGS).getOrCreate()
        stack.callback(spark.stop)
        estimator = DCube(inputCols=["user", "product"], measureCol="day", k=2, maxSize={"user": 4}, scoreCol="risk")
        estimator.fit(spark.createDataFrame(ROWS, SCHEMA)).save(str(folder / "model"))
        for checksum in folder.glob("model/*/.*.crc"):
            checksum.unlink()
        return {"tensor": read_tensor(folder), "result": read_result(folder), "model": read_model(folder, spark)}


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

    for name in COPIED:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(checkout / name, folder / name)
    records = {"python": record_python(), "commands": record_commands(), "stored": record_stored(folder / "stored")}
    for name, record in records.items():
        (folder / f"{name}.json").write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main()
