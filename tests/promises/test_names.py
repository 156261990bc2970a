"""Every name, parameter, Param and flag of every release is still there. More of them is fine."""

import importlib
import json

import pyarrow as pa
import pytest
from packaging.version import Version

import dcube_spark as dc
from growing import ROLES, story
from releases import RELEASES, find, parameters_of, recorded

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# A sensible value for each flag that would not take "1".
VALUES = {"--bucket": "a=1h", "--time-format": "a=epoch-s", "--exclude": "a=x", "--memory": "1GB", "--sep": ","}


def each(record, part=None):
    """A case for each entry in that part of each release's record."""
    return [
        pytest.param(name, entry, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, entry in (recorded(release, record)[part] if part else recorded(release, record)).items()
    ]


def test_the_releases_are_on_record():
    assert {"e7b3e98", "7c50a16"} <= {release.name for release in RELEASES}


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_the_version_has_risen_since(release):
    then = json.loads((release / "stored/tensor/manifest.json").read_text())["written_by"]
    assert Version(dc.__version__) > Version(then)


@pytest.mark.parametrize(("module", "names"), each("python", "exported"))
def test_a_module_exports_its_names(module, names):
    module = importlib.import_module(f"dcube_spark.{module}".rstrip("."))
    assert [name for name in names if name not in module.__all__ or not hasattr(module, name)] == []


@pytest.mark.parametrize(("name", "then"), each("python", "classes"))
def test_a_class_has_its_bases_and_members(name, then):
    cls, result = find(name), dc.detect(pa.table({"a": [1]}), "a", k=1)
    assert [base for base in then["bases"] if not issubclass(cls, find(base))] == []
    holder = {":Result": result, ":Block": result.blocks[0]}.get(name, cls)
    holder = dc.rings(pa.concat_tables(story()[:5]), **ROLES).blocks[0] if name == ":Finding" else holder
    assert isinstance(holder, cls) or holder is cls
    assert [member for member in then["members"] if not hasattr(holder, member)] == []


@pytest.mark.parametrize(("name", "then"), each("python", "signatures"))
def test_a_function_takes_every_call_that_it_took(name, then):
    today = {parameter["name"]: parameter for parameter in parameters_of(find(name))}
    positional = [parameter["name"] for parameter in today.values() if parameter["kind"] in POSITIONAL]
    # What `**options` took is tried in test_keywords.py, so it may become parameters with names.
    named = {parameter["name"]: parameter for parameter in then if parameter["kind"] != "VAR_KEYWORD"}
    assert named.keys() - today.keys() == set()
    for position, old in enumerate(named.values()):
        new = today[old["name"]]
        assert new["kind"] in (old["kind"], "POSITIONAL_OR_KEYWORD"), new
        if old["kind"] in POSITIONAL:
            assert positional[position] == old["name"]
        if "default" in old:
            assert "default" in new and old["default"] in (new["default"], as_list(new["default"])), new
    added = [new for new in today.values() if new["name"] not in named and not new["kind"].startswith("VAR_")]
    assert [new for new in added if "default" not in new] == []


def as_list(default):
    """JSON has no tuples."""
    return list(default) if isinstance(default, tuple) else default


@pytest.mark.parametrize(("name", "then"), each("python", "params"))
def test_an_estimator_or_model_has_its_params_and_their_defaults(name, then):
    instance = find(name)()
    assert [param for param in then["names"] if not instance.hasParam(param)] == []
    defaults = {param: getattr(instance, f"get{param[0].upper()}{param[1:]}")() for param in then["names"]}
    assert defaults == dict.fromkeys(then["names"]) | then["defaults"]
    assert {param: instance.getOrDefault(param) for param in then["defaults"]} == then["defaults"]


def spellings(flag):
    values = flag.get("choices", [VALUES.get(flag["names"][-1], "1")])
    return [[name, value][: 1 + flag["takes_value"]] for name in flag["names"] for value in values]


@pytest.mark.parametrize(("command", "then"), each("commands"))
def test_a_command_parses_its_positionals_flags_and_choices(command, then, cli):
    def parses(*words):
        # A word that no command knows stops the call before it runs, and is named only if all else was understood.
        return "unrecognized arguments: --no-such-flag (" in cli(command, *words, "--no-such-flag").err

    choices = [positional.get("choices", ["1"]) for positional in then["positionals"]]
    first = [own[0] for own in choices]
    required = [word for flag in then["flags"] if flag["required"] for word in spellings(flag)[0]]
    calls = [first] + [[*first[:n], choice, *first[n + 1 :]] for n, own in enumerate(choices) for choice in own]
    calls += [first + words for flag in then["flags"] for words in spellings(flag)]
    assert [call for call in calls if not parses(*call, *required)] == []
    assert not parses(*first, *required, "--never-a-flag")


@pytest.mark.parametrize(("flag", "start"), [("--version", "dcube-spark "), ("--help", "usage: "), ("-h", "usage: ")])
def test_the_flags_before_a_command(flag, start, cli, capsys):
    with pytest.raises(SystemExit, match="0"):
        cli(flag)
    assert capsys.readouterr().out.startswith(start)
