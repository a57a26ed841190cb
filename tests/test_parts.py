from collections import UserDict
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from scipy import stats

import vineda
from helpers import Recorded
from vineda import benchmarks, minimize, parts

BOX = [(-5, 5)] * 3


def population(values):
    values = np.array(values, dtype=float)
    return parts.Population(values[:, None], values, np.zeros(len(values)))


@pytest.mark.parametrize(("size", "kept"), [(10, 3), (86, 26), (110, 33), (2000, 600), (3, 2)])
def test_truncation_keeps_the_ceiling(rng, size, kept):
    assert parts.Truncation()(population(range(size)), rng).values.tolist() == list(range(kept))


def test_tournament_winners_are_minima_of_their_size(rng):
    winners = parts.Tournament(size=3)(population(np.linspace(0, 1, 4000)), rng)
    assert stats.kstest(winners.values, stats.beta(1, 3).cdf).pvalue > 0.001


def test_replacements(rng):
    old, new = population([1, 2, 9]), population([0, 8, 20])
    assert parts.Complete()(old, new, rng).values.tolist() == [0, 8, 20]
    assert parts.Elitist()(old, new, rng).values.tolist() == [0, 1, 8]
    assert parts.RestrictedTournament(3)(old, new, rng).values.tolist() == [0, 2, 8]
    assert old.values.tolist() == [1, 2, 9]


@pytest.mark.parametrize(
    "part",
    [
        {"selection": parts.Tournament(4)},
        {"replacement": parts.Elitist(5)},
        {"replacement": parts.RestrictedTournament()},
        {
            "seeding": lambda n, low, high, rng: stats.qmc.scale(
                stats.qmc.Halton(3, seed=0).random(n), low, high
            )
        },
        {"selection": lambda population, rng: population.take(slice(0, 40, 2))},
    ],
)
def test_parts_combine(part):
    method = vineda.UMDA(80, "kernel", **part)
    assert minimize(benchmarks.sphere, BOX, method=method, seed=0, target=1e-4).success


class Laplace:
    def __init__(self, x, lower, upper, rng=None):
        self.law = stats.laplace(np.median(x, axis=0), x.std(axis=0))

    def ppf(self, u):
        return self.law.ppf(u)

    def sample(self, n, rng):
        return self.ppf(rng.random((n, 3)))


@pytest.mark.parametrize("method", [vineda.RVEDA(margins=Laplace), vineda.EDA(model=Laplace)])
def test_own_margins_and_models_plug_in(method):
    fun = Recorded(benchmarks.sphere)
    result = minimize(fun, [(-1, 5)] * 3, method=method, seed=0, target=1e-6)
    assert result.success
    assert isinstance(getattr(result.model, "margins", result.model), Laplace)
    assert fun.points.min() == -1


def test_a_faulty_part_is_named():
    with pytest.raises(TypeError, match="selection must return a Population"):
        minimize(sum, BOX, method=vineda.UMDA(selection=lambda population, rng: None))
    with pytest.raises(ValueError, match="seeding is NaN"):
        minimize(sum, BOX, method=vineda.UMDA(seeding=lambda n, *_: np.full((n, 3), np.nan)))


def test_local_search_is_counted_and_kept_within_limits():
    def halve(points, values, evaluate):
        evaluate(points * 100)
        return points / 2, evaluate(points / 2)

    fun = Recorded(benchmarks.sphere)
    options = {"seed": 0, "max_evals": 1000}
    result = minimize(fun, BOX, method=vineda.UMDA(30, local_search=halve), **options)
    assert (result.nfev, len(fun.calls), abs(fun.points).max()) == (1000, 1000, 5)
    assert (
        result.fun
        < minimize(fun, BOX, method=vineda.UMDA(30), max_generations=12, seed=0).fun / 100
    )


def test_stopping_rules():
    def tired(status):
        return "tired" if status.nit == 2 else None

    result = minimize(benchmarks.sphere, BOX, method=vineda.UMDA(stopping=[tired]))
    assert (result.stop, result.nit, "tired" in result.message) == ("tired", 2, True)
    result = minimize(
        benchmarks.sphere, BOX, method=vineda.UMDA(stopping=parts.Collapse(1e-3)), seed=0
    )
    assert result.stop == "collapsed"
    assert 1e-4 < np.ptp(result.population, axis=0).max() <= 1e-3


@dataclass
class Drifting(parts.Proposer):
    mean: np.ndarray
    seen: object

    def propose(self, n, rng):
        return self.mean + rng.standard_normal((n, 3)) * 0.9 ** len(self.seen)

    def observe(self, told, rng):
        self.mean = told.selected.points.mean(axis=0)
        self.seen[len(self.seen)] = told.population.take(slice(1))

    def verdict(self):
        return "tired" if len(self.seen) == 40 else None


@dataclass(frozen=True)
class Drift:
    memory: type = dict

    def start(self, task):
        return Drifting(task.space.init_upper / 2, self.memory())


def test_an_own_proposer_restarts_and_resumes(tmp_path):
    method = vineda.EDA(12, model=Drift(), restarts=parts.Restarts(redraw=False))
    run = partial(minimize, benchmarks.sphere, BOX, method=method, seed=0)
    for generations in (15, 55, 70):
        resumed = run(max_generations=generations, checkpoint=tmp_path / "run.json")
    assert resumed.history.tolist() == run(max_generations=70).history.tolist()
    assert run(method=vineda.EDA(12, model=Drift())).stop == "tired"


def test_state_that_cannot_be_stored_is_named(tmp_path):
    with pytest.raises(TypeError, match=r"Drifting\.seen holds a UserDict"):
        minimize(sum, BOX, method=vineda.EDA(model=Drift(UserDict)), checkpoint=tmp_path / "run")
