"""`dcube demo`."""

import tempfile
from argparse import Namespace
from pathlib import Path
from typing import Any

from dcube_spark.cli.arguments import add_command, add_overwrite, add_running, keywords
from dcube_spark.cli.commands.detect import table_of
from dcube_spark.core import text
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions

ORDER = 90
_SPREAD, _BURST = "fortnight.csv", "reviews.csv"


def add_to(commands: Any) -> None:
    parser = add_command(
        commands, "demo", "make two review logs, each with a planted ring of accounts, and find the rings", "dcube demo"
    )
    parser.add_argument(
        "--out", metavar="DIR", default="dcube-demo", help="where the logs and results go (%(default)s)"
    )
    add_overwrite(parser, "a result at --out that is not an earlier demo's")
    add_running(parser)


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api
    from dcube_spark.results.stored import REPORT
    from dcube_spark.storage.tables import write_csv
    from dcube_spark.synthetic.reviews import review_log

    logs = {_SPREAD: review_log(seed=1, accounts=27, days=14), _BURST: review_log()}
    roles: dict[str, Any] = {"actor": "account", "target": "product", "time": "time"}
    search: dict[str, Any] = {"dims": "account,product,time", "bucket": "time=1d", "k": 3}
    running, out = keywords(arguments, RunOptions), arguments.out
    with tempfile.TemporaryDirectory(prefix="dcube-demo-") as folder:
        for name, log in logs.items():
            with Path(folder, name).open("wb") as file:
                write_csv(file, [log.table])
        rings = api.rings(Path(folder, _SPREAD), progress=progress, **roles | running)
        blocks = api.detect(Path(folder, _BURST), progress=progress, **search | running)
        target = blocks.locate(out)
        overwrite = arguments.overwrite or (target / _BURST).exists()
        api.save_with(blocks, target, overwrite, {name: Path(folder, name).read_bytes() for name in logs})
        api.save_with(rings, target / "rings", overwrite, {})

    def check(name: str, result: api.Result, ring: list[str]) -> str:
        found = set(result.blocks[0].values["account"])
        others = text.count(len(found - set(ring)), "other")
        return f"{name} 1 holds {len(found & set(ring))} of the {len(ring)} accounts of the ring, and {others}."

    print(
        "A year of reviews, in which a ring of accounts boosted the same products over two weeks:\n\n"
        f"  dcube rings {out}/{_SPREAD} {' '.join(f'--{role} {column}' for role, column in roles.items())}\n\n"
        f"{table_of(rings)}\n{check('Finding', rings, logs[_SPREAD].ring)} Open {out}/rings/{REPORT} to see why.\n\n"
        "For floods, for more dimensions and for the paper's results, use detect. Here a ring acted on one day:\n\n"
        f"  dcube detect {out}/{_BURST} --dims {search['dims']} --bucket {search['bucket']} -k {search['k']}\n\n"
        f"{table_of(blocks)}\n{check('Block', blocks, logs[_BURST].ring)} Open {out}/{REPORT} to see why."
    )
