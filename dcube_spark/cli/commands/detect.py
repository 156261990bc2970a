"""`dcube detect`."""

import shutil
import sys
from argparse import Namespace
from typing import Any

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cli.arguments import INPUT, add_command, add_options, add_reading, add_running, keywords
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions
from dcube_spark.results.options import ResultOptions
from dcube_spark.search.dense.options import SearchOptions

ORDER = 10


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "detect",
        "find dense blocks",
        "dcube detect reviews.csv --dims account,product,time --bucket time=1d -k auto",
        "dcube detect flows.csv.gz --dims 1,2,3 --measure 4 -k 10 --density ari --out result",
        "dcube detect tensor --method paper --policy cardinality --json",
    )
    parser.add_argument("input", metavar="INPUT", help=f"{INPUT}; a tensor that prepare wrote; or table:NAME")
    add_options(parser, ResultOptions, but=["savable", "decisions"])
    parser.add_argument("--json", action="store_true", help="print the result as JSON instead of a table")
    add_options(parser.add_argument_group("search"), SearchOptions)
    add_reading(parser)
    add_running(parser)


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api

    options = keywords(arguments, InputOptions, SearchOptions, ResultOptions, RunOptions)
    result = api.detect(arguments.input, progress=progress, savable=False, **options)
    show(result, arguments.json, progress)


def show(result: Any, as_json: bool, progress: Progress) -> None:
    seconds = ", ".join(f"{stage} {spent:.2f} s" for stage, spent in result.run["seconds"].items() if spent)
    progress.note(f"{result.run['passes']:,} passes; {seconds}")
    sys.stdout.write(result.to_json() if as_json else table_of(result))


def table_of(result: Any) -> str:
    from dcube_spark.report.terminal import summary

    return summary(result, shutil.get_terminal_size((120, 24)).columns) + "\n"
