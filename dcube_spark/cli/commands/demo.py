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
_SHOP, _SPREAD, _BURST = "shop.csv", "fortnight.csv", "reviews.csv"
_SCAN: dict[str, Any] = {"actor": "account", "time": "time"}
_RINGS: dict[str, Any] = {"actor": "account", "target": "product", "time": "time"}
_DETECT: dict[str, Any] = {"dims": "account,product,time", "bucket": "time=1d", "k": 3}


def add_to(commands: Any) -> None:
    parser = add_command(
        commands, "demo", "make a small shop's log with abuse planted in it, and find that", "dcube demo"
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
    from dcube_spark.synthetic.shop import shop_log

    shop, spread, burst = shop_log(), review_log(seed=1, accounts=27, days=14), review_log()
    tables = {_SHOP: shop.table, _SPREAD: spread.table, _BURST: burst.table}
    running, out = keywords(arguments, RunOptions), arguments.out
    with tempfile.TemporaryDirectory(prefix="dcube-demo-") as folder:
        for name, table in tables.items():
            with Path(folder, name).open("wb") as file:
                write_csv(file, [table])
        cases = api.scan(Path(folder, _SHOP), progress=progress, **_SCAN | running)
        rings = api.rings(Path(folder, _SPREAD), progress=progress, **_RINGS | running)
        blocks = api.detect(Path(folder, _BURST), progress=progress, **_DETECT | running)
        target = blocks.locate(out)
        overwrite = arguments.overwrite or (target / _BURST).exists()
        api.save_with(blocks, target, overwrite, {name: Path(folder, name).read_bytes() for name in tables})
        api.save_with(rings, target / "rings", overwrite, {})
        api.save_with(cases, target / "scan", overwrite, {})

    def command(name: str, log: str, options: dict[str, Any]) -> str:
        flags = " ".join(f"{'-' if option == 'k' else '--'}{option} {value}" for option, value in options.items())
        return f"  dcube {name} {out}/{log} {flags}"

    planted = "\n".join(_held("Case", cases, accounts, name) for name, accounts in shop.planted.items())
    print(
        "Four weeks of a small shop, with households, an office, a review farm and credential stuffing:\n\n"
        f"{command('scan', _SHOP, _SCAN)}\n\n{table_of(cases)}\n{planted}\n"
        f"Open {out}/scan/{REPORT} to see why, or list the accounts: dcube actors {out}/scan\n\n"
        "Use rings if a log says only who acted on what, and when. Here a ring boosted products over two weeks:\n\n"
        f"{command('rings', _SPREAD, _RINGS)}\n\n"
        f"{_held('Finding', rings, spread.ring, 'ring')} Open {out}/rings/{REPORT} to see why.\n\n"
        "Use detect for floods and for the paper's results. Here a ring acted on one day:\n\n"
        f"{command('detect', _BURST, _DETECT)}\n\n"
        f"{_held('Block', blocks, burst.ring, 'ring')} Open {out}/{REPORT} to see why."
    )


def _held(noun: str, result: Any, planted: list[str], name: str) -> str:
    """How well the block with most of the planted accounts matches them."""
    block = max(result.blocks, key=lambda block: len(set(block.values["account"]) & set(planted)))
    found = set(block.values["account"])
    held, others = len(found & set(planted)), text.count(len(found - set(planted)), "other")
    return f"{noun} {block.rank} holds {held} of the {len(planted)} accounts of the {name}, and {others}."
