"""Every job gives the local engine's bytes, with its passes on two workers."""

import shlex

import pyarrow.parquet as pq

import dcube_spark as dc
import demanding_logs
from faults import as_flags
from growing import RING, put, write_all
from hosts.logs import DAYS, READING, ROLES
from known_logs import CREW, mixed_log
from scan_logs import as_planted, small_shop, strong_cases
from support import ROOT


def run_as_the_log_grows(twins, command, shared):
    for days in ([0, 1], [2, 3]):
        for day in days:
            put(twins.inbox / "log", day, DAYS[day])
        twins.run(command, shared)


def test_no_job_is_left_out():
    jobs = {path.stem for path in ROOT.glob("jobs/*.py")}
    assert jobs == {"prepare", "detect", "rings", "score", "scan", "watch", "dcube_dag"}


def test_prepare_and_the_best_block_of_its_tensor(twins):
    """With `ari`, a worker that had SciPy would solve the block itself."""
    options = demanding_logs.times(twins.inbox / "log.parquet")
    twins.run(shlex.join(["prepare", "@/log.parquet", "@/tensor", *as_flags(options)]), "encoding")
    twins.run("detect @/tensor -k 1 --method best --density ari --out @/blocks")
    twins.same_result("blocks")


def test_appends_and_a_search_of_some_of_their_rows(twins):
    run_as_the_log_grows(twins, f"prepare @/log @/tensor {READING} --append", "encoding")
    where = "time >= '2025-03-04' AND user NOT LIKE 'user1%'"
    twins.run(f'detect @/tensor --where "{where}" -k 2 --method paper --out @/blocks')
    assert 0 < twins.same_result("blocks").rows < sum(map(len, DAYS[1:]))


def test_rings_and_score(twins):
    write_all(twins.inbox / "log", DAYS)
    twins.run(f"rings @/log {ROLES} --out @/rings")
    assert set(RING) <= set(twins.same_result("rings").blocks[0].values["user"])
    twins.run("score @/rings @/log --out @/scores", "scoring")
    assert pq.read_table(twins.fetched() / "scores") == pq.read_table(twins.local / "scores")


def test_scan(twins):
    small_shop().to_parquet(twins.inbox / "log.parquet", row_group_size=1000)
    twins.run("scan @/log.parquet --actor account --time time --out @/cases")
    assert strong_cases(twins.same_result("cases")) == as_planted()


def test_scan_from_known_abusers(twins):
    mixed_log(0).to_parquet(twins.inbox / "log.parquet", row_group_size=500)
    (twins.inbox / "known.txt").write_text("\n".join(CREW[:4]))
    twins.run("scan @/log.parquet --actor account --time time --counterparty payee --known @/known.txt --out @/tied")
    result = twins.same_result("tied")
    assert len(result.ties) > 30 and result.actors() == dc.load(twins.local / "tied").actors()


def test_a_watch_goes_on_from_its_state(twins):
    def alerts(root):
        return [path.read_bytes() for path in sorted(root.glob("state/alerts/*"))]

    run_as_the_log_grows(twins, f"watch @/log {ROLES} --window 4d --every 1d --once --state @/state", "pass")
    assert alerts(twins.fetched()) == alerts(twins.local) != []
