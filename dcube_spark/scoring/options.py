"""The options of scoring."""

from dataclasses import dataclass
from typing import Any

from dcube_spark.cleaning.options import InputOptions
from dcube_spark.core.options import Options, option

SCORE, BLOCK = "dcube_score", "dcube_block"


def _as_searched(name: str) -> Any:
    """An input option whose default is the value that the search used."""
    declared = InputOptions.declared()[name]
    return option(None, declared["meaning"], **declared["flag"])


@dataclass(frozen=True)
class FormOptions(Options):
    """How the scored input is written, where that differs from the searched one."""

    time_format: Any = _as_searched("time_format")
    bad_rows: str | None = option(None, "skip scores unusable rows 0 instead of stopping", choices=("fail", "skip"))
    sep: str | None = _as_searched("sep")
    encoding: str | None = _as_searched("encoding")
    header: bool | None = _as_searched("header")
    decimal: str | None = _as_searched("decimal")
    quotes: bool | None = _as_searched("quotes")
    sheet: str | None = _as_searched("sheet")
    split: Any = _as_searched("split")


@dataclass(frozen=True)
class ScoreOptions(Options):
    rule: str = option("graded", "graded, or paper for the density of the row's block", choices=("graded", "paper"))
    out: Any = option(
        None, "write the rows to a .csv, .tsv, .parquet, .xlsx or .json file, or a folder for Parquet", metavar="FILE"
    )
    overwrite: bool = option(False, "replace the file at --out")
    spreadsheet: bool = option(False, "in CSV, put an apostrophe before a cell that would be a formula")
