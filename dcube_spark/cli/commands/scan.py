"""`dcube scan`."""

from argparse import Namespace
from typing import Any

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cli.arguments import INPUT, add_command, add_options, add_reading, add_running, keywords
from dcube_spark.cli.commands.detect import show
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions
from dcube_spark.results.options import ResultOptions
from dcube_spark.search.cases.options import ScanOptions

ORDER = 1


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "scan",
        "name the column of accounts, and find the groups that agree in the other columns",
        "dcube scan events.csv --actor account --time when --out result",
        "dcube scan transfers.parquet --actor src --counterparty dst --profiles wallets.csv --json",
    )
    parser.add_argument("input", metavar="INPUT", help=f"{INPUT}; a tensor that prepare wrote; or table:NAME")
    add_options(parser, ScanOptions)
    add_options(parser, ResultOptions, but=["savable", "baseline_dims"])
    parser.add_argument("--json", action="store_true", help="print the result as JSON instead of sentences")
    add_reading(parser, but=["dims", "measure"])
    add_running(parser)


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api

    options = keywords(arguments, ScanOptions, InputOptions, ResultOptions, RunOptions)
    show(api.scan(arguments.input, progress=progress, **options), arguments.json, progress)
