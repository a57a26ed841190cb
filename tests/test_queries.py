"""Probabilities and conditional samples, against SciPy and brute force."""

import numpy as np
import pytest
from scipy import stats

from helpers import random_vine
from vineda import NormalCopula, PairCopula, Vine


def path(*copulas):
    return Vine([[(k, k + 1, copula) for k, copula in enumerate(copulas)]])


@pytest.mark.parametrize("dim", [1, 2, 5])
def test_the_cdf_is_the_multivariate_normal_within_its_error(rng, dim):
    correlation = np.atleast_2d(np.corrcoef(rng.normal(size=(dim, 9))))
    u = rng.uniform(0.3, 1, (6, dim))
    exact = stats.multivariate_normal(cov=correlation, seed=0).cdf(stats.norm.ppf(u))
    value, error = NormalCopula(correlation).cdf(u, return_error=True)
    assert (abs(value - exact) <= 1.5 * error + 2e-5).all()
    assert (error <= 1e-3).all()
    assert NormalCopula(correlation).cdf([[0] * dim, [1] * dim]).tolist() == [0, 1]


def test_rare_events_keep_relative_accuracy():
    clayton = PairCopula("clayton", 3)
    value = path(PairCopula("normal", 0.5), clayton).cdf([1, 2e-8, 1e-8])
    assert value == pytest.approx(clayton.cdf(2e-8, 1e-8), rel=0.01)


def test_the_cdf_counts_samples(rng):
    vine, u = random_vine(rng, 4), rng.uniform(0.4, 1, (5, 4))
    shares = (vine.sample(100_000, rng)[:, None] <= u).all(axis=2).mean(axis=0)
    assert vine.cdf(u) == pytest.approx(shares, abs=0.006)
    assert vine.cdf(u[2]) == vine.cdf(u)[2]
    with pytest.warns(RuntimeWarning, match="missed its tolerance"):
        vine.cdf(u[0], tolerance=1e-12)


def test_tail_dependence_at_a_level():
    copula = PairCopula("bb7", (2, 0.5))
    lower, upper = path(copula, PairCopula("product")).tail_dependence(0.05)
    a, b = copula.cdf(0.05, 0.05) / 0.05, (copula.cdf(0.95, 0.95) - 0.9) / 0.05
    for found, share in ((lower, a), (upper, b)):
        exact = [[1, share, 0.05], [share, 1, 0.05], [0.05, 0.05, 1]]
        assert found == pytest.approx(np.array(exact), abs=0.01)


@pytest.mark.parametrize(
    ("copulas", "ends"),
    [
        ([PairCopula("clayton", 4), PairCopula("gumbel", 3, rotation=90)], (0.02, 0.3)),
        ([PairCopula("normal", 0.999), PairCopula("normal", 0.999)], (0.2, 0.3)),
        ([PairCopula("normal", 0.7), PairCopula("normal", 0.7)], (1e-6, 1 - 1e-6)),
        ([PairCopula("student", 0.9, 2), PairCopula("student", 0.85, 2)], (0.01, 0.97)),
    ],
    ids=["skewed", "narrow", "far out", "two modes"],
)
def test_the_middle_of_a_path_given_its_ends(copulas, ends, rng):
    vine, z = path(*copulas), np.linspace(-7, 7, 40_001)
    rows = np.column_stack(np.broadcast_arrays(ends[0], stats.norm.cdf(z), ends[1]))
    exact = np.exp(vine.logpdf(rows) - z * z / 2).cumsum()
    u = vine.sample(3000, rng, given={0: ends[0], 2: ends[1]})
    assert (u[:, [0, 2]] == ends).all()
    levels = np.interp(stats.norm.ppf(u[:, 1]), z, exact / exact[-1])
    assert stats.kstest(levels, "uniform").pvalue > 0.001


def test_each_row_can_have_its_own_condition(rng):
    """Given values from the model itself, the completed rows have the model's law."""
    vine = path(*(PairCopula("clayton", 3, rotation=r) for r in (0, 180, 90, 0, 0)))
    known = vine.sample(3000, rng)
    w = vine.rosenblatt(vine.sample(3000, rng, given={k: known[:, k] for k in (0, 3, 5)}))
    assert min(stats.kstest(column, "uniform").pvalue for column in w.T) > 0.001


def test_many_free_variables_given_the_leaves(rng):
    correlation = 0.9 ** abs(np.subtract.outer(range(10), range(10)))
    vine, known = path(*[PairCopula("normal", 0.9)] * 9), {0: 0.99, 4: 0.5, 9: 0.001}
    z, index = stats.norm.ppf(vine.sample(3000, rng, given=known)), list(known)
    slopes = np.linalg.solve(correlation[np.ix_(index, index)], correlation[index])
    assert z.mean(axis=0) == pytest.approx(stats.norm.ppf([*known.values()]) @ slopes, abs=0.05)
    assert np.cov(z.T) == pytest.approx(correlation - correlation[:, index] @ slopes, abs=0.05)
    assert [vine.sample(n, given=known).shape for n in (0, 1)] == [(0, 10), (1, 10)]
