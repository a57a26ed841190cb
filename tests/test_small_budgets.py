"""The default with tens of evaluations."""

import numpy as np
import pytest
from scipy.stats import ortho_group

import vineda
from helpers import Recorded
from vineda import Choice, Integer, Real, minimize

SPACE = {
    "rate": Real(1e-6, 1, log=True),
    "depth": Integer(1, 30),
    "kind": Choice(list("abc")),
    "mix": (0, 1),
}


def rough_loss(p):
    """As in tuning: a plateau far out, and ripples that make difference quotients useless."""
    miss = (
        np.log10(p["rate"] / 3e-4) ** 2 + ((p["depth"] - 21) / 8) ** 2 + 4 * (p["mix"] - 0.8) ** 2
    )
    return min(miss + (p["kind"] != "b"), 6) + 0.05 * (p["mix"] * 1e9 % 1)


def median(fun, space, **options):
    return np.median([minimize(fun, space, seed=seed, **options).fun for seed in range(5)])


def test_the_first_experiments_fill_the_box():
    points = vineda.Optimizer([(20, 90), (4, 9), (5, 120)], seed=0).ask(8)
    assert (np.ptp(points, axis=0) > [35, 2.5, 57]).all()


def test_forty_evaluations_beat_four_hundred_random_ones():
    random = median(rough_loss, SPACE, method=vineda.UMDA(400), max_evals=400)
    assert median(rough_loss, SPACE, max_evals=40) < random


def test_failures_are_avoided():
    def fragile(p):
        return rough_loss(p) / int(p["rate"] < 1e-3)

    result = minimize(fragile, SPACE, seed=0, max_evals=60, on_error="skip")
    assert (result.fun < 0.5, result.nfail < 20) == (True, True)


def test_a_limit_is_modelled():
    def simulate(p):
        return {"value": rough_loss(p), "hours": p["depth"] * p["mix"]}

    space = {**SPACE, "mix": Real(0, 1, step=0.01)}
    # At depth 20 and mix 0.4, the loss is 0.66, and no feasible point is much better.
    assert median(simulate, space, limits={"hours": (None, 8)}, max_evals=60) < 0.8


def plateau_and_basin(x):
    """As in fitting a decay: with no amplitude, the rate has no effect."""
    times = np.linspace(0, 10, 25)
    return np.square(x[0] * np.exp(-(10 ** x[1]) * times) - 4 * np.exp(-0.3 * times)).sum()


@pytest.mark.parametrize("roughness", [0, 0.02])
def test_a_plateau_is_searched_about_as_well_as_at_random(roughness):
    """The basin is 4% of the box, so 100 random points find it 98% of the time."""

    def is_found(seed):
        centre = np.random.default_rng([seed, 1]).uniform(0.2, 0.8, 3)

        def fun(x):
            return min(np.square(x - centre).sum() / 0.21**2, 1) + roughness * (x.sum() * 1e8 % 1)

        return minimize(fun, [(0, 1)] * 3, seed=seed, max_evals=100, target=0.95).success

    assert np.mean([is_found(seed) for seed in range(20)]) >= 0.8


def test_a_basin_that_is_found_late_still_gets_a_descent():
    def capped(x):
        square = ((x - [0.7, -0.4]) ** 2 * [1, 3]).sum()
        return min(np.log1p(100 * square), 4)

    assert median(capped, [(-5, 5)] * 2, max_evals=240) < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_the_surrogate_does_not_return_to_a_poor_corner(seed):
    method = vineda.EDA(restarts=vineda.parts.Portfolio(surrogate=True, descent=False))
    fun = Recorded(plateau_and_basin)
    minimize(fun, [(0, 100), (-3, 1)], method=method, seed=seed, max_evals=100)
    is_in_corner = (fun.points[:, 0] < 0.1) & (abs(fun.points[:, 1] + 1) > 1.995)
    assert is_in_corner.sum() <= 4


@pytest.mark.parametrize("budget", [None, 60])
@pytest.mark.parametrize("dim", [1, 2, 4])
def test_a_bowl_is_solved_in_tens_of_evaluations(dim, budget, rng):
    turn = ortho_group.rvs(dim, random_state=rng) if dim > 1 else np.eye(1)
    hessian, centre = turn * np.geomspace(1, 30, dim) @ turn.T, rng.uniform(-4, 4, dim)
    options = {"target": 1e-10, "max_evals": budget, "seed": 0}
    result = minimize(lambda x: (x - centre) @ hessian @ (x - centre), [(-5, 5)] * dim, **options)
    assert (result.success, result.nfev <= 60) == (True, True)


def test_pending_points_keep_apart():
    optimizer = vineda.Optimizer([(0, 1)] * 2, seed=0)
    points = optimizer.ask(12)
    optimizer.tell(points, abs(points - 0.3).sum(axis=1))
    points = np.vstack([optimizer.ask(1) for _ in range(5)])
    assert min(np.linalg.norm(a - b) for k, a in enumerate(points) for b in points[:k]) > 0.01


def test_each_option_has_its_own_optimum():
    def loss(p):
        return {"a": 1 + (p["x"] - 1) ** 2, "b": (p["y"] + 2) ** 2 + (p["z"] - 3) ** 2, "c": 2}[
            p["kind"]
        ]

    space = {"kind": Choice(list("abc"))} | dict.fromkeys("xyz", (-9, 9))
    assert max(minimize(loss, space, seed=seed, max_evals=300).fun for seed in range(4)) < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_under_noise_the_recommendation_has_evidence(seed):
    def truth(x):
        return 90 * np.exp(-(((x - [70, 7.5, 40]) / [25, 2, 50]) ** 2).sum(axis=-1))

    rng = np.random.default_rng(seed)
    optimizer = vineda.Optimizer([(20, 90), (4, 9), (5, 120)], seed=seed, sense="max", noisy=True)
    for _ in range(5):
        points = optimizer.ask(8)
        optimizer.tell(points, truth(points) + rng.normal(0, 2, 8))
    result = optimizer.result
    assert (
        result.x.tolist()
        in np.transpose([result.evaluations[f"x[{k}]"] for k in range(3)]).tolist()
    )
    assert (truth(result.x) > 80, abs(result.fun - truth(result.x)) < 6) == (True, True)
    assert (result.success, result.standard_error > 0) == (False, True)


def test_a_large_budget_goes_without_the_surrogate():
    first, second = Recorded(vineda.benchmarks.rastrigin), Recorded(vineda.benchmarks.rastrigin)
    for fun, method in ((first, "auto"), (second, "auto-2")):
        options = {"max_evals": 100_000, "callback": lambda state: state.nfev > 300}
        minimize(fun, [(-4, 6)] * 3, method=method, seed=0, **options)
    assert np.array_equal(first.points, second.points)
