"""`dcube compat`, against the literal transcription of the paper."""

import re

import pytest

import literal
from dcube_spark.workflows.compat import java_double
from support import random_tuples, write_rows


@pytest.mark.parametrize("seed", range(24))
def test_unused_codes_count_as_values(seed, tmp_path, cli):
    tuples = [(tuple(code * (1 + seed % 4) + seed % 3 for code in cell), mass) for cell, mass in random_tuples(seed)]
    order = len(tuples[0][0])
    density, policy = ("ari", "geo", "susp")[seed % 3], ("density", "cardinality")[seed % 2]
    sizes = [max(cell[n] for cell, _ in tuples) + 1 for n in range(order)]
    unused = [(tuple(min(code, size - 1) for size in sizes), 0) for code in range(max(sizes))]
    expected, _ = literal.d_cube(tuples + unused, 3, literal.measure_named(density), policy, 1)
    path = write_rows(tmp_path / "in.csv", [(*cell, mass) for cell, mass in tuples])
    status, out, _ = cli("compat", path, tmp_path / "out", order, density, policy, 1, len(expected))
    printed = re.findall(r"Block: (.*)\nVolume: (.*)\nDensity: (.*)\nMass: (.*)\n", out)
    assert status == 0
    for n, ((sets, mass, rated), lines) in enumerate(zip(expected, printed, strict=True), 1):
        assert (lines[0], lines[1], lines[3]) == (str(n), " X ".join(str(len(s)) for s in sets), str(mass))
        assert float(lines[2]) == pytest.approx(rated, abs=1e-9)
        attributes = [f"{dim},{code}" for dim, codes in enumerate(sets) for code in sorted(codes)]
        rows = [",".join(map(str, (*cell, m))) for cell, m in tuples if literal.inside(cell, sets)]
        assert (tmp_path / f"out/block_{n}.attributes").read_text().split() == attributes
        assert (tmp_path / f"out/block_{n}.tuples").read_text().split() == rows


def test_blocks_past_the_last_mass_are_the_whole_tensor(tmp_path, cli):
    path = write_rows(tmp_path / "in.csv", [("002", 1, 3), (2, 1, 3)])
    _, out, err = cli("compat", path, tmp_path, 2, "GEO", "Density", 1, 2)
    assert re.findall(r"Volume: (.*)", out) == ["1 X 1", "3 X 2"]
    assert "no mass is left after 1 block" in err
    assert (tmp_path / "block_1.tuples").read_text() == "2,1,3\n2,1,3\n"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,1,1", "row 2: column 1 holds 'a'; compat takes"),
        ("1,-1,1", "row 2: column 2 holds '-1'"),
        ("1,,1", "row 2: column 2 holds ''"),
        ("1,1,0.5", "row 2: column 3 holds '0.5'"),
        ("1,1", "row 2: the row has 2 cells"),
        ("2000000000,1,1", "go up to 2,000,000,000"),
    ],
)
def test_input_that_is_not_codes(row, message, tmp_path, refused):
    (tmp_path / "in").write_text(f"0,0,1\n{row}\n1,1,1\n")
    assert message in refused("compat", tmp_path / "in", tmp_path / "out", 2, "geo", "density", 1, 1, "--memory", "1GB")
    assert not (tmp_path / "out").exists()


def test_numbers_are_spelled_as_in_java():
    spelled = ["0.0", "7.0", "9999999.5", "1.0E7", "1.23456789E8", "0.001", "2.5E-4", "-1.0E22"]
    assert [java_double(float(text)) for text in spelled] == spelled
