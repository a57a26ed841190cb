"""The nonparametric pair copula."""

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import integrate, stats

from vineda import Vine, pseudo_observations


@pytest.fixture(scope="module")
def arch():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    return pseudo_observations(np.column_stack([x, abs(x - 0.5) + 0.3 * rng.normal(size=600)]))


def test_a_grid_is_a_copula(arch, rng):
    copula = Vine.select(arch).trees[0][0].copula
    assert copula.family == "grid"
    u, v = rng.random((2, 5))
    knots = np.r_[0, stats.norm.cdf(np.linspace(-3.25, 3.25, 30))[1:-1], 1]
    for a, b in zip(u, v, strict=True):
        below = [np.append(knots[knots < end], end) for end in (a, b)]
        density = np.exp(copula.logpdf(below[0][:, None], below[1]))
        h = integrate.trapezoid(density, below[0], axis=0)
        assert copula.h(a, b) == pytest.approx(h[-1], abs=1e-12)
        assert copula.cdf(a, b) == pytest.approx(integrate.trapezoid(h, below[1]), abs=1e-12)
    for facing in (copula, copula.swapped()):
        assert facing.h(1 - 1e-15, v) == pytest.approx(1, abs=1e-11)
        assert facing.h(facing.h_inverse(u, v), v) == pytest.approx(u, abs=1e-12)
    sample = copula.sample(20_000, seed=0)
    assert stats.kendalltau(*sample.T).statistic == pytest.approx(copula.tau, abs=0.015)


def test_grids_convert_both_ways(arch):
    ours = Vine.select(arch)
    assert np.log(ours.to_pyvinecopulib().pdf(arch)) == pytest.approx(ours.logpdf(arch), abs=1e-9)
    theirs = pv.Vinecop.from_data(
        arch, controls=pv.FitControlsVinecop(family_set=[pv.BicopFamily.tll])
    )
    converted = Vine.from_pyvinecopulib(theirs)
    assert converted.logpdf(arch) == pytest.approx(np.log(theirs.pdf(arch)), abs=1e-9)
    assert converted.n_parameters == round(theirs.npars)
    assert Vine.from_pyvinecopulib(ours.to_pyvinecopulib()).n_parameters == ours.n_parameters > 5
