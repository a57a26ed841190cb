"""`pareto` and `ParetoOptimizer`."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import vineda
from vineda import parts
from vineda._archive import archive

CUBE = [(-5, 5)] * 3
GOALS = {"cost": "min", "life": "max"}
PLATE = {"bolts": vineda.Integer(1, 8), "plate": (0.5, 6)}
# The front of `spheres` is √f + √g = √12, so it leaves a sixth of the square below (12, 12).
VOLUME = 120


def spheres(x):
    return x @ x, (x - 2) @ (x - 2)


def plate(p):
    if p["bolts"] == 5:
        raise RuntimeError("no mesh")
    return {
        "cost": p["bolts"] + p["plate"],
        "life": 1e6 * p["bolts"] * p["plate"],
        "mass": p["plate"] ** 2,
    }


def run(fun=spheres, bounds=CUBE, **options):
    """A large budget skips the surrogate, which takes most of the time."""
    return vineda.pareto(
        fun, bounds, **{"max_evals": 10**6, "max_generations": 40, "seed": 0, **options}
    )


def best_of(values):
    values = np.asarray(values, float)
    return np.unique(moocore.filter_dominated(values[np.isfinite(values).all(axis=1)]), axis=0)


def evaluated(front):
    return np.column_stack([front.evaluations[name] for name in front.objectives])


def test_a_front_is_whole_and_true():
    front = vineda.pareto(spheres, CUBE, max_evals=600, seed=0)
    assert np.array_equal(front.fun, [spheres(x) for x in front.x])
    assert np.array_equal(front.fun, best_of(evaluated(front)))
    assert np.median(np.ptp(front.x, axis=1)) < 0.05
    assert np.diff(np.sort(np.r_[0, front.x.mean(axis=1), 2])).max() < 0.15
    assert front.hypervolume([12, 12]) == pytest.approx(moocore.hypervolume(front.fun, ref=12))
    assert (front.nfev, front.success) == (600, False)
    assert np.median(np.ptp(front.model.sample(100, 0), axis=1)) < 0.5


def test_names_senses_limits_and_failures(tmp_path):
    options = dict(objectives=GOALS, limits={"mass": (None, 16)}, on_error="skip", seed=0)
    front = vineda.pareto(plate, PLATE, max_evals=400, log=tmp_path / "log.csv", **options)
    assert max(p["plate"] for p in front.params) <= 4
    assert (front.fun[:, 1].max() > 31.5e6, front.fun[:, 0].min() < 1.6) == (True, True)
    assert front.nfail > 0
    assert pd.DataFrame(front.table).to_dict("records") == [p | plate(p) for p in front.params]
    assert list(pd.read_csv(tmp_path / "log.csv")) == [*PLATE, *GOALS, "mass", "error"]
    assert list(front.outputs) == ["mass"]
    assert repr(pickle.loads(pickle.dumps(front))) == repr(front)
    for earlier in (tmp_path / "log.csv", front, pd.DataFrame(front.evaluations)):
        again = vineda.ParetoOptimizer(
            PLATE, objectives=GOALS, limits=options["limits"], evaluated=earlier
        )
        assert np.array_equal(again.result.fun, front.fun)


def test_without_a_budget_it_ends_on_the_front():
    front = vineda.pareto(spheres, CUBE, seed=0)
    assert (front.stop, front.success) == ("converged", True)
    assert VOLUME - 0.003 * 144 < front.hypervolume([12, 12]) < VOLUME


@pytest.mark.parametrize("factors", [(1e-200, 1e200), (1e12, 1e-9)])
def test_units_do_not_matter(factors):
    front = run(lambda x: np.multiply(spheres(x), factors), max_generations=100)
    assert moocore.hypervolume(front.fun / factors, ref=12) > 0.98 * VOLUME


@pytest.mark.parametrize("width", [3, 6])
def test_more_objectives(width):
    corners = np.eye(width)
    front = run(
        lambda x: np.square(x - corners).sum(axis=1), [(-2, 2)] * width, max_generations=200
    )
    assert np.array_equal(front.fun, best_of(evaluated(front)))
    # The Pareto set is the simplex between the corners.
    assert front.fun.min(axis=0).max() < 0.01
    assert np.median(abs(front.x.sum(axis=1) - 1)) < 0.15


@pytest.mark.parametrize(
    "method",
    [
        vineda.UMDA(60),
        vineda.GCEDA(60, "kernel"),
        vineda.CVEDA(60),
        vineda.EDA(30, model=parts.Memory()),
    ],
)
def test_any_eda_takes_the_ranking(method):
    front = run(method=method, max_generations=15)
    assert np.array_equal(front.fun, best_of(evaluated(front)))
    assert front.hypervolume([12, 12]) > 0.9 * VOLUME


def test_a_grid_is_searched_to_its_end():
    def goals(p):
        return p["n"] + 2 * (p["kind"] == "b"), (p["n"] - 4) ** 2 - p.get("extra", 0)

    extra = vineda.Real(0, 1, step=0.5, when={"kind": "b"})
    front = vineda.pareto(
        goals,
        {"n": vineda.Integer(0, 6), "kind": vineda.Choice(["a", "b"]), "extra": extra},
        seed=0,
    )
    kinds = [{"kind": "a"}, *({"kind": "b", "extra": e} for e in (0, 0.5, 1))]
    every = [goals({"n": n, **kind}) for n, kind in itertools.product(range(7), kinds)]
    assert np.array_equal(front.fun, best_of(every))
    assert (front.stop, front.success, front.nfev) == ("exhausted", True, 28)


@pytest.mark.parametrize(
    "constraint",
    [
        optimize.LinearConstraint([1, -1, 0], 1, 1),
        optimize.NonlinearConstraint(lambda x: x[0] - x[1], 1, 1),
        optimize.NonlinearConstraint(lambda x: x[0] - x[1], 1, 1.5, keep_feasible=True),
    ],
)
def test_constraints(constraint):
    front = run(constraints=constraint, max_generations=200)
    assert (front.x[:, 0] - front.x[:, 1]).min() > 1 - 1e-3
    assert front.fun.min(axis=0) == pytest.approx([0.5, 0.5], abs=0.02)
    assert len(front.x) > 20


def test_a_limit_on_an_objective():
    front = run(
        lambda x: dict(zip("ab", spheres(x), strict=True)),
        objectives={"a": "min", "b": "min"},
        limits={"a": (None, 3)},
        max_generations=100,
    )
    assert 2.9 < front.fun[:, 0].max() <= 3


@pytest.mark.parametrize(
    "bad", [(0, np.nan), (np.nan, 0), (-np.inf, 0), (0, np.inf), np.nan, (1e308, 1e308)]
)
@pytest.mark.parametrize("max_evals", [40, 10**6])
def test_a_point_without_all_values_ranks_last(bad, max_evals):
    front = run(lambda x: bad if x[0] > 1 else spheres(x), max_evals=max_evals)
    assert len(front.x) > 2
    assert front.x[:, 0].max() <= 1


@pytest.mark.parametrize(
    "options",
    [
        dict(fun=lambda x: np.nan),
        dict(fun=lambda x: (x[0], np.nan)),
        dict(fun=lambda x: 1 / 0, on_error="skip"),
        dict(constraints=optimize.NonlinearConstraint(lambda x: x @ x, -2, -1)),
    ],
)
def test_an_empty_front_is_no_success(options):
    front = run(**options)
    assert (front.x.shape, len(front.fun), front.success) == ((0, 3), 0, False)
    assert "is empty" in repr(front)


def test_objectives_that_agree_give_one_point():
    front = vineda.pareto(lambda x: (x @ x, 3 * (x @ x) + 1), CUBE, max_evals=400, seed=0)
    assert front.x.shape == (1, 3)
    assert abs(front.x).max() < 1e-4
    assert len(run(lambda x: (1, 2)).x) == 1


def test_an_unbounded_objective_is_no_success():
    front = vineda.pareto(lambda x: (x[0] ** 2, x[1]), x0=[0, 0], max_evals=10**6, seed=0)
    assert (front.stop, front.success) == ("diverged", False)


def test_a_large_front_is_thinned():
    whole, thin = run(max_generations=100), run(max_generations=100, max_points=10)
    assert len(thin.x) == 10 < len(whole.x) / 5
    assert np.array_equal(thin.fun[[0, -1]], whole.fun[[0, -1]])
    assert thin.hypervolume([12, 12]) > 0.93 * whole.hypervolume([12, 12])
    assert "thinned" in thin.message


def test_a_thinned_archive_keeps_its_front(monkeypatch):
    monkeypatch.setattr(archive, "MOST_ROWS", 400)
    front = run(max_generations=200)
    assert len(front.evaluations["f[0]"]) <= 400 < front.nfev / 3
    assert front.hypervolume([12, 12]) > 0.99 * VOLUME


def test_workers_and_vectors_change_nothing():
    def columns(x):
        return np.array([spheres(row) for row in x])

    plain = run()
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(run(workers=pool).x, plain.x)
    assert np.array_equal(run(columns, vectorized=True).x, plain.x)
    named = run(
        lambda x: dict(zip("ab", columns(x).T * [[1], [-1]], strict=True)),
        vectorized=True,
        objectives={"a": "min", "b": "max"},
    )
    assert np.array_equal(named.x, plain.x)


@pytest.mark.parametrize("options", [{}, dict(max_evals=60), dict(method=vineda.GCEDA(20))])
def test_a_checkpoint_goes_on_exactly(options, tmp_path):
    saved = dict(checkpoint=tmp_path / "run.json", **options)
    run(callback=lambda front: front.nit == 25, **saved)
    with pytest.raises(ValueError, match="values of fun"):
        run(lambda x: (x @ x, x[0]), **saved)
    with pytest.raises(ValueError, match="objectives"):
        run(objectives=["min", "max"], **saved)
    assert np.array_equal(run(**saved).fun, run(**options).fun)


def test_results_may_be_late_or_lost(rng):
    opt, out, told = vineda.ParetoOptimizer(CUBE, seed=0, max_evals=10**6), [], []
    for _ in range(400):
        out.extend(opt.ask(2))
        while len(out) > 8:
            point = out.pop(rng.integers(len(out)))
            if rng.random() > 0.1:
                told.append(spheres(point))
                opt.tell(point, told[-1])
    assert np.array_equal(opt.result.fun, best_of(told))
    assert opt.result.hypervolume([12, 12]) > 0.98 * VOLUME


def test_labelled_results_are_never_swapped():
    opt, points = vineda.ParetoOptimizer([(0, 1)], objectives=GOALS), [[0], [1]]
    for labels in (["life", "costs"], ["Life", "Cost"]):
        table = pd.DataFrame([[10.0, 1.0], [20.0, 2.0]], columns=labels)
        for values in (table, [row for _, row in table.iterrows()]):
            with pytest.raises(ValueError, match="no entry 'cost'"):
                opt.tell(points, values)
    opt.tell(points, np.array([(10, 1), (20, 2)], [("life", float), ("cost", float)]))
    assert opt.result.fun.tolist() == [[1, 10], [2, 20]]


def test_a_wrong_number_of_values_reaches_no_file(tmp_path):
    calls, files = itertools.count(), dict(log=tmp_path / "a.csv", checkpoint=tmp_path / "a.json")
    with pytest.raises(ValueError, match="3 at another"):
        run(lambda x: x if next(calls) == 20 else spheres(x), **files)
    assert np.array_equal(run(max_generations=10, **files).fun, run(max_generations=10).fun)
    opt = vineda.ParetoOptimizer(CUBE, evaluated=files["log"], log=files["log"])
    with pytest.raises(ValueError, match="3 at another"):
        opt.tell([[0, 0, 0]], [[9, 9, 9]])
    assert "f[2]" not in pd.read_csv(files["log"])


def test_an_earlier_row_without_all_values_is_evaluated_again():
    earlier = {"n": [1, 2], "f[0]": [1, 2], "f[1]": [-1, np.nan]}
    front = run(lambda p: (p["n"], -p["n"]), {"n": vineda.Integer(1, 3)}, evaluated=earlier)
    assert (front.x.ravel().tolist(), front.nfev, front.stop) == ([1, 2, 3], 2, "exhausted")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(fun=lambda x: x[: 2 + (x[0] > 0)]), "objectives at one point and . at another"),
        (dict(fun=lambda x: x, objectives=2), "3 values, but objectives has 2"),
        (dict(fun=lambda x: x @ x), "use minimize"),
        (dict(fun=lambda x: {"a": 1, "b": 2}), "pass objectives="),
        (dict(fun=lambda x: {"cost": 1, "live": 2}, objectives=GOALS), "no entry 'life'"),
        (dict(fun=lambda x: x.T, vectorized=True), "a column per objective"),
        (dict(fun=lambda x: tuple(x.T[:2]), vectorized=True, batch=2), "np.column_stack"),
        (
            dict(bounds={"value": (0, 1)}, objectives={"value": "min", "b": "min"}),
            "name of a variable",
        ),
        (dict(target=0), "target is for one objective"),
        (dict(noisy=True), "noisy=True is for one"),
        (dict(objectives={"a": "min"}), "use minimize"),
        (dict(objectives=["cost", "life"]), "'min' or 'max'"),
        (dict(objectives={"x[0]": "min", "b": "min"}), "name of a variable"),
        (dict(max_points=0), "max_points"),
        (dict(method="auto-1"), "method has restarts"),
        (dict(evaluated={"x0": [0], "x1": [0], "x2": [0], "f[0]": [1]}), r"column 'f\[1\]'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)
