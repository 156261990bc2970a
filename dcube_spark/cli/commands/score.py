"""`dcube score`."""

import json
import sys
from argparse import Namespace
from typing import Any

from dcube_spark.cli.arguments import INPUT, add_command, add_options, add_running, keywords
from dcube_spark.core import text
from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions
from dcube_spark.scoring.options import FormOptions, ScoreOptions

ORDER = 30


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "score",
        "give every row a score and its block, on standard output or in a file",
        "dcube score result reviews.csv --out scored.parquet",
        "dcube score result flows.csv.gz --label 4 --normal=- --json",
    )
    add = parser.add_argument
    add("result", metavar="RESULT", help="the folder that rings or detect wrote with --out")
    add("input", metavar="INPUT", help=f"{INPUT}; it may be new data")
    add_options(parser, ScoreOptions)
    add("--label", metavar="COL", help="print AUROC and average precision against this column")
    add(
        "--normal",
        metavar="VALUE",
        action="append",
        help="the label of a normal row; any other marks an anomaly, and a blank one is left out",
    )
    add("--json", action="store_true", help="print the figures as JSON")
    add_options(parser.add_argument_group("input (as it was for the search, unless given)"), FormOptions)
    add_running(parser)


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api
    from dcube_spark.scoring.labels import Label

    if (arguments.label is None) != (arguments.normal is None):
        raise InputError("--label and --normal go together, as in --label class --normal ok")
    label = None if arguments.label is None else Label(arguments.label, tuple(arguments.normal))
    wants_figures = label is not None or arguments.json
    if wants_figures and arguments.out == "-":
        raise InputError("the rows and the figures cannot both go to standard output; give --out a file")
    options = keywords(arguments, ScoreOptions, FormOptions, RunOptions)
    if arguments.out in (None, "-") and not wants_figures:
        options["out"] = sys.stdout.buffer
    figures = api.write_scores(arguments.result, arguments.input, label, progress, **options)
    if arguments.json:
        print(json.dumps(figures))
    elif label is not None:
        unlabelled = f" and {figures['unlabelled']:,} have no label" if "unlabelled" in figures else ""
        print(f"Rows               {figures['rows']:,}, of which {figures['anomalies']:,} are anomalies{unlabelled}")
        print(f"AUROC              {figures['auroc']:.4f}\nAverage precision  {figures['average_precision']:.4f}")
    else:
        progress.note(f"scored {text.count(int(figures['rows']), 'row')}")
