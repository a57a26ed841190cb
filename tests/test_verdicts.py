"""What a run claims, with coarse outputs and at minima that are not isolated."""

import numpy as np
import pytest
from scipy import optimize

import vineda

CUBE = [(0, 5)] * 3


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 4 + 3,
        lambda x: (x[0] + x[1] - 2) ** 2 + (x[2] - 1) ** 2,
        lambda x: (x[0] * x[1] - 2) ** 2 + (x[2] - 1) ** 2 + 1,
    ],
    ids=["unused", "a sum", "a product"],
)
@pytest.mark.parametrize("seed", range(5))
def test_a_minimum_that_is_not_isolated_is_a_success(fun, seed):
    result = vineda.minimize(fun, CUBE, max_evals=600, seed=seed)
    assert result.success
    assert result.fun == pytest.approx(round(result.fun), abs=1e-9)
    assert "had converged" in result.message
    assert "had not converged" in vineda.minimize(fun, CUBE, max_evals=12, seed=seed).message


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x[0] - 1) ** 2 + np.floor(3 * x[1]),
        lambda x: 50 * abs(x[0] - x[1]) + x[0] + x[1],
        lambda x: (x[0] - 1) ** 2 + 1e4 * (x[1] - x[2]) ** 2 + 1e-5 * x[1],
    ],
    ids=["a staircase", "a kink", "a valley that slopes"],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_stall_is_no_success(fun, seed):
    result = vineda.minimize(fun, CUBE, max_evals=250, seed=seed)
    assert result.fun < 1e-8 or not result.success


@pytest.mark.parametrize("seed", range(8))
def test_a_minimum_of_zero_on_a_limit_is_confirmed(seed):
    """A point on the limit itself is better by rounding than any that a descent takes."""
    rng = np.random.default_rng(seed)
    normal, best = rng.normal(size=3), np.array([2, *rng.uniform(-15, 15, 2)])

    def fun(x):
        return 100 * (x - best).sum() ** 2 + np.square(x - best).sum() + 7 * normal @ (x - best)

    limit = optimize.LinearConstraint(normal, normal @ best, np.inf)
    options = {"constraints": limit, "integrality": [1, 0, 0], "max_evals": 800, "seed": seed}
    assert vineda.minimize(fun, [(-20, 20)] * 3, **options).success


@pytest.mark.parametrize("seed", range(3))
def test_a_plateau_that_a_rate_has_run_onto_is_no_success(seed):
    t = np.arange(1.0, 7)

    def misfit(x):
        return np.square(x[0] * (1 - np.exp(-x[1] * t)) - 200 * (1 - np.exp(-t / 2))).sum()

    result = vineda.minimize(misfit, [(0, 300), (0, 400)], max_evals=120, seed=seed)
    assert result.fun < 1e-8 or not result.success


@pytest.mark.parametrize("options", [{}, {"max_evals": 10**5}, {"method": "umda"}], ids=str)
def test_ftol_ends_a_run_on_a_coarse_solver(options):
    def coarse(x):
        return 10 + np.square(x - 1).sum() + 1e-3 * np.sin(1e7 * x).sum()

    result = vineda.minimize(coarse, CUBE, ftol=1e-3, seed=0, **options)
    assert (result.success, result.stop) == (True, "converged")
    assert result.nfev < 2500
    assert np.square(result.x - 1).sum() < 0.02


def test_a_run_goes_on_under_a_finer_ftol(tmp_path):
    options = {"seed": 0, "checkpoint": tmp_path / "run.json"}
    values = [
        vineda.minimize(lambda x: 1 + optimize.rosen(x), CUBE, ftol=ftol, **options).fun
        for ftol in (0.1, 1e-9)
    ]
    assert values[0] > 1 + 1e-8 > values[1]


@pytest.mark.parametrize("form", [lambda a: a, lambda a: a / 7 + 72 / 7], ids=["printed", "scaled"])
@pytest.mark.parametrize("digits", [3, 5])
def test_a_limited_output_with_few_digits(digits, form):
    def fence(x):
        return {"value": x @ [3, 4], "area": form(float(f"{x[0] * x[1]:.{digits}g}"))}

    limits = {"area": (form(12), None)}
    result = vineda.minimize(fence, [(0, 10)] * 2, limits=limits, max_evals=60, seed=0)
    assert result.feasible
    assert result.fun == pytest.approx(24, rel=10 ** (1 - digits))


def test_a_scipy_callback_that_stops_the_run_gives_scipys_status():
    def stop(intermediate_result):
        raise StopIteration

    result = optimize.minimize(optimize.rosen, [0, 0], method=vineda.scipy_method, callback=stop)
    assert (result.status, result.success) == (99, False)


@pytest.mark.parametrize("seed", range(4))
def test_a_stall_at_a_wild_point_does_not_blunt_the_rest_of_the_run(seed):
    """The start is that of NIST's MGH17. Near it, one exponential can be huge."""
    times = np.arange(0, 330, 10.0)

    def model(b):
        return b[0] + b[1] * np.exp(-times * b[3]) + b[2] * np.exp(-times * b[4])

    data = model([0.375, 1.94, -1.46, 0.0129, 0.0221])
    optimizer = vineda.Optimizer(x0=[50, 150, -100, 1, 2], seed=seed, max_evals=4000)
    with np.errstate(all="ignore"):
        while not optimizer.stop:
            points = optimizer.ask()
            optimizer.tell(points, [np.square(model(b) - data).sum() for b in points])
    assert optimizer._state.strategy.report.precision.resolution < 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_the_leeway_of_an_equality_in_a_steep_basin_lapses_in_a_better_one(seed):
    def fun(x):
        if x[0] > 0:
            return 1e12 * (1 + np.square(x - [3.1, 1.3, 0.7]).sum())
        return 100 * (x[1] - (x[0] + 3) ** 2) ** 2 + (x[0] + 2) ** 2 + x[2] ** 4

    curve = optimize.NonlinearConstraint(lambda x: x[1] + 0.01 * x[2] ** 2, 1, 1)
    options = {"x0": [2, 2, 2], "constraints": curve, "max_evals": 3000, "seed": seed}
    result = vineda.minimize(fun, [(-5, 5)] * 3, **options)
    assert (result.success, result.fun < 1e-8) == (True, True)
