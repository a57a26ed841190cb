"""The surrogate's arithmetic, against the textbook formulas in NumPy and SciPy."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from vineda import _core

CAPS = [1e3, 1e3, 1.0]
PRIOR = np.array([[-0.5, -0.5, 0.0, 0.0, -4.0], [1.0, 1.0, 1.0, 1.0, 2.0]])


def points(rng, count):
    return np.column_stack([rng.random((count, 2)), rng.integers(0, 4, count)])


def kernel(a, b, theta):
    gaps = np.minimum(abs(a[:, None] - b), CAPS) / np.exp(theta[:3])
    s = np.sqrt(5 * (gaps**2).sum(axis=2))
    return np.exp(theta[3]) * (1 + s + s * s / 3) * np.exp(-s)


def covariance_and_mean(x, y, theta):
    covariance = kernel(x, x, theta) + np.exp(theta[4]) * np.eye(len(x))
    weights = np.linalg.solve(covariance, np.ones(len(x)))
    return covariance, weights @ y / weights.sum()


@pytest.mark.parametrize("count", [1, 7, 70])
def test_predictions(count, rng, simd_level):
    x, y, new, theta = points(rng, count), rng.normal(size=count), points(rng, 37), PRIOR[0] + 0.2
    (covariance, mean), cross = covariance_and_mean(x, y, theta), kernel(new, x, theta)
    weights = np.linalg.solve(covariance, cross.T).T
    means, sds = _core.GaussianProcess(x, y, CAPS, theta, PRIOR, 0).predict(new)
    assert means == pytest.approx(mean + weights @ (y - mean), abs=1e-10)
    assert sds**2 == pytest.approx(np.exp(theta[3]) - (weights * cross).sum(axis=1), abs=1e-10)


def test_the_fit_finds_the_posterior_mode(rng, simd_level):
    x = points(rng, 45)
    y = np.sin(6 * x[:, 0]) + 0.3 * (x[:, 2] == 1) + rng.normal(0, 0.1, 45)

    def cost(theta):
        covariance, mean = covariance_and_mean(x, y, theta)
        fit = stats.multivariate_normal.logpdf(y, np.full(45, mean), covariance)
        return -fit - stats.norm.logpdf(theta, *PRIOR).sum()

    theta = _core.GaussianProcess(x, y, CAPS, PRIOR[0], PRIOR, 150).theta
    assert theta == pytest.approx(optimize.minimize(cost, PRIOR[0]).x, abs=1e-3)


@pytest.mark.parametrize("best", [3.0, 0.0, -2.0, -9.0])
def test_expected_improvement(best, rng):
    process = _core.GaussianProcess(points(rng, 5), rng.normal(size=5), CAPS, PRIOR[0], PRIOR, 0)
    new = points(rng, 3)
    for score, mean, sd in zip(
        process.log_expected_improvement(new, best), *process.predict(new), strict=True
    ):
        gain = integrate.quad(stats.norm(mean, sd).cdf, best - 12, best, epsabs=0)[0]
        assert score == pytest.approx(np.log(gain), abs=1e-6)
