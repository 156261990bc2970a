"""Writes a list of a result's values or actors, where its options say."""

import pyarrow as pa

from dcube_spark.core.errors import InputError
from dcube_spark.core.progress import Progress
from dcube_spark.results.options import ActorOptions, MemberOptions
from dcube_spark.results.result import ResultData
from dcube_spark.scoring.output import guarded
from dcube_spark.storage.folder import check_new_file
from dcube_spark.storage.tables import is_file_form, is_text, write_csv, write_table


def write_list(
    result: ResultData, table: pa.Table, column: str, options: ActorOptions | MemberOptions, progress: Progress
) -> None:
    """`column` holds the users' own values."""

    def as_text(terminal: bool) -> list[pa.Table]:
        cells = guarded(not options.verbatim, terminal, progress, table)
        if not terminal and cells[column].to_pylist() != table[column].to_pylist():
            progress.warn(
                "values that a spreadsheet would run have an apostrophe before them; --verbatim leaves it out"
            )
        return [cells]

    if hasattr(options.out, "write"):
        write_csv(options.out, as_text(options.out.isatty()))
    elif options.out is not None:
        check_new_file(target := result.locate(options.out), options.overwrite)
        if not is_file_form(target):
            last = ".json or .graphml" if isinstance(options, MemberOptions) else "or .json"
            raise InputError(f"--out must end in .csv, .xlsx, .parquet, {last}, which {target.name!r} does not")
        write_table(target, as_text(False) if is_text(target) else [table], options.overwrite)
