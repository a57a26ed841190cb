"""Fits, checked against SciPy and against closed forms."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import vineda
from vineda import Integer, Real, least_squares

T = np.linspace(0, 10, 25)
Y = 4 * np.exp(-0.3 * T) + 0.05 * np.random.default_rng(0).standard_normal(25)
SPACE = {"a": (0, 100), "k": Real(1e-3, 10, log=True)}
TIGHT = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}


def curve(t, a, k):
    return a * np.exp(-k * t)


def decay(p):
    return curve(T, p["a"], p["k"]) - Y


BEST, COVARIANCE = optimize.curve_fit(curve, T, Y, [4, 0.3], **TIGHT)


def assert_is_scipys(fit, rtol=1e-5):
    assert_allclose(fit.x[:2], BEST, rtol=rtol)
    assert_allclose(fit.covariance[:2, :2], COVARIANCE, rtol=10 * rtol)


@pytest.mark.parametrize(
    "options",
    [
        {"max_evals": 80},
        {"max_evals": 80, "batch": 3},
        {
            "max_evals": 1500,
            "method": vineda.GCEDA(40, restarts=vineda.parts.Restarts()),
            "init_bounds": {"a": (3, 5), "k": (0.2, 0.4)},
        },
        {"max_evals": 200, "constraints": {"type": "ineq", "fun": lambda p: 9 - p["a"]}},
        {"max_evals": 80, "evaluated": {"a": [4], "k": [0.3], "value": [0.047]}},
    ],
    ids=lambda options: list(options)[-1],
)
def test_a_fit_is_curve_fits(options):
    fit = least_squares(decay, SPACE, seed=0, **options)
    assert_is_scipys(fit)
    assert_array_equal(fit.residuals, decay(fit.params))
    assert fit.fun == fit.residuals @ fit.residuals
    assert fit.nfev == options["max_evals"]
    assert_array_equal(pickle.loads(pickle.dumps(fit)).stderr, fit["stderr"])


def test_a_batch_of_points_may_have_other_outputs():
    def batch(p):
        return {"residuals": curve(T, p["a"][:, None], p["k"][:, None]) - Y, "life": 1 / p["k"]}

    fit = least_squares(batch, SPACE, vectorized=True, seed=0, max_evals=80)
    assert fit.success
    assert_is_scipys(fit)
    held = least_squares(
        batch, SPACE, vectorized=True, limits={"life": (4, None)}, max_evals=200, seed=0
    )
    assert held.params["k"] == pytest.approx(0.25)


def test_a_target_still_leaves_standard_errors_and_a_tiny_budget_says_why_not():
    assert_allclose(
        least_squares(decay, SPACE, seed=0, target=0.05).stderr ** 2,
        COVARIANCE.diagonal(),
        rtol=0.3,
    )
    short = least_squares(decay, SPACE, seed=0, max_evals=6)
    assert np.isnan(short.stderr).all()
    assert "not converged" in short.message
    assert "no standard errors" in short.message


def test_weights_are_inverse_variances_and_zero_leaves_out():
    sigma = 0.5 + T / 5
    best, covariance = optimize.curve_fit(curve, T[1:], Y[1:], [4, 0.3], sigma[1:], **TIGHT)
    gap, weights = np.where(T > 0, 0, np.nan), (T > 0) / sigma**2
    fit = least_squares(lambda p: decay(p) + gap, SPACE, weights=weights, seed=0, max_evals=100)
    assert_allclose(fit.x, best, rtol=1e-6)
    assert_allclose(fit.covariance, covariance, rtol=1e-4)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
def test_a_robust_loss_is_scipys(loss):
    def spoiled(x):
        return curve(T, *x) - Y - 30 * (T[7] == T)

    theirs = optimize.least_squares(spoiled, [4, 0.3], loss=loss, f_scale=0.1, **TIGHT)
    fit = least_squares(spoiled, x0=[1, 1], loss=loss, f_scale=0.1, seed=0, max_evals=300)
    assert fit.success
    assert_allclose([*fit.x, fit.fun], [*theirs.x, 2 * theirs.cost], rtol=1e-5)
    # One outlier among 25 costs little precision.
    assert_allclose(fit.stderr, np.sqrt(COVARIANCE.diagonal()), rtol=0.4)


@pytest.mark.parametrize("seed", range(6))
def test_parameters_that_the_data_cannot_tell_apart_are_named(seed):
    space = {**SPACE, "b": (0.5, 2), "unused": (0, 1)}
    fit = least_squares(
        lambda p: decay({**p, "a": p["a"] * p["b"]}), space, seed=seed, max_evals=700
    )
    assert fit.success
    assert fit.unidentified == [["a", "b"], ["unused"]]
    assert "cannot tell a and b apart" in fit.message
    assert_allclose(fit.stderr, [np.inf, COVARIANCE[1, 1] ** 0.5, np.inf, np.inf], rtol=1e-4)


@pytest.mark.parametrize("digits", [5, 8])
def test_a_model_that_is_printed_with_few_digits(digits):
    def printed(p):
        return np.array([float(f"{y:.{digits}g}") for y in curve(T, p["a"], p["k"])]) - Y

    fit = least_squares(printed, SPACE, seed=0, max_evals=200)
    assert fit.success
    assert_is_scipys(fit, rtol=1e-3)


def test_bounds_integers_and_failures():
    def fun(p):
        if p["k"] > 3:
            raise ArithmeticError
        return decay(p) + (p["n"] - 2) * np.cos(T)

    space = {**SPACE, "a": (0, 3.5), "n": Integer(0, 4)}
    fit = least_squares(fun, space, seed=0, max_evals=400, on_error="skip")
    k = optimize.curve_fit(lambda t, k: curve(t, 3.5, k), T, Y, [0.3], **TIGHT)[0][0]
    assert_allclose(fit.x, [3.5, k, 2], rtol=1e-5)
    assert np.isnan(fit.stderr).tolist() == [False, False, True]
    assert "a bound holds a" in fit.message


def test_a_stationary_start_is_not_a_minimum():
    fit = least_squares(lambda x: [*x, 4 * x[0] * x[1] - 1], x0=[0, 0], seed=0, max_evals=40)
    assert fit.fun < 0.5 or not fit.success


@pytest.mark.parametrize("count", [2, 9, 14, 30, 57])
def test_a_broken_run_resumes_exactly(tmp_path, count):
    calls, options = [], {"seed": 0, "max_evals": 60, "checkpoint": tmp_path / "run.json"}

    def fun(p):
        calls.append(p)
        if len(calls) == count:
            raise KeyboardInterrupt
        return decay(p)

    with pytest.raises(KeyboardInterrupt):
        least_squares(fun, SPACE, **options)
    fit, whole = (
        least_squares(fun, SPACE, **options),
        least_squares(decay, SPACE, seed=0, max_evals=60),
    )
    np.testing.assert_equal(fit.evaluations, whole.evaluations)
    assert_array_equal(fit.covariance, whole.covariance)
    with pytest.raises(ValueError, match="weights or loss"):
        least_squares(fun, SPACE, loss="huber", **options)


@pytest.mark.parametrize(
    ("fun", "options", "message"),
    [
        (decay, {"weights": [1, 2]}, "25 residuals, but weights has 2"),
        (decay, {"weights": -T}, "weights is"),
        (decay, {"loss": "l1"}, "loss must be one of"),
        (decay, {"f_scale": 0}, "f_scale"),
        (decay, {"sense": "max"}, "no keyword 'sense'"),
        (lambda p: {"value": 1}, {}, "no entry 'residuals'"),
        (lambda p: [], {}, "at least one residual"),
        (lambda p: decay(p)[: 5 + (p["a"] > 20)], {}, "5 residuals at one point and 6"),
    ],
)
def test_bad_input_is_named(fun, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        least_squares(fun, SPACE, seed=0, max_evals=200, **options)


@pytest.mark.parametrize("digits", [7, 9, 10])
def test_most_fits_converge_though_rounding_is_too_faint_to_show(digits):
    def printed(p):
        return np.array([float(f"{y:.{digits}g}") for y in curve(T, p["a"], p["k"])]) - Y

    fits = [least_squares(printed, SPACE, seed=seed, max_evals=200) for seed in range(10)]
    assert sum(fit.success for fit in fits) >= 7
    for fit in filter(lambda fit: fit.success, fits):
        assert_is_scipys(fit, rtol=1e-3)


@pytest.mark.parametrize("x0", [[100, 0.5, 15], [110.258568, 0.596644954, 14.8143838]])
def test_steps_on_an_updated_jacobian_do_not_crawl(x0):
    data = 5 / (1 + np.exp(-1.2 * (T - 4))) + (Y - curve(T, 4, 0.3))

    def residuals(x):
        return x[0] / (1 + np.exp(-x[1] * (T - x[2]))) - data

    box = [(0, 200), (0, 5), (-10, 30)]
    fit = least_squares(residuals, box, x0=x0, method="auto-2", seed=0, target=0.027)
    values = np.array(fit.evaluations["value"])
    is_slow = (values[1:] < values[:-1]) & (values[1:] > 0.95 * values[:-1])
    assert fit.success
    assert not np.lib.stride_tricks.sliding_window_view(is_slow, 8).all(axis=1).any()


def test_a_heavy_weight_does_not_hide_the_other_residuals():
    def residuals(x):
        return np.array([1e10 * (x[0] + x[1] - 1), x[0] - x[1] - 2])

    fit = least_squares(residuals, x0=[1, 1], seed=0, max_evals=400)
    assert_allclose(fit.x, [1.5, -0.5])


@pytest.mark.parametrize("seed", range(8))
def test_a_line_through_timestamps(seed):
    seconds = np.linspace(0, 1, 30)
    data = np.sin(3 * seconds)

    def residuals(x):
        return x[0] * (seconds + 1.7e9) + x[1] - data

    fit = least_squares(residuals, x0=[1, 1], seed=seed, max_evals=600)
    assert fit.x[0] == pytest.approx(np.polyfit(seconds, data, 1)[0], rel=1e-2)
