"""JSON in lines, in arrays and in envelopes, with keys at any depth."""

import json
import random

import pytest

import dcube_spark as dc
from dcube_spark.formats.json import arrays, lines
from reading import read_back, written

RECORDS = [{"a": n, "b": {"c": 'x]}"\\' * n}, "tags": [{"a": "inner"}]} for n in range(4)]
ROWS = [(str(n), 'x]}"\\' * n or None) for n in range(4)]
FORMS = {
    "array": json.dumps(RECORDS),
    "indented": json.dumps(RECORDS, indent=2),
    "envelope": json.dumps({"Records": RECORDS}),
    "any envelope": json.dumps(
        {"meta": {"list": [{"z": 1}]}, "a": "page", "data": RECORDS, "next": [{"a": 9}]}, indent=1
    ),
    "deep envelope": json.dumps({"took": 1, "hits": {"total": 4, "hits": RECORDS}}),
    "envelopes end to end": "".join(json.dumps({"Records": own}) for own in (RECORDS[:1], [], RECORDS[1:])),
    "pages": "\n".join(json.dumps({"data": own}) for own in ([], RECORDS[:1], RECORDS[1:])),
    "an array on each line": "\n".join(json.dumps([record]) for record in RECORDS),
    "objects end to end": "".join(map(json.dumps, RECORDS)),
    "indented objects": "\r\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "lines": "\n".join(map(json.dumps, RECORDS)),
}


@pytest.mark.parametrize("piece", [5, 1 << 20])
@pytest.mark.parametrize("form", FORMS)
def test_records_in_any_arrangement(form, piece, tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "_PIECE", piece)
    assert read_back(written(tmp_path, FORMS[form]), "a,b.c") == ROWS


def test_an_envelope_with_no_records_among_others(tmp_path):
    for n, records in enumerate([[], RECORDS, []]):
        written(tmp_path, json.dumps({"value": records}), f"{n}.json")
    assert read_back(tmp_path, "a,b.c") == ROWS


def test_a_name_with_dots_is_found_however_it_is_nested(tmp_path):
    text = '{"a":{"b":{"c":1.50}}}\n{"a.b":{"c":true}}\n{"a.b.c":"x"}\n{"a":{"b.c":-0}}\n{"a":null}\n'
    assert read_back(written(tmp_path, text), "a.b.c") == [("1.50",), ("true",), ("x",), ("-0",), (None,)]


def test_nested_keys_and_numbers_need_no_python(tmp_path, monkeypatch):
    monkeypatch.delattr(lines.JsonParser, "_slowly")
    text = '{"t":1.50,"s":{"ip":"a","port":"80"}}\n' * 300 + '{"t":"x","s":{"port":8e1},"z":[1]}\n'
    assert read_back(written(tmp_path, text), "t,s.port")[-2:] == [("1.50", "80"), ("x", "8e1")]
    scored = dc.detect(tmp_path, "t", k=1).score(tmp_path).to_pylist()
    assert list(scored[-1].values())[:3] == ["x", '{"port":8e1}', "[1]"]


@pytest.mark.parametrize("seed", range(20))
def test_pyarrow_and_python_read_alike(seed, tmp_path, monkeypatch):
    rng = random.Random(seed)
    values = ["1", "1.0", "-2e3", "true", "null", '""', '"x"', r'"\"a\":1"', r'"\u00e9"', "[1]", '{"b":7}'][
        : 7 + seed % 5
    ]

    def record():
        keys = rng.sample(["a", "b", "s.b"], rng.randrange(4))
        inner = f',"s" : {{"b": {rng.choice(values)}}}' * rng.randrange(2)
        return '{"id":1' + "".join(f',"{key}":{rng.choice(values)}' for key in keys) + inner + "}\n"

    log = written(tmp_path, "".join(record() for _ in range(30)))
    result = dc.detect(log, "id", k=1)
    quick = read_back(log, "a,s.b", size=100), result.score(log, part_size=20)
    monkeypatch.setattr(lines.QuickReader, "read", lambda *_: None)
    assert quick == (read_back(log, "a,s.b"), result.score(log))


def test_a_key_that_comes_late_is_read_and_scored(tmp_path):
    written(tmp_path, '{"a":1}\n' * 300, "0.json")
    written(tmp_path, '{"a":1}\n' * 300 + '{"a":2,"b":{"c":"x"},"d":4}\n', "1.json")
    result = dc.detect(tmp_path, "a,b.c", k=1, missing="drop")
    assert result.blocks[0].values == {"a": ["2"], "b.c": ["x"]}
    last = result.score(tmp_path, part_size=99).to_pylist()[-1]
    assert (last["d"], last["dcube_block"]) == ("4", 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('Exporting…\n{"a":1}\n{"a":2}\n', "row 1: the line is not a JSON object in UTF-8: 'Exporting…'"),
        (
            '{"a":1}\n{"a":2,"b":' + "[" * 500 + "]" * 500 + "}\n",
            "row 2: the line has JSON that is nested more than 500 deep",
        ),
        ('{"a":1}\n{"b":' + "[" * 10**5 + "\n", "row 2: the line has JSON that is nested more than 500 deep"),
        ('{"ab":1}\n', "has no column 'a'; did you mean 'ab'?"),
        ('[{"a":1},{"a":2}', "ends before its JSON is closed"),
        ('[{"a":1}] and more', "has 'and more' after its JSON"),
        ('[{"a":1}]]', "closes a bracket that was never opened"),
        ('[{"a":1}, null, {"a":2}]', "row 2: the line is not a JSON object in UTF-8: 'null'"),
        ('{"new":[{"a":1}],"old":[{"a":2}]}', "has records in both 'new' and 'old'"),
        ("[]", "is empty"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_are_named(text, message, tmp_path, refused):
    assert message in refused("detect", written(tmp_path, text), "--dims", "a")


def test_json_may_be_nested_up_to_the_limit(tmp_path):
    assert read_back(written(tmp_path, '{"a":2,"b":' + "[" * 499 + "]" * 499 + "}\n"), "a") == [("2",)]
