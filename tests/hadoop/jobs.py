"""A log, the four jobs to run on it, and what the local engine makes of them."""

import json

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import dcube_spark as dc
from dcube_spark.synthetic.reviews import review_log
from engines.spark.cases import assert_same_folder
from faults import as_flags

READING = {"dims": ["ip", "url", "time"], "bucket": "time=1h"}
SEARCH = {"k": 2, "method": "paper"}
ROLES = {"actor": "ip", "target": "url", "time": "time"}
# The workers hold several parts, and make the first passes.
SPREAD = ["--local-below=15000", "--part-size=16384"]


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


def stages(root):
    """The arguments of each job on the log in `root`. Those of one stage need only the stages before it."""
    common = [f"--work-dir={root}/work", *SPREAD]
    on_driver = [flag.replace("--local-below=15000", "--local-below=5000000") for flag in common]
    prepare = ["prepare", f"{root}/log", f"{root}/tensor", *as_flags(READING), *common]
    rings = ["rings", f"{root}/log", *as_flags(ROLES), f"--out={root}/rings", *on_driver]
    detect = ["detect", f"{root}/tensor", *as_flags(SEARCH), f"--out={root}/blocks", *common]
    score = ["score", f"{root}/rings", f"{root}/log", f"--out={root}/scores", *common]
    return [[prepare, rings], [detect, score]]


def assert_as_on_one_machine(fetched, expected):
    """`fetched` is a copy of the root after all stages."""
    expected.mkdir()
    dc.detect(fetched / "log", **READING, **SEARCH, out=expected / "blocks")
    rings = dc.rings(fetched / "log", **ROLES, out=expected / "rings")
    assert rings.blocks
    for name in ("blocks", "rings"):
        assert_same_folder(fetched / name, expected / name)
        assert facts(fetched / name)["engine"] == "spark"
    assert dc.detect(fetched / "tensor", **SEARCH).to_json() == (expected / "blocks/result.json").read_text()
    rings.score(fetched / "log", out=expected / "scores")
    assert pq.read_table(fetched / "scores") == pq.read_table(expected / "scores")
    assert not (fetched / "work").exists()


def facts(result):
    return json.loads((result / "run.json").read_text())
