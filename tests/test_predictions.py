"""Conditional quantiles, imputation and densities with gaps, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from vineda import JointModel, NormalCopula, NormalMargins, PairCopula, Vine
from vineda._models import importance

LEVELS = np.array([0.01, 0.1, 0.5, 0.9])


def normal_model(rng, dim, noise):
    factors = rng.normal(size=(dim, 2))
    covariance = factors @ factors.T + noise**2 * np.eye(dim)
    sd = np.sqrt(covariance.diagonal())
    copula = NormalCopula(covariance / np.outer(sd, sd))
    return JointModel(NormalMargins(np.zeros(dim), sd), copula), covariance


@pytest.mark.parametrize("noise", [1, 0.05])
def test_any_gaps_follow_the_normal_formulas(noise, rng):
    model, covariance = normal_model(rng, 6, noise)
    x = model.sample(25, rng)
    x[:, 2:][rng.random((25, 4)) < 0.4] = x[:, 0] = np.nan
    found = model.quantile(0, LEVELS, given=x), model.impute(x), model.logpdf(x)
    for row, quantiles, filled, log in zip(x, *found, strict=True):
        k = ~np.isnan(row)
        slopes = np.linalg.solve(covariance[np.ix_(k, k)], covariance[k])[:, ~k]
        variances = covariance.diagonal()[~k] - (slopes * covariance[k][:, ~k]).sum(axis=0)
        means, sds = row[k] @ slopes, np.sqrt(variances)
        # Three times the error that the sampler aims for.
        errors = stats.norm.cdf(quantiles, means[0], sds[0]) - LEVELS
        assert (abs(errors) < 0.06 * np.sqrt(LEVELS * (1 - LEVELS))).all()
        assert stats.norm.cdf(filled[~k], means, sds) == pytest.approx(0.5, abs=0.03)
        assert (filled[k] == row[k]).all()
        known = stats.multivariate_normal(cov=covariance[np.ix_(k, k)])
        assert log == pytest.approx(known.logpdf(row[k]), abs=0.03)


def test_quantiles_are_exact_where_the_order_allows():
    """Clayton's h⁻¹ has a closed form. The third variable hangs on the second, and is left out."""
    pair = PairCopula("clayton", 2.0)
    vine = Vine([[(0, 1, pair), (1, 2, pair)]], names=["v", "u", "w"])
    model, v = JointModel(NormalMargins([0] * 3, [1] * 3), vine), np.array([[0.05], [0.7]])
    exact = ((LEVELS ** (-2 / 3) - 1) / v**2 + 1) ** -0.5
    given = pd.DataFrame({"v": stats.norm.ppf(v[:, 0]), "u": [9, 9]})
    assert model.quantile("u", LEVELS, given=given) == pytest.approx(stats.norm.ppf(exact))
    assert model.quantile("u", 0.5, given=given).shape == (2,)
    assert model.quantile("u", LEVELS, given=given[:0]).shape == (0, 4)
    assert model.quantile("u", LEVELS) == pytest.approx(stats.norm.ppf(LEVELS))
    assert model.quantile("u", 0.5, given=[given.v[1], np.nan]) == pytest.approx(
        stats.norm.ppf(exact[1, 2])
    )
    assert model.logpdf([np.nan] * 3) == 0
    for bad in (0, 1, np.nan, [[0.5]], []):
        with pytest.raises(ValueError, match=r"^q "):
            model.quantile("u", bad)


def test_a_flag_stands_for_its_interval(rng):
    z = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 3000)
    table = pd.DataFrame({"flag": z[:, 0] > 0, "y": z[:, 1]})
    model = JointModel.fit(table, families=["normal"])
    exact = stats.skewnorm.ppf([0.1, 0.5, 0.9], 0.8 / 0.6)
    assert model.quantile("y", [0.1, 0.5, 0.9], given={"flag": True}) == pytest.approx(
        exact, abs=0.08
    )
    holed = pd.DataFrame({"note": ["a", "b"], "y": [-1, 1], "flag": None}, index=[5, 5])
    assert model.impute(holed).equals(holed.assign(flag=[False, True]))
    assert holed.flag.isna().all()


def test_an_unsettled_estimate_warns(rng, monkeypatch):
    monkeypatch.setattr(importance, "TOLERANCE", 1e-7)
    model = normal_model(rng, 5, 1)[0]
    with pytest.warns(RuntimeWarning, match="a quantile may be off"):
        model.impute([0.5] + [np.nan] * 4)
