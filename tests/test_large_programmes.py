"""Quadratic programmes with hundreds of variables, which go by blocks."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, brentq, nnls

import vineda
from vineda import _core
from vineda._problem.minimum_norm import minimum_norm, minimum_norm_in_box

DIM = 150


@pytest.fixture
def rows_in_core(monkeypatch):
    """The number of limits in each call of the method that takes them one at a time."""
    counts, core = [], _core.shortest_vectors

    def counted(normals, *rest):
        counts.append(len(normals))
        return core(normals, *rest)

    monkeypatch.setattr(_core, "shortest_vectors", counted)
    return counts


def least_distance(normals, low, high):
    """Lawson and Hanson's reduction to non-negative least squares."""
    rows, ends = np.vstack([normals, -normals]), np.concatenate([low, -high])
    table = np.column_stack([rows, ends])[np.isfinite(ends)].T
    last = np.eye(len(table))[-1]
    residual = table @ nnls(table, last, maxiter=10_000)[0] - last
    return -residual[:-1] / residual[-1]


def programme(seed, count):
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(count, DIM)) / DIM**0.5
    inside = normals @ rng.normal(size=DIM)
    low, high = inside - rng.exponential(0.3, count), inside + rng.exponential(0.3, count)
    low[:2] = high[:2] = inside[:2]
    low[2::5], high[3::5] = -np.inf, np.inf
    return normals, low, high


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count", [120, 160, 600])
def test_dense_limits_of_any_scale(seed, count, rows_in_core):
    normals, low, high = programme(seed, count)
    sizes = np.geomspace(1e-8, 1e8, count)
    z, multipliers = minimum_norm(
        normals * sizes[:, None], (low * sizes)[None], (high * sizes)[None]
    )
    np.testing.assert_allclose(z[0], least_distance(normals, low, high), atol=1e-9)
    np.testing.assert_allclose(multipliers * sizes @ normals, z, atol=1e-9)
    assert count > 2 * DIM or not rows_in_core


def test_repeated_and_contradicting_limits():
    normals, low, high = programme(0, 120)
    twice = np.vstack([normals, normals])
    z, _ = minimum_norm(twice, np.tile(low, 2)[None], np.tile(high, 2)[None])
    np.testing.assert_allclose(z[0], least_distance(normals, low, high), atol=1e-9)
    z, _ = minimum_norm(twice, np.append(low, low + 1e-6)[None], np.append(high, high + 1e-6)[None])
    assert np.isnan(z).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count", [1, 4, 30])
def test_few_limits_in_a_box(seed, count, rows_in_core):
    rng = np.random.default_rng(seed)
    normals, scale = rng.normal(size=(count, DIM)), rng.lognormal(size=DIM)
    edges = -rng.exponential(size=(3, DIM)), rng.exponential(size=(3, DIM))
    low = 0.5 * np.where(normals[0] > 0, edges[1], edges[0]) @ normals.T
    high = np.where(np.arange(count) % 2, np.inf, low)
    z = minimum_norm_in_box(normals, (low, high), scale, (edges[0] * scale, edges[1] * scale))
    for k in range(3):
        ends = np.append(low[k], edges[0][k]), np.append(high[k], edges[1][k])
        expected = least_distance(np.vstack([normals, np.eye(DIM)]), *ends)
        np.testing.assert_allclose(z[k], expected, atol=1e-9)
    assert max(rows_in_core) == count


def test_a_box_that_cannot_meet_the_limits():
    ones, totals = np.ones((2, DIM)), np.array([[DIM + 1.0], [DIM]])
    z = minimum_norm_in_box(ones[:1], (totals, totals), ones[0], (-ones, ones))
    assert np.isnan(z[0]).all()
    np.testing.assert_allclose(z[1], 1)


@pytest.mark.parametrize("least", [1, -np.inf])
def test_weights_that_sum_to_one(least):
    wanted = np.random.default_rng(0).normal(0, 0.05, DIM)
    costs, sums = np.geomspace(1, 10, DIM), []

    def weights(price):
        return (wanted - price / costs).clip(0)

    def loss(x):
        sums.append(x.sum())
        return (x - wanted) ** 2 @ costs

    best = weights(brentq(lambda price: weights(price).sum() - 1, 0, 10, xtol=1e-15))
    result = vineda.minimize(
        loss,
        [(0, 1)] * DIM,
        constraints=LinearConstraint(np.ones(DIM), least, 1, keep_feasible=True),
        target=loss(best) + 1e-10,
        max_evals=100 * DIM,
        seed=0,
    )
    assert result.success
    assert max(sums) < 1 + 1e-12
    np.testing.assert_allclose(result.x, best, atol=1e-5)
