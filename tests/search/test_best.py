"""--method best: denser blocks, size bounds, the proof of quality, and rings in busy data."""

import json
import random
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dcube_spark as dc
import literal
from dcube_spark.search.dense import proof
from dcube_spark.search.dense.exact import densest
from dcube_spark.tensor import kernels
from support import as_found, as_table, case_name, columns_of, expected_cases, random_tuples, shared, write_rows

ARI = literal.measure_named("ari")


def detect(tuples, **options):
    return dc.detect(as_table(tuples), **columns_of(tuples), **options)


@pytest.mark.quick_cases("darpa-ari", "darpa-geo", "kdd-susp")
@pytest.mark.parametrize("case", expected_cases("peers.json"), ids=case_name)
@pytest.mark.slow
def test_reaches_the_best_peer(case, prepared):
    shared("expected/peers.json")
    options = {name: case[name] for name in ("density", "alpha", "min_size", "max_size") if name in case}
    result = dc.detect(prepared(case["data"]), k=3, **options)
    assert result.blocks[0].density >= case["best_peer"] * (1 - 1e-13)
    assert all(case.get("min_size", 0) <= sum(b.shape) <= case.get("max_size", 10**9) for b in result.blocks)
    if "optimum" in case:
        assert result.blocks[0].density == result.upper_bound == pytest.approx(case["optimum"], rel=1e-13)
        assert "Block 1 is optimal" in repr(result)


@pytest.mark.quick_cases(25)
@pytest.mark.parametrize("seed", range(100))
def test_is_never_less_dense_than_the_paper_and_never_repeats(seed):
    rng = random.Random(seed)
    tuples = random_tuples(seed, most_values=9, most_tuples=120)
    name, k = rng.choice(["ari", "geo", "susp", "es"]), rng.choice([1, 3, 12])
    options = {"k": k, "density": name, "alpha": rng.choice([1, 10]), "theta": rng.choice([1, 2])}
    result = detect(tuples, **options)
    for policy in ("density", "cardinality"):
        assert result.blocks[0].density >= detect(tuples, **options, method="paper", policy=policy).blocks[0].density
    found = as_found(result)
    assert len({repr([sorted(values) for values in sets]) for sets, _, _ in found}) == len(found)
    for sets, mass, density in found:
        sizes = [len(values) for values in sets]
        assert mass == literal.mass_in(tuples, sets) > 0
        assert density == literal.measure_named(name, options["alpha"])(mass, sizes, result.mass, result.cardinalities)
    left = [mass for cell, mass in tuples if not any(literal.inside(cell, sets) for sets, _, _ in found)]
    assert len(found) == k or not any(left)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(8))
def test_does_not_depend_on_order_parts_threads_memory_or_kernels(seed, monkeypatch):
    tuples = random_tuples(seed, order=2 + seed % 3, most_values=200, most_tuples=1500)
    options = {"k": 10, "density": ["geo", "ari", "compact", "susp"][seed % 4], "max_size": 30 if seed > 5 else None}
    expected = detect(tuples, **options).to_json()
    random.Random(seed).shuffle(tuples)
    assert detect(tuples, **options, part_size=400, threads=2, memory="1KB").to_json() == expected
    monkeypatch.setattr(kernels, "_native", None)
    assert detect(tuples, **options).to_json() == expected


@pytest.mark.parametrize("seed", range(60))
def test_the_optimum_is_that_of_brute_force(seed):
    tuples = random_tuples(
        seed, order=1 + seed % 3, most_values=4, most_tuples=25, most_mass=[1, 9, 10**15][seed // 3 % 3]
    )
    result = detect(tuples, k=1, density="ari")
    assert result.blocks[0].density == result.upper_bound == pytest.approx(literal.best_density(tuples, ARI), rel=1e-15)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("most_mass", [5, 2**56])
def test_the_solver_is_exact_from_any_start(seed, most_mass):
    cells = dict(random_tuples(seed, order=2, most_values=5, most_tuples=20, most_mass=most_mass))
    columns = [np.array(column, np.int32) for column in zip(*cells, strict=True)]
    *values, (mass,) = densest(columns, np.array(list(cells.values())), Fraction(1, 1000))
    optimum = literal.best_density(list(cells.items()), lambda mass, sizes, *_: Fraction(mass, sum(sizes)))
    assert Fraction(int(mass), sum(map(len, values))) == optimum
    assert literal.mass_in(cells.items(), values) == mass


@pytest.mark.parametrize("seed", range(40))
def test_past_the_effort_limit_the_bound_is_still_true(seed, monkeypatch):
    monkeypatch.setattr(proof, "MOST_CELLS", 0)
    tuples = random_tuples(seed, order=2 + seed % 2, most_values=4, most_tuples=30)
    result = detect(tuples, k=1, density="ari")
    optimum = literal.best_density(tuples, ARI)
    assert result.blocks[0].density <= optimum <= result.upper_bound <= 1.25 * optimum
    assert (
        "optimal: no block is denser." if result.upper_bound == result.blocks[0].density else "% of optimal"
    ) in repr(result)


def test_only_ari_under_best_has_a_bound():
    tuples = random_tuples(0)
    assert detect(tuples).upper_bound is detect(tuples, density="ari", method="paper").upper_bound is None


@pytest.mark.quick_cases(20)
@pytest.mark.parametrize("seed", range(80))
def test_every_block_keeps_to_its_size_bounds(seed):
    rng = random.Random(seed)
    tuples = random_tuples(seed, most_values=12, most_tuples=150)
    sizes = [rng.randint(1, len(values)) for values in literal.value_sets(tuples)]
    least = {f"d{n}": rng.randint(1, size) for n, size in enumerate(sizes) if rng.random() < 0.5}
    most = {f"d{n}": size + rng.randint(0, 2) for n, size in enumerate(sizes) if rng.random() < 0.5}
    low, high = rng.choice([1, sum(sizes)]), rng.choice([999, sum(sizes)])
    density = rng.choice(["ari", "geo", "susp", "compact"])
    blocks = detect(tuples, k=4, density=density, min_size=[low, least], max_size=[high, most]).blocks
    assert blocks
    for block in blocks:
        assert low <= sum(block.shape) <= high
        assert all(least.get(dim, 1) <= len(values) <= most.get(dim, 99) for dim, values in block.values.items())


def test_bounded_search_is_nearly_always_optimal_on_tiny_tensors():
    ratios = []
    for seed in range(30):
        tuples = [*random_tuples(seed, order=2, most_values=5, most_tuples=40), ((0, 0), 1), ((1, 1), 1), ((2, 2), 1)]
        optimum = literal.best_density(tuples, ARI, lambda sizes: sum(sizes) == 5)
        ratios.append(detect(tuples, k=1, density="ari", min_size=5, max_size=5).blocks[0].density / optimum)
    assert max(ratios) == 1
    assert min(ratios) > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--min-size", "a=3"], "'a' has only 2 values"),
        (["--min-size", "b=3", "--max-size", "b=2"], "is more than --max-size b=2"),
        (["--max-size", "1"], "needs at least 2 values"),
        (["--min-size", "b=3", "--max-size", "3"], "needs at least 4 values"),
        (["--min-size", "5", "--max-size", "b=2"], "at most 4 values"),
        (["--min-size", "4", "--max-size", "3"], "is more than --max-size 3"),
        (["--min-size", "c=1"], "not one of the dimensions"),
        (["--min-size", "few"], "must be a whole number"),
        (["--min-size", "3", "--method", "paper"], "no size bounds"),
        (["--density", "compact", "--alpha", "2"], "derives α"),
    ],
)
def test_bounds_that_cannot_be_met(options, message, tmp_path, refused):
    log = write_rows(tmp_path / "log.csv", [["a", "b"], [1, 1], [1, 2], [2, 3]])
    assert message in refused("detect", log, "--dims", "a,b", *options)


def busy_log(rows=30_000):
    """Users rate in long sessions, so the natural core is far heavier than a ring."""
    rng = np.random.default_rng(0)
    user = (400 * rng.random(rows) ** 1.5).astype(int)
    day = (user * 7 + rng.integers(3, size=rows)) % 90
    film = (900 * rng.random(rows) ** 2).astype(int)
    return pa.table({"user": user, "film": film, "day": day, "stars": rng.integers(1, 6, rows), "note": ["x"] * rows})


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_finds_the_rings_that_peeling_misses(ending, tmp_path, cli):
    log, planted, truth = tmp_path / "log.parquet", tmp_path / f"planted.{ending}", tmp_path / "truth.json"
    pq.write_table(busy_log(), log)
    dims = ["--dims", "user,film,day,stars"]
    assert cli("inject", log, planted, *dims, "--shapes", "15x15x1x1,20x20x1x1,30x30x1x1", "--truth", truth).status == 0

    def recall(*options):
        cli("detect", planted, *dims, "-k", 3, *options, "--out", tmp_path / "result", "--overwrite")
        return json.loads(cli("evaluate", tmp_path / "result", "--truth", truth, "--json").out)["recall"]

    assert (recall("--method", "paper"), recall("--density", "compact")) == (0, 1)
    result = dc.load(tmp_path / "result")
    assert result.rows == 30_000 + 15**2 + 20**2 + 30**2
    assert result.options["alpha"] == pytest.approx(np.prod(result.cardinalities) / result.rows / 3)
    assert "30 × 30 × 1 × 1: block 1" in cli("evaluate", tmp_path / "result", "--truth", truth).out


def test_inject_heeds_buckets_measures_and_fill(tmp_path, cli, refused):
    rows = [[f"u{n % 9}", f"2024-05-{n % 20 + 1:02d} 10:{n:02d}", 2, "kept"] for n in range(60)]
    log = write_rows(tmp_path / "log.csv", [["user", "time", "n", "other"], *rows])
    call = ["inject", log, tmp_path / "out.csv", "--dims", "user,time", "--measure", "n", "--bucket", "time=1d"]
    call += ["--truth", tmp_path / "truth.json"]
    assert "has only 9" in refused(*call, "--shapes", "10x1")
    assert "needs 2 sizes" in refused(*call, "--shapes", "3x3x1")
    assert cli(*call, "--shapes", "5x4", "--fill", 0.5).status == 0
    (block,) = json.loads((tmp_path / "truth.json").read_text())["blocks"]
    lines = [line.replace('"', "").split(",") for line in (tmp_path / "out.csv").read_text().splitlines()]
    assert lines[1:61] == [list(map(str, row)) for row in rows]
    assert (len(lines), block["mass"], block["shape"]) == (71, 10, [5, 4])
    for user, time, measure, other in lines[61:]:
        assert (user in block["values"]["user"], time[:10] + "T00:00:00" in block["values"]["time"]) == (True, True)
        assert (measure, other) == ("1", "")


@pytest.mark.parametrize(("planted", "recall"), [(range(2), 1), (range(1), 0), (range(9, 12), 0)])
def test_a_planted_block_must_be_held_and_not_hidden(planted, recall, tmp_path, cli):
    dc.detect(pa.table({"a": range(10)}), "a", k=1, out=tmp_path / "result")
    (tmp_path / "truth").write_text(
        json.dumps({"format": 1, "dims": ["a"], "blocks": [{"values": {"a": list(planted)}}]})
    )
    assert (
        json.loads(cli("evaluate", tmp_path / "result", "--truth", tmp_path / "truth", "--json").out)["recall"]
        == recall
    )
