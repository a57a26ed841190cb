"""The cache and feasibility filter: it answers for points that the objective has seen or must not.

The strategy hears those answers with the next results.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vineda._archive.archive import MOST_PENDING, MOST_ROWS
from vineda._archive.pending import keys
from vineda._archive.population import Population
from vineda._archive.rows import BARRED, REPEAT, Ids, Mask, Rows
from vineda._problem.outputs import Outputs
from vineda._problem.results import Evaluated
from vineda._search.strategy import Batch, Context
from vineda._storage.codec import saved
from vineda._support.checks import Array

# The first rows of a run include barred points, for a surrogate to learn from.
MOST_BARRED = 1000


@saved
@dataclass(eq=False)
class Filter:
    context: Context
    # The published methods call every constraint function at a barred point, to rank it.
    ranks_by_all: bool
    answers: Rows | None = None
    # Why the run ends, once no more points pass.
    ending: str | None = None

    @cached_property
    def _measured(self) -> dict[bytes, Array]:
        """By point, the constraints that `bars` has computed, so that they are not called twice."""
        return {}

    def judged(
        self, points: Array, values: Array, told: Evaluated
    ) -> tuple[Population, Array, float, Array | None]:
        """The fields of `Rows` after the ids. An objective may be NaN at a broken constraint."""
        constraints, count = self.context.domain.constraints, len(values)
        residuals = self.context.archive.residuals(told.outputs, count) if told.outputs else None
        if not constraints:
            return Population(points, values, np.zeros(count)), np.empty((count, 0)), 0.0, residuals
        levels = constraints.values(told.numbers, told.all_outputs, self._first(told.numbers))
        violations = constraints.violations(levels)
        is_undefined = np.isnan(values) & (violations > 0) & (violations < np.inf)
        population = Population(points, np.where(is_undefined, np.inf, values), violations)
        return population, levels, 0.0, residuals

    def bars(self, numbers: Array) -> Mask:
        """Which points break a constraint that must be kept."""
        first, measured = self.context.domain.constraints.first, self._measured
        if not first.has_kept:
            return np.zeros(len(numbers), bool)
        for key in list(measured)[:-MOST_PENDING] if len(measured) > 2 * MOST_PENDING else ():
            del measured[key]
        measured.update(zip(keys(numbers), levels := first.values(numbers), strict=True))
        return np.asarray(first.excess(levels)[:, first.limits.is_kept].any(axis=1))

    def passed(self, ids: Ids, batch: Batch, numbers: Array, uses_cache: bool) -> Mask:
        """Which points need an evaluation."""
        archive, is_new = self.context.archive, np.ones(len(ids), bool)
        proposers = np.full(len(ids), batch.proposer)
        if archive.cache is not None and uses_cache and batch.proposer != REPEAT:
            out, places = set(keys(archive.awaited.numbers)), np.full(len(ids), -1)
            for k, key in enumerate(keys(numbers)):
                places[k] = archive.cache.get(key, -1)
                is_new[k] = places[k] < 0 and key not in out
                out.add(key)
            if len(seen := np.flatnonzero(places >= 0)):
                known = archive.rows(places[seen])
                population = known.population._replace(points=batch.points[seen])
                self._answer(Rows(ids[seen], proposers[seen], population, *known[3:]).ranked())
        new = np.flatnonzero(is_new)
        if len(new) and len(barred := new[self.bars(numbers[new])]):
            judged = self._barred(batch.points[barred], numbers[barred])
            rows, is_new[barred] = Rows(ids[barred], proposers[barred], *judged), False
            if archive.cache is not None or archive.count < MOST_BARRED:
                archive.keep(rows._replace(proposers=np.full(rows.size, BARRED)), numbers[barred])
            self._answer(archive.offer(rows, numbers[barred]))
        return is_new

    def with_answers(self, rows: Rows | None = None) -> Rows | None:
        answers, self.answers = self.answers, None
        return rows.merged(answers) if rows and answers else rows or answers

    def unseen(self, n: int, rng: np.random.Generator) -> tuple[Array, bool]:
        """Grid points for when the strategy finds no new ones, and whether they are all pending."""
        archive, domain = self.context.archive, self.context.domain
        space, seen, out = domain.space, archive.cache or {}, set(keys(archive.awaited.numbers))
        if space.count <= MOST_ROWS and space.count < 4 * (len(seen) + len(out)):
            points = rng.permutation(space.grid())
        else:
            low, high = space.levels
            reach = np.minimum(high - low, 2.0 ** rng.integers(1, 12))
            moves = (rng.uniform(-1, 1, (20 * n, len(low))) * (reach + 0.5)).round()
            moves *= rng.random(moves.shape) < rng.random((len(moves), 1))
            whole = space.whole(space.repair(np.nan_to_num(archive.best.points))) + moves
            points = space.with_whole(
                np.tile(space.init_lower, (len(whole), 1)), rng.permutation(whole)
            )
        left = [
            (k, key)
            for k, key in enumerate(keys(domain.variables.numbers(points)))
            if key not in seen
        ]
        if new := [k for k, key in left if key not in out]:
            return points[new[:n]], False
        return points[[k for k, _ in left[:n]] or [0]], bool(left)

    def _first(self, numbers: Array) -> Array | None:
        first = self.context.domain.constraints.first
        if not first.has_kept:
            return None
        known = [self._measured.pop(key, None) for key in keys(numbers)]
        if missing := [k for k, row in enumerate(known) if row is None]:
            for k, row in zip(missing, first.values(numbers[missing]), strict=True):
                known[k] = row
        return np.array(known)

    def _barred(self, points: Array, numbers: Array) -> tuple[Population, Array]:
        """A barred point is not evaluated, so it ranks by what is checked first."""
        constraints, first = self.context.domain.constraints, self._first(numbers)
        assert first is not None
        outputs = [Outputs(0.0) if self.ranks_by_all else None] * len(numbers)
        levels = constraints.values(numbers, outputs, first)
        violations = constraints.first.violations(first)
        if self.ranks_by_all:
            whole = constraints.violations(levels)
            violations = np.where(whole < np.inf, whole, violations)
        return Population(points, np.full(len(points), np.inf), violations), levels

    def _answer(self, rows: Rows) -> None:
        self.answers = self.answers.merged(rows) if self.answers else rows
