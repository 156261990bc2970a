"""A scan's result: the same from every input and however it is run, and all that takes it."""

import csv
import io
import json
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from dcube_spark.engines.base import Engine
from dcube_spark.sources.files import Files
from faults import as_flags, killed_at
from scan_logs import GANG, ROLES, apart, as_planted, farm, gang_log, numbered, small_shop, strong_cases, victims
from support import files_below

FLAGS = as_flags(ROLES)
ODD = ["007", "=1+1", "+1", "@SUM(A1)", "1e5", "2025-01-01", "12345678901234567890", 'a,"b"', "Zoë"]


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("scan") / "log.csv"
    small_shop().to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def result(log):
    found = dc.scan(log, **ROLES, out=log.with_name("result"))
    assert strong_cases(found) == as_planted()
    return found


@pytest.fixture(scope="module")
def saved(log, result):
    return log.with_name("result")


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """The result for a gang whose names a spreadsheet would run or change."""
    folder = tmp_path_factory.mktemp("odd") / "result"
    dc.scan(gang_log().replace({"account": dict(zip(GANG, ODD, strict=False))}), "account", out=folder)
    return folder


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_json_and_the_sentences(log, saved, cli):
    assert cli("scan", log, *FLAGS, "--json").out == (saved / "result.json").read_text()
    out = " ".join(cli("scan", log, *FLAGS).out.split())
    assert out.startswith("2 strong cases")
    assert f"in {len(small_shop()):,} rows of 460 accounts" in out
    assert "victims: 40 accounts share subnet 203.0.113.0/24" in out


@pytest.mark.parametrize("form", ["parquet", "pandas", "polars", "arrow", "typed times"])
def test_every_input_gives_the_same_bytes(form, result, tmp_path):
    frame = small_shop()
    frame.to_parquet(tmp_path / "log.parquet")
    data = {
        "parquet": tmp_path / "log.parquet",
        "pandas": frame,
        "polars": pl.from_pandas(frame),
        "arrow": pa.Table.from_pandas(frame),
        "typed times": frame.astype({"time": "M8[ns]", "signed_up": "M8[ms]"}),
    }
    assert dc.scan(data[form], **ROLES).to_json() == result.to_json()


def test_standard_input_leaves_no_copy_behind(log, result, scratch, monkeypatch, cli):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(log.read_bytes())))
    assert (cli("scan", "-", *FLAGS, "--json").out, files_below(scratch)) == (result.to_json(), [])


def test_the_nested_keys_of_json_lines_are_columns(tmp_path):
    def line(row):
        client = {"net": {"ip": row["ip"]}, "device": row["device"]}
        flat = {name: row[name] for name in ("time", "event", "product", "stars", "card") if row[name] is not None}
        return json.dumps({"user": {"id": row["account"], "signed_up": row["signed_up"]}, "client": client} | flat)

    (tmp_path / "log.jsonl").write_text("\n".join(map(line, pa.Table.from_pandas(small_shop()).to_pylist())))
    result = dc.scan(tmp_path / "log.jsonl", "user.id", "time")
    kinds = {"client.net.ip": "who", "client.device": "who", "user.signed_up": "born", "card": "who", "stars": "how"}
    assert kinds.items() <= result.to_dict()["roles"].items()
    assert strong_cases(result) == as_planted()
    assert (result.score(tmp_path / "log.jsonl")["dcube_score"].to_numpy() > 0.5).sum() > 200


@pytest.mark.parametrize("bucket", [None, {"time": "1s"}])
def test_a_prepared_tensor(bucket, log, result, tmp_path):
    dims = list(dict.fromkeys([*ROLES.values(), *small_shop().columns]))
    assert dc.scan(dc.prepare(log, tmp_path / "tensor", dims, bucket=bucket), **ROLES).to_json() == result.to_json()


def test_a_tensor_may_have_the_time_last_as_its_file_does(log, result, tmp_path):
    found = dc.scan(dc.prepare(log, tmp_path / "tensor", list(small_shop().columns)), **ROLES)
    assert (found.to_dict()["roles"], strong_cases(found)) == (result.to_dict()["roles"], as_planted())
    assert [case.risk for case in found.blocks] == [case.risk for case in result.blocks]


def test_a_tensor_with_a_measure_is_refused(tmp_path, refused):
    dc.prepare(gang_log().assign(amount=2), tmp_path / "tensor", "account,device", measure="amount")
    assert "without --measure" in refused("scan", tmp_path / "tensor", "--actor=account")


def test_a_file_is_read_once(log, monkeypatch):
    chunks, asked = Files.chunks, []
    monkeypatch.setattr(Files, "chunks", lambda source, request: (asked.append(1), chunks(source, request))[1])
    assert (dc.scan(log, **ROLES).run["rows"]["read"], len(asked)) == (len(small_shop()), 1)


def test_a_stream_that_can_be_read_only_once():
    table = pa.Table.from_pandas(gang_log())
    stream = pa.RecordBatchReader.from_batches(table.schema, iter(table.to_batches(max_chunksize=64)))
    assert dc.scan(stream, "account").to_json() == dc.scan(table, "account").to_json()


@pytest.mark.parametrize(
    "options", [{"part_size": 512}, {"threads": 1}, {"memory": "1MB"}], ids=lambda o: next(iter(o))
)
def test_the_way_of_running_changes_no_byte(options, log, result, scratch):
    found = dc.scan(log, **ROLES, **options)
    assert (found.to_json(), found.actors()) == (result.to_json(), result.actors())
    assert (found.run["spilled"] > 0 or "memory" not in options, files_below(scratch)) == (True, [])


def test_the_order_of_the_rows_changes_no_byte(result):
    found = dc.scan(small_shop().sample(frac=1, random_state=0), **ROLES)
    assert (found.to_json(), found.actors()) == (result.to_json(), result.actors())


def fail_at(step, monkeypatch, *arguments, **options):
    """Run a scan that is interrupted as it starts its piece of work of this number."""
    describe, started = Engine.describe, []

    def counted(engine, work):
        started.append(work)
        if len(started) == step:
            raise KeyboardInterrupt
        describe(engine, work)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Engine, "describe", counted)
        dc.scan(*arguments, **options)


@pytest.mark.quick_cases("0.5")
@pytest.mark.parametrize("share", [0.1, 0.3, 0.5, 0.7, 0.95])
def test_a_run_that_is_stopped_resumes(share, log, result, tmp_path, monkeypatch):
    fail_at(round(share * result.run["passes"]), monkeypatch, log, **ROLES, work_dir=tmp_path)
    resumed = dc.scan(log, **ROLES, work_dir=tmp_path)
    assert (resumed.to_json(), resumed.actors()) == (result.to_json(), result.actors())
    assert (resumed.run["resumed"], files_below(tmp_path)) == (True, [])
    assert resumed.run["passes"] < result.run["passes"]


@pytest.mark.slow
def test_a_run_that_is_killed_as_it_writes_resumes(log, result, tmp_path):
    killed_at("writing result.json", "scan", log, *FLAGS, "--work-dir", tmp_path / "work", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
    resumed = dc.scan(log, **ROLES, work_dir=tmp_path / "work", out=tmp_path / "out")
    assert ((tmp_path / "out/result.json").read_text(), resumed.run["resumed"]) == (result.to_json(), True)


@pytest.mark.parametrize("changed", ["role", "profiles"])
def test_no_run_resumes_with_other_roles_or_profiles(changed, tmp_path, monkeypatch):
    log, profiles = apart(gang_log())
    log.to_csv(tmp_path / "log.csv", index=False)
    call = {"data": tmp_path / "log.csv", "actor": "account", "profiles": profiles}
    fail_at(10, monkeypatch, **call, work_dir=tmp_path / "work")
    others = profiles.assign(signed_up=np.random.default_rng(0).permutation(profiles.signed_up))
    call[changed] = others if changed == "profiles" else {"plan": "who"}
    found = dc.scan(**call, work_dir=tmp_path / "work")
    assert (found.to_json(), found.run["resumed"]) == (dc.scan(**call).to_json(), False)


def test_a_loaded_result_is_the_one_that_was_saved(result, saved, tmp_path):
    dc.load(saved).save(tmp_path / "copy")
    loaded, frame = dc.load(tmp_path / "copy"), small_shop()
    assert (loaded.to_json(), repr(loaded), loaded.to_dict()["format"]) == (result.to_json(), repr(result), 3)
    assert (loaded.actors(), loaded.members()) == (result.actors(), result.members())
    assert loaded.score(frame).equals(result.score(frame))
    assert (tmp_path / "copy/report.html").read_text() == (saved / "report.html").read_text()


def test_the_tables_of_a_saved_result(result, saved):
    blocks = pq.read_table(saved / "blocks.parquet")
    names = ["rank", "kind", "risk", "mass", "strong", "victims", "summary", "why"]
    assert blocks.to_pylist() == [{name: block[name] for name in names} for block in result.to_dict()["blocks"]]
    tuples = pq.read_table(saved / "tuples").to_pandas()
    assert list(tuples.columns) == ["block", "account", "mass"]
    assert tuples.groupby("block").mass.sum().tolist() == [case.mass for case in result.blocks]


def test_each_actor_is_listed_once_riskiest_first_with_its_own_values(result):
    with pytest.warns(dc.DCubeWarning, match="40 likely victims"):
        actors = dc.actors(result).to_pandas()
    assert list(actors.columns) == ["account", "risk", "case", "strong", "victim", "reason"]
    assert sorted(actors.account) == sorted({name for case in result.blocks for name in case.values["account"]})
    assert actors.risk.is_monotonic_decreasing
    assert (sorted(actors.account[actors.victim]), set(actors.risk[actors.victim])) == (victims(), {0.5})
    devices = small_shop().groupby("account").device.first()
    for actor in actors.itertuples():
        case = result.blocks[actor.case - 1]
        assert (actor.strong, actor.victim) == (case.strong, case.victims)
        assert actor.account in case.values["account"]
        assert actor.account not in farm() or (actor.risk > 0.5 and devices[actor.account] in actor.reason)


def test_strong_leaves_out_victims_and_weak_cases(saved, cli):
    status, out, err = cli("actors", saved, "--strong")
    assert (status, sorted(row["account"] for row in rows_of(out)), err) == (0, farm(), "")


def test_csv_guards_formulas_unless_verbatim(odd, cli, tmp_path):
    names = {*ODD, *GANG[len(ODD) :]}
    _, out, err = cli("actors", odd)
    guarded = {"'" * (name in ("=1+1", "@SUM(A1)")) + name for name in names - {"+1"}}
    assert ({row["account"] for row in rows_of(out)} - {"+1", "'+1"}, "apostrophe" in err) == (guarded, True)
    assert {row["account"] for row in rows_of(cli("actors", odd, "--verbatim").out)} == names
    assert cli("actors", odd, "--out", tmp_path / "a.csv").status == 0
    assert rows_of((tmp_path / "a.csv").read_text("utf-8-sig")) == rows_of(out)


def test_the_other_forms_hold_the_names_as_they_are(odd, cli, tmp_path):
    expected = dc.actors(odd)
    for name in ("a.parquet", "a.json", "a.xlsx"):
        assert cli("actors", odd, "--out", tmp_path / name).status == 0
    assert pq.read_table(tmp_path / "a.parquet") == expected
    assert json.loads((tmp_path / "a.json").read_text("utf-8")) == expected.to_pylist()
    heading, *rows = openpyxl.load_workbook(tmp_path / "a.xlsx").active.iter_rows()
    assert [cell.value for cell in heading] == expected.column_names
    assert [[cell.value for cell in row] for row in rows] == [list(row.values()) for row in expected.to_pylist()]
    assert {row[0].data_type for row in rows} == {"s"}


def test_actors_keep_the_type_of_the_input(tmp_path):
    """Numbers this large are not exact as floats, which is all that a spreadsheet has."""
    names = list(range(2**60 + 370, 2**60 + 400))
    dc.scan(numbered(gang_log(), 2**60), "account", out=tmp_path / "r")
    for name in ("a.parquet", "a.json", "a.xlsx"):
        dc.actors(tmp_path / "r", out=tmp_path / name)
    column = pq.read_table(tmp_path / "a.parquet")["account"]
    assert (column.type, sorted(column.to_pylist())) == (pa.int64(), names)
    assert sorted(row["account"] for row in json.loads((tmp_path / "a.json").read_text())) == names
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"][1:]
    assert sorted(cell.value for cell in cells) == list(map(str, names))


def test_an_actor_column_may_have_the_name_of_one_of_the_lists_own():
    actors = dc.scan(gang_log().rename(columns={"account": "case"}), "case").actors()
    assert (sorted(actors["case"].to_pylist()), set(actors["dcube_case"].to_pylist())) == (GANG, {1})


def test_wrong_calls_of_actors(saved, refused, tmp_path):
    assert "must end in" in refused("actors", saved, "--out", tmp_path / "a.pdf")
    (tmp_path / "a.csv").write_text("mine")
    assert "--overwrite" in refused("actors", saved, "--out", tmp_path / "a.csv")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.csv", "mine")]
    dc.detect(gang_log(), "account,device", k=1, out=tmp_path / "blocks")
    assert "use members" in refused("actors", tmp_path / "blocks")


def test_members_lists_what_a_case_shares_too(result, saved, cli):
    members, frame = pd.DataFrame(rows_of(cli("members", saved).out)), small_shop()
    for case in result.blocks:
        own = members[members.block == str(case.rank)]
        assert own.groupby("dimension").value.agg(set).to_dict() == {d: set(v) for d, v in case.values.items()}
        assert set(own.verdict) == {case.verdict}
    devices = members[(members.verdict == "strong") & (members.dimension == "device")]
    in_all = frame.device[frame.account.isin(farm())].value_counts().to_dict()
    assert dict(zip(devices.value, devices.total_mass.astype(int), strict=True)) == in_all


def test_a_row_scores_as_its_actor_but_a_victims_own_rows_score_nothing(log, result, saved, cli, tmp_path):
    assert cli("score", saved, log, "--out", tmp_path / "scored.parquet").status == 0
    scored, actors = pd.read_parquet(tmp_path / "scored.parquet"), result.actors().to_pandas().set_index("account")
    stuffing = next(case for case in result.blocks if case.victims)
    attack, theirs = scored.ip.str.startswith("203.0.113."), scored.account.isin(victims())
    assert set(zip(scored.dcube_score[attack], scored.dcube_block[attack], strict=True)) == {
        (stuffing.risk, stuffing.rank)
    }
    weak = {name for case in result.blocks if not case.strong for name in case.values["account"]}
    assert set(scored.dcube_score[theirs & ~attack & ~scored.account.isin(weak)]) == {0}
    others = scored[~theirs]
    assert others.dcube_score.tolist() == others.account.map(actors.risk).fillna(0).tolist()
    assert others.dcube_block.fillna(0).tolist() == others.account.map(actors.case).fillna(0).tolist()


def test_actors_that_were_numbers_are_scored_as_text_too():
    frame = numbered(gang_log())
    result = dc.scan(frame, "account")
    scores = result.score(frame).dcube_score
    assert (scores.max() > 0.5, result.score(frame.astype({"account": str})).dcube_score.equals(scores)) == (True, True)


class Page(HTMLParser):
    """The tags of a page, each with the names of its attributes, and its text."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add((tag, *(name for name, _ in attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_gives_each_strong_case_with_its_reasons(result, saved, cli, tmp_path):
    assert cli("report", saved, "--out", tmp_path / "again.html").status == 0
    text = Page((tmp_path / "again.html").read_text("utf-8")).text
    for case in result.blocks[:2]:
        assert [said for said in (case.summary, *(r["text"] for r in case.reasons)) if said not in text] == []


def test_users_text_stays_text_in_the_report_and_the_terminal(tmp_path):
    def scanned(folder, account, device, plan, column):
        log = gang_log().replace({"g0": account, "shared0": device, "trial": plan}).rename(columns={"plan": column})
        result = dc.scan(log, "account", out=tmp_path / folder)
        return result, Page((tmp_path / folder / "report.html").read_text("utf-8"))

    marked_up = ["<script>alert(1)</script>", '"><img src=x onerror=f()>', "</svg><!--&lt;\x1b[2J", "<u>plan</u>"]
    (result, page), (_, plain) = scanned("odd", *marked_up), scanned("plain", "g0", "shared0", "trial", "plan")
    assert page.tags == plain.tags
    assert [text for text in marked_up[1:] if text.removesuffix("\x1b[2J") not in page.text] == []
    assert marked_up[0].replace("<", "\\u003c") in page.text  # A member is only in the script's data.
    assert "\x1b" not in page.text + repr(result)


def test_a_baseline_marks_the_cases_whose_actors_were_seen_before(result, saved, tmp_path, cli):
    renamed = small_shop().replace({"account": {name: f"new {name}" for name in victims()}})
    renamed.drop(columns="card").to_parquet(tmp_path / "later.parquet")
    blocks = json.loads(cli("scan", tmp_path / "later.parquet", *FLAGS, "--baseline", saved, "--json").out)["blocks"]
    before = next(case.rank for case in result.blocks if case.verdict == "strong")
    marks = {block["victims"]: (block["new"], block["seen_as"]) for block in blocks if block["strong"]}
    assert marks == {False: (False, before), True: (True, None)}


def test_a_case_that_was_weak_is_new_once_it_is_strong():
    log = gang_log().replace("shared1", "shared0")
    log.loc[log.account.isin(["u0", "u1"]), "device"] = "family tablet"
    weak = dc.scan(log, "account", ignore="plan,signed_up")
    assert [(case.strong, sorted(case.values["account"])) for case in weak.blocks] == [(False, GANG)]
    assert [(case.strong, case.new) for case in dc.scan(log, "account", baseline=weak).blocks] == [(True, True)]


def test_no_case_is_a_result_like_any_other(tmp_path, cli):
    honest, out = gang_log().query("account not in @GANG"), tmp_path / "out"
    honest.to_csv(tmp_path / "log.csv", index=False)
    status, said, _ = cli("scan", tmp_path / "log.csv", "--actor=account", "--out", out)
    assert (status, said.splitlines()[0], dc.load(out).blocks) == (0, "No strong case in 740 rows of 370 accounts", [])
    assert ("signed_up" in said, "lead" in said) == (True, True)
    assert cli("actors", out).out.replace('"', "").split() == ["account,risk,case,strong,victim,reason"]
    for name in ("a.xlsx", "a.parquet", "a.json"):
        assert cli("actors", out, "--strong", "--out", tmp_path / name).status == 0
    assert (len(dc.members(out)), set(dc.load(out).score(honest).dcube_score)) == (0, {0})
    assert cli("report", out, "--out", tmp_path / "again.html").status == 0
    assert [case.new for case in dc.scan(gang_log(), "account", baseline=out).blocks] == [True]


def test_an_empty_list_of_actors_keeps_the_type_of_the_input():
    actors = dc.scan(numbered(gang_log().query("account not in @GANG")), "account").actors()
    assert (len(actors), actors["account"].type) == (0, pa.int64())
