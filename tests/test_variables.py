"""Named variables, log scales, integers and choices."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vineda
from helpers import Recorded
from vineda import Choice, Integer, Real, minimize

SPACE = {
    "rate": Real(1e-7, 1, log=True),
    "size": Integer(1, 4096, log=True),
    "solver": Choice(["cg", None, 3]),
    "angle": (0, 90),
}
BEST = {"rate": pytest.approx(3e-5, rel=1e-3), "size": 48, "solver": None}
BEST["angle"] = pytest.approx(30, abs=0.01)


def loss(p):
    sizes = np.log10(p["rate"] / 3e-5) ** 2 + np.log(p["size"] / 48) ** 2
    return sizes + np.not_equal(p["solver"], None) + (p["angle"] / 30 - 1) ** 2


@pytest.mark.parametrize("seed", range(3))
def test_the_objective_gets_plain_values_by_name(seed):
    fun = Recorded(loss)
    result = minimize(fun, SPACE, seed=seed, max_evals=600)
    assert result.params == BEST
    assert result["x"].tolist() == [result.params["rate"], 48, 1, result.params["angle"]]
    for p in fun.calls:
        assert (list(p), type(p["rate"]), type(p["size"])) == (list(SPACE), float, int)
        assert (1e-7 <= p["rate"] <= 1, 1 <= p["size"] <= 4096) == (True, True)


@pytest.mark.parametrize("method", ["auto", "auto-1", "umda", "rveda"])
def test_every_method_and_its_model_know_the_kinds(method):
    result = minimize(loss, SPACE, method=method, seed=0, max_evals=4000, vectorized=True)
    assert (result.params["solver"], result.fun < 1e-2) == (None, True)
    model = pickle.loads(pickle.dumps(result)).model
    drawn = np.asarray(model.sample(400, seed=0))
    assert model.names == tuple(SPACE)
    assert np.median(drawn, axis=0) == pytest.approx(result.x, rel=0.2)
    assert (drawn[:, 1:3] == drawn[:, 1:3].round()).all()
    assert np.isfinite(model.logpdf(drawn)).all()


def test_names_in_x0_init_bounds_constraints_and_checkpoints(tmp_path):
    start = {"angle": 10, "solver": 3, "size": 7, "rate": 0.1}
    options = {
        "x0": start,
        "init_bounds": {"angle": (0, 20)},
        "constraints": NonlinearConstraint(lambda p: p["angle"] / p["size"], 0, 0.5),
        "seed": 0,
    }
    fun, path = Recorded(loss), tmp_path / "run.json"
    minimize(fun, SPACE, max_generations=20, checkpoint=path, **options)
    resumed = minimize(fun, SPACE, max_generations=60, checkpoint=path, **options)
    assert fun.calls[0] == start
    assert resumed.params == minimize(loss, SPACE, max_generations=60, **options).params
    assert resumed.feasible
    with pytest.raises(ValueError, match="bounds"):
        minimize(loss, {**SPACE, "solver": Choice(["lu", None, 3])}, checkpoint=path, **options)


def test_ask_and_tell_by_name():
    optimizer = vineda.Optimizer(SPACE, seed=0, max_evals=600)
    while not optimizer.stop:
        for point in optimizer.ask()[::-1]:
            optimizer.tell(dict(reversed(point.items())), loss(point))
    assert optimizer.result.params == BEST


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("other", [Real(-10, 10), Integer(-10, 10)], ids=["real", "integer"])
def test_a_choice_may_move_the_optimum_of_the_others(other, seed):
    places = {"a": (0, 1), "b": (1, 0.9), "c": (-8, 0), "d": (2, 1.1), "e": (6, 0.5)}

    def fun(p):
        centre, level = places[p["kind"]]
        return level + (p["x"] - centre) ** 2 + (p["y"] + centre) ** 2

    space = {"kind": Choice(places), "x": other, "y": (-10, 10)}
    result = minimize(fun, space, seed=seed)
    assert (result.params["kind"], result.success) == ("c", True)
    assert result.fun < 1e-10


def test_a_log_range_reaches_its_ends_exactly():
    space = {"a": Real(3e-7, 0.7, log=True), "b": Real(0.1, 1.1e9, log=True)}
    result = minimize(lambda p: np.log(p["a"] / p["b"]), space, seed=0, max_evals=100)
    assert result.params == {"a": 3e-7, "b": 1.1e9}


def test_integers_with_equalities():
    centre = np.array([3.3, 7.1, 2.4, 9.8, 0.2])
    for kinds, total in (([1, 1, 0, 1, 1], 19.5), ([1] * 5, 19)):
        grid = np.array(list(itertools.product(range(13), repeat=4)))
        grid = np.insert(grid.astype(float), 2, total - grid.sum(axis=1), axis=1)
        best = ((grid[grid[:, 2] >= 0] - centre) ** 2).sum(axis=1).min()
        options = {"integrality": kinds, "constraints": LinearConstraint(np.ones(5), total, total)}
        result = minimize(lambda x: ((x - centre) ** 2).sum(), [(0, 12)] * 5, seed=0, **options)
        assert (result.success, result.x.sum(), result.nfev < 5000) == (True, total, True)
        assert result.fun == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_a_knapsack_is_solved_exactly(seed):
    weights, extra = np.random.default_rng(seed).integers(5, 40, (2, 25))
    worth, room = weights + extra, weights.sum() // 2
    table = np.zeros(room + 1)
    for weight, value in zip(weights, worth, strict=True):
        table[weight:] = np.maximum(table[weight:], table[:-weight] + value)
    fits = (
        NonlinearConstraint(weights.dot, 0, room)
        if seed % 2
        else LinearConstraint(weights, ub=room)
    )
    options = {"integrality": True, "constraints": fits, "max_evals": 4000, "target": table[-1]}
    assert vineda.maximize(worth.dot, [(0, 1)] * 25, seed=seed, **options).success


@pytest.mark.parametrize(("levels", "dim"), [(2, 1), (3, 1), (5, 3), (2, 7)])
def test_a_small_grid_is_evaluated_once(levels, dim):
    fun = Recorded(lambda x: abs(x - 1).sum())
    result = minimize(fun, [(0, levels - 1)] * dim, integrality=True, seed=0, max_evals=1000)
    assert (result.stop, result.success, result.fun) == ("exhausted", True, 0)
    assert len(np.unique(fun.points, axis=0)) == levels**dim >= result.nfev - 10


def test_integers_of_a_wide_range():
    centre = np.array([123_456, -7, 98_765_432, 0])
    options = {"integrality": True, "seed": 0, "max_evals": 2000, "target": 0}
    assert minimize(lambda x: abs(x - centre).sum(), [(-1e8, 1e8)] * 4, **options).success


def test_habits_from_scipy():
    for box in (zip([-1, -2], [1, 2], strict=True), {1: (-1, 1), 2: (-2, 2)}.values()):
        result = minimize(optimize.rosen, box, seed=0, max_evals=50)
        assert (result["fun"], result.get("jac"), result.params) == (result.fun, None, None)
    assert ("nfev" in result, dict(result)["nfev"]) == (True, 50)


@pytest.mark.parametrize(
    "wrong",
    [
        {"bounds": {"depth": Choice([])}},
        {"bounds": {"depth": Choice("abc")}},
        {"bounds": {"depth": Real(0, 1, log=True)}},
        {"bounds": {"depth": Integer(0, 9, log=True)}},
        {"bounds": {"depth": Integer(1.2, 1.8)}},
        {"bounds": {"depth": Real(2, 1)}},
        {"bounds": {"depth": ["a", "b"]}},
        {"x0": {"dept": 1}},
        {"x0": {}},
        {"x0": {"depth": 99}},
        {"x0": {"depth": 1.5}},
        {"init_bounds": {"dept": (1, 2)}},
        {"bounds": {"depth": Choice([1, 2])}, "x0": {"depth": 3}},
        {"bounds": {"depth": Choice([1, 2])}, "constraints": LinearConstraint([1], 0, 1)},
    ],
)
def test_an_error_names_the_variable(wrong):
    with pytest.raises((ValueError, TypeError), match="depth"):
        minimize(len, **{"bounds": {"depth": Integer(1, 9)}, **wrong})
