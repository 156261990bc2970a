"""Small files that are read as one chunk give what they give one by one."""

import random
from pathlib import Path

import pytest

import dcube_spark as dc
from dcube_spark.formats import reader
from dcube_spark.formats.delimited.gluing import Glue

ODD_LINES = [
    "", "# a note", "x{0}1", "x{0}1{0}many", "x{0}1{0}2{0}3", '"a{0}b"{0}2{0}3', '"open{0}2{0}3', "é{0}{0}1",
    "Total{0}{0}9", "(3 rows)", "who{0}what{0}sum", "y{0}2{0}1.250", 'y{0}2{0}"1,5"', "y{0}2{0}2.5",
    '"two\nlines"{0}2{0}3', "\ufeffz{0}1{0}1",
]  # fmt: skip


def write_files(folder, seed):
    rng = random.Random(seed)
    sep, end, has_header = rng.choice(",;\t"), rng.choice(["\n", "\r\n"]), seed % 2
    for n in range(40):
        lines = [sep.join([f"u{rng.randrange(9)}", str(rng.randrange(9)), str(rng.randrange(4))]) for _ in range(15)]
        if n and rng.random() < 0.4:
            lines.insert(rng.choice([0, 7, 15]), rng.choice(ODD_LINES).format(sep))
        lines[:0] = [sep.join(["who", "what", "sum"])] * has_header
        text = end.join(lines) + end * (rng.random() < 0.9)
        (folder / f"{n:02d}.csv").write_bytes(text.encode(rng.choice(["utf-8"] * 9 + ["utf-16"])))


def outcome(folder, **options):
    try:
        result = dc.detect(folder, "1,2", 3, k=1, method="paper", part_size=64, **options)
    except dc.InputError as error:
        return str(error)
    return result.to_json(), result.run["rows"], result.bad_rows and Path(result.bad_rows).read_text()


@pytest.mark.quick_cases(4)
@pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_the_result_the_bad_rows_and_the_errors_are_the_same(seed, tmp_path, monkeypatch, scratch):
    write_files(tmp_path, seed)
    taken, takes = [], Glue.takes
    monkeypatch.setattr(Glue, "takes", lambda *given: taken.append(takes(*given)) or taken[-1])
    glued = [outcome(tmp_path, bad_rows=fate) for fate in ("skip", "fail")]
    monkeypatch.setattr(reader, "_WORTH_GLUING", 100)
    assert glued == [outcome(tmp_path, bad_rows=fate) for fate in ("skip", "fail")]
    assert sum(taken) >= 10


def test_a_bad_row_of_a_file_in_another_encoding_has_its_own_line_number(tmp_path):
    (tmp_path / "a.csv").write_text("who,sum\nx,1\nx,1\n")
    (tmp_path / "b.csv").write_text("who,sum\nx,1\ny,many\n", encoding="utf-16")
    with pytest.raises(dc.InputError, match=r"b\.csv, row 3: "):
        dc.detect(tmp_path, "who", "sum")
