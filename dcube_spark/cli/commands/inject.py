"""`dcube inject`."""

from argparse import Namespace
from typing import Any

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.cli.arguments import add_command, add_options, add_planting, add_reading, keywords
from dcube_spark.core import text
from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.search.rings.options import ROLES, RingOptions

ORDER = 60


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "inject",
        "plant rings or dense blocks in your own data, to see whether they are found",
        "dcube inject log.csv planted.csv --actor user --target film --time when --truth truth.json",
        "dcube rings planted.csv --actor user --target film --time when --out result",
        "dcube evaluate result --truth truth.json",
        "",
        "dcube inject log.csv planted.csv --dims user,film,day,stars --shapes 15x15x1x1,20x20x1x1 --truth truth.json",
        "dcube detect planted.csv --dims user,film,day,stars --density compact -k 10 --out result",
        "dcube evaluate result --truth truth.json",
    )
    parser.add_argument("input", metavar="INPUT", help="a file, folder, glob or URI")
    parser.add_argument(
        "out", metavar="OUT", help="a .csv, .tsv, .csv.gz or .parquet file, or a folder for Parquet parts"
    )
    group = parser.add_argument_group("rings")
    add_options(group, RingOptions, *ROLES, required=False)
    group.add_argument(
        "--rings", metavar="KIND,...", help="kinds by name, or as in 40x12:14d:80%%:camouflage (one of each kind)"
    )
    parser.add_argument("--shapes", help="the sizes of each dense block, in the order of --dims")
    parser.add_argument(
        "--fill", type=float, default=1.0, help="the share of each block's cells that get a row (%(default)g)"
    )
    add_planting(parser, needs_truth=True)
    add_reading(parser)


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark.synthetic.injection import inject, inject_rings
    from dcube_spark.synthetic.rings import KINDS

    places, reading = (
        (arguments.input, arguments.out, arguments.truth),
        InputOptions.of(**keywords(arguments, InputOptions)),
    )
    for_rings = any(getattr(arguments, name) for name in (*ROLES, "rings"))
    if for_rings == bool(arguments.shapes) or (for_rings and (reading.dims or reading.measure)):
        raise InputError("give --actor and --target to plant rings, or else --dims and --shapes to plant dense blocks")
    if for_rings:
        roles, kinds = RingOptions.of(**keywords(arguments, RingOptions)), arguments.rings or ",".join(KINDS)
        rows = inject_rings(*places, roles, reading, progress, kinds, arguments.seed, arguments.overwrite)
    else:
        rows = inject(*places, reading, progress, arguments.shapes, arguments.fill, arguments.seed, arguments.overwrite)
    progress.close()
    print(f"Planted {text.count(rows, 'row')} after those of the input.")
