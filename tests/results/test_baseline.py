"""--baseline marks each block as new or seen."""

import json

import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
from support import write_rows


def day(path, when, *rings):
    rows = [[f"u{u}", f"p{p}", when] for users, products in rings for u in users for p in products]
    return write_rows(path, [["user", "product", "day"], *rows])


def marks(result):
    return {(b.values["user"][0], len(b.values["user"])): (b.new, b.seen_as) for b in result.blocks}


@pytest.mark.parametrize("bucket", [None, {"day": "1d"}])
def test_a_ring_that_goes_on_is_seen_and_another_is_new(bucket, tmp_path):
    options = {"dims": "user,product,day", "bucket": bucket, "density": "compact", "k": 3}
    first = day(tmp_path / "1.csv", "2026-03-01", (range(10, 40), range(30)), (range(50, 60), range(40, 50)))
    earlier = dc.detect(first, **options, out=tmp_path / "earlier")
    # The second ring has changed two accounts. One new ring lies inside yesterday's large block.
    rings = (range(52, 62), range(40, 50)), (range(10, 15), range(5)), (range(70, 78), range(60, 68))
    second = day(tmp_path / "2.csv", "2026-03-02", *rings)
    expected = {("u52", 10): (False, 2), ("u10", 5): (True, None), ("u70", 8): (True, None)}
    assert marks(dc.detect(second, **options, baseline=earlier)) == expected
    dc.detect(second, **options, baseline=tmp_path / "earlier", out=tmp_path / "later")
    assert marks(dc.load(tmp_path / "later")) == expected
    assert pq.read_table(tmp_path / "later/blocks.parquet")["new"].to_pylist() == [False, True, True]
    report = (tmp_path / "later/report.html").read_text()
    assert "seen as block 2" in report
    assert "seen as" not in (tmp_path / "earlier/report.html").read_text()


def test_from_the_command_line(tmp_path, cli, refused):
    logs = [day(tmp_path / f"{n}.csv", n, (range(5), range(5))) for n in (1, 2)]
    dims = ["--dims", "user,product,day", "-k", 1]
    cli("detect", logs[0], *dims, "--out", tmp_path / "r")
    call = ["detect", logs[1], *dims, "--baseline", tmp_path / "r"]
    assert json.loads(cli(*call, "--json").out)["blocks"][0]["new"] is True
    assert "seen as block 1" in cli(*call, "--baseline-dims", "user,product").out
    assert "the baseline has the dimensions" in refused(
        "detect", logs[1], "--dims", "user", "--baseline", tmp_path / "r"
    )
    assert "does not exist" in refused("detect", logs[1], *dims, "--baseline", tmp_path / "nowhere")
    assert "needs --baseline" in refused("detect", logs[1], *dims, "--baseline-dims", "user")


def test_scores_do_not_keep_to_the_window_that_was_searched(tmp_path):
    log = day(tmp_path / "1.csv", "2026-03-01", (range(3), range(3)))
    result = dc.detect(log, "user,product", k=1, where="day = '2026-03-01'")
    later = day(tmp_path / "2.csv", "2026-03-02", (range(1), range(1)))
    assert result.score(later)["dcube_block"].to_pylist() == [1]
