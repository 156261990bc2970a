"""Two logs, the five jobs to run on them, and what the local engine makes of them."""

import json
import re

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import dcube_spark as dc
from dcube_spark.synthetic.reviews import review_log
from engines.spark.cases import assert_same_folder
from faults import as_flags
from scan_logs import GANG, gang_log, strong_cases

READING = {"dims": ["ip", "url", "time"], "bucket": "time=1h"}
SEARCH = {"k": 2, "method": "paper"}
ROLES = {"actor": "ip", "target": "url", "time": "time"}
# The workers hold several parts, and make the first passes.
SPREAD = ["--local-below=15000", "--part-size=16384"]
ALL_ON_WORKERS = ["--local-below=0", "--part-size=16384"]


def write_log(folder):
    """The demo's reviews as partitioned Parquet, under the names that the page uses, with a column of nanoseconds."""
    table = review_log().table.select(["account", "product", "time"]).rename_columns(READING["dims"])
    table = table.set_column(2, "time", table["time"].cast(pa.timestamp("us")))
    table = table.append_column("seen", table["time"].cast(pa.timestamp("ns")))
    table = table.append_column("quarter", pc.quarter(table["time"]))
    pq.write_to_dataset(
        table, folder, partition_cols=["quarter"], basename_template="part-{i}.parquet", use_threads=False
    )
    return folder


def write_logs(root):
    """That log, and one in which scan needs few passes."""
    write_log(root / "log")
    gang_log().to_parquet(root / "gang.parquet", index=False)
    return root


def stages(root):
    """The arguments of each job on the logs in `root`. Those of one stage need only the stages before it."""

    def job(name, *arguments):
        spread = ALL_ON_WORKERS if name in ("rings", "scan") else SPREAD
        return [name, *arguments, f"--work-dir={root}/work/{name}", *spread]

    prepare = job("prepare", f"{root}/log", f"{root}/tensor", *as_flags(READING))
    rings = job("rings", f"{root}/log", *as_flags(ROLES), f"--out={root}/rings")
    detect = job("detect", f"{root}/tensor", *as_flags(SEARCH), f"--out={root}/blocks")
    score = job("score", f"{root}/rings", f"{root}/log", f"--out={root}/scores")
    scan = job("scan", f"{root}/gang.parquet", "--actor=account", f"--out={root}/cases")
    return [[prepare, rings], [detect, score, scan]]


def assert_as_on_one_machine(fetched, expected):
    """`fetched` is a copy of the root after all stages."""
    expected.mkdir()
    dc.detect(fetched / "log", **READING, **SEARCH, out=expected / "blocks")
    rings = dc.rings(fetched / "log", **ROLES, out=expected / "rings")
    assert rings.blocks
    assert strong_cases(dc.scan(fetched / "gang.parquet", "account", out=expected / "cases")) == [("strong", GANG)]
    for name in ("blocks", "rings", "cases"):
        assert_same_folder(fetched / name, expected / name)
        assert facts(fetched / name)["engine"] == "spark"
    assert dc.detect(fetched / "tensor", **SEARCH).to_json() == (expected / "blocks/result.json").read_text()
    rings.score(fetched / "log", out=expected / "scores")
    assert pq.read_table(fetched / "scores") == pq.read_table(expected / "scores")
    assert not (fetched / "work").exists()


def assert_passes_on_executors(yarn, fetched):
    """There was a Spark job for each pass of rings and of scan."""
    for job, result in (("rings", "rings"), ("scan", "cases")):
        (submission,) = (own for script, own in yarn.submissions.items() if f"jobs/{job}.py" in script)
        passes = [work for work, _ in submission.spark_jobs() if re.search(r"pass \d", work)]
        assert len(passes) >= facts(fetched / result)["passes"] > 0


def facts(result):
    return json.loads((result / "run.json").read_text())
