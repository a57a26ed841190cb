"""Outside optimisers, suites, factories, sweeps and a user's own figures."""

import contextlib
import copy
import pickle
import threading
from dataclasses import replace

import cocoex
import ioh
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import vineda
from helpers import Recorded
from vineda import experiments, parts
from vineda.experiments import External, Problem

BOX = [(-5, 5)] * 2


def run(algorithms, problems, runs=1, workers=1, **options):
    return experiments.run(algorithms, problems, runs, workers=workers, **options)


def bowl(x):
    return ((x - 1) ** 2).sum(axis=-1)


def stubborn(fun, bounds, max_evals, seed):
    """It swallows errors, evaluates batches, and leaves the bounds."""
    np.random.RandomState(seed)
    rng, fun = np.random.default_rng(seed), copy.deepcopy(fun)
    while True:
        with contextlib.suppress(Exception):
            fun(1.5 * rng.uniform(*np.transpose(bounds), (7, len(bounds))))


@pytest.mark.parametrize("sense", ["min", "max"])
def test_an_outside_optimiser_ends_at_the_budget_or_the_very_hit(sense):
    fun, sign = Recorded(bowl), 1 if sense == "min" else -1
    problem = Problem(fun, BOX, max_evals=100, sense=sense, integrality=[True, False])
    (record,) = run(External(stubborn), problem).records()
    values = sign * bowl(fun.points)
    assert (record["nfev"], len(values), record["success"]) == (100, 100, False)
    assert (sign * record["fun"], record["x"]) == (values.min(), [*fun.points[values.argmin()]])
    assert (abs(fun.points).max(), (fun.points[:, 0] % 1).any()) == (5, False)
    (record,) = run(External(stubborn), replace(problem, target=record["fun"])).records()
    assert (record["nfev"], record["success"]) == (values.argmin() + 1, True)


def test_scipy_runs_in_a_study_as_it_does_alone():
    def solve(fun, bounds, max_evals, seed):
        return optimize.minimize(fun, [3, 4], method="Nelder-Mead", bounds=bounds)

    alone = solve(optimize.rosen, BOX, None, None)
    (record,) = run(External(solve), Problem(optimize.rosen, BOX, max_evals=999)).records()
    assert (record["nfev"], record["fun"], record["stop"]) == (alone.nfev, alone.fun, "returned")


@pytest.mark.parametrize("kept", [False, True])
def test_an_outside_optimiser_wins_nothing_with_an_infeasible_point(kept):
    fun, limit = Recorded(bowl), optimize.LinearConstraint([1, 0], 3, keep_feasible=kept)
    problem = Problem(fun, BOX, max_evals=9, target=0.5, constraints=limit)
    (record,) = run(External(lambda f, *_: f([[1, 1], [3, 1]])), problem).records()
    assert (record["fun"], record["success"], len(fun.calls)) == (4, False, 2 - kept)


@pytest.mark.parametrize("settings", [{}, {"timeout": 60}])
def test_a_failure_costs_an_outside_optimiser_one_evaluation(settings):
    seen, points = [], [[0], [np.nan], [2], [4]]
    problem = Problem(lambda x: 1 / float(x[0]), [(0, 4)], max_evals=9, on_error="skip", **settings)
    (record,) = run(External(lambda fun, *_: seen.extend(fun(points))), problem).records()
    assert seen == [np.inf, np.inf, 0.5, 0.25]
    assert (record["nfev"], record["nfail"], record["error"]) == (4, 1, None)


def test_an_outside_optimiser_gets_numbers_for_named_variables():
    space = {"n": vineda.Integer(0, 3), "word": vineda.Choice(["three", "one"])}
    problem = Problem(lambda p, k: k * p["n"] + len(p["word"]), space, max_evals=99, args=(2,))
    (record,) = run(External(stubborn), problem).records()
    assert (record["fun"], record["params"]) == (3, {"n": 0, "word": "one"})


@pytest.mark.parametrize(
    ("solve", "fun", "error"),
    [
        (stubborn, lambda x: 1 / 0, "ZeroDivisionError"),
        (lambda *_: None, bowl, "without calling fun"),
        (lambda fun, *_: fun([1, 2, 3]), bowl, "shape (2,)"),
        (lambda fun, *_: pickle.dumps(fun), bowl, "make solve serial"),
    ],
)
def test_an_outside_optimisers_faults_are_the_runs_error(solve, fun, error):
    (record,) = run(External(solve), Problem(fun, BOX, max_evals=9, target=1e9)).records()
    assert (error in record["error"], record["success"]) == (True, False)


def test_a_suite_is_cocos_own():
    problems = experiments.suite("bbob", functions=[7, 21], dims=[2, 5], instances=[3], budget=9.5)
    observed = cocoex.Suite("bbob", "instances: 3", "dimensions: 2,5 function_indices: 7,21")
    for problem, theirs in zip(problems.values(), observed, strict=True):
        x = np.linspace(-1, 2, theirs.dimension)
        assert pickle.loads(pickle.dumps(problem)).fun(x) == theirs(x)
        assert problem.fun(np.asfortranarray([x, x])).tolist() == [theirs(x)] * 2
        assert problem.max_evals == round(9.5 * theirs.dimension)
        twin = ioh.get_problem(theirs.id_function, 3, theirs.dimension)
        assert problem.optimum == pytest.approx(twin.optimum.y)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_factory_gives_each_run_a_fresh_problem(tmp_path, workers):
    def make():
        own, lock = ioh.get_problem(8, 1, 2), threading.Lock()

        def fun(x):
            assert own.state.evaluations < 30 + lock.locked()
            return own(x)

        return Problem(fun, BOX, max_evals=30, optimum=own.optimum.y)

    algorithms, path = ["auto", External(stubborn)], tmp_path / "s.db"
    run(algorithms, make, 2, workers, path=path)
    records = run(algorithms, make, 3, workers, path=path).records()
    assert [(r["nfev"], r["error"]) for r in records] == [(30, None)] * 6


def test_a_sweeps_values_are_columns_and_paired_runs_start_alike():
    algorithms = experiments.sweep(
        vineda.UMDA(10), margins=["normal", "kernel"], selection=[parts.Truncation(0.5)]
    )
    algorithms["outside"] = External(stubborn)
    problems = experiments.sweep(
        lambda dim: Problem.benchmark("sphere", dim, max_evals=10), dim=np.array([2, 3])
    )
    results = run(algorithms, problems, 2, paired=True)
    frame = pd.DataFrame(results.records())
    assert (frame.x.map(len) == frame.dim).all()
    assert frame.groupby(["problem", "run"]).seed.nunique().tolist() == [1] * 4
    firsts = frame.dropna(subset="margins").pivot(index="seed", columns="margins", values="fun")
    assert (len(firsts), firsts.normal.tolist()) == (4, firsts.kernel.tolist())
    assert results.summary()[0]["selection"] == "Truncation(share=0.5)"
    assert {row.get("margins") for row in results.ranks()} == {"normal", "kernel", None}
    assert len({r["seed"] for r in run(algorithms, problems, 2).records()}) == 12


def test_a_sweeps_names_show_only_the_settings_that_hold():
    names = experiments.sweep(vineda.UMDA(20, "kernel"), population=[10])
    assert list(names) == ["UMDA(margins=kernel, population=10)"]


def test_figures_are_recorded_in_each_generation(tmp_path):
    def families(result):
        return {"families": [e.copula.family for t in result.model.copula.trees for e in t]}

    method, path, states = vineda.CVEDA(60), tmp_path / "s.db", []
    problem = Problem.benchmark("summation_cancellation", 3, max_evals=240)
    seed = run(method, problem, path=path, record=families, workers=2).records()[0]["seed"]
    problem.solve(method, seed, callback=states.append)
    rows = experiments.load(path).generations()
    assert [(r["nfev"], r["families"]) for r in rows] == [
        (state.nfev, families(state)["families"]) for state in states
    ]
    assert any(row["families"] for row in rows)
    assert run(method, problem, path=path, record=families).generations() == rows
    with pytest.raises(ValueError, match="other figures"):
        run(method, problem, path=path, record=lambda result: {"families": []})
    run(method, problem, 2, path=path)
    with pytest.raises(ValueError, match="without record"):
        run(method, problem, 2, path=path, record=families)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: External(bowl), "four arguments"),
        (lambda: run({"a": stubborn}, "sphere"), "External"),
        (lambda: run(External(stubborn), Problem(bowl, BOX)), "max_evals"),
        (lambda: run(External(stubborn), Problem(bowl, BOX, max_evals=9, noisy=True)), "luckiest"),
        (lambda: run("umda", bowl), "without arguments"),
        (lambda: run("umda", lambda: bowl), "factory must return"),
        (lambda: run("umda", "sphere", shard=(3, 3)), "index in shard"),
        (lambda: run("umda", "sphere", shard="0/3"), "shard"),
        (lambda: experiments.suite("cec"), "name"),
        (lambda: experiments.suite(functions=[25]), "functions"),
        (lambda: experiments.suite(dims=[80]), "dims"),
        (lambda: experiments.suite(instances=[]), "instances"),
        (lambda: experiments.sweep("umda", populaton=[9]), "did you mean 'population'"),
        (lambda: experiments.sweep(vineda.UMDA, populaton=[9]), "did you mean 'population'"),
        (lambda: experiments.sweep(External(stubborn), size=[9]), "function that makes one"),
        (lambda: run([experiments.sweep("umda", population=[9]), "auto"], "sphere"), "join dicts"),
        (lambda: experiments.sweep(vineda.UMDA, margins="kernel"), "margins must be a sequence"),
        (lambda: experiments.sweep(vineda.UMDA, population=[9, 9]), "both read"),
        (lambda: experiments.sweep(lambda seed: "umda", seed=[1]), "column"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
