"""Studies of objectives that return dicts, and of variables with steps and conditions."""

import numpy as np
import pytest

from vineda import Real, experiments


def beam(x):
    return {"value": x[0] + x[1], "stress": 1 / (x[0] * x[1])}


def random_search(fun, bounds, max_evals, seed):
    fun(np.random.default_rng(seed).uniform(*np.transpose(bounds), (max_evals, len(bounds))))


ALGORITHMS = {"auto": "auto", "random": experiments.External(random_search)}


def posed(fun=beam, **changes):
    return {"beam": experiments.Problem(fun, [(0.1, 3)] * 2, max_evals=300, **changes)}


def study(problems, path=None):
    return experiments.run(ALGORITHMS, problems, 2, seed=0, workers=1, path=path).records()


def test_the_value_is_read_from_a_dict():
    plain = study(posed(lambda x: x[0] + x[1]))
    assert [r["fun"] for r in study(posed())] == [r["fun"] for r in plain]


def test_limits_hold_for_every_algorithm_and_are_part_of_the_problem(tmp_path):
    limits, path = {"stress": (None, 1)}, tmp_path / "study.db"
    values = [r["fun"] for r in study(posed(limits=limits), path)]
    # x + y is at least 2 where x y is at least 1.
    assert values[:2] == pytest.approx([2, 2], abs=1e-5)
    assert all(2 < value < 2.4 for value in values[2:])
    assert [r["fun"] for r in study(posed(limits=limits), path)] == values
    with pytest.raises(ValueError, match="constraints"):
        study(posed(limits={"stress": (None, 2)}), path)
    with pytest.raises(ValueError, match="constraints give other values"):
        study(posed(lambda x: {**beam(x), "stress": 0.5}, limits=limits), path)


def test_another_step_is_another_problem(tmp_path):
    def run(step):
        problem = experiments.Problem(lambda p: p["a"], {"a": Real(0, 8, step=step)}, max_evals=4)
        experiments.run("auto", {"a": problem}, 1, workers=1, path=tmp_path / "study.db")

    run(1.0)
    with pytest.raises(ValueError, match="steps"):
        run(2.0)


def test_a_failure_is_not_blamed_on_the_limits(tmp_path):
    limits, path = {"stress": (None, 1)}, tmp_path / "study.db"
    study(posed(limits=limits), path)
    with pytest.raises(ValueError, match=r"fun now fails.*ZeroDivisionError"):
        study(posed(lambda x: 1 / 0, limits=limits), path)


def test_an_outside_optimiser_keeps_to_the_steps():
    seen = []

    def height(point):
        seen.append(point["a"])
        return abs(point["a"] - 0.4)

    problem = experiments.Problem(height, {"a": Real(0.1, 1.05, step=0.25)}, max_evals=40)
    (record,) = experiments.run(ALGORITHMS["random"], problem, 1, workers=1).records()
    assert set(seen) == {0.1, 0.35, 0.6, 0.85}
    assert record["params"] == {"a": 0.35}
