"""With discrete variables, success needs the reals to have followed each step."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.stats import ortho_group

import vineda
from vineda import minimize


@pytest.mark.parametrize("seed", range(4))
def test_a_convex_quadratic_is_solved_in_hundreds_of_evaluations(seed):
    rng = np.random.default_rng(seed)
    mixing, links, centre = (
        rng.normal(size=(3, 3)),
        rng.uniform(-0.3, 0.3, (3, 3)),
        rng.uniform(20, 80, 3),
    )

    def of_counts(z):
        return (((z - centre) @ mixing) ** 2).sum(axis=-1) + 0.02 * ((z - centre) ** 2).sum(axis=-1)

    def cost(x):
        return 100 * ((x[3:] - 50 - links @ (x[:3] - 50)) ** 2).sum() + of_counts(x[:3])

    least = of_counts(centre.round() + list(itertools.product(range(-9, 10), repeat=3))).min()
    options = {"integrality": [1, 1, 1, 0, 0, 0], "seed": seed, "max_evals": 800}
    states = []
    result = minimize(
        cost, [(0, 100)] * 6, callback=lambda s: states.append((s.success, s.fun)), **options
    )
    assert (result.success, result.fun) == (True, pytest.approx(least, abs=1e-7))
    assert all(fun < least + 1e-7 for success, fun in states if success)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("reals", [0, 3])
@pytest.mark.parametrize("kind", ["free", "plane", "equality", "ball"])
def test_integers_move_together_along_a_valley(kind, reals, seed):
    """The optimum is whole and known: there, the slope is a multiple of the limit's normal."""
    rng, dim = np.random.default_rng(seed), 4 + reals
    turn = ortho_group.rvs(dim, random_state=rng)
    hessian, best = turn * np.geomspace(1, 1000, dim) @ turn.T, rng.integers(-15, 16, dim)
    normal = rng.integers(1, 5, dim) * rng.choice([-1, 1], dim)
    constraints = {
        "free": None,
        "plane": LinearConstraint(normal, -np.inf, normal @ best),
        "equality": LinearConstraint(normal, normal @ best, normal @ best),
        "ball": NonlinearConstraint(
            lambda x: np.square(x - best + 3 * normal).sum(), 0, 9 * normal @ normal
        ),
    }[kind]

    def cost(x):
        return (x - best) @ hessian @ (x - best) - 5 * (kind != "free") * normal @ (x - best)

    options = {"integrality": np.arange(dim) < 4, "constraints": constraints, "seed": seed}
    result = minimize(cost, [(-20, 20)] * dim, max_evals=900, target=1e-6, **options)
    assert result.success
    assert result.x == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_success_under_constraints_is_not_beaten_by_the_next_integer(seed):
    # The least cost at n plates is n + 400 / n, with a width of 20 / n.
    space, strong = {"n": vineda.Integer(1, 99), "width": (0, 30)}, {"load": (20, None)}

    def design(p):
        return {"value": p["n"] + 20 * p["width"], "load": p["n"] * p["width"]}

    states = []
    result = minimize(
        design, space, limits=strong, seed=seed, max_evals=500, callback=states.append
    )
    assert (result.success, result.params["n"]) == (True, 20)
    assert all(state.params["n"] == 20 for state in states if state.success)


@pytest.mark.parametrize("has_real", [False, True])
def test_success_means_that_every_option_was_tried(has_real, rng):
    costs = rng.permutation(700)
    space = {"c": vineda.Choice(range(700))} | ({"x": (-1, 1)} if has_real else {})
    options = {"seed": 0, "max_evals": 3000, "callback": lambda state: state.success}
    result = minimize(lambda p: costs[p["c"]] + p.get("x", 0) ** 2, space, **options)
    assert result.fun < 1e-9
    assert result.success or has_real


@pytest.mark.parametrize("seed", range(4))
def test_integers_on_a_log_scale_that_gain_only_together(seed):
    def cost(p):
        a, b, c = np.log([p["a"] / 30, p["b"] / 12, p["c"] / 5])
        return 1e3 * (a - b) ** 2 + 1e3 * (b - c) ** 2 + (a + p["x"]) ** 2 + p["x"] ** 2

    space = dict.fromkeys("abc", vineda.Integer(1, 40, log=True)) | {"x": (-1, 1)}
    result = minimize(cost, space, method="auto-2", max_evals=250, seed=seed)
    assert result.fun < 1e-6 or not result.success
