"""`dcube rings`."""

from argparse import Namespace
from typing import Any

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cli.arguments import INPUT, add_command, add_options, add_reading, add_running, keywords
from dcube_spark.cli.commands.detect import show
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions
from dcube_spark.results.options import ResultOptions
from dcube_spark.search.rings.options import RingOptions

ORDER = 5


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "rings",
        "find the actors that act on the same targets together, or say that there are none",
        "dcube rings reviews.csv --actor account --target product --time time --out result",
        "dcube rings 'logs/*.parquet' --actor ip --target url --time ts --baseline yesterday --json",
    )
    parser.add_argument("input", metavar="INPUT", help=f"{INPUT}; a tensor that prepare wrote; or table:NAME")
    add_options(parser, RingOptions)
    add_options(parser, ResultOptions, but=["savable"])
    parser.add_argument("--json", action="store_true", help="print the result as JSON instead of sentences")
    add_reading(parser, but=["dims", "measure"])
    add_running(parser)


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api

    options = keywords(arguments, RingOptions, InputOptions, ResultOptions, RunOptions)
    show(api.rings(arguments.input, progress=progress, savable=False, **options), arguments.json, progress)
