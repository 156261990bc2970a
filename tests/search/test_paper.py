"""--method paper is the paper's algorithm."""

import json
import math
import random

import pyarrow as pa
import pytest

import dcube_spark as dc
import literal
from dcube_spark.search.dense.verdict import Judge, Verdict
from support import as_found, as_table, case_name, columns_of, expected_cases, random_tuples, run_dcube, shared


def paper(tuples, **options):
    return dc.detect(as_table(tuples), **columns_of(tuples), method="paper", **options)


@pytest.mark.slow
@pytest.mark.parametrize("case", expected_cases("paper.json"), ids=case_name)
def test_gives_the_blocks_of_the_authors_program(case, prepared):
    shared("expected/paper.json")
    options = {name: case[name] for name in ("density", "policy", "theta")}
    result = dc.detect(prepared(case["data"]), k=3, method="paper", **options)
    blocks = sorted(result.blocks, key=lambda block: block.found)
    assert [(list(b.shape), b.mass) for b in blocks] == [(b["shape"], b["mass"]) for b in case["blocks"]]
    assert [b.density for b in blocks] == pytest.approx([b["density"] for b in case["blocks"]], rel=1e-13)


@pytest.mark.slow
def test_darpa_from_the_command_line_with_no_java():
    arguments = ["detect", shared("data/darpa.zip"), "--dims", "1,2,3", "-k", 5, "--method", "paper"]
    table = run_dcube(*arguments, env={"PATH": ""}).stdout
    assert table.splitlines()[3].split()[:6] == ["1", "8.15", "×", "stands", "out", "1,522,644"]
    assert "010.020.030.040 (1,023,031)" in table
    assert "07/17/1998-09:54" in table
    result = json.loads(run_dcube(*arguments, "--json").stdout)
    assert (result["rows"], result["cardinalities"]) == (4_554_344, [9484, 23398, 46572])
    # The third block that the authors' program finds is only the fourth densest.
    assert [(block["rank"], block["found"]) for block in result["blocks"] if block["mass"] == 559_586] == [(4, 3)]


@pytest.mark.quick_cases(100)
@pytest.mark.parametrize("seed", range(300))
def test_agrees_with_the_literal_transcription(seed):
    rng = random.Random(seed)
    tuples = random_tuples(seed, order=rng.choice([None] * 9 + [10, 12]))
    name, alpha = rng.choice(["ari", "geo", "susp", "es"]), rng.choice([0.5, 1, 10])
    policy, theta, k = rng.choice(["density", "cardinality"]), rng.choice([1, 1, 1.1, 2, 7]), rng.choice([1, 4, 20])
    expected, _ = literal.d_cube(tuples, k, literal.measure_named(name, alpha), policy, theta)
    assert as_found(paper(tuples, k=k, density=name, alpha=alpha, policy=policy, theta=theta)) == expected


@pytest.mark.parametrize("seed", range(30))
def test_a_users_density_has_its_ties_cut_by_value(seed):
    def near_five_values(mass, sizes, total_mass, total_sizes):
        return mass / (1 + (sum(sizes) - 5) ** 2)

    tuples = random_tuples(seed, order=2, most_values=12, most_mass=1)
    expected, _ = literal.d_cube(tuples, 3, near_five_values, "density", 1)
    random.Random(seed).shuffle(tuples)
    assert as_found(paper(tuples, k=3, density=near_five_values)) == expected


@pytest.mark.parametrize("policy", ["density", "cardinality"])
@pytest.mark.parametrize("seed", range(3))
def test_a_chain_that_loses_its_ends_in_each_pass_gives_the_papers_blocks(seed, policy):
    rng = random.Random(seed)
    chain = [((a, a + step, c), 8) for a in range(60) for step in (0, 1) for c in range(2)]
    tuples = chain + [((rng.randrange(25, 35), rng.randrange(25, 35), rng.randrange(2)), 1) for _ in range(seed)]
    expected, _ = literal.d_cube(tuples, 2, literal.measure_named("geo"), policy, 1)
    assert as_found(paper(tuples, k=2, density="geo", policy=policy)) == expected


def test_a_density_that_gives_no_number_is_an_error():
    with pytest.raises(dc.InputError, match="must return a number, but gave nan"):
        paper(random_tuples(1), density=lambda *_: math.nan)


@pytest.mark.parametrize("seed", range(12))
def test_does_not_depend_on_order_parts_threads_or_memory(seed):
    tuples = random_tuples(seed, order=3, most_values=40, most_tuples=1500)
    if seed % 2:
        tuples = [(cell, mass / 7) for cell, mass in tuples]
    expected = paper(tuples, k=12).to_json()
    random.Random(seed).shuffle(tuples)
    for options in ({"part_size": 61, "threads": 3}, {"part_size": 200, "memory": "1KB"}, {"threads": 1}):
        assert paper(tuples, k=12, **options).to_json() == expected


@pytest.mark.parametrize("seed", range(40))
def test_is_within_theta_n_of_the_optimum(seed):
    order, theta = 2 + seed % 2, [1, 1.5, 3][seed % 3]
    tuples = random_tuples(seed, order, most_values=4, most_tuples=25)
    optimum = literal.best_density(tuples, literal.measure_named("ari"))
    found = paper(tuples, k=1, density="ari", policy="cardinality", theta=theta).blocks[0].density
    assert optimum / (theta * order) <= found <= optimum


@pytest.mark.parametrize("theta", [1, 1.5, 2, 4])
@pytest.mark.parametrize("policy", ["density", "cardinality"])
def test_passes_keep_to_lemma_1(theta, policy, monkeypatch):
    monkeypatch.setattr(Judge, "__call__", lambda *_: Verdict(0, False))  # Its passes are not the paper's.
    # Masses that grow by a steady factor make each pass remove as few values as it can.
    tuples = [((n, n * 7 % 50, n % 3), int(1.3**n)) for n in range(120)]
    result = paper(tuples, k=1, theta=theta, policy=policy)
    largest = max(result.cardinalities)
    bound = 3 * (largest if theta == 1 else min(math.log(largest, theta), largest))
    _, (iterations,) = literal.d_cube(tuples, 1, literal.measure_named("geo"), policy, theta)
    # Two passes are not iterations: one measures the block, and one gathers its tuples.
    assert 0 < result.run["passes"] - 2 <= min(bound, iterations)


def test_returns_fewer_blocks_when_the_mass_runs_out():
    with pytest.warns(dc.DCubeWarning, match="found only 1 of the 5 blocks"):
        assert [block.mass for block in paper([((0, 0), 4), ((1, 1), 0)], k=5).blocks] == [4]
    with pytest.warns(dc.DCubeWarning, match="found only 0"):
        assert paper([((0, 0), 0)]).blocks == []


def test_masses_past_2_to_the_53_are_exact():
    tuples = [((0, 0), 2**60 + 1), ((0, 0), 2**31 + 1), ((0, 1), 2**60 + 3), ((1, 2), 5)]
    result = paper(tuples, k=1)
    assert (result.blocks[0].mass, result.mass) == (2**61 + 2**31 + 5, 2**61 + 2**31 + 10)


def test_a_total_past_2_to_the_63_is_refused():
    with pytest.raises(dc.InputError, match="total mass is past the limit"):
        paper([((n,), 2**62) for n in range(4)])


@pytest.mark.parametrize("unit", [0.1, 0.001, 1e-9, 1234.5])
def test_a_real_measure_gives_the_blocks_of_its_whole_twin(unit):
    tuples = random_tuples(5, order=3, most_mass=50)
    whole = as_found(paper(tuples, k=3))
    real = as_found(paper([(cell, round(mass * unit, 12)) for cell, mass in tuples], k=3))
    assert [sets for sets, _, _ in real] == [sets for sets, _, _ in whole]
    assert [mass for _, mass, _ in real] == [round(mass * unit, 12) for _, mass, _ in whole]


def test_the_precision_of_a_real_measure_is_stated():
    result = dc.detect(pa.table({"a": [1, 2], "m": [1000 / 3, 2000 / 3 + 1]}), "a", "m", k=1)
    assert result.to_dict()["decimals"] == 11
    assert result.blocks[0].mass == 667.66666666667
