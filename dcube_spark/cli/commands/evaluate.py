"""`dcube evaluate`."""

import json
from argparse import Namespace
from typing import Any

from dcube_spark.cli.arguments import add_command
from dcube_spark.core import text
from dcube_spark.core.progress import Progress

ORDER = 70


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "evaluate",
        "count the planted rings or blocks that a result found",
        "dcube evaluate result --truth truth.json",
    )
    parser.add_argument("result", metavar="RESULT", help="the folder that rings or detect wrote with --out")
    parser.add_argument("--truth", metavar="FILE", required=True, help="the file that inject or generate wrote")
    parser.add_argument("--json", action="store_true", help="print JSON")


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark.api import load
    from dcube_spark.engines.saved import locate_guarded
    from dcube_spark.synthetic.truth import evaluate

    outcome = evaluate(load(arguments.result).to_dict(), locate_guarded(arguments.truth))
    if arguments.json:
        print(json.dumps(outcome))
        return
    print(f"Recall {outcome['recall']:.2f}: found {outcome['found']} of the {outcome['planted']} planted.")
    for block in outcome["blocks"]:
        fate = f"block {block['rank']}" if block["rank"] else "missed"
        name, f1 = (f"{block['name']}, ", f", F1 {block['f1']:.2f}") if "f1" in block else ("", "")
        print(f"  {name}{text.shape(block['shape'])}: {fate}{f1}")
    if "others" in outcome:
        print(f"Mean F1 {outcome['mean_f1']:.2f}, and {text.count(outcome['others'], 'other finding')}.")
