import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize

import vineda
from helpers import Recorded
from vineda import benchmarks, maximize, minimize

BOX = [(-5, 5)] * 3
CENTRE = np.array([1.0, -0.5, 0.25])


def bowl(x):
    return ((x - CENTRE) ** 2).sum(axis=-1)


def outcome(result):
    return result.x.tolist(), result.fun, result.nfev, result.history.tolist()


def test_every_method_reaches_a_target(method):
    fun = Recorded(bowl)
    result = minimize(fun, BOX, method=method, seed=0, target=1e-8)
    assert (result.success, result.stop) == (True, "target")
    assert result.fun == bowl(result.x) == bowl(fun.points).min() <= 1e-8
    assert (result.nfev, result.nit) == (len(fun.calls), len(result.history))
    assert result.history.fun[-2] > 1e-8
    assert result.model.sample(500, seed=0).mean(axis=0) == pytest.approx(CENTRE, abs=1e-2)
    assert pickle.loads(pickle.dumps(result)).model == result.model


def test_a_run_without_limits_ends_by_itself(method):
    result = maximize(lambda x: 7 - bowl(x), BOX, method=method, seed=0, vectorized=True)
    assert (result.success, result.stop) == (True, "converged")
    assert result.x == pytest.approx(CENTRE, abs=1e-4)


def test_noise_and_slopes_end_without_success(method, rng):
    noise = minimize(lambda x: rng.random(len(x)), BOX, method=method, seed=0, vectorized=True)
    assert not noise.success
    missed = minimize(bowl, BOX, method=method, seed=0, target=-1, vectorized=True)
    assert not missed.success
    assert "not reached" in missed.message


def test_every_way_to_evaluate_gives_the_same_run(method):
    def run(fun=bowl, **options):
        return outcome(minimize(fun, BOX, method=method, seed=3, max_evals=600, **options))

    with ThreadPoolExecutor(2) as pool:
        assert run() == run(vectorized=True) == run(workers=map) == run(workers=pool)
    assert run() == run(lambda x, c: ((x - c) ** 2).sum(), args=(CENTRE,))
    optimizer = vineda.Optimizer(BOX, method, np.random.default_rng(3), max_evals=600)
    while not optimizer.stop:
        optimizer = pickle.loads(pickle.dumps(optimizer))
        points = optimizer.ask()
        optimizer.tell(points, bowl(points))
        assert optimizer.result.nfev
    assert outcome(optimizer.result) == run()


@pytest.mark.parametrize("vectorized", [False, True])
def test_processes_take_lambdas(vectorized):
    def run(workers):
        options = {"seed": 1, "max_evals": 300, "vectorized": vectorized, "workers": workers}
        return outcome(minimize(lambda x: abs(x).sum(axis=-1), BOX, **options))

    assert run(2) == run(1)


def test_limits_say_why_they_stopped(method):
    assert minimize(bowl, BOX, method=method, max_generations=3).nit == 3
    timed = minimize(bowl, BOX, method=method, max_time=0)
    assert (timed.stop, timed.nit, timed.success) == ("max_time", 1, False)


def test_a_callback_sees_each_generation_and_can_stop(method):
    states = []
    result = minimize(bowl, BOX, method=method, callback=lambda s: states.append(s) or s.nit == 4)
    assert (result.stop, [len(state.history) for state in states]) == ("callback", [1, 2, 3, 4])
    assert (states[1].values == bowl(states[1].population)).all()
    assert states[0].model != states[3].model == result.model


def test_progress_goes_to_stderr(capsys):
    minimize(bowl, BOX, max_evals=200, progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "200/200" in printed.err) == ("", True)


@pytest.mark.parametrize("rows", [1, 5, 400])
def test_x0_is_evaluated_first(method, rng, rows):
    fun, x0 = Recorded(bowl), rng.uniform(-2, 2, (rows, 3))
    assert minimize(fun, x0=x0.squeeze(), method=method, seed=0, target=1e-6).success
    assert (fun.points[:rows] == x0).all()


def test_tell_takes_own_points_and_short_batches(method, rng):
    optimizer = vineda.Optimizer(BOX, method, seed=0, target=1e-6, max_evals=30_000)
    own = rng.uniform(-5, 5, (20, 3))
    optimizer.tell(own, bowl(own))
    assert optimizer.result.fun == bowl(own).min()
    while not optimizer.stop:
        points = optimizer.ask()
        points = np.vstack([points[: len(points) * 2 // 3], rng.uniform(-5, 5, 3)])
        optimizer.tell(points[:1], bowl(points[:1]))
        optimizer.tell(points[1:], bowl(points[1:]))
    assert optimizer.result.success


def test_a_refused_tell_loses_nothing():
    optimizer, twin = (vineda.Optimizer(BOX, seed=0) for _ in range(2))
    points, _ = optimizer.ask(), twin.ask()
    for bad, word in [
        ((points, [1]), "values"),
        ((points * 99, bowl(points)), "bounds"),
        ((points.T[:, :2], [1]), "points"),
    ]:
        with pytest.raises(ValueError, match=word):
            optimizer.tell(*bad)
    for each in (optimizer, twin):
        each.tell(points, bowl(points))
    assert (optimizer.ask() == twin.ask()).all()


def test_integers(method):
    fun, centre = Recorded(lambda x: ((x - centre) ** 2).sum()), np.array([2.3, -9, 0.4, 3])
    result = minimize(
        fun, [(-4.5, 4.5)] * 4, method=method, seed=0, max_evals=8000, integrality=[1, 1, 0, 1]
    )
    whole = fun.points[:, [0, 1, 3]]
    assert (whole == whole.round()).all()
    assert (whole.min(), whole.max()) == (-4, 4)
    assert result.x == pytest.approx([2, -4, 0.4, 3], abs=1e-3)


@pytest.mark.parametrize(
    "constraint",
    [
        optimize.LinearConstraint([1, 1], 1, np.inf),
        optimize.NonlinearConstraint(lambda x: [x.sum(), x[0]], [1, -9], np.inf),
        [{"type": "ineq", "fun": lambda x, b: x.sum() - b, "args": (1,)}],
    ],
)
def test_constraints(method, constraint):
    budget = 900 if method == "auto" else 9000
    result = minimize(
        benchmarks.sphere, BOX[:2], method=method, seed=0, max_evals=budget, constraints=constraint
    )
    assert result.feasible
    assert result.x.sum() >= 1
    # The published models that learn dependence contract onto the edge before they reach 0.5.
    assert 0.5 <= result.fun < (0.5 + 1e-8 if method == "auto" else 1)


def test_an_infeasible_result_is_flagged(method):
    never = optimize.NonlinearConstraint(lambda x: x @ x, -np.inf, -1)
    result = minimize(
        bowl, BOX, method=method, seed=0, max_evals=3000, target=99, constraints=never
    )
    assert (result.success, result.feasible, "infeasible" in result.message) == (False, False, True)
    assert result.violation == pytest.approx(1, abs=0.05)


def test_scipy_can_call_it():
    seen = []
    result = optimize.minimize(
        lambda x, shift: bowl(x) + shift,
        np.zeros(3),
        args=(2,),
        method=vineda.scipy_method,
        bounds=optimize.Bounds(-3, 0.5),
        callback=lambda intermediate_result: seen.append(intermediate_result.fun),
        options={"seed": 0, "maxfev": 3000},
    )
    assert isinstance(result, optimize.OptimizeResult)
    assert result.x == pytest.approx([0.5, -0.5, 0.25], abs=1e-4)
    assert (result.nfev, seen[-1]) == (3000, result.fun)


@pytest.mark.parametrize(
    "wrong",
    [
        {"bounds": None},
        {"bounds": (-5, 5)},
        {"bounds": []},
        {"init_bounds": [(-9, 9)] * 3},
        {"init_bounds": BOX[:2]},
        {"method": "cmaes"},
        {"method": vineda.UMDA},
        {"seed": -1},
        {"seed": 0.5},
        {"max_evals": 0},
        {"max_evals": 10.5},
        {"max_generations": "9"},
        {"max_time": -1},
        {"target": np.nan},
        {"vectorized": "yes"},
        {"workers": 0},
        {"x0": [9, 9, 9]},
        {"x0": [0, 0]},
        {"callback": 3},
        {"integrality": [True]},
        {"constraints": lambda x: x},
        {"constraints": optimize.LinearConstraint([1, 1], 0, 1)},
        {"checkpoint": 3},
    ],
    ids=lambda wrong: "-".join(wrong),
)
def test_wrong_arguments_are_named_before_any_evaluation(wrong):
    fun = Recorded(bowl)
    with pytest.raises((ValueError, TypeError), match=next(iter(wrong))):
        minimize(fun, **{"bounds": BOX, **wrong})
    assert not fun.calls


@pytest.mark.parametrize(
    "wrong",
    [
        {"population": 1},
        {"margins": "beta"},
        {"families": ["plackett"]},
        {"families": []},
        {"truncation": "AICc"},
        {"max_trees": -1},
        {"order": "best"},
        {"order": [0, 1]},
        {"order": [0, 1, 1]},
        {"alpha": 2},
        {"selection": 0.3},
    ],
    ids=str,
)
def test_wrong_settings_are_named_before_any_evaluation(wrong):
    fun = Recorded(bowl)
    with pytest.raises((ValueError, TypeError), match=next(iter(wrong))):
        minimize(fun, BOX, method=vineda.CVEDA(**wrong))
    assert not fun.calls


def test_settings_are_immutable_values():
    families = ["normal"]
    method = vineda.DVEDA(50, families=families)
    families.append("frank")
    assert (
        {method}
        == {vineda.DVEDA(50, families=("normal",))}
        != {vineda.CVEDA(50, families=("normal",))}
    )
    for name in ("population", "families"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(method, name, 9)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("sphere", lambda x: x @ x),
        ("griewank", lambda x: 1 + x @ x / 4000 - np.prod(np.cos(x / np.sqrt([1, 2, 3, 4])))),
        (
            "ackley",
            lambda x: (
                -20 * np.exp(-0.1 * np.linalg.norm(x))
                - np.exp(np.cos(2 * np.pi * x).sum() / 4)
                + 20
                + np.e
            ),
        ),
        (
            "summation_cancellation",
            lambda x: 1 / (1e-5 + sum(abs(x[:k].sum()) for k in range(1, 5))),
        ),
        ("rastrigin", lambda x: 40 + (x * x - 10 * np.cos(2 * np.pi * x)).sum()),
        ("rosenbrock", optimize.rosen),
    ],
)
def test_benchmarks_follow_their_definitions(rng, name, formula):
    benchmark, points = getattr(benchmarks, name), rng.normal(size=(5, 4))
    assert benchmark(points) == pytest.approx([formula(x) for x in points], rel=1e-12)
    assert benchmark([float(name == "rosenbrock")] * 4) == benchmark.optimum
