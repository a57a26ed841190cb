"""Neighbourhood search of the discrete variables: single moves, their best sum, and pairs."""

from dataclasses import dataclass, field

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import Ids, Rows
from vineda._problem.variables import Index
from vineda._search.local.requests import Requests
from vineda._search.strategy import Batch, Report, Strategy, Task
from vineda._support.checks import Array

# Pairs of moves are tried in batches, of these many for each variable.
PAIRS_PER_BATCH, MOST_OPTIONS, FEW_LEVELS = 2, 64, 20
# The sets of moves that a knapsack tries hold these many entries.
MOST_CELLS = 100_000


@dataclass(eq=False)
class NeighbourhoodSearch(Strategy):
    """A move gives one variable another whole number. The reals follow linear equalities only."""

    task: Task
    report: Report
    base: Population
    strides: Array
    # How many batches of pairs may fail in a row.
    patience: int
    stage: str = "moves"
    requests: Requests | None = None
    # Each single move's place among the discrete variables, and its number.
    places: Index = field(default_factory=lambda: np.empty(0, np.intp))
    numbers: Array = field(default_factory=lambda: np.empty(0))
    pairs: Index = field(default_factory=lambda: np.empty((0, 2), np.intp))
    best: Population | None = None
    has_seen_slope: bool = False
    # Whether it has yet to try every option of a choice that has very many.
    must_sweep: bool = False

    @classmethod
    def at(cls, task: Task, is_far: bool, patience: int) -> "NeighbourhoodSearch":
        assert task.start
        space, point = task.space, task.start.points[0]
        whole, scale = space.whole(point), task.context.domain.scale[space.discrete]
        reach = np.where(np.isin(space.discrete, space.log_integers), whole, scale) / 2
        search = cls(task, Report.of(task), task.start, (reach * is_far).round(), patience)
        search.must_sweep = search._has_many_options
        search.strides = search.strides.clip(1, search._longest)
        return search

    def batch(self) -> int:
        assert self.requests
        return len(self.requests.due(self.task.context.archive)) or self.task.size

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        assert self.requests
        places = self.requests.due(self.task.context.archive)
        return self.requests.send(places, ids) if len(places) else None

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        requests, report = self.requests, self.report
        assert requests
        report.population = report.selected = rows.population
        report.precision = report.precision.with_noise(rows.noise)
        requests.fill(rows)
        self.has_seen_slope |= bool((rows.population.values != self.base.values[0]).any())
        if rows.population.key(0) < (self.best or self.base).key(0):
            self.best = rows.population.take(slice(1))
        # A move that is overdue is not worth the wait, if another has gained.
        is_enough = self.best and (requests.tries[requests.is_open] > 1).all()
        if not (requests.is_complete or is_enough):
            return
        if self.stage == "moves" and (point := self._sum(requests.outputs)) is not None:
            self.stage, self.requests = "sum", self._wanted(point[None])
        elif self.best:
            moved = self.task.space.whole(self.best.points[0]) != self._whole
            self.strides = np.where(moved, 2 * self.strides, self.strides // 4).clip(
                1, self._longest
            )
            self.base, self.best = self.best, None
            self.must_sweep = self._has_many_options
            self.plan(rng)
        elif (self.strides > 1).any():
            self.strides = (self.strides // 4).clip(1)
            self.plan(rng)
        elif self.must_sweep:
            self.must_sweep = False
            self.plan(rng, most_options=None)
        else:
            self._plan_pairs(rng)

    def verdict(self) -> str | None:
        if self.stage != "done":
            return None
        return "stalled" if self.has_seen_slope else "flat"

    def plan(
        self, rng: np.random.Generator, most_options: int | None = MOST_OPTIONS
    ) -> "NeighbourhoodSearch":
        """Asks for each single move. The first time, a variable with few levels tries them all."""
        space, moves, is_first = self.task.space, [], self.requests is None
        for place, (number, low, high) in enumerate(zip(self._whole, *space.levels, strict=True)):
            if space.discrete[place] in space.choices or (is_first and high - low < FEW_LEVELS):
                others = (low + rng.permutation(int(high - low) + 1)[:most_options]).tolist()
            else:
                others = (number + self.strides[place] * np.array([-1, 1])).clip(low, high).tolist()
            is_free = space.discrete[place] in space.free
            moves += [(place, other) for other in others if other != number and is_free]
        self.stage, (places, self.numbers) = "moves", np.array(moves, float).T
        self.places = places.astype(np.intp)
        self.requests = self._wanted(self._moved(np.arange(len(moves))[:, None]))
        return self

    @property
    def _has_many_options(self) -> bool:
        space = self.task.space
        return self.patience > 0 and bool((space.upper[space.choices] > MOST_OPTIONS).any())

    @property
    def _longest(self) -> Array:
        low, high = self.task.space.levels
        return np.where(high - low < FEW_LEVELS, 1.0, 2.0**50)

    @property
    def _whole(self) -> Array:
        return self.task.space.whole(self.base.points[0])

    def _moved(self, moves: Index) -> Array:
        """A point for each row of moves."""
        whole = np.tile(self._whole, (len(moves), 1))
        np.put_along_axis(whole, self.places[moves], self.numbers[moves], axis=1)
        points = self.task.space.with_whole(self.base.points.repeat(len(moves), axis=0), whole)
        return self.task.context.domain.polytope.project(points, moves_integers=False)

    def _wanted(self, points: Array) -> Requests:
        return Requests.of(points, 1 + sum(self.task.context.domain.constraints.widths))

    def _sum(self, outputs: Array) -> Array | None:
        """The best point if the moves' effects add up. Under constraints, that is a knapsack."""
        domain, here = self.task.context.domain, self.base.values
        if domain.constraints:
            levels = self.task.context.archive.constraints_at(self.base.points[0])
            if len(here := np.append(here, levels)) != outputs.shape[1]:
                return None
        with np.errstate(all="ignore"):
            effects = outputs - here
        usable = np.flatnonzero(np.isfinite(effects).all(axis=1))
        if domain.constraints and len(usable):
            lower, upper, _ = domain.constraints.limits
            room = (
                np.array([lower, upper])
                - here[1:]
                + np.outer([-1, 1], domain.constraints.tolerance)
            )
            chosen = usable[_knapsack(effects[usable], self.places[usable], room)]
        else:
            gains = usable[effects[usable, 0] < 0]
            gains = gains[effects[gains, 0].argsort(kind="stable")]
            chosen = gains[np.unique(self.places[gains], return_index=True)[1]]
        return self._moved(chosen[None])[0] if len(chosen) > 1 else None

    def _plan_pairs(self, rng: np.random.Generator) -> None:
        count = PAIRS_PER_BATCH * len(self.strides)
        if self.stage != "pairs":
            pairs = rng.integers(len(self.places), size=(8 * count * self.patience, 2))
            pairs = np.unique(pairs[self.places[pairs[:, 0]] < self.places[pairs[:, 1]]], axis=0)
            self.pairs = rng.permutation(pairs)[: count * self.patience]
        batch, self.pairs = self.pairs[:count], self.pairs[count:]
        self.stage = "pairs" if len(batch) else "done"
        self.requests = self._wanted(self._moved(batch))
        if not len(batch):
            self.report.population = self.base


def _knapsack(effects: Array, places: Index, room: Array) -> Index:
    """At most one move for each place, with the least value, and the constraints within room.

    The linear programme prices the constraints. At those prices each move falls short of its
    place's best by some regret, and the sets of moves with the least regret are tried.
    """
    from scipy.optimize import linprog

    sizes = np.maximum(abs(effects).max(axis=0), 1e-300)
    with np.errstate(over="ignore"):
        effects, room = effects / sizes, (room / sizes[1:]).clip(-1e9, 1e9)
    groups, loads = np.unique(places)[:, None] == places, effects[:, 1:].T
    limits = np.concatenate([-room[0], room[1], np.ones(len(groups))])
    relaxed = linprog(effects[:, 0], np.vstack([-loads, loads, groups]), limits)
    if not relaxed.success:
        return places[:0]
    below, above = relaxed.ineqlin.marginals[: room.size].reshape(room.shape)
    # The last row is the choice to stay.
    effects = np.vstack([effects, np.zeros(effects.shape[1])])
    costs = effects[:, 0] + effects[:, 1:] @ (below - above)
    regrets, chosen = np.zeros(1), np.empty((1, 0), np.intp)
    for group in groups:
        moves = np.append(np.flatnonzero(group), -1)
        totals = np.add.outer(regrets, costs[moves] - costs[moves].min()).ravel()
        kept = totals.argsort(kind="stable")[: max(MOST_CELLS // len(groups), 64)]
        regrets = totals[kept]
        chosen = np.column_stack([chosen[kept // len(moves)], moves[kept % len(moves)]])
    sums = sum((effects[column] for column in chosen.T), np.zeros(effects.shape[1]))
    excess = np.maximum(room[0] - sums[:, 1:], sums[:, 1:] - room[1]).clip(1e-12).sum(axis=1)
    best: Index = chosen[np.lexsort((sums[:, 0], excess))[0]]
    return best[best >= 0]
