"""`dcube report`."""

import sys
from argparse import Namespace
from typing import Any

from dcube_spark.cli.arguments import add_command, add_overwrite
from dcube_spark.core.progress import Progress

ORDER = 35


def add_to(commands: Any) -> None:
    parser = add_command(
        commands,
        "report",
        "write a result's report as one HTML file",
        "dcube report result --out findings.html",
        "dcube report result --case 3 --out for-the-bank.html",
        "dcube report result --case 1001-2000",
    )
    parser.add_argument("result", metavar="RESULT", help="the folder that scan, rings or detect wrote with --out")
    parser.add_argument("--case", metavar="RANKS", help="only these cases or findings, such as 3 or 1001-2000 or 3,7")
    parser.add_argument(
        "--out",
        metavar="FILE.html",
        help="where it goes, or - for standard output (in RESULT, or with --case, report-RANKS.html in this folder)",
    )
    add_overwrite(parser, "the file at --out")


def execute(arguments: Namespace, progress: Progress) -> None:
    from dcube_spark import api
    from dcube_spark.engines.saved import locate_guarded
    from dcube_spark.results.stored import REPORT

    out, case = arguments.out, arguments.case
    if out == "-":
        sys.stdout.buffer.write(api.report(arguments.result, case=case).encode())
        return
    own = locate_guarded(arguments.result) / REPORT
    if out is None:  # A page of some cases does not take the place of the result's own.
        out = own if case is None else f"report-{case.replace(' ', '')[:80]}.html"
    target: Any = locate_guarded(out)
    api.report(arguments.result, target, case, arguments.overwrite or str(target) == str(own))
    print(target)
