"""Noise is noticed, and what is reported is what was measured."""

import numpy as np
import pytest

import vineda
from helpers import Recorded
from vineda import maximize, minimize

BOX = [(-5, 5)] * 3


def bowl(x):
    return ((x - 1) ** 2).sum(axis=-1)


def test_noise_is_noticed_and_the_run_ends_by_itself(rng):
    result = minimize(lambda x: bowl(x) + rng.normal(0, 0.1), BOX, seed=0)
    assert (result.stop, result.success, result.noisy) == ("noise", True, True)
    assert ("noisy" in result.message, result.nfev < 30_000, bowl(result.x) < 0.01) == (True,) * 3
    assert abs(result.fun - bowl(result.x)) < 4 * result.standard_error < 0.06


def test_fun_is_unbiased_and_its_error_is_right(rng):
    results = [
        minimize(lambda x: bowl(x) + rng.normal(), BOX, seed=seed, max_evals=300)
        for seed in range(40)
    ]
    scores = np.array([(r.fun - bowl(r.x)) / r.standard_error for r in results])
    assert abs(scores.mean()) < 3 / np.sqrt(40)
    assert 0.7 < scores.std() < 1.5


@pytest.mark.parametrize(
    "noise",
    [
        lambda value, rng: value + 0.3 * rng.standard_cauchy(),
        lambda value, rng: value - 1000 * (rng.random() < 0.03),
        lambda value, rng: (value + 0.1) * rng.lognormal(0, 0.5),
        lambda value, rng: rng.poisson(1 + 5 * value),
    ],
    ids=["heavy tails", "outliers", "relative", "counts"],
)
def test_kinds_of_noise(noise, rng):
    result = minimize(lambda x: noise(bowl(x), rng), BOX, seed=0, max_evals=3000)
    assert (result.noisy, bowl(result.x) < 0.1) == (True, True)


def test_coin_flips(rng):
    def chance(x):
        return 0.1 + 0.8 * np.exp(-bowl(x) / 8)

    result = maximize(lambda x: rng.random() < chance(x), BOX, seed=0, max_evals=5000)
    assert (result.noisy, chance(result.x) > 0.85) == (True, True)
    assert abs(result.fun - chance(result.x)) < 4 * result.standard_error


@pytest.mark.parametrize(
    ("noise", "target"),
    [
        (lambda value, rng: value + rng.normal(), -0.5),
        (lambda value, rng: value - 1000 * (rng.random() < 0.02), -100),
        (lambda value, rng: float(rng.random() > 0.6 / (1 + value / 9)), 0.2),
    ],
    ids=["normal", "outliers", "coin"],
)
def test_a_lucky_draw_does_not_reach_a_target(noise, target, rng):
    result = minimize(lambda x: noise(bowl(x), rng), BOX, seed=0, target=target, max_evals=2000)
    assert (result.stop, result.success) == ("max_evals", False)


def test_a_target_that_is_truly_reached_ends_the_run(rng):
    result = minimize(lambda x: bowl(x) + rng.normal(0, 0.1), BOX, seed=0, target=0.2)
    assert (result.stop, bowl(result.x) < 0.2, result.nfev < 1500) == ("target", True, True)


@pytest.mark.parametrize(("offset", "relative"), [(3, 0), (0, 0), (3, 1), (0, 1)])
def test_jitter_ends_in_convergence(offset, relative, rng):
    def fun(x):
        return offset + bowl(x) + rng.normal(0, 1e-9) * (offset + bowl(x)) ** relative

    result = minimize(fun, BOX, seed=0)
    assert (result.stop, result.success, result.nfev < 10_000) == ("converged", True, True)
    assert bowl(result.x) < 1e-7


def test_an_exact_function_costs_a_few_repeats():
    for noisy, most in ((None, 6), (False, 0)):
        fun = Recorded(vineda.benchmarks.rosenbrock)
        result = minimize(fun, BOX, seed=0, target=1e-8, noisy=noisy)
        assert (result.noisy, result.standard_error) == (False, 0)
        assert bool(most) <= len(fun.calls) - len(np.unique(fun.points, axis=0)) <= most


def test_the_flag_settles_it(rng):
    def fun(x):
        return bowl(x) + rng.normal()

    lucky = minimize(fun, BOX, seed=0, max_evals=1000, noisy=False)
    assert (lucky.noisy, lucky.fun < -1) == (False, True)
    for method in ("auto", vineda.UMDA(60)):
        result = minimize(fun, BOX, method=method, seed=0, max_evals=3000, noisy=True)
        assert (result.noisy, bowl(result.x) < 0.3, abs(result.fun) < 0.7) == (True, True, True)


def test_noise_with_names_and_a_constraint(rng):
    space = {"kind": vineda.Choice(["a", "b", "c"]), "n": vineda.Integer(0, 20), "x": (0, 5)}

    def fun(p):
        return (p["kind"] != "c") + abs(p["n"] - 7) + (p["x"] - 3) ** 2 + rng.normal(0, 0.3)

    limit = {"type": "ineq", "fun": lambda p: 2 - p["x"]}
    result = minimize(fun, space, constraints=limit, seed=0, max_evals=3000)
    assert result.params == {"kind": "c", "n": 7, "x": pytest.approx(1.9, abs=0.1)}
    assert result.feasible


def test_a_noisy_run_resumes(tmp_path, rng):
    options = {"bounds": BOX, "seed": 0, "checkpoint": tmp_path / "run.json"}
    first = minimize(lambda x: bowl(x) + rng.normal(0, 0.1), max_evals=150, **options)
    second = minimize(lambda x: bowl(x) + rng.normal(0, 0.1), max_evals=600, **options)
    assert second.history[: first.nit - 1].tolist() == first.history[:-1].tolist()
    assert (second.nfev, bowl(second.x) < 0.1) == (600, True)


@pytest.mark.parametrize(("budget", "is_measured"), [(32, True), (16, False)])
def test_rounds_end_with_a_measurement_or_say_that_there_is_none(budget, is_measured, rng):
    options = {"noisy": True, "batch": 8, "max_evals": budget, "seed": 0}
    result = vineda.minimize(lambda x: x @ x + rng.normal(0, 0.1), [(-5, 5)] * 2, **options)
    assert ("a model's rough estimate" not in result.message) == is_measured
    assert (result.fun == pytest.approx(result.evaluations["value"][-8:].mean())) == is_measured
