"""`dcube rings` as a user meets it: its inputs, its errors, and all that takes its result."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from faults import as_flags, killed_at
from situations import DAY, HOUR, ROLES, Log, names, small
from support import files_below

FLAGS = as_flags(ROLES)


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("rings") / "log.csv"
    small().to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def saved(log):
    dc.rings(log, **ROLES, out=log.with_name("result"))
    return log.with_name("result")


def summary(folder):
    return json.loads((folder / "result.json").read_text())


def test_the_json_and_the_sentences(log, saved, cli):
    assert cli("rings", log, *FLAGS, "--json").out == (saved / "result.json").read_text() == dc.load(saved).to_json()
    blocks, frame = summary(saved)["blocks"], small()
    assert [(b["rank"], b["kind"], b["shape"], b["mass"]) for b in blocks] == [
        (1, "ring", [8, 6], 48),
        (2, "ring", [9, 5], 45),
        (3, "pile-on", [25, 1], 25),
    ]
    ring, times = next(b for b in blocks if b["shape"] == [8, 6]), frame.time[frame.actor.str.startswith("r")]
    assert ring["span"] == {"first": times.min().isoformat(), "last": times.max().isoformat()}
    assert ring["values"] == {"actor": list(names("r", 8)), "target": [f"t{n}" for n in range(150, 156)]}
    out = " ".join(cli("rings", log, *FLAGS).out.split())
    assert "8 actors hit the same 6 targets on 10 February 2025 between 10:00 and 10:17: 48 rows, where" in out
    assert "25 actors piled onto “t9” on 12 March 2025" in out
    assert "5 targets, each in a wave of its own, between 6 January and 11 March 2025" in out


def test_no_finding_is_a_result_like_any_other(tmp_path, cli):
    Log(0, rows=1000).frame.to_csv(tmp_path / "log.csv", index=False)
    status, out, _ = cli("rings", tmp_path / "log.csv", *FLAGS, "--out", tmp_path / "out")
    assert (status, out.splitlines()[0], summary(tmp_path / "out")["blocks"]) == (
        0,
        "No ring or pile-on in 1,000 rows",
        [],
    )
    assert not any(dc.load(tmp_path / "out").score(tmp_path / "log.csv")["dcube_score"].to_pylist())
    assert cli("report", tmp_path / "out", "--out", tmp_path / "again.html").status == 0


def test_scores_and_tuples_hold_just_the_rows_of_each_finding(log, saved, cli, tmp_path):
    assert cli("score", saved, log, "--out", tmp_path / "scored.parquet").status == 0
    scored, frame = pd.read_parquet(tmp_path / "scored.parquet"), small()
    tuples = pq.read_table(saved / "tuples").to_pandas()
    for block in summary(saved)["blocks"]:
        inside = frame.actor.isin(block["values"]["actor"]) & frame.target.isin(block["values"]["target"])
        inside &= frame.time.between(block["span"]["first"], block["span"]["last"])
        assert (scored.dcube_block == block["rank"]).fillna(False).tolist() == inside.tolist()
        assert set(scored.dcube_score[inside]) == {block["evidence"]}
        assert tuples.mass[tuples.block == block["rank"]].sum() == inside.sum() == block["mass"]
    later = frame.assign(time=frame.time + np.timedelta64(100, "D"))
    assert dc.load(saved).score(later).dcube_block.isna().all()


def test_a_baseline_marks_what_was_seen_before(saved):
    frame = Log(5, rows=1500, actors=500, targets=200).ring(8, [DAY] * 6).ring(12, prefix="x", skip=30).frame
    marks = {f.values["actor"][0]: (f.new, f.seen_as) for f in dc.rings(frame, **ROLES, baseline=saved).blocks}
    before = next(b["rank"] for b in summary(saved)["blocks"] if b["shape"] == [8, 6])
    assert marks == {"r0": (False, before), "x0": (True, None)}


def test_a_prepared_tensor_may_have_more_dimensions_in_any_order(log, saved, tmp_path):
    tensor = dc.prepare(log, tmp_path / "tensor", "ring,time,target,actor")
    assert dc.rings(tensor, **ROLES).to_json() == (saved / "result.json").read_text()


@pytest.mark.parametrize(
    "spell",
    [
        lambda time: time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
        lambda time: time.astype("M8[s]").astype(int),
        lambda time: time.astype("M8[ms]").astype(int).astype(str),
        lambda time: time.dt.strftime("%d/%b/%Y:%H:%M:%S +0000"),
    ],
)
def test_any_spelling_of_the_time_gives_the_same_findings(spell, saved):
    frame = small().assign(time=lambda rows: spell(rows.time))
    result = dc.rings(frame, **ROLES)
    assert result.to_dict()["blocks"] == summary(saved)["blocks"]
    assert result.score(frame).dcube_block.notna().sum() == sum(finding.mass for finding in result.blocks)


@pytest.mark.parametrize("role", ["actor", "target"])
def test_the_missing_value_is_in_no_ring(role):
    """Two actors and two targets are no ring, and the missing value does not make a third."""
    log = (
        Log(0, rows=6000).ring(3, [DAY] * 30, HOUR) if role == "actor" else Log(0, rows=6000).ring(30, [DAY] * 3, HOUR)
    )
    frame = log.frame
    assert dc.rings(frame, **ROLES).blocks[0].kind == "ring"
    frame[role] = frame[role].mask(frame[role].isin(["r0", "t300"]))
    found = dc.rings(frame, **ROLES).blocks
    assert "ring" not in [finding.kind for finding in found]
    assert all(None not in values for finding in found for values in finding.values.values())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--actor=actor", "--target=actor"], "both name the column 'actor'"),
        (["--actor=actor", "--target=1"], "is named twice"),
        (["--actor=actor", "--target=target", "--effort=0"], "--effort must be a whole number from 1"),
        (["--actor=actor", "--target=item"], "'item'"),
        (["--actor=ring", "--target=target", "--time=actor"], "column 'actor'"),
    ],
)
def test_a_wrong_call_gets_one_line(flags, message, log, refused):
    assert message in refused("rings", log, *flags)


def test_a_time_that_cannot_be_read_is_an_error_or_a_skipped_row(log, saved, tmp_path, refused):
    (tmp_path / "bad.csv").write_text(log.read_text() + "u1,t1,yesterday,0\n")
    assert "'yesterday'" in refused("rings", tmp_path / "bad.csv", *FLAGS)
    assert dc.rings(tmp_path / "bad.csv", **ROLES, bad_rows="skip").to_dict()["blocks"] == summary(saved)["blocks"]


def test_a_column_with_too_few_values_gets_a_warning(log, cli):
    status, _, err = cli("rings", log, "--actor=actor", "--target=ring")
    assert status == 0
    assert "column 'ring' has only 2 values, too few for a ring" in err


def test_an_id_as_the_actor_gets_a_warning():
    frame = small()
    with pytest.warns(dc.DCubeWarning, match="'actor' is nearly unique per row, and a ring needs values that recur"):
        assert dc.rings(frame.assign(actor=frame.index), "actor", "target").blocks == []


@pytest.mark.slow
@pytest.mark.parametrize("point", ["pairing targets, pass 1", "the findings' rows, pass 1"])
def test_a_killed_run_resumes_to_the_same_result(point, log, saved, tmp_path):
    killed_at(point, "rings", log, *FLAGS, "--work-dir", tmp_path)
    resumed = dc.rings(log, **ROLES, work_dir=tmp_path, out=tmp_path / "out")
    assert resumed.to_json() == (saved / "result.json").read_text()
    assert resumed.run["resumed"]
    assert resumed.run["passes"] < dc.load(saved).run["passes"]
    assert not [name for name in files_below(tmp_path) if not name.startswith("out")]


@pytest.mark.slow
@pytest.mark.parametrize("roles", [FLAGS, FLAGS[:2]])
def test_planted_rings_are_found_and_counted(roles, tmp_path, cli):
    Log(0).frame.to_csv(tmp_path / "log.csv", index=False)
    planted, truth = tmp_path / "planted.csv", ["--truth", tmp_path / "truth.json"]
    said = cli("inject", tmp_path / "log.csv", planted, *roles, "--rings", "burst,20x10:7d:80%:new,2x2", *truth).out
    assert said == f"Planted {360 + 160 + 4} rows after those of the input.\n"
    cli("rings", planted, *roles, "--out", tmp_path / "out")
    outcome = json.loads(cli("evaluate", tmp_path / "out", *truth, "--json").out)
    assert [(ring["rank"], ring["f1"] > 0.9) for ring in outcome["blocks"]] == [(1, True), (2, True), (None, False)]
    assert (outcome["found"], outcome["others"]) == (2, 0)


@pytest.mark.parametrize(
    ("bucket", "said"),
    [
        ("1mo", "between 1 and 28 February 2025"),
        ("1w", "between 10 and 16 February 2025"),
        ("1d", "on 10 February 2025"),
    ],
)
def test_a_sentence_covers_the_whole_of_its_buckets(bucket, said):
    assert f"the same 6 targets {said}:" in " ".join(repr(dc.rings(small(), **ROLES, bucket={"time": bucket})).split())
