"""Messages are written with flags, and a Python caller reads them with keywords."""

import ast
import pickle
import re
from pathlib import Path

import pyarrow as pa
import pytest

import dcube_spark as dc
from dcube_spark.cli.main import main
from dcube_spark.core.errors import with_keywords
from dcube_spark.core.text import quoted

PACKAGE = Path(dc.__file__).parent
# Only the command line shows these.
FLAGS_ONLY = ("cli/", "synthetic/", "report/", "core/errors.py")


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("row 3: bad; --bad-rows skip goes on", 'row 3: bad; bad_rows="skip" goes on'),
        ("kept (--missing drop leaves them out)", 'kept (missing="drop" leaves them out)'),
        ("give --master or --remote, not both", "give master= or remote=, not both"),
        ("--engine local cannot use --master", 'engine="local" cannot use master='),
        ("leave --engine out", "leave engine= out"),
        ("-k must be a whole number", "k= must be a whole number"),
        ("pass --overwrite to replace it", "pass overwrite=True to replace it"),
        ("(if so, pass --no-quotes)", "(if so, pass quotes=False)"),
        ("--min-size 5 is more than --max-size 3", "min_size=5 is more than max_size=3"),
        ("--min-size a=5 is more than --max-size a=3", 'min_size="a=5" is more than max_size="a=3"'),
        ("as in --dims user,item or --dims 1,2", 'as in dims="user,item" or dims="1,2"'),
        ("--dims names one column of day=1/a.csv twice", "dims= names one column of day=1/a.csv twice"),
        ("--encoding 'latin' is not known", "encoding='latin' is not known"),
        ("--where 'a --b' is not valid SQL", "where='a --b' is not valid SQL"),
        ("--work-dir /work cannot be written", 'work_dir="/work" cannot be written'),
        ("see --work-dir /work; give another", 'see work_dir="/work"; give another'),
        ("so --master yarn cannot be heeded", 'so master="yarn" cannot be heeded'),
        ("so --master local[*] cannot be heeded", 'so master="local[*]" cannot be heeded'),
        ("(as in --bucket Order Date=1h)", '(as in bucket="Order Date=1h")'),
        ("--bucket takes COL=VALUE, not 't'", "bucket= takes COL=VALUE, not 't'"),
        ("pass --time-format t=excel or t=epoch-s", 'pass time_format="t=excel" or "t=epoch-s"'),
        ("a spreadsheet's days; pass --sep, as in 'x'", "a spreadsheet's days; pass sep=, as in 'x'"),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert with_keywords(flags) == keywords
    assert with_keywords(keywords) == keywords


@pytest.mark.parametrize(
    "text", ["--dims", "rm --force x", "it's --dims 1,2 here", ' --sep "', "a -k b", "(--out)", ""]
)
@pytest.mark.parametrize("quote", [quoted, repr, lambda text: repr(text.encode())])
def test_quoted_text_is_left_alone(text, quote):
    for ending in ("", "?", ", or so", ")"):
        message = f"a--b.csv holds {quote(text)}{ending}"
        assert with_keywords(f"{message}; pass --no-header") == f"{message}; pass header=False"


def messages_in(path):
    """The string literals of a module, less its docstrings, with a stand-in for each formatted value."""

    def spelled(piece):
        if isinstance(piece, ast.Constant):
            return piece.value
        return "'x'" if piece.conversion == ord("r") or "quoted(" in ast.unparse(piece) else "x1"

    passed = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Expr):
            passed.add(node.value)
        elif isinstance(node, ast.JoinedStr):
            passed.update(node.values)
            yield "".join(map(spelled, node.values)).replace("--x1", "--name")
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in passed:
            yield node.value


def test_no_message_keeps_a_flag_or_parts_a_keyword_from_its_value():
    paths = [path for path in PACKAGE.rglob("*.py") if not path.relative_to(PACKAGE).as_posix().startswith(FLAGS_ONLY)]
    messages = [message for path in paths for message in messages_in(path) if re.search("--[a-z]", message)]
    assert len(messages) > 50
    assert [said for said in map(with_keywords, messages) if re.search(r"--[a-z]|\w= ('|x1)", said)] == []


def test_each_caller_reads_its_own_spelling(tmp_path, capsys):
    path = tmp_path / "log.csv"
    path.write_text("a,m\nx,1\ny,it's --free\n")
    with pytest.raises(dc.InputError, match=r"""'it's --free' .*; bad_rows="skip" goes on""") as raised:
        dc.detect(path, "a", "m")
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (str(copy), copy.with_flags) == (str(raised.value), raised.value.with_flags)
    assert main(["detect", str(path), "--dims", "a", "--measure", "m"]) == 2
    assert "; --bad-rows skip goes on" in capsys.readouterr().err


def test_warnings_name_keywords():
    with pytest.warns(dc.DCubeWarning, match='missing="drop" leaves them out'):
        dc.detect(pa.table({"a": ["x", None]}), "a", k=1)
