"""`dcube generate`."""

from argparse import Namespace
from typing import Any

from dcube_spark.cli.arguments import add_command, add_planting
from dcube_spark.core import text
from dcube_spark.core.progress import Progress

ORDER = 50


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "generate",
        "write one of the paper's synthetic tensors",
        "dcube generate random.csv --tuples 1e7 --truth truth.json",
        "dcube detect random.csv --dims 1,2,3 --measure 4",
    )
    add = parser.add_argument
    add("out", metavar="OUT", help="a .csv, .tsv, .csv.gz or .parquet file, or a folder for Parquet parts")
    add("--tuples", required=True, help="how many random cells; the tuples of the blocks are added to them")
    add("--order", default="3", help="the number of dimensions (%(default)s)")
    add("--cardinality", default="1e5", help="the number of values in each (%(default)s)")
    add("--blocks", default="10", help="how many dense blocks to plant (%(default)s)")
    add_planting(parser)


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark.synthetic.generate import generate

    names = ("out", "tuples", "order", "cardinality", "blocks", "seed", "truth", "overwrite")
    rows = generate(**{name: getattr(arguments, name) for name in names}, progress=progress)
    progress.close()
    print(f"Wrote {text.count(rows, 'row')}. The last column is the measure.")
