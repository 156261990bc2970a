"""Every command that can use Spark writes there what it writes on one machine."""

import pytest

from dcube_spark.cli.arguments import build_parser
from dcube_spark.cli.main import all_commands
from growing import story, write_all

ROLES = "--actor user --target item --time time"
SEARCH = "--dims user,item -k 1 --method paper --theta 3"
# A command's arguments, and the files of its output that are compared.
CALLS = {
    "scan": ("{log} --actor user --time time --out {out}", "result.json"),
    "rings": (f"{{log}} {ROLES} --out {{out}}", "result.json"),
    "detect": (f"{{log}} {SEARCH} --out {{out}}", "result.json"),
    "watch": (f"{{log}} {ROLES} --window 4d --every 1d --once --state {{out}}", "alerts/*"),
    "prepare": ("{log} {out}/tensor --dims user,item", "found/result.json"),
    "score": ("{result} {log} --out {out}/scored.csv", "scored.csv"),
    "demo": ("--out {out}", "**/result.json"),
}


def test_no_command_with_an_engine_is_left_out(capsys):
    def has_an_engine(command):
        with pytest.raises(SystemExit):
            build_parser(all_commands().values()).parse_args([command, "--help"])
        return "--engine" in capsys.readouterr().out

    assert set(filter(has_an_engine, all_commands())) == set(CALLS)


@pytest.mark.quick_cases(*(command for command in CALLS if command != "demo"))
@pytest.mark.parametrize("command", CALLS)
def test_a_command_writes_what_the_local_engine_does(command, spark, cli, tmp_path):
    log, result = write_all(tmp_path / "log", story(600)[2:5]), tmp_path / "result"
    cli("detect", log, *SEARCH.split(), "--out", result)
    arguments, files = CALLS[command]

    def written(engine):
        """The output, and the number of Spark's jobs that made it."""
        out, jobs = tmp_path / engine, spark.sparkContext.statusTracker().getJobIdsForGroup
        spark.sparkContext.setJobGroup(group := f"{command} on {engine}", "")
        words = [word.format(log=log, result=result, out=out) for word in arguments.split()]
        done = cli(command, *words, "--engine", engine, "--work-dir", tmp_path / "work")
        assert done.status == 0, done.err
        if command == "prepare":  # Each engine cuts a tensor into files in its own way, so a search compares them.
            cli("detect", out / "tensor", "-k", 2, "--out", out / "found")
        return [sorted(path.read_bytes().splitlines()) for path in sorted(out.glob(files))], len(jobs(group))

    (expected, no_jobs), (output, jobs) = written("local"), written("spark")
    assert output == expected != []
    assert no_jobs == 0 < jobs
