"""`dcube compat`."""

import sys
from argparse import Namespace
from typing import Any

from dcube_spark.cli.arguments import add_command, add_options, keywords
from dcube_spark.core import limits
from dcube_spark.core.options import whole_number
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions
from dcube_spark.search.dense.options import SearchOptions

ORDER = 80


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "compat",
        "stand in for run_single.sh of the authors' Java program",
        "dcube compat example_data.txt output 3 geo density 1 3",
    )
    add = parser.add_argument
    add("input", metavar="IN", help="comma-separated rows of N codes from 0 and a whole measure, with no header")
    add("out", metavar="OUT", help="the folder for block_1.tuples, block_1.attributes and so on")
    add("order", metavar="N", help="the number of dimensions")
    add("density", metavar="DENSITY", type=str.lower, choices=("ari", "geo", "susp"), help="ari, geo or susp")
    add("policy", metavar="POLICY", type=str.lower, choices=("density", "cardinality"), help="density or cardinality")
    add("theta", metavar="THETA", type=float, help="the mass threshold, at least 1")
    add("k", metavar="K", help="how many blocks to find")
    add_options(parser, RunOptions, "memory", "threads")


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api

    order = whole_number("N", arguments.order, 1, limits.DIMENSIONS)
    blocks = api.compat(
        arguments.input, arguments.out, order, progress, **keywords(arguments, SearchOptions, RunOptions)
    )
    progress.close()
    sys.stdout.writelines(block.lines(number) for number, block in enumerate(blocks, 1))
