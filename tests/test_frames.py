"""A table goes in, and the same kind of table comes out."""

import collections
import datetime
import decimal
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from helpers import DATA
from vineda import JointModel, KernelMargins, Vine, pseudo_observations

Z = np.random.default_rng(0).normal(size=90)
X = Z + 0.3 * np.random.default_rng(1).normal(size=90)
TEXT = np.array(["low", "mid", "high"])[np.digitize(Z, [-0.5, 0.5])]
MONDAYS = pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * (50 * Z).round(), "D")
PRICES = [decimal.Decimal(f"{9 * z:.2f}") for z in Z]
MINUTES = pd.to_timedelta((90 * np.exp(Z)).round(), "min").as_unit("us")
COLUMNS = {
    pd: {
        "float32": Z.astype("f4"),
        "int8": (60 * Z).clip(-128, 127).astype("i1"),
        "Int32": pd.array((5 * Z).astype(int), "Int32"),
        "bool": Z > 0,
        "boolean": pd.array(Z > 0, "boolean"),
        "text": TEXT,
        "category": pd.Categorical(TEXT, ["mid", "unused", "high", "low"]),
        "ordered": pd.Categorical(TEXT, ["low", "mid", "high"], ordered=True),
        "numbered": pd.Categorical(np.array([7, 2, 4])[np.digitize(Z, [-0.5, 0.5])]),
        "bins": pd.cut(Z, 3),
        "datetime": MONDAYS,
        "zoned": MONDAYS.tz_localize("Europe/Paris"),
        "date": MONDAYS.date,
        "duration": MINUTES,
        "decimal": PRICES,
    },
    pl: {
        "UInt8": (3 * np.exp(Z)).astype("u1"),
        "Boolean": Z > 0,
        "String": TEXT,
        "Categorical": pl.Series(TEXT, dtype=pl.Categorical),
        "Enum": pl.Series(TEXT, dtype=pl.Enum(["mid", "low", "high", "unused"])),
        "Date": list(MONDAYS.date),
        "Datetime": pl.Series(MONDAYS.to_numpy()).dt.replace_time_zone("Asia/Tokyo"),
        "Duration": MINUTES.to_numpy(),
        "Decimal": pl.Series(PRICES, dtype=pl.Decimal(4, 2)),
    },
}
CASES = [pytest.param(library, name, id=name) for library in COLUMNS for name in COLUMNS[library]]


@pytest.mark.parametrize(("library", "name"), CASES)
def test_every_dtype_comes_back(library, name, tmp_path):
    table = library.DataFrame({"x": X, "k": COLUMNS[library][name]})
    model = JointModel.fit(table, families=["normal"])
    drawn = model.sample(200, seed=0, as_frame=True)
    assert (type(drawn), list(drawn.dtypes)) == (type(table), list(table.dtypes))
    assert type(drawn["k"][0]) is type(table["k"][0])
    assert np.isfinite(model.logpdf(drawn)).all()

    model.save(tmp_path / "model.json")
    for copy in (JointModel.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert copy.sample(200, seed=0, as_frame=True).equals(drawn)

    low, high = (table["k"][int(Z.argsort()[rank])] for rank in (5, -5))
    given = model.sample(50, seed=0, given={"k": high}, as_frame=True)
    assert set(given["k"]) == {high}
    assert given["x"].mean() > model.quantile("x", 0.5, given={"k": low}) + 1

    keep = np.arange(90) > 2
    holed = (
        table.assign(k=table.k.where(keep))
        if library is pd
        else table.with_columns(k=pl.when(pl.Series(keep)).then("k"))
    )
    filled = model.impute(holed)
    assert list(filled.dtypes) == list(holed.dtypes)
    assert filled[3:].equals(holed[3:])
    assert not pd.isna(filled["k"].to_list()).any()


def test_rounding_keeps_to_grids_and_bounds():
    quarters = MONDAYS.to_period("Q").to_timestamp()
    table = pd.DataFrame({"week": MONDAYS, "quarter": quarters, "n": (3 + Z).round().clip(1, 5)})
    table = table.astype({"n": int}).assign(bit=(Z > 0).astype(int))
    bounds = {"week": (MONDAYS.min() - pd.Timedelta(days=6), "2030-01-01"), "n": (0.2, 5.9)}
    drawn = JointModel.fit(table, copula="product", bounds=bounds).sample(9000, 0, as_frame=True)
    assert (set(drawn.week.dt.day_of_week), drawn.week.min()) == ({0}, MONDAYS.min())
    assert drawn.quarter.dt.is_quarter_start.all()
    assert (set(drawn.n), set(drawn.bit)) == ({1, 2, 3, 4, 5}, {0, 1})


def grouped(rng, means, n):
    group = rng.integers(0, len(means), n)
    return pd.DataFrame(rng.normal(means[group])).add_prefix("y").assign(g=[f"g{k}" for k in group])


@pytest.mark.parametrize("copula", ["select", "normal"])
def test_an_order_is_found(copula, rng):
    table = grouped(rng, np.array([[0], [10], [-10], [4]]), 600)
    drawn = JointModel.fit(table, copula=copula).sample(4000, rng, as_frame=True)
    assert drawn.groupby("g").y0.median().tolist() == pytest.approx([0, 10, -10, 4], abs=0.6)


def test_groups_that_no_order_serves_keep_their_values(rng):
    means = 4.0 * np.array([rng.permutation(6) for _ in range(3)]).T
    table = grouped(rng, means, 600)
    table.loc[::9, "y1"], table.loc[::11, "g"] = np.nan, None
    model = JointModel.fit(table, missing="pairwise")
    drawn = model.sample(6000, rng, as_frame=True)
    assert drawn.groupby("g").median().to_numpy() == pytest.approx(means, abs=0.5)
    # The share of values nearest to their own group's mean. It is 0.96 in the data.
    offsets = drawn.drop(columns="g") - means[drawn.g.str[1].astype(int)]
    assert (abs(offsets) < 2).mean().min() > 0.8
    centres = pd.DataFrame(means).add_prefix("y").assign(g=None)
    assert model.impute(centres).g.tolist() == [f"g{k}" for k in range(6)]


def test_an_ordered_category_does_not_take_the_root(rng):
    table = grouped(rng, np.array([[0, 3], [1.5, 0], [3, 0], [4.5, 3]]), 400)
    z = rng.normal(size=400)
    table[["u", "v", "w", "x"]] = z[:, None] + 0.2 * rng.normal(size=(400, 4))
    table["grade"] = pd.qcut(z + 0.3 * (table.g == "g1"), 5, list("abcde"))
    drawn = JointModel.fit(table).sample(4000, rng, as_frame=True)
    medians = [rows.groupby("g").y1.median().tolist() for rows in (drawn, table)]
    assert medians[0] == pytest.approx(medians[1], abs=0.25)


def test_groups_that_are_alike_are_not_pushed_apart(rng):
    z = rng.normal(size=(800, 2)).cumsum(axis=1)
    sky = np.where(z[:, 0] > 0, "wet", rng.choice(["clear", "grey"], 800))
    table = pd.DataFrame({"rain": z[:, 0].clip(0), "river": z[:, 1], "sky": sky})
    means = JointModel.fit(table).sample(6000, rng, as_frame=True).groupby("sky").river.mean()
    assert means.tolist() == pytest.approx(table.groupby("sky").river.mean().tolist(), abs=0.15)


def test_arrays_hold_numbered_labels_and_the_index_of_text():
    table = pd.DataFrame({"n": COLUMNS[pd]["numbered"], "text": TEXT, "flag": Z > 0})
    model = JointModel.fit(table, copula="product")
    assert [set(column) for column in model.sample(99, 0).T] == [{2, 4, 7}, {0, 1, 2}, {0, 1}]
    shares = (table == [7, "high", True]).mean()
    for row in ([7, "high", True], [7, 0, 1]):
        assert model.logpdf(row) == pytest.approx(np.log(shares).sum())
    assert model.cdf({"n": np.inf, "text": np.inf, "flag": False}) == pytest.approx(
        1 - shares.flag, abs=1e-3
    )


def test_mistakes_are_named():
    table = pd.DataFrame({"x": X, "k": TEXT, "day": MONDAYS, "n": (Z > 0).astype("i1")})
    table["c"] = COLUMNS[pd]["category"]
    model = JointModel.fit(table, copula="product")
    noon = datetime.datetime(2020, 1, 1, 12, tzinfo=datetime.UTC)
    for given, cause in [
        ({"k": "lwo"}, r"given\['k'\] has the unknown label 'lwo'; use one of \['high'"),
        ({"c": "unused"}, r"given\['c'\] is unused, which"),
        ({"day": 2020}, r"given\['day'\] must hold dates"),
        ({"day": noon}, "no time zone"),
        ({"n": 300}, "int8, cannot hold"),
    ]:
        with pytest.raises((TypeError, ValueError), match=cause):
            model.sample(1, given=given, as_frame=True)
    with pytest.raises(ValueError, match="'k' is a category without an order"):
        model.quantile("k", 0.5)
    with pytest.raises(ValueError, match=r"x\['k'\] is a category without an order"):
        model.cdf(table)
    with pytest.raises(ValueError, match="given has 'dya'"):
        model.quantile("x", 0.5, given={"dya": noon})
    with pytest.raises(ValueError, match=r"x\['id'\] looks like ids"):
        JointModel.fit(table.assign(id=pd.Categorical(range(90))))
    with pytest.raises(TypeError, match=r"x\['mixed'\] must hold .* got float, str"):
        JointModel.fit(table.assign(mixed=[1.5, "n/a"] * 45))
    with pytest.warns(UserWarning, match=r"treat \['flag'\] as continuous"):
        JointModel.fit({"x": X, "flag": Z > 0}, lambda x, *_: KernelMargins(x))


def test_named_tuples_are_read_by_label():
    table = pd.DataFrame({"a": X, "b": 9 + Z, "c d": Z * X})
    model, turned = JointModel.fit(table.iloc[:, :2]), table[["b", "a"]]
    expected, rows = model.logpdf(table), list(turned.itertuples())
    assert model.logpdf(rows[0]) == expected[0]
    assert (model.logpdf(rows) == expected).all()
    assert (model.sample(1, given=rows[0]) == [X[0], 9 + Z[0]]).all()
    u = pseudo_observations(turned)
    assert model.copula.logpdf(next(u.itertuples())) == model.copula.logpdf(u)[0]
    assert JointModel.fit(list(turned.itertuples(index=False))).names == ("b", "a")
    with pytest.raises(ValueError, match="must have the columns"):
        model.logpdf(collections.namedtuple("Row", "b c")(9, 0))
    spaced = JointModel.fit(table)
    assert spaced.logpdf(next(table.itertuples(index=False))) == spaced.logpdf(table)[0]


@pytest.mark.parametrize("library", [pd, pl])
def test_a_series_with_a_variables_name_is_its_column(library):
    table = library.DataFrame({"z": Z, "x": X})
    model, column = JointModel.fit(table), table["z"].head(2)
    expected = model.quantile("x", 0.5, given={"z": Z[:2]})
    assert model.quantile("x", 0.5, given=column).tolist() == expected.tolist()
    assert model.sample(2, 0, given=column)[:, 0].tolist() == Z[:2].tolist()
    row = pd.Series({"z": Z[0]}, name="x")
    assert model.quantile("x", 0.5, given=row) == expected[0]


def test_version_3_opens_with_its_labels():
    model = JointModel.load(DATA / "model_v3_table.json")
    row = {"kind": "mid", "day": "2020-03-02", "price": decimal.Decimal("1.50"), "sold": True}
    # What the release that wrote the sample computed.
    assert model.logpdf(row) == pytest.approx(-19.5893111155465, rel=1e-9)
    drawn = model.sample(5, seed=0, as_frame=True)
    assert list(map(str, drawn.dtypes)) == ["category", "datetime64[us]", "object", "bool"]


def test_a_file_has_the_lowest_version_that_holds_it(tmp_path):
    for model, version in [(Vine([], 2), 2), (Vine([], 2, discrete=[1]), 3)]:
        model.save(tmp_path / "vine.json")
        assert json.loads((tmp_path / "vine.json").read_text())["version"] == version
        assert Vine.load(tmp_path / "vine.json").discrete == model.discrete
