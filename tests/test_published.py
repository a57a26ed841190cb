import csv
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest

import vineda
from vineda import experiments
from vineda.experiments import _published
from vineda.experiments._published import agrees

ROWS = experiments.published_rows()


@pytest.mark.parametrize(
    "index", [0, 1, 3, 26, 39, 41, 44, 49, 58], ids=lambda k: ROWS[k].algorithm
)
def test_a_row_needs_its_published_evaluations(index):
    row = ROWS[index]
    records = experiments.run(row.method, row.problem, runs=8, workers=1).records()
    evals = [record["nfev"] for record in records if record["success"]]
    assert len(evals) >= 7
    assert sum(evals) / len(evals) == pytest.approx(row.evals_mean, rel=0.07)


def test_the_rows_are_those_of_the_file_in_order():
    text = files("vineda.experiments").joinpath("published_results.csv").read_text()
    assert len({(row.algorithm, row.problem_name) for row in ROWS}) == 62
    for row, fields in zip(ROWS, csv.DictReader(text.splitlines()), strict=True):
        assert type(row.method).__name__ == fields["algorithm"]
        assert row.method.population == int(fields["population"])
        assert row.problem.fun.name == fields["function"]
        assert row.problem.init_bounds[9] == (float(fields["lower"]), float(fields["upper"]))


def test_a_d_vine_solves_summation_cancellation_only_with_the_swap():
    row = ROWS[56]
    swapped = row.problem.solve(row.method, 0)
    assert swapped.success
    assert swapped.nfev == pytest.approx(row.evals_mean, rel=0.07)
    plain = replace(row.method, swap_rotated=False)
    assert not row.problem.solve(plain, 0, max_evals=swapped.nfev * 5 // 4).success


@pytest.mark.parametrize("kind", [vineda.CVEDA, vineda.DVEDA, vineda.RVEDA])
def test_the_swap_exchanges_the_arguments_of_the_selected_copulas(kind):
    rotated = vineda.PairCopula("clayton", 3, rotation=270)
    x = vineda.Vine([[(0, 1, rotated), (1, 2, rotated)]]).sample(500, seed=0)
    box = np.full(3, -np.inf), np.full(3, np.inf)
    plain, swapped = (
        kind(swap_rotated=swap).model(x, *box, np.random.default_rng(0)).copula.trees[0]
        for swap in (False, True)
    )
    assert any(edge.copula.rotation == 270 for edge in plain)
    assert swapped == tuple(edge._replace(copula=edge.copula.swapped()) for edge in plain)


def test_only_a_row_that_may_miss_by_chance_is_judged_again(monkeypatch):
    def quick(evals):
        problem = replace(ROWS[0].problem, target=1e9)
        changes = dict(algorithm=str(evals), evals_mean=evals, problem=problem)
        return replace(ROWS[0], method=vineda.UMDA(10), **changes)

    rows = [quick(10.0), quick(20.0), replace(quick(30.0), successes=10)]
    monkeypatch.setattr(_published, "published_rows", lambda: rows)
    table, results = experiments.reproduce([1], workers=1)
    assert [(row["successes"], row["match"]) for row in table] == [
        ("30/30", "yes"),
        ("300/300", "no"),
        ("30/30", "no"),
    ]
    assert [row["runs"] for row in results.summary()] == [30, 300, 30]
    for options, expected in [({"rejudge": False}, "30/30"), ({"runs": 5}, "5/5")]:
        assert experiments.reproduce([1], workers=1, **options)[0][1]["successes"] == expected


@pytest.mark.parametrize(
    ("published", "ours", "difference", "expected"),
    [
        (30, 26, 0.07, True),
        (30, 25, 0, False),
        (30, 30, -0.08, False),
        (0, 3, 0, True),
        (0, 4, 0, False),
        (24, 19, 9, True),
        (24, 10, 0, False),
    ],
)
def test_what_counts_as_a_match(published, ours, difference, expected):
    assert agrees(published, ours, 30, difference) is expected
