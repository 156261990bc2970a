"""Alerts that one can live with: exclusions that change, and operations that return or change their accounts."""

import json
import shutil
import subprocess

import pyarrow as pa
import pytest

import dcube_spark as dc
from growing import FLAGS, JOINERS, RING, day_of_reviews, lines, put, story, watch, write_all
from releases import LATER, WATCHING
from support import dcube_after

pytestmark = pytest.mark.filterwarnings("ignore::dcube_spark.DCubeWarning")

DAYS = story(600)


def test_a_new_exclusion_applies_to_stored_rows_and_lifting_it_brings_them_back(tmp_path, cli):
    log, file = write_all(tmp_path / "log", DAYS[2:5]), tmp_path / "known.txt"
    watching = ["watch", log, *FLAGS, "--state", tmp_path / "state", "--once"]
    (new,) = lines(cli(*watching).out)
    file.write_text("\n".join(RING))
    assert cli(*watching, "--exclude-file", f"user={file}", "--until=2025-03-06")[:2] == (0, "")
    fresh = dc.rings(log, "user", "item", "time", exclude={"user": RING})
    assert dc.load(tmp_path / "state/windows/20250306T000000Z").rows == fresh.rows == 1800
    lifted = cli(*watching, "--until=2025-03-07")
    assert "12 exclusions in column 'user' no longer apply" in lifted.err
    assert [(a["event"], a["id"], a["block"]["shape"]) for a in lines(lifted.out)] == [("new", new["id"], [12, 6])]


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    ("values", "exclude", "reading"),
    [
        (["it's", "a\\b", "c", None], ["it's", "a\\b", ""], {}),
        (["10.0.0.1", "10.0.1.1", "10.1.0.1"], ["10.0.0.0/16"], {"bucket": "item=/24"}),
        ([7, 8, None], ["007"], {}),
        ([0.1, 2.0, 3.5], ["0.1", "2"], {}),
        ([True, False], ["true"], {}),
        (["007", "7", "7.0"], ["7"], {}),
        (["Bot", "BOT ", "c"], ["bot"], {"fold": "item"}),
    ],
)
def test_stored_rows_are_excluded_as_they_would_be_on_reading(values, exclude, reading, tmp_path):
    day = DAYS[0][:60].set_column(1, "item", pa.array(values * (60 // len(values))))
    log, options = write_all(tmp_path / "log", [day]), {"dims": "user,item", "actor": None, "target": None} | reading
    watch(log, tmp_path / "state", **options)
    watch(log, tmp_path / "state", **options, exclude={"item": exclude}, until="2025-03-02")
    fresh = dc.detect(log, "user,item", **reading, exclude={"item": exclude}, k=1)
    assert dc.load(tmp_path / "state/windows/20250302T000000Z").rows == fresh.rows < 60


def test_an_exclusion_by_a_column_that_is_not_stored_says_that_it_is_only_for_new_rows(tmp_path, cli):
    log = write_all(tmp_path / "log", [DAYS[0].append_column("agent", [["bot"] * len(DAYS[0])])])
    watching = ["watch", log, *FLAGS, "--state", tmp_path / "state", "--once"]
    cli(*watching)
    assert "only to the rows that are read from now on" in cli(*watching, "--exclude=agent=bot").err


@pytest.mark.exhaustive
def test_the_file_of_exclusions_may_change_or_go_while_the_watch_polls(tmp_path):
    log, file = write_all(tmp_path / "log", DAYS[:5]), tmp_path / "known.txt"
    file.write_text("nobody\n")
    command = [*dcube_after("signal.alarm(90)"), "watch", log, *FLAGS, "--state", tmp_path / "state", "--poll=0.1"]
    command += ["--exclude-file", f"user={file}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert json.loads(process.stdout.readline())["event"] == "new"
            (tmp_path / "next").write_text("\n".join(RING + JOINERS))
            (tmp_path / "next").replace(file)
            assert any("no longer applies" in line for line in process.stderr)
            file.unlink()
            assert any("the exclusions stay as they were" in line for line in process.stderr)
            put(log, "later", pa.concat_tables(DAYS[5:]))
            assert any("the next window waits for 2025-03-13" in line for line in process.stderr)
            process.terminate()
            assert process.stdout.read() == ""
        finally:
            process.kill()


@pytest.mark.parametrize("release", LATER, ids=lambda release: release.name)
def test_a_group_that_a_released_state_follows_can_be_excluded(release, tmp_path):
    state = shutil.copytree(release / "stored/watch", tmp_path / "state")
    ring = dc.alerts(state)[-1]
    excluded = {"user": ring["block"]["values"]["user"]}
    later = dc.watch(str(release / "stored/reviews"), **WATCHING, state=state, exclude=excluded)
    assert ring["id"] not in {alert["id"] for alert in later}
    assert later[0]["block"]["values"]["user"] == JOINERS  # They act on the ring's targets, and are not excluded.


def nights(tmp_path, crews):
    """The alerts of a job that runs every other day, with these accounts."""
    days = [day_of_reviews(day, () if day % 2 else crews[day // 2], 600) for day in range(2 * len(crews))]
    until = f"2025-03-{len(days) + 1:02d}"
    return watch(write_all(tmp_path / "log", days), tmp_path / "state", window="1d", until=until)


@pytest.mark.slow
def test_a_job_that_keeps_returning_has_one_id_and_goes_quiet(tmp_path):
    alerts = nights(tmp_path, [RING] * 4)
    assert [(own["event"], own.get("returned")) for own in alerts] == [("new", None), ("ended", None), ("grown", True)]
    assert len({alert["id"] for alert in alerts}) == 1


@pytest.mark.exhaustive
def test_new_accounts_on_the_same_obscure_targets_are_the_same_operation(tmp_path):
    first, *_, last = nights(tmp_path, [RING, crew := [f"crew{n}" for n in range(10)]])[:3]
    assert (last["event"], last["id"], last["added"]["user"]) == ("grown", first["id"], crew)
