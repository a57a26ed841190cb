"""Scales, constraints and honest verdicts. The right values are known in closed form."""

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vineda
from helpers import Recorded
from vineda import benchmarks, minimize

TIMES = np.linspace(0, 10, 25)


def line(p):
    return float(((2.5 * TIMES - 1 - p[0] * TIMES - p[1]) ** 2).sum())


@pytest.mark.parametrize("box", [(-1e9, 1e9), (-1e30, 1e30), (-5, 1e12), (-1e12, 3e12)], ids=str)
@pytest.mark.parametrize("method", ["auto", "auto-1"])
def test_huge_bounds_give_the_right_answer(box, method):
    result = minimize(line, [box] * 2, method=method, seed=1)
    assert result.success
    assert result.x == pytest.approx([2.5, -1], abs=1e-5)


def test_huge_bounds_may_also_be_meant():
    result = minimize(lambda x: ((x / [3e11, -2e10] - 1) ** 2).sum(), [(-1e12, 1e12)] * 2, seed=0)
    assert result.success
    assert result.x == pytest.approx([3e11, -2e10], rel=1e-6)


def test_an_optimum_far_smaller_than_its_box():
    result = minimize(lambda x: ((x / [1e-13, 0.3] - 1) ** 2).sum(), [(0, 1)] * 2, seed=0)
    assert result.success
    assert result.x == pytest.approx([1e-13, 0.3], rel=1e-5, abs=0)


@pytest.mark.parametrize("bounds", [None, [(0, None)] * 3, [(-1e20, 1e20)] * 3], ids=str)
def test_x0_tells_each_variables_scale(bounds):
    truth, times = np.array([3.5e15, 1.2e-15, 4e-2]), np.linspace(0, 3e15, 30)

    def curve(p):
        with np.errstate(all="ignore"):
            return p[0] * np.exp(-p[1] * times) + p[2] * times

    def loss(p):
        with np.errstate(all="ignore"):
            return ((curve(p) - curve(truth)) ** 2).sum()

    result = minimize(loss, bounds, x0=[2e15, 3e-15, 1e-2], seed=0, max_evals=400)
    assert result.x == pytest.approx(truth, rel=1e-6, abs=0)


@pytest.mark.parametrize("constraints", [None, NonlinearConstraint(np.prod, -9, 9)])
def test_a_start_that_is_all_but_zero_does_not_hold_a_variable(constraints):
    options = {"x0": [1e-14, 1], "constraints": constraints, "seed": 0, "max_evals": 100}
    result = minimize(lambda x: ((x - [2, 3]) ** 2).sum(), **options)
    assert result.x == pytest.approx([2, 3], abs=1e-6)


@pytest.mark.parametrize("size", [1e-12, 1e-6, 1, 1e9])
def test_an_equality_is_met_on_its_own_scale(size):
    circle = NonlinearConstraint(lambda x: x @ x - size**2, 0, 0)
    result = minimize(
        lambda x: x @ [3, 4] / size,
        [(-2 * size, 2 * size)] * 2,
        constraints=circle,
        seed=0,
        max_evals=1500,
    )
    assert result.success
    assert result.x / size == pytest.approx([-0.6, -0.8], abs=1e-4)


def test_redundant_linear_constraints_are_met_exactly():
    risk, ones = np.linspace(1, 6, 8), np.ones(8)
    constraints = [
        LinearConstraint([ones, 2 * ones], [1, 2], [1, 2]),
        LinearConstraint(ones, ub=1),
        LinearConstraint(np.eye(8)[0], ub=0.2),
    ]
    result = minimize(lambda w: risk @ w**2, [(0, 1)] * 8, constraints=constraints, seed=0)
    rest = 0.8 / risk[1:] / (1 / risk[1:]).sum()
    assert (result.success, result.nfev < 8000) == (True, True)
    assert result.x == pytest.approx([0.2, *rest], abs=1e-6)
    assert (abs(result.x.sum() - 1) < 1e-14, result.x[0] <= 0.2) == (True, True)


def test_a_linear_programme_ends_on_its_vertex(rng):
    matrix, costs = rng.uniform(0.1, 1, (4, 6)), -rng.uniform(1, 2, 6)
    rows = LinearConstraint(matrix, ub=1)
    result = minimize(lambda x: costs @ x, [(0, 5)] * 6, constraints=rows, seed=0, max_evals=300)
    assert result.feasible
    assert result.x == pytest.approx(optimize.linprog(costs, matrix, np.ones(4)).x, abs=1e-8)


@pytest.mark.parametrize("method", ["auto", "umda"])
@pytest.mark.parametrize(
    ("constraint", "best"),
    [
        (LinearConstraint([1, 1], ub=1, keep_feasible=True), 0.5),
        (NonlinearConstraint(lambda x: x @ x, -np.inf, 0.5, keep_feasible=True), 0.5),
    ],
    ids=["linear", "curved"],
)
def test_keep_feasible_is_kept(constraint, best, method):
    fun = Recorded(lambda x: ((x - 1) ** 2).sum())
    options = {"constraints": constraint, "x0": [2, 2], "seed": 0, "max_evals": 1200}
    result = minimize(fun, [(0, 2)] * 2, method=method, **options)
    level = fun.points.sum(axis=1) if hasattr(constraint, "A") else (fun.points**2).sum(axis=1)
    assert (level <= constraint.ub).all()
    assert result.nfev == len(fun.calls)
    assert result.x == pytest.approx([best] * 2, abs=1e-6 if method == "auto" else 0.1)


@pytest.mark.parametrize("seed", range(4))
def test_a_cliff_inside_a_region_with_no_values_around_it(seed):
    def fun(x):
        return x.sum() + 5 * (x[0] < -0.3) if x @ x <= 1 else np.nan

    ball = NonlinearConstraint(lambda x: x @ x, 0, 1)
    result = minimize(fun, [(-2, 2)] * 3, constraints=ball, seed=seed, max_evals=500)
    assert result.fun == pytest.approx(-0.3 - np.sqrt(1.82), abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_nan_outside_a_small_feasible_region(seed):
    ball = NonlinearConstraint(lambda x: ((x - 3) ** 2).sum(), -np.inf, 0.01)

    def fun(x):
        return x.sum() if ball.fun(x) <= 0.01 else np.nan

    result = minimize(fun, [(-10, 10)] * 4, constraints=ball, seed=seed, max_evals=600)
    assert (result.success, result.fun) == (True, pytest.approx(11.8, abs=1e-7))


def test_a_narrow_curved_band():
    band = NonlinearConstraint(lambda x: x @ x, 4 - 1e-5, 4 + 1e-5)
    result = minimize(lambda x: x @ np.arange(1, 6), [(-3, 3)] * 5, constraints=band, seed=1)
    assert (result.success, result.nfev < 8000) == (True, True)
    assert result.fun == pytest.approx(-np.sqrt(55 * (4 + 1e-5)), abs=1e-7)


@pytest.mark.parametrize("budget", [None, 10**6])
@pytest.mark.parametrize(
    "constraints",
    [
        [LinearConstraint([1, 1], lb=1), LinearConstraint([2, 2], ub=1)],
        [LinearConstraint([1, 1], lb=11, keep_feasible=True)],
        [NonlinearConstraint(lambda x: x @ x, -np.inf, 1), LinearConstraint([1, 0], lb=2)],
        [NonlinearConstraint(lambda x: x @ x, -np.inf, -1, keep_feasible=True)],
    ],
    ids=["linear", "bounds", "curved", "kept"],
)
def test_contradictions_end_soon_and_say_so(constraints, budget):
    result = minimize(line, [(-5, 5)] * 2, constraints=constraints, seed=0, max_evals=budget)
    assert (result.stop, result.success, result.feasible) == ("infeasible", False, False)
    assert (result.nfev < 15_000, "contradict" in result.message) == (True, True)


@pytest.mark.parametrize("budget", [None, 30, 2000])
@pytest.mark.parametrize("x0", [None, [-8] * 6])
def test_a_flat_penalty_is_not_convergence(budget, x0):
    def fun(x):
        return min(((x - 2) ** 2).sum(), 1) * 1e6

    result = minimize(fun, [(-10, 10)] * 6, x0=x0, seed=0, max_evals=budget)
    assert (result.fun, result.success) == (1e6, False)


def test_a_plateau_of_zero_reward_is_searched_for_its_end():
    result = vineda.maximize(lambda x: max(0, 1 - ((x - 3) ** 2).sum()), [(-5, 5)] * 3, seed=0)
    assert (result.success, result.fun) == (True, pytest.approx(1))


def test_a_flat_penalty_under_constraints_is_not_convergence():
    fence = NonlinearConstraint(np.prod, -9, 9)
    assert not minimize(lambda x: 1e6, [(-5, 5)] * 3, constraints=fence, max_evals=50).success


def test_the_floor_of_a_staircase_is_convergence():
    result = minimize(lambda x: (np.floor(x) ** 2).sum(), [(-5, 5)] * 3, seed=0)
    assert (result.fun, result.success) == (0, True)


@pytest.mark.parametrize("form", ["%.6g", "%.6f", "single"])
def test_printed_digits_cost_little(form):
    def printed(x):
        value = 1 + benchmarks.rosenbrock(x)
        return float(np.float32(value) if form == "single" else form % value)

    assert minimize(printed, [(-2, 3)] * 4, seed=0, target=1.0001, max_evals=1500).success


@pytest.mark.parametrize("budget", [60, 150, 400, None])
@pytest.mark.parametrize(
    "kinked",
    [lambda x: abs(x - 1).max(), lambda x: 100 * abs(x[:-1] - x[1:]).sum() + (x[0] - 1) ** 2],
    ids=["max", "ridge"],
)
def test_a_kink_is_no_optimum(kinked, budget):
    result = minimize(kinked, [(-5, 4)] * 4, seed=0, max_evals=budget)
    assert (result.success and result.fun < 1e-7) or (budget and not result.success)


@pytest.mark.parametrize("budget", [40, 80, 300])
def test_the_floor_of_a_narrow_valley_is_no_optimum(budget):
    def fun(x):
        return 1 + 1e12 * (x[0] - x[1]) ** 2 + 1e-4 * (x[0] + x[1] - 6) ** 2

    result = minimize(fun, x0=[1, 1], seed=0, max_evals=budget)
    assert result.fun < 1 + 1e-9 if result.success else budget < 300


@pytest.mark.parametrize("beyond", [np.nan, 50.0])
def test_an_optimum_at_the_edge_of_a_cliff(beyond):
    def fun(x):
        return benchmarks.sphere(x - [3, 1, -1]) + (beyond if x[0] > 2 else 0)

    assert minimize(fun, [(-5, 5)] * 3, seed=0, max_evals=200).fun == pytest.approx(1, abs=1e-2)
    assert minimize(fun, [(-5, 5)] * 3, seed=0, target=1 + 1e-7, max_evals=4000).success


def test_scattered_nans_cost_little():
    def fun(x):
        return np.nan if x.sum() * 1e12 % 1 < 0.1 else benchmarks.rosenbrock(x)

    assert minimize(fun, [(-2, 3)] * 4, seed=0, target=1e-8, max_evals=2500).success


def test_each_constraint_is_called_once_for_a_point():
    counted = Recorded(lambda x: x @ x)
    constraint = NonlinearConstraint(counted, -np.inf, 1)
    result = vineda.maximize(np.sum, [(-2, 2)] * 3, constraints=constraint, seed=0, max_evals=500)
    assert (len(counted.calls), result.fun) == (500, pytest.approx(np.sqrt(3)))
