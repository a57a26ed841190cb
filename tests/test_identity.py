"""What tells one piece of stored work from another."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

import vineda
from vineda import experiments, parts
from vineda._problem.agreement import still_agrees
from vineda._search.methods import METHODS
from vineda._storage import version1
from vineda._storage.recipe import differences, recipe


def stored(value):
    return json.loads(json.dumps(recipe(value), allow_nan=False, sort_keys=True))


@pytest.mark.parametrize("n", [2, 200])
def test_equal_values_have_equal_recipes(n):
    assert not differences(stored([(-5, np.inf)] * n), np.array([[-5.0, np.inf]] * n))
    assert not differences(stored([True] * n), np.ones(n))
    assert differences(stored({"x0": [0.0] * n}), {"x0": [0] * (n - 1) + [1e-300]}) == ["x0"]


def test_a_difference_is_named():
    old = stored(vineda.UMDA(20, restarts=parts.Restarts(2)))
    assert old["selection"]["share"] == 0.3
    assert not differences(old, vineda.UMDA(20.0, restarts=parts.Restarts(2.0)))
    changed = vineda.UMDA(21, restarts=parts.Restarts(3))
    assert differences(old, changed, "m") == ["m.population", "m.restarts.growth"]
    assert differences(old, vineda.GCEDA(20, restarts=parts.Restarts(2)), "m") == ["m"]


def test_a_later_release_may_add_a_setting():
    old = stored([parts.Restarts()])
    del old[0]["growth"]
    assert not differences(old, [parts.Restarts()])
    assert differences(old, [parts.Restarts(growth=3)])


def test_a_users_part_counts_by_its_name_and_fields():
    @dataclass
    class Best:
        count: int

    assert not differences(stored(lambda a: a), lambda b: b)
    assert differences(stored(Best(3)), Best(4)) == ["count"]
    assert differences(stored(stored), recipe)


def test_version_1_digests_are_those_that_it_wrote():
    vine = vineda.CVEDA(50, "kernel", families=["normal", ("clayton", 90)], order=[1, 0])
    mixed = vineda.EDA(
        9, model=parts.Memory(False), restarts=parts.Restarts(2), replacement=parts.Elitist(2)
    )
    cell = vineda.GCEDA(), experiments.Problem.benchmark("ackley", 3), 7
    box = np.array([-5.0, 0]), np.array([5, np.inf])
    assert version1.digest(METHODS["auto-1"]) == "85e250aaed031d6dcd42f4d1d1fd4c10"
    assert version1.digest(vineda.UMDA(60)) == "1cddfd3f160c3b327aa707579faeb6ff"
    assert version1.digest(vine) == "6747695e41d90ee6b7868cdc537ac92f"
    assert version1.digest(mixed) == "c84a1b18d4961052eb77e5d7bbab49d3"
    assert version1.digest(*box) == "b5fa4d93eb886b368191e5c00e49e210"
    assert version1.digest([]) == "cf1cbb66a638b4860a516671fb74850e"
    assert version1.digest(*cell) == "9af26b69b32bdc5e15d2596348a2daf4"
    assert version1.digest(vineda.UMDA(selection=lambda population, rng: population)) is None


def test_an_exact_function_must_agree_to_rounding():
    old = np.array([3.3, 0.7, 1e-17, np.nan, np.inf])
    assert still_agrees(old, lambda: old * (1 + 1e-14) + 1e-16)
    for k in range(len(old)):
        new = old.copy()
        new[k] = np.nan_to_num(old[k], posinf=0) + 1e-8
        assert not still_agrees(old, new.copy)


NOISES = {
    "normal": lambda rng, true: true + rng.normal(size=4),
    "jitter": lambda rng, true: true + 1e-9 * rng.normal(size=4),
    "relative": lambda rng, true: true * rng.lognormal(0, 0.3, 4),
    "outliers": lambda rng, true: true + rng.normal(size=4) - 50 * (rng.random(4) < 0.05),
    "coins": lambda rng, true: true + (rng.random(4) < 0.7),
}


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
def test_noise_is_told_from_change(noise, rng):
    true = np.array([1.0, 2.0, 5.0, 9.0])

    def share_accepted(then):
        return np.mean(
            [still_agrees(noise(rng, then), lambda: noise(rng, true)) for _ in range(80)]
        )

    assert share_accepted(true) > 0.97
    assert share_accepted(true + 200) == 0
