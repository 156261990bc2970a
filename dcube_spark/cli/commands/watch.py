"""`dcube watch`."""

import contextlib
import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cli.arguments import add_command, add_options, add_reading, add_running, keywords
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions
from dcube_spark.results.options import WatchOptions
from dcube_spark.search.cases.options import ScanOptions
from dcube_spark.search.dense.options import SearchOptions
from dcube_spark.search.rings.options import RingOptions

ORDER = 15


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "watch",
        "follow a growing log, and print a line of JSON when a group is new, has grown or has ended",
        "dcube watch logs --actor account --time time --window 14d --every 1d --state state",
        "dcube watch logs --actor account --target product --time time --window 14d --every 1d --state state",
        "dcube watch logs --dims src,dst,ts --bucket ts=1m --time ts --window 6h --every 1h --state state --once",
    )
    meaning = "a file, folder, glob or URI; table:NAME; kafka://HOST:PORT/TOPIC; or - for standard input"
    parser.add_argument("input", metavar="INPUT", help=meaning)
    add_options(parser, RingOptions, "actor", "effort", required=False)
    parser.add_argument("--target", metavar="COL", help="watch only for rings on this column, and do not scan them all")
    parser.add_argument("--time", metavar="COL", required=True, help="the column by which the window slides")
    add_options(parser, WatchOptions)
    add_options(parser.add_argument_group("scan"), ScanOptions, "counterparty", "profiles", "ignore", "role")
    add_options(search := parser.add_argument_group("search, with --dims"), SearchOptions, but=["k"])
    search.add_argument("-k", metavar="auto", help="only the blocks that stand out are announced (auto)")
    add_reading(parser)
    add_running(parser)


def _is_file(given: str) -> bool:
    return any(Path(path).is_file() for path in (given, given.partition("=")[2]))


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api

    options = keywords(arguments, RingOptions, ScanOptions, WatchOptions, SearchOptions, InputOptions, RunOptions)
    # A pipe, as in <(...), can be read only once.
    if arguments.exclude_file and all(map(_is_file, arguments.exclude_file)):
        options["exclude"] = lambda: keywords(arguments, InputOptions)["exclude"]
    # Being told to stop is how polling ends, and no failure.
    stops = () if arguments.once else (KeyboardInterrupt,)
    with (
        contextlib.suppress(*stops),
        contextlib.closing(api.watched(arguments.input, progress, True, **options)) as alerts,
    ):
        for alert in alerts:
            progress.close()
            sys.stdout.write(json.dumps(alert) + "\n")
            sys.stdout.flush()
