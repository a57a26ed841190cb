"""Tables as people have them: bounded, skewed, counted, weighted, labelled and with gaps."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import integrate, stats

from vineda import JointModel, NormalCopula, NormalMargins, SmoothMargins, Vine, pseudo_observations

LEVELS = (np.arange(50_000)[:, None] + 0.5) / 50_000
FREE, POSITIVE = (None, None), (0, None)
LAWS = {
    "normal": (stats.norm(), FREE),
    "heavy tails": (stats.t(2), FREE),
    "pole at a bound": (stats.gamma(0.4), POSITIVE),
    "skewed": (stats.lognorm(1.5), FREE),
    "skewed to the left": (stats.weibull_max(0.7), (None, 0)),
    "sharp edges": (stats.uniform(3, 2), FREE),
    "two poles": (stats.beta(0.5, 0.6), (0, 1)),
    "two modes": (stats.dweibull(3), (-50, 1e9)),
}


def scores(rng, n, dim=2, rho=0.8):
    return rng.multivariate_normal([0] * dim, rho ** abs(np.subtract.outer(*[range(dim)] * 2)), n)


@pytest.mark.parametrize("name", LAWS)
def test_margins_come_close_to_the_truth(name, rng):
    law, bounds = LAWS[name]
    x, new = law.rvs((1500, 1), random_state=rng), law.ppf(LEVELS)
    margins = SmoothMargins(x, [bounds])
    assert 0 < (law.logpdf(new) - margins.logpdf(new)).mean() < 0.03
    assert margins.ppf(LEVELS).mean() == pytest.approx(x.mean(), abs=0.02 * x.std())
    u = np.r_[1e-4, 1e-3, np.linspace(0.01, 0.99, 9), 1 - 1e-3, 1 - 1e-7][:, None]
    assert margins.cdf(margins.ppf(u)) == pytest.approx(u, abs=1e-11)
    grid = margins.ppf(stats.norm.cdf(np.linspace(-4, 4, 200_001))[:, None])
    mass = integrate.cumulative_trapezoid(np.exp(margins.logpdf(grid))[:, 0], grid[:, 0])
    assert abs(mass - (margins.cdf(grid[1:]) - margins.cdf(grid[0]))[:, 0]).max() < 1e-5


def test_tails_beyond_the_data(rng):
    for x in rng.standard_t(3, (8, 600, 1)):
        found = SmoothMargins(x).logpdf([[-40], [40]])
        assert found == pytest.approx(stats.t.logpdf(40, 3), abs=12)
    assert SmoothMargins(rng.lognormal(size=(300, 1))).cdf([0]) < 1e-6


@pytest.mark.parametrize(
    "x",
    [
        [1.0, 2.0],
        [0, 0, 1, 1, 1],
        [1, 1 + 2e-16, 1 + 4e-16] * 3,
        np.r_[np.linspace(0, 1, 27), 1e4 + np.arange(3)],
        np.r_[np.linspace(0, 1, 200), 1e250],
        np.geomspace(1e-300, 1e299, 300),
        [-1e300, 0, 5e-324, 1e300],
    ],
)
def test_awkward_columns_get_a_distribution(x):
    x = np.array(x, dtype=float)[:, None]
    margins = SmoothMargins(x)
    assert np.isfinite(margins.logpdf(x)).all()
    quantiles = margins.ppf(np.linspace(0, 1, 101)[:, None])
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles, axis=0) >= 0).all()
    assert np.quantile(x, 0.1) <= quantiles[50] <= np.quantile(x, 0.9)


def test_rounding_makes_no_spikes(rng):
    margins = SmoothMargins((2 * rng.normal(size=(5000, 1))).round())
    grid = np.linspace(-3, 3, 25)[:, None]
    assert margins.logpdf(grid) == pytest.approx(stats.norm.logpdf(grid, 0, 2.02), abs=0.1)


@pytest.mark.parametrize("margins", ["smooth", "kernel", "normal"])
@pytest.mark.parametrize(("law", "bounds"), [LAWS["pole at a bound"], (stats.beta(1, 3), (0, 1))])
def test_bounds_do_not_move_the_mean(margins, law, bounds, rng):
    x = law.rvs((1500, 1), random_state=rng)
    fitted = JointModel.fit(x, margins, bounds=[bounds]).margins
    assert isinstance(fitted, NormalMargins) == (margins == "normal")
    assert fitted.ppf(LEVELS).mean() == pytest.approx(x.mean(), rel=0.01)


def test_normal_margins_undo_a_truncation(rng):
    x = stats.truncnorm(0.5, 3, 10, 2).rvs((50_000, 1), random_state=rng)
    margins = JointModel.fit(x, "normal", bounds=[(11, 16)]).margins
    assert [*margins.mean, *margins.sd] == pytest.approx([10, 2], abs=0.2)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bounds": {"rain": POSITIVE}},
        {"copula": "normal"},
        {"copula": "r", "margins": "normal"},
    ],
    ids=str,
)
def test_days_without_rain(options, rng):
    z = scores(rng, 2000)
    x = pd.DataFrame({"rain": 5 * z[:, 0].clip(0), "flow": 50 + 10 * z[:, 1]})
    model, dry = JointModel.fit(x, **options), x.flow[x.rain == 0]
    flow = model.sample(8000, rng, given={"rain": 0})[:, 1]
    assert [flow.mean(), flow.std()] == pytest.approx([dry.mean(), dry.std()], abs=0.6)
    assert (model.sample(20_000, rng)[:, 0] == 0).mean() == pytest.approx(len(dry) / 2000, abs=0.01)
    # The chance of a dry day given the flow, times the flow's density.
    exact = stats.norm.logcdf(-0.8 * -0.5 / 0.6) + stats.norm.logpdf(45, 50, 10)
    assert model.logpdf({"flow": 45, "rain": 0}) == pytest.approx(exact, abs=0.12)
    with pytest.raises(ValueError, match=r"given\['rain'\] is -1.0, which is outside"):
        model.sample(1, given={"rain": -1})


@pytest.mark.parametrize("copula", ["select", "normal"])
@pytest.mark.parametrize("dim", [2, 3])
def test_counts_keep_their_joint_frequencies(copula, dim, rng):
    z = scores(rng, 2500, dim)
    x = np.column_stack([z[:, 0] > 1, stats.binom.ppf(stats.norm.cdf(z[:, 1:]), 3, 0.4)])
    model = JointModel.fit(x, copula=copula, discrete=range(dim))
    cells = np.array(list(itertools.product(range(2), *[range(4)] * (dim - 1))))
    seen, drawn = (
        (t[:, None] == cells).all(axis=2).mean(axis=0) for t in (x, model.sample(40_000, rng))
    )
    masses = np.exp(model.logpdf(cells))
    assert drawn.sum() == pytest.approx(1)
    assert masses.sum() == pytest.approx(1, abs=1e-6 if dim == 2 else 3e-3)
    assert masses == pytest.approx(drawn, abs=0.008)
    assert masses == pytest.approx(seen, abs=0.015)
    assert model.cdf([0, 1, np.inf][:dim]) == pytest.approx(
        masses[(cells[:, :2] <= [0, 1]).all(axis=1)].sum(), abs=3e-3
    )
    given = {0: 0, dim - 1: 2}
    matching = masses * (cells[:, list(given)] == [0, 2]).all(axis=1)
    mean = model.sample(4000, rng, given=given)[:, 1].mean()
    assert mean == pytest.approx(matching @ cells[:, 1] / matching.sum(), abs=0.04)
    with pytest.raises(ValueError, match="not one of its values"):
        model.sample(1, given={1: 0.5})


def test_counts_that_were_not_seen_are_possible(rng):
    law = stats.nbinom(3, 0.1)
    margins, values = (
        SmoothMargins(law.rvs((200, 1), random_state=rng), discrete=[0]),
        np.arange(5000),
    )
    logs = margins.logpdf(values[:, None])[:, 0]
    assert np.exp(logs).cumsum() == pytest.approx(margins.cdf(values[:, None])[:, 0], abs=1e-6)
    assert law.pmf(values) @ (law.logpmf(values) - logs) < 0.15
    drawn = margins.ppf(LEVELS)[:, 0]
    assert np.bincount(drawn.astype(int))[:50] / len(drawn) == pytest.approx(
        np.exp(logs[:50]), abs=1e-4
    )
    assert set(SmoothMargins([[10], [20], [50], [20]], discrete=[0]).ppf(LEVELS).flat) == {
        10,
        20,
        50,
    }


@pytest.mark.parametrize("options", [{}, {"margins": "normal", "copula": "normal"}], ids=str)
def test_weights_and_gaps_undo_a_biased_sample(options, rng):
    wide = 1.4 * rng.normal(size=(6000, 2)) + 0.3
    weights = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).pdf(wide)
    weights /= stats.norm.pdf(wide, 0.3, 1.4).prod(axis=1)
    wide[rng.random(wide.shape) < 0.15] = np.nan
    drawn = JointModel.fit(wide, weights=weights, missing="pairwise", **options).sample(40_000, rng)
    assert drawn.mean(axis=0) == pytest.approx([0, 0], abs=0.06)
    assert np.cov(drawn.T) == pytest.approx(np.array([[1, 0.6], [0.6, 1]]), abs=0.08)


def test_ranks_with_weights_and_gaps():
    u = pseudo_observations([5, np.nan, 1, 5, 3], weights=[1, 9, 1, 1, 1], missing="pairwise")
    assert u == pytest.approx([0.7, np.nan, 0.2, 0.7, 0.4], nan_ok=True)
    assert pseudo_observations([1, 2], weights=[3, 1]) == pytest.approx([1.1 / 2.6, 1.9 / 2.6])


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(
            {"a": [1.0, 2, 4, 3], "b": pd.array([1, None, 3, 7], "Int64"), "c": [True, False] * 2}
        ),
        pl.DataFrame({"a": [1.0, 2, 4, 3], "b": [1, None, 3, 7], "c": [True, None, False, True]}),
    ],
    ids=["pandas", "polars"],
)
def test_gaps_are_named_or_accepted(table):
    with pytest.raises(ValueError, match=r"x\['b'\] is NaN at row 1.*missing='pairwise'"):
        JointModel.fit(table)
    model = JointModel.fit(table, missing="pairwise", discrete=["c"])
    assert set(model.sample(99, seed=0)[:, 2]) == {0, 1}
    with pytest.raises(ValueError, match=r"x\['text'\] looks like ids or free text.*drop"):
        JointModel.fit(type(table)({"a": [1, 2], "text": ["yes", "no"]}))
    with pytest.raises(ValueError, match="column 1 of x has only gaps"):
        JointModel.fit([[1, np.nan], [2, np.nan]], missing="pairwise")


def test_rows_and_tables_are_read_by_their_names(rng):
    x = pd.DataFrame(scores(rng, 200) * [1, 3] + [0, 20], columns=["a", "b"])
    model, turned = (
        JointModel.fit(pl.DataFrame(x.to_dict("list"))),
        x[["b", "a"]].assign(note="text"),
    )
    expected, polars = model.logpdf(x.to_numpy()), pl.DataFrame(turned.to_dict("list"))
    for table in (turned, polars):
        assert (model.logpdf(table) == expected).all()
    for row in (turned.iloc[3], polars[3], polars.row(3, named=True)):
        assert model.logpdf(row) == expected[3]
    for given in (x.iloc[0][["b"]], polars[0, ["b"]]):
        assert model.sample(1, given=given)[0, 1] == x.b[0]
    with pytest.raises(ValueError, match="must have the columns"):
        model.logpdf(pd.Series({"a": 0, "c": 20}))


def test_integer_labels_are_labels(rng, tmp_path):
    x = pd.DataFrame(scores(rng, 200, 3) + 100 * np.arange(3), columns=[1, 0, 7])
    JointModel.fit(x, first=[7]).save(tmp_path / "model.json")
    model = JointModel.load(tmp_path / "model.json")
    assert (model.names, model.copula.order[0]) == ((1, 0, 7), 2)
    assert (model.sample(5, given={0: 101, 7: 199})[:, 1:] == [101, 199]).all()
    assert (model.logpdf(x[[0, 1, 7]]) == model.logpdf(x.to_numpy())).all()
    assert Vine(model.copula.trees, names=model.names, order=model.copula.order) == model.copula
    with pytest.raises(ValueError, match="use a label"):
        model.sample(1, given={2: 200})
    years = NormalCopula(np.eye(2), [2020, 2021])
    for key in (2021, "2021", 1):
        assert years.sample(1, given={key: 0.3})[0, 1] == 0.3


def test_options_of_the_papers_fit_still_choose_it(rng):
    x = scores(rng, 100, 3)
    assert JointModel.fit(x, alpha=0.5).copula == Vine.fit(pseudo_observations(x), "r", alpha=0.5)
    assert JointModel.fit(x).margins.bandwidth == pytest.approx(0.6, abs=0.4)


@pytest.mark.parametrize("name", ["normal", "heavy tails", "skewed", "sharp edges"])
def test_the_density_is_continuous_where_the_data_end(name, rng):
    x = LAWS[name][0].rvs((150, 1), random_state=rng)
    for data in (x, -x, np.vstack([x, x.max() + 10 * x.std()])):
        margins, step = SmoothMargins(data), 1e-9 * x.std()
        for end in (data.min(), data.max()):
            below, above = margins.logpdf([[end - step], [end + step]])[:, 0]
            assert below == pytest.approx(above, abs=1e-4)


def test_information_criteria_count_discrete_values_by_their_cells(rng):
    x = (scores(rng, 500) > [0.8, 0]).astype(float)
    u = pseudo_observations(x)
    vine = Vine.select(u, families=["normal"], discrete=[0, 1])
    # One parameter fits a 2 × 2 table exactly, so the likelihood ratio is the G-test's.
    cells = stats.contingency.crosstab(*x.T).count
    g = stats.chi2_contingency(cells, correction=False, lambda_="log-likelihood").statistic
    assert [vine.aic(u), vine.bic(u)] == pytest.approx([2 - g, np.log(500) - g], abs=0.01)
    assert vine.refit(u).aic(u) == pytest.approx(2 - g, abs=0.01)
    theirs = vine.to_pyvinecopulib()
    assert theirs.var_types == ["d", "d"]
    assert Vine.from_pyvinecopulib(theirs).aic(u) == pytest.approx(2 - g, abs=0.01)
