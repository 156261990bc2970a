"""Tables written in every form come back as they were, however they are cut up and whichever parser reads them."""

import bz2
import csv
import gzip
import io
import json
import lzma
import os
import pickle
import random
import zipfile
from itertools import chain, pairwise

import pyarrow as pa
import pytest

from dcube_spark.formats.chunks import CannotSplit
from dcube_spark.formats.delimited import parser as delimited
from dcube_spark.formats.files import Split
from reading import files_at, numbered_rows, read_back, request_for

SCALE = int(os.environ.get("DCUBE_FUZZ", "1"))
PLAIN = ["007", "7", "0", "NA", "null", "172.016.112.020", "12345678901234567890", "1e3", "José", "#tag", "1234567890"]
AWKWARD = ["a,b", "a;b", "a|b", 'say "hi"', "two\nlines", "two words", "a\tb", "C:\\dir", "it's", None]
NAMES = ["User Id", "item.name", "day`", "n"]


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("./logs/a.csv", data)
        archive.writestr("__MACOSX/._a.csv", b"\0\5")
    return buffer.getvalue()


PACKINGS = [bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zipped, lambda d: pa.compress(d, "zstd", True)]


def random_table(rng, values):
    return [(rng.choice(values), rng.choice(values), f"d{rng.randrange(3)}", str(rng.randrange(99))) for _ in range(40)]


@pytest.mark.quick_cases(50)
@pytest.mark.parametrize("seed", range(150 * SCALE))
def test_a_table_in_any_text_form_reads_back(seed, tmp_path):
    rng = random.Random(seed)
    sep, ending = rng.choice([",", ";", "\t", "|", "\x01", " "]), rng.choice(["\n", "\r\n", "\r"])
    rows = random_table(rng, PLAIN if sep in " \x01" or rng.random() < 0.3 else PLAIN + AWKWARD)
    has_header, named = rng.choice([(True, True), (True, False), (False, False)])
    quoting, padded = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.random() < 0.3

    def line(row):
        cells = []
        for cell in row:
            text = io.StringIO()
            csv.writer(text, delimiter=sep, quoting=quoting).writerow([cell, "x"])
            cells.append(text.getvalue().rsplit(sep, 1)[0])
        return (f" {sep} " if padded else sep).join(cells)

    above = rng.choice([[], [], ["# Directed graph, made by hand", "# Nodes: 5 Edges: 7"], [""]])
    if sep != " " and rng.random() < 0.3:
        above = rng.choice([[f"sep={sep}"], ["Monthly report", ""]])
    lines = above + [line(NAMES)] * has_header
    for row in rows:
        lines += [line(row)] + [rng.choice(["", "  ", sep * 3])] * (rng.random() < 0.05)
    text = ending.join(lines) + ending * rng.randrange(3)
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
    path = tmp_path / rng.choice(["a.csv", "a.parquet", "a.gz", "a"])
    path.write_bytes(rng.choice(PACKINGS)(text.encode(encoding)))
    dims = [name.upper() for name in NAMES] if named else "1,2,3,4"
    assert read_back(path, dims, size=rng.choice([8, 100, 1 << 20])) == rows


@pytest.mark.parametrize("seed", range(30 * SCALE))
def test_json_lines_read_back(seed, tmp_path):
    rng = random.Random(seed)
    rows = random_table(rng, PLAIN + AWKWARD * (seed % 2))
    objects = [{"a": a, "b": {"c": b} if seed % 3 else b, "d": d, "n": int(n)} for a, b, d, n in rows]
    objects = [{k: v for k, v in rng.sample(list(row.items()), 4) if v is not None} for row in objects]
    ending = rng.choice(["\n", "\r\n", "\n\n"])
    (tmp_path / "a").write_text(ending.join(json.dumps(row, ensure_ascii=seed % 5 == 0) for row in objects), "utf-8")
    dims = ["a", "b.c" if seed % 3 else "b", "d", "n"]
    assert read_back(tmp_path / "a", dims, size=rng.choice([8, 300, 1 << 20])) == rows


def messy_text(rng, sep):
    """A header and rows, with any kind of damage here and there."""
    clean = rng.choice(
        [["1", "22", "0", "123456789"], ["1", "x", "07", "a"], ["x", '"y"', '"p\nq"', '""', '"a""b"', ""]]
    )
    odd = [
        '"',
        '""',
        '\\"',
        " ",
        "\t",
        "\r",
        "\n",
        "\r\n",
        "#",
        "# ",
        "\0",
        "é",
        "\ufeff",
        "\\N",
        "1234567890",
        sep,
        "a",
    ]
    odd = rng.sample(odd, rng.randint(1, 4))
    width, ending, rate = rng.randint(1, 3), rng.choice(["\n", "\n", "\r\n"]), rng.choice([0, 0.02, 0.2])
    header = sep.join("abc"[:width])

    def cell():
        return "".join(rng.choices(odd + clean, k=rng.randint(0, 3))) if rng.random() < rate else rng.choice(clean)

    lines = [header if rng.random() < rate / 5 else sep.join(cell() for _ in range(width)) for _ in range(40)]
    return (ending.join(["# note", header, *lines]) + ending * rng.randrange(2)).encode(), list("abc"[:width])


@pytest.mark.quick_cases(60)
@pytest.mark.parametrize("seed", range(250 * SCALE))
def test_the_three_parsers_agree_wherever_chunks_end(seed, tmp_path, monkeypatch):
    rng = random.Random(seed)
    sep = rng.choice([",", ",", "\t", " ", "\x01", "::"])
    text, names = messy_text(rng, sep)
    (tmp_path / "a").write_bytes(text)
    options = {"dims": rng.sample(names, rng.randint(1, len(names))), "sep": sep, "quotes": rng.random() < 0.9}
    options["encoding"] = "utf-8"
    monkeypatch.setattr("dcube_spark.formats.encodings.check_is_text", lambda head, name: None)

    def read(size):
        return numbered_rows(files_at(tmp_path / "a").chunks(request_for(size=size, **options)))

    sizes = [1 << 20, rng.randint(1, 60)]
    outcomes = [read(size) for size in sizes]
    monkeypatch.setattr(delimited, "_native", None)
    monkeypatch.setattr(delimited, "_PIECE", 20)
    outcomes += [read(size) for size in sizes]
    monkeypatch.undo()
    monkeypatch.setattr("dcube_spark.formats.encodings.check_is_text", lambda head, name: None)
    monkeypatch.setattr(delimited.Parser, "_quickly", lambda *arguments: None)
    expected = read(1 << 20)
    for outcome in outcomes:
        assert outcome == expected, text


@pytest.mark.quick_cases(40)
@pytest.mark.parametrize("seed", range(100 * SCALE))
def test_ranges_and_runs_of_lines_give_the_rows_of_a_whole_read(seed, tmp_path):
    rng = random.Random(seed)
    if seed % 4:
        text, dims = messy_text(rng, ",")
        text = rng.choice([b"", b"\xef\xbb\xbf", b"A title\n\n"]) + text.replace(b"\0", b"0")
    else:
        rows = [rng.choice(['{"a":1,"b":"x"}', '{"b":"y","a":2}', '{"b":"z"}', "", "null", "{"]) for _ in range(30)]
        text, dims = "\n".join(['{"a":0,"b":"w"}', *rows]).encode(), rng.choice([["a", "b"], "1,2"])
    (tmp_path / "a").write_bytes(text)
    files, request = files_at(tmp_path / "a"), request_for(dims, size=50, sep="," if seed % 4 else None)
    whole = numbered_rows(files.chunks(request))
    reader, (file,) = files.reader(request), files.files
    assert reader.inspect(file) == "lines"
    reader = pickle.loads(pickle.dumps(reader))
    edges = sorted({0, rng.randrange(12), *rng.sample(range(len(text)), 4)})
    splits = [Split(file, start, end) for start, end in zip(edges, [*edges[1:], None], strict=True)]
    lines = text.removeprefix(b"\xef\xbb\xbf").splitlines()
    cuts = [0, *sorted(rng.sample(range(4, len(lines)), 3)), len(lines)]
    runs = [reader.chunks_of_lines(file, iter(lines[a:b]), first=a == 0) for a, b in pairwise(cuts)]
    for pieces in [map(reader.chunks, splits), runs][: 1 if b"\r" in text and b'"' in text else 2]:
        try:
            assert numbered_rows(chain.from_iterable(pieces)) == whole, text
        except CannotSplit:
            assert b'"' in text and seed % 4
