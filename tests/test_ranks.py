import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import vineda


def tied_pair(seed, rows, levels):
    rng = np.random.default_rng(seed)
    x = rng.integers(levels[0], size=rows)
    return x, rng.integers(levels[1], size=rows) + x % 3


levels = st.sampled_from([2, 5, 100, 10**9])
pairs = st.builds(tied_pair, st.integers(0, 10**6), st.integers(8, 300), st.tuples(levels, levels))


def brute_force_statistic(x, y):
    n = len(x)
    a, b = (1 - np.maximum.outer(r, r) / n for r in (stats.rankdata(z, "max") for z in (x, y)))
    return (a * b).sum() / n - 2 * a.mean(axis=1) @ b.mean(axis=1) + n * a.mean() * b.mean()


@given(pairs)
def test_tau_matches_scipy_under_ties(simd_level, pair):
    expected = np.nan_to_num(stats.kendalltau(*pair).statistic)
    assert vineda.kendall_tau(*pair) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("rows", [1023, 1024, 1025, 16_384, 70_000])
def test_tau_matches_scipy_on_long_columns_of_close_values(rng, rows):
    x = 1 + rng.integers(10 * rows, size=rows) * 2.0**-52
    y = rng.normal(size=rows) * 1e-11 - x
    assert vineda.kendall_tau(x, y) == pytest.approx(stats.kendalltau(x, y).statistic, abs=1e-14)


def test_tau_examples():
    assert vineda.kendall_tau([1, 1, 2, 2], [1, 2, 2, 3]) == pytest.approx(0.67082, abs=1e-5)
    assert vineda.kendall_tau([1, 2, 2, 3], [1, 1, 2, 2]) == pytest.approx(0.67082, abs=1e-5)
    assert vineda.kendall_tau([0.0, -0.0], [1, 2]) == 0


@given(pairs)
def test_the_statistic_matches_its_definition(simd_level, pair):
    statistic = vineda.independence_test(*pair).statistic
    assert statistic == pytest.approx(brute_force_statistic(*pair), abs=1e-12)


@pytest.mark.parametrize("rows", [79, 80, 1024, 1025])
@pytest.mark.parametrize("outlier", [0.0, 1e4, 1e308, np.inf])
def test_untied_ranks_at_the_sizes_where_the_method_changes(rng, rows, outlier):
    x = rng.normal(size=rows)
    y = x + rng.normal(size=rows)
    x[:2] += outlier, -outlier
    assert (vineda.pseudo_observations(x) == stats.rankdata(x) / (rows + 1)).all()
    assert vineda.kendall_tau(x, y) == pytest.approx(stats.kendalltau(x, y).statistic, abs=1e-14)
    statistic = vineda.independence_test(x, y).statistic
    assert statistic == pytest.approx(brute_force_statistic(x, y), abs=1e-11)


def test_the_statistic_matches_r():
    test = vineda.independence_test(range(12), [3, 1, 2, 7, 12, 4, 5, 11, 6, 10, 8, 9])
    assert test.statistic == pytest.approx(0.0681102109, abs=1e-10)


@pytest.mark.parametrize("rows", [10, 30, 100, 600])
def test_pvalues_are_calibrated(rng, rows):
    pvalues = np.array(
        [vineda.independence_test(*rng.random((2, rows))).pvalue for _ in range(12_000)]
    )
    assert np.mean(pvalues < 0.1) == pytest.approx(0.1, abs=0.01)
    assert np.mean(pvalues < 0.01) == pytest.approx(0.01, abs=0.004)


def test_pvalues_allow_for_ties(rng):
    pvalues = [
        vineda.independence_test(*rng.integers(4, size=(2, 100))).pvalue for _ in range(5000)
    ]
    assert np.mean(np.less(pvalues, 0.1)) == pytest.approx(0.1, abs=0.02)


def test_dependence_without_correlation_is_found(rng):
    x = rng.normal(size=200)
    assert vineda.independence_test(x, x * x).pvalue < 1e-6


def test_pseudo_observations_are_scaled_mean_ranks(rng):
    x = rng.integers(9, size=(40, 3))
    assert (vineda.pseudo_observations(x) == stats.rankdata(x, axis=0) / 41).all()


@pytest.mark.parametrize("x", [[1, np.nan], [[1], [np.nan]], {"a": 1, "b": np.nan}, {0: [np.nan]}])
def test_a_gap_is_refused_in_any_container(x):
    with pytest.raises(ValueError, match=r"is NaN.*missing='pairwise'"):
        vineda.pseudo_observations(x)
