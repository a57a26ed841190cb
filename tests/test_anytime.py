"""Gains, running times and ranks, against every value that the objective returned."""

import math
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vineda
from helpers import Recorded
from vineda import experiments, plots
from vineda._archive import archive
from vineda.experiments import External, Problem

BOX = [(-5, 5)] * 2


def run(algorithms, problems, runs=1, **options):
    return experiments.run(algorithms, problems, runs, workers=1, **options)


def bowl(x):
    return ((x - 1) ** 2).sum(axis=-1)


def improvements(values):
    best, found = math.inf, []
    for nfev, value in enumerate(values, 1):
        if value < best:
            found.append((nfev, best := value))
    return found


def gains(results):
    return [(row["nfev"], row["fun"]) for row in results.curves()]


def scripted(*scripts):
    """On `identity`, its runs see these values, in turn."""
    left = iter(scripts)
    return External(lambda fun, *_: [fun([value]) for value in next(left)])


def identity(**settings):
    return Problem(lambda x: x[0], [(-1e9, 1e9)], **{"max_evals": 10**5, "optimum": 0, **settings})


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("vectorized", [False, True])
def test_gains_are_the_improvements_in_what_fun_returned(method, vectorized, sign):
    fun = Recorded(lambda x: sign * np.where(x[..., 0] > 4, np.nan, bowl(x)))
    sense = "min" if sign > 0 else "max"
    results = run(method, Problem(fun, BOX, max_evals=400, vectorized=vectorized, sense=sense))
    values = sign * fun.fun(np.vstack(fun.calls))
    assert gains(results) == [(nfev, sign * value) for nfev, value in improvements(values)]


@pytest.mark.parametrize(
    "settings",
    [
        {"constraints": LinearConstraint([1, 1], 3)},
        {"constraints": NonlinearConstraint(sum, 3, 99, keep_feasible=True)},
        {"constraints": NonlinearConstraint(sum, 3, 99, keep_feasible=True), "integrality": True},
    ],
)
@pytest.mark.parametrize("method", ["auto", vineda.UMDA(20)])
def test_infeasible_points_are_no_gains_even_in_a_thinned_archive(monkeypatch, method, settings):
    monkeypatch.setattr(archive, "MOST_ROWS", 200)
    fun = Recorded(lambda x: bowl(x + 1e-3))
    results = run(method, Problem(fun, BOX, max_evals=500, **settings))
    values = np.where(fun.points.sum(axis=1) >= 3, fun.fun(fun.points), np.nan)
    assert gains(results) == improvements(values)
    assert gains(results)[-1][1] == results.records()[0]["fun"]


def test_a_run_without_a_feasible_point_has_no_gap_and_ranks_last():
    problem = Problem(bowl, BOX, max_evals=4, optimum=0, constraints=LinearConstraint([1, 0], 4.99))
    corner = External(lambda fun, *_: fun([5, 5]))
    results = run({"infeasible": vineda.UMDA(4), "poor": corner}, problem, 3)
    assert min(r["fun"] for r in results.records()[:3]) < 32
    assert [row["gap_mean"] for row in results.summary()] == [math.inf, 32]
    assert results.compare("poor", "infeasible").probability == 1
    assert results.ranks()[0]["algorithm"] == "poor"


@pytest.mark.parametrize(
    "settings", [{"timeout": 60}, {"on_error": "skip"}, {"on_error": "skip", "vectorized": True}]
)
def test_gains_are_exact_with_a_timeout_and_with_failures(settings):
    def fun(x):
        assert "timeout" in settings or (x[..., 0] < 3).all()
        return bowl(x)

    problem = Problem(fun, BOX, max_evals=60, **settings)
    results = run(vineda.UMDA(30), problem)
    again = problem.solve(vineda.UMDA(30), results.records()[0]["seed"])
    assert again.nfail or "timeout" in settings
    assert gains(results) == improvements(again.evaluations["value"])


def test_a_lucky_draw_is_no_gain_under_noise(rng):
    draws = []
    problem = Problem(
        lambda x: draws.append(bowl(x) + rng.normal()) or draws[-1], BOX, max_evals=900, noisy=True
    )
    results = run("auto", problem)
    assert gains(results)[-1][1] == results.records()[0]["fun"] > min(draws) + 1


def test_a_long_row_of_gains_keeps_the_first_hit_of_each_level():
    values = np.geomspace(1e3, 1e-9, 6000)
    results = run(scripted(values), identity(target=3.3e-9))
    assert len(results.curves()) < 1500
    targets = [*10 ** (np.arange(40, -160, -1) / 20), 3.3e-9]
    hits = [np.argmax(values <= target) + 1 for target in targets]
    assert [row["ert"] for row in results.ert(targets)] == hits
    assert set(gains(results)) < set(improvements(values))


def test_ert_and_ecdf_of_known_runs():
    results = run(scripted([9, 5, 7, 0.5], [20, 3, 3, 3, 3, 2]), identity(), 2)
    table = results.ert([10, 4, 1, 0.1])
    assert [(row["successes"], row["ert"]) for row in table] == [
        (2, (1 + 2) / 2),
        (2, (4 + 2) / 2),
        (1, 4 + 6),
        (0, math.inf),
    ]
    steps = [(row["budget"], row["share"]) for row in results.ecdf([10, 4, 1, 0.1])]
    assert steps == [(1, 1 / 8), (2, 3 / 8), (4, 5 / 8), (6, 5 / 8)]
    line = plots.ecdf(results, [10, 4, 1, 0.1]).lines[0]
    plt.close("all")
    assert line.get_xydata()[1:-1].tolist() == [list(step) for step in steps]
    with pytest.raises(ValueError, match=r"has none.*optimum="):
        run(scripted([1]), identity(optimum=None)).ecdf()
    with pytest.raises(ValueError, match="targets is -1"):
        results.ert([-1])


def test_instances_pool_by_their_gaps_and_each_function_weighs_the_same():
    problems = {
        "a1": identity(group="a", optimum=100),
        "a2": identity(group="a", optimum=-50),
        "b": Problem(lambda x: -x[0], BOX, max_evals=9, optimum=0, sense="max"),
    }
    points = iter([[101], [-47], [0.5, 0]])
    results = run({"x": External(lambda fun, *_: fun(next(points)))}, problems)
    rows = [(row["problem"], row["runs"], row["gap_mean"]) for row in results.summary()]
    assert rows == [("a", 2, 2), ("b", 1, 0.5)]
    assert [row["share"] for row in results.ecdf(2, budgets=[0.5, 1])] == [0.5, 0.75]
    assert results.table(problems="a2") == [{"problem": "a2", "x": 3}]


def test_a_run_without_a_target_is_no_success_for_ert():
    (row,) = run("auto", Problem(bowl, BOX, optimum=0)).summary()
    assert (row["successes"], row["ert"]) == (1, math.inf)


@pytest.fixture
def scores(rng):
    """Problems by algorithms, with ties, and the study in which they are the final gaps."""
    table = rng.integers(1, 6, (9, 4)) + np.arange(4.0)
    algorithms = {name: scripted(*table[:, [k]]) for k, name in enumerate("ABCD")}
    return table, run(algorithms, {f"p{k}": identity() for k in range(len(table))})


def test_ranks_and_tests_are_scipys(scores):
    table, results = scores
    means = stats.rankdata(table, axis=1).mean(axis=0)
    assert {row["algorithm"]: row["rank"] for row in results.ranks()} == pytest.approx(
        dict(zip("ABCD", means, strict=True))
    )
    assert results.friedman() == pytest.approx(tuple(stats.friedmanchisquare(*table.T)))
    pairs = pd.DataFrame(results.pairwise())
    first, second = (means[pairs[key].map("ABCD".index)] for key in ("first", "second"))
    pvalues = 2 * stats.norm.sf(abs(first - second) / math.sqrt(4 * 5 / (6 * 9)))
    assert pairs.pvalue.tolist() == pytest.approx(pvalues)
    assert (pairs.better == pairs["first"]).tolist() == (first < second).tolist()
    # Holm's procedure is the closure of Bonferroni's test.
    subsets = [pvalues[[k for k in range(6) if mask >> k & 1]] for mask in range(1, 64)]
    closed = [min(max(len(s) * s.min() for s in subsets if p in s), 1) for p in pvalues]
    assert pairs.holm.tolist() == pytest.approx(closed)


def test_on_one_problem_the_pairs_are_tested_by_their_runs(rng):
    values = rng.random((3, 8, 1)) + np.array([0, 0.3, 0.6])[:, None, None]
    results = run(dict(zip("ABC", (scripted(*v) for v in values), strict=True)), identity(), 8)
    expected = [stats.mannwhitneyu(values[j], values[k]).pvalue.item() for j, k in ((0, 1), (0, 2))]
    assert [row["pvalue"] for row in results.pairwise()[:2]] == pytest.approx(expected)
    with pytest.raises(ValueError, match="two problems"):
        results.friedman()


def test_runs_that_reach_the_target_tie_in_the_table_and_rank_by_speed():
    algorithms = {"deep": scripted([5, 1e-9]), "fast": scripted([1e-4]), "none": scripted([1])}
    results = run(algorithms, {"p": identity(target=1e-3)})
    assert results.table() == [{"problem": "p", "deep": 1e-3, "fast": 1e-3, "none": 1}]
    assert results.table().to_markdown().count("**0.001**") == 2
    assert results.table("ert") == [{"problem": "p", "deep": 2, "fast": 1, "none": math.inf}]
    assert [row["algorithm"] for row in results.ranks()] == ["fast", "deep", "none"]


def test_the_latex_table_has_the_best_in_bold(tmp_path):
    algorithms = {"(μ,λ)_mean": scripted([79.481], [2]), "50% & #": scripted([79.484], [3])}
    problems = {"[low]": identity(optimum=None), "high": identity(optimum=None, sense="max")}
    text = run(algorithms, problems).table().to_latex(tmp_path / "table.tex")
    assert [
        [cell.replace("\\", "").strip() for cell in line.split(" & ")]
        for line in text.split("\n")[4:6]
    ] == [
        ["{[}low{]}", "textbf{79.481}", "79.484"],
        ["high", "2", "textbf{3}"],
    ]
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    document = r"\documentclass{article}\begin{document}\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(document)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
