"""`dcube prepare`."""

from argparse import Namespace
from typing import Any

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cli.arguments import INPUT, add_command, add_overwrite, add_reading, add_running, keywords
from dcube_spark.core import text
from dcube_spark.core.progress import Progress
from dcube_spark.engines.options import RunOptions

ORDER = 20


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "prepare",
        "store an input as a tensor, so that later runs skip parsing",
        "dcube prepare 'logs/*.csv.gz' tensor --dims ip,url,time --bucket time=1h",
        "dcube detect tensor -k 10",
        "dcube prepare 'logs/*.csv.gz' tensor --append --drop \"time < '2025-03-01'\"",
    )
    parser.add_argument("input", metavar="INPUT", help=INPUT)
    parser.add_argument("tensor", metavar="TENSOR", help="the folder to write")
    add_overwrite(parser, "an earlier tensor at TENSOR")
    parser.add_argument("--append", action="store_true", help="add the files or snapshots that TENSOR has not seen")
    parser.add_argument("--drop", metavar="SQL", help="with --append: drop the segments whose rows all satisfy this")
    add_reading(parser)
    add_running(parser)


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api
    from dcube_spark.tensor.tensor import TensorInfo

    options = keywords(arguments, InputOptions, RunOptions)
    how = arguments.overwrite, arguments.append, arguments.drop
    done = api.store_tensor(arguments.input, arguments.tensor, *how, progress, **options)
    if isinstance(done, TensorInfo):
        print(f"Prepared {text.count(done.rows, 'row')} with {text.shape(done.cardinalities)} values.")
    else:
        change = f"Added {text.count(done.added, 'row')}" + f" and dropped {done.dropped:,}" * bool(done.dropped)
        print(f"{change}. The tensor has {text.count(done.rows, 'row')} in {text.count(done.segments, 'segment')}.")
