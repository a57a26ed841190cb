"""Vines fitted by likelihood."""

import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import optimize, stats

from helpers import dependent_data, random_vine
from vineda import NormalCopula, PairCopula, Vine, pseudo_observations

COPULAS = [
    PairCopula("normal", -0.6),
    PairCopula("student", 0.5, 4),
    PairCopula("clayton", 2, rotation=90),
    PairCopula("gumbel", 2, rotation=180),
    PairCopula("frank", -6),
    PairCopula("joe", 2.5, rotation=270),
    PairCopula("bb1", (1, 1.6)),
    PairCopula("bb6", (2, 1.6)),
    PairCopula("bb7", (2, 1.5), rotation=90),
    PairCopula("bb8", (4, 0.85), rotation=180),
    PairCopula("tawn", (4, 0.5, 0.9), rotation=270),
]


def only(vine):
    first, _, copula, _ = vine.trees[0][0]
    return copula if first == 0 else copula.swapped()


def with_parameters(copula, values):
    if copula.df:
        return PairCopula("student", *values)
    return PairCopula(copula.family, values, None, copula.rotation)


def most_likely(copula, loglik):
    def loss(values):
        try:
            return -loglik(with_parameters(copula, values))
        except ValueError:
            return np.inf

    return optimize.minimize(loss, copula.parameters, method="Nelder-Mead")


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
def test_parameters_maximise_the_weighted_likelihood(copula, rng):
    u, weights = copula.sample(800, rng), rng.uniform(0.2, 1.8, 800)
    best = most_likely(copula, lambda c: c.logpdf(*u.T) @ weights)
    weak = with_parameters(copula, np.array(copula.parameters) * 0.7)
    for vine in (
        Vine.select(u, families=[(copula.family, copula.rotation)], weights=weights),
        Vine([[(0, 1, weak)]]).refit(u, weights=1e-9 * weights),
    ):
        assert vine.logpdf(u) @ weights == pytest.approx(-best.fun, abs=0.01)


@pytest.mark.parametrize("copula", COPULAS, ids=repr)
def test_selection_comes_close_to_the_truth(copula, rng):
    vine, new = Vine.select(copula.sample(6000, rng)), copula.sample(20_000, rng)
    assert (copula.logpdf(*new.T) - vine.logpdf(new)).mean() < 0.003


def test_tail_dependence_without_correlation_is_kept(rng):
    for _ in range(10):
        copula = only(Vine.select(PairCopula("student", 0, 2.5).sample(500, rng)))
        assert copula.tail_dependence().upper > 0.03


def test_noise_gets_few_parameters(rng):
    u = pseudo_observations(rng.random((300, 10)))
    assert Vine.select(u, criterion="bic").n_parameters <= 4
    assert Vine.select(u).logpdf(rng.random((5000, 10))).mean() > -0.15


def test_a_curve_without_correlation_is_in_the_first_tree(rng):
    x, noise = rng.normal(size=(2, 1000))
    y = x**2 + 0.3 * noise
    u = pseudo_observations(np.column_stack([x, y, x + y + 20 * rng.normal(size=1000)]))
    vine = Vine.select(u)
    assert {0, 1} in [{*edge[:2]} for edge in vine.trees[0]]
    assert vine.logpdf(u).mean() > 0.7


def test_new_rows_are_as_likely_as_under_pyvinecopulib(rng):
    truth = random_vine(rng, 4)
    u, new = pseudo_observations(truth.sample(300, rng)), truth.sample(5000, rng)
    ours = Vine.select(u)
    assert ours.logpdf(new).mean() > np.log(pv.Vinecop.from_data(u).pdf(new)).mean() - 0.05
    assert np.log(ours.to_pyvinecopulib().pdf(u)) == pytest.approx(ours.logpdf(u), abs=1e-6)


@pytest.mark.parametrize("structure", ["c", "d", "r"])
def test_structure_options(rng, structure, threads):
    u = pseudo_observations(dependent_data(rng, 150, 5))
    vine = Vine.select(u, structure, first=[4, 1], max_trees=3)
    assert (set(vine.order[:2]), len(vine.trees)) == ({1, 4}, 3)
    degree = np.bincount([k for edge in vine.trees[0] for k in edge[:2]]).max()
    assert degree == {"c": 4, "d": 2}.get(structure, degree)
    threads(3)
    assert Vine.select(u, structure, first=[4, 1], max_trees=3) == vine


def test_refitting_keeps_the_trees_and_finds_the_parameters(rng):
    truth = random_vine(rng, 4)
    u = truth.sample(5000, rng)
    products = Vine([[(*e[:2], PairCopula("product")) for e in t] for t in truth.trees])
    assert products.refit(u) == products
    for vine, same in (
        (truth.refit(u), True),
        (products.refit(u, families=["normal", "frank"]), False),
    ):
        for old, new in zip(sum(truth.trees, ()), sum(vine.trees, ()), strict=True):
            assert (old[:2], old.given) == (new[:2], new.given)
            assert new.copula.family in ([old.copula.family] if same else ["normal", "frank"])
            assert not same or new.copula.tau == pytest.approx(old.copula.tau, abs=0.025)


def test_rows_of_no_weight_do_not_count(rng):
    u = random_vine(rng, 3).sample(300, rng)
    padded = np.vstack([u, rng.random((200, 3))])
    assert Vine.select(padded, weights=[7] * 300 + [0] * 200) == Vine.select(u)


@pytest.mark.parametrize("levels", [(2, 2), (3, 25), (40, 30), (2, None)])
@pytest.mark.parametrize("copula", [COPULAS[k] for k in (0, 2, 10)], ids=repr)
def test_ties_get_the_likelihood_of_their_intervals(copula, levels, rng):
    u = copula.sample(600, rng)
    for k, count in enumerate(levels):
        u[:, k] = np.floor(u[:, k] ** 2 * count) / count if count else u[:, k]
    low, high = (stats.rankdata(u, side, axis=0) for side in ("min", "max"))
    (a, c), (b, d) = (low.T - 1) / 600, high.T / 600

    def loglik(copula):
        if levels[1] is None:
            return np.log(copula.h(b, u[:, 1]) - copula.h(a, u[:, 1]) + 1e-300).sum()
        mass = copula.cdf(b, d) - copula.cdf(a, d) - copula.cdf(b, c) + copula.cdf(a, c)
        return np.log(mass.clip(1e-300)).sum()

    discrete = [k for k in (0, 1) if levels[k]]
    fitted = only(Vine([[(0, 1, copula)]]).refit(u, discrete=discrete))
    assert loglik(fitted) == pytest.approx(-most_likely(copula, loglik).fun, abs=0.05)


def test_a_coarse_variable_adds_no_dependence_between_its_neighbours(rng):
    correlation = np.array([[1, 0.8, 0.64], [0.8, 1, 0.8], [0.64, 0.8, 1]])
    u = NormalCopula(correlation).sample(4000, rng)
    u[:, 1] = u[:, 1] > 0.5
    z = stats.norm.ppf(Vine.select(u, families=["normal"], discrete=[1]).sample(50_000, rng))
    assert np.corrcoef(z.T) == pytest.approx(correlation, abs=0.03)


def test_each_edge_uses_the_rows_that_have_its_variables(rng):
    truth = NormalCopula(np.corrcoef(rng.normal(size=(4, 7))))
    u = truth.sample(30_000, rng)
    u[rng.random(u.shape) < 0.25] = np.nan
    vine = Vine.select(u, missing="pairwise")
    z = stats.norm.ppf(vine.sample(50_000, rng))
    assert np.corrcoef(z.T) == pytest.approx(truth.correlation, abs=0.05)
    with pytest.raises(ValueError, match="missing='pairwise'"):
        Vine.select(u)
    u[:15_000, 0] = u[15_000:, 1] = np.nan
    assert Vine.select(u[:, :2], missing="pairwise").n_parameters == 0


@pytest.mark.parametrize("weights", [[1, 2], [1, -1, 1], [0, 0, 0], [1, np.nan, 1]])
def test_bad_weights_are_named(weights):
    with pytest.raises(ValueError, match="weights"):
        Vine.select(np.full((3, 2), 0.5), weights=weights)
