"""Keeps from the objective the points that it must not see, and those that it has seen."""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from vineda._optimize.population import Population, Tickets, Told
from vineda._optimize.run import Run
from vineda._storage.codec import saved
from vineda._support.checks import Array

# The record of a grid starts again when it has this many points.
MOST_SEEN = 1 << 16
MOST_OUT = 4096
# A point seems lost once as many results are back as there were points out, or these many.
LOST_AFTER = 64


@saved
@dataclass(eq=False)
class Screen:
    """It answers for such points itself, and the proposer hears of them with the next results."""

    run: Run
    answers: Told | None = None
    # The constraints' values at points that are out, by ticket.
    measured: dict[int, Array] = field(default_factory=dict)
    # A digest of each grid point that was seen, and a row of its value and its constraints' values.
    keys: NDArray[np.uint64] = field(default_factory=lambda: np.empty(0, np.uint64))
    rows: Array = field(default_factory=lambda: np.empty((0, 1)))
    out: dict[int, int] = field(default_factory=dict)

    @property
    def remembers(self) -> bool:
        run = self.run
        return run.method.skip_repeats and not run.is_noisy and run.domain.space.count < math.inf

    @property
    def is_active(self) -> bool:
        return self.remembers or self.run.domain.constraints.has_kept

    @cached_property
    def _places(self) -> dict[int, int]:
        return {key: place for place, key in enumerate(self.keys.tolist())}

    def rank(self, tickets: Tickets, points: Array, values: Array) -> Told:
        """Ranks evaluated points. An objective may be NaN where a constraint is broken."""
        constraints = self.run.domain.constraints
        if not constraints:
            population = Population(points, values, np.zeros(len(values)))
            return Told.ranked(population, tickets, np.empty((len(values), 0)))
        known = [self.measured.pop(ticket, None) for ticket in tickets.tolist()]
        if missing := [k for k, row in enumerate(known) if row is None]:
            for k, row in zip(missing, self._measure(points[missing]), strict=True):
                known[k] = row
        return self._told(tickets, points, values, np.array(known))

    def passed(self, tickets: Tickets, points: Array) -> NDArray[np.bool_]:
        """Which points need an evaluation."""
        is_new = np.ones(len(points), bool)
        if self.remembers:
            is_new = self._unseen(tickets, points)
        if self.run.domain.constraints.has_kept and is_new.any():
            rows = np.flatnonzero(is_new)
            levels = self._measure(points[rows])
            is_barred = self._bars(levels)
            self.measured = dict(list(self.measured.items())[-MOST_OUT:])
            self.measured.update(
                zip(tickets[rows[~is_barred]].tolist(), levels[~is_barred], strict=True)
            )
            if len(rows := rows[is_barred]):
                values = np.full(len(rows), np.inf)
                told = self._told(tickets[rows], points[rows], values, levels[is_barred])
                self.note(told)
                self._answer(told)
                is_new[rows] = False
        return is_new

    def allows(self, points: Array) -> NDArray[np.bool_]:
        """Which points keep the constraints that must be kept."""
        has_kept = self.run.domain.constraints.has_kept
        return ~self._bars(self._measure(points)) if has_kept else np.ones(len(points), bool)

    def unseen(self, n: int, rng: np.random.Generator) -> Array:
        """Grid points for when the proposer finds no new ones: near the best, or else anywhere."""
        run, space = self.run, self.run.domain.space
        low, high = space.levels
        if space.count <= MOST_SEEN and space.count < 4 * (len(self.keys) + len(self.out)):
            whole = low + np.indices((high - low + 1).astype(int).tolist()).reshape(len(low), -1).T
        else:
            reach = np.minimum(high - low, 2.0 ** rng.integers(1, 12))
            moves = (rng.uniform(-1, 1, (20 * n, len(low))) * (reach + 0.5)).round()
            is_moved = rng.random(moves.shape) < rng.random((len(moves), 1))
            whole = space.whole(space.repair(np.nan_to_num(run.best.points))) + moves * is_moved
        points = space.with_whole(
            np.tile(space.init_lower, (len(whole), 1)), rng.permutation(whole)
        )
        keys = _digests(points)
        rows = [k for k, key in enumerate(keys) if key not in self._places and key not in self.out]
        if rows:
            return points[rows[:n]]
        # All that are left are out. A caller who asks for more gets one of them again.
        self.out.clear()
        return points[[k for k, key in enumerate(keys) if key not in self._places][:n] or [0]]

    def last_word(self) -> str:
        """Why a run ends in which no more points pass."""
        return "infeasible" if self.run.best.violations[0] else "stalled"

    def _bars(self, levels: Array) -> NDArray[np.bool_]:
        constraints = self.run.domain.constraints
        return np.asarray(constraints.excess(levels)[:, constraints.limits.is_kept].any(axis=1))

    def note(self, told: Told) -> None:
        """Records points that have their values, and ends the run if they were the last."""
        self.run.offer(told.population)
        if not self.remembers:
            return
        if len(self.keys) > MOST_SEEN:
            self.keys, self.rows = self.keys[:0], self.rows[:0]
            self._places.clear()
        keys = _digests(told.population.points)
        new = {key: k for k, key in enumerate(keys) if key not in self._places}
        self._places.update({key: len(self.keys) + place for place, key in enumerate(new)})
        rows = np.column_stack([told.population.values, told.constraints])[list(new.values())]
        self.keys = np.append(self.keys, np.array(list(new), np.uint64))
        self.rows = np.vstack([self.rows, rows]) if len(self.rows) else rows
        for key in keys:
            self.out.pop(key, None)
        if len(self.keys) >= self.run.domain.space.count:
            self.run.ending = "exhausted"

    def with_answers(self, told: Told | None = None) -> Told | None:
        answers, self.answers = self.answers, None
        return told.merged(answers) if told and answers else told or answers

    def _unseen(self, tickets: Tickets, points: Array) -> NDArray[np.bool_]:
        """A point that is out is not sent again, until it seems lost."""
        run, is_new, seen = self.run, np.zeros(len(points), bool), {}
        for k, (ticket, key) in enumerate(zip(tickets.tolist(), _digests(points), strict=True)):
            if ticket in run.repeats:
                is_new[k] = True
            elif key in self._places:
                seen[k] = self._places[key]
            elif key not in self.out or run.nfev > self.out[key] + min(len(self.out), LOST_AFTER):
                is_new[k], self.out[key] = True, run.nfev
        if seen:
            rows, known = list(seen), self.rows[list(seen.values())]
            self._answer(self._told(tickets[rows], points[rows], known[:, 0], known[:, 1:]))
        return is_new

    def _answer(self, told: Told) -> None:
        self.answers = self.answers.merged(told) if self.answers else told

    def _measure(self, points: Array) -> Array:
        domain = self.run.domain
        return domain.constraints.values(domain.variables.numbers(points))

    def _told(self, tickets: Tickets, points: Array, values: Array, levels: Array) -> Told:
        constraints = self.run.domain.constraints
        violations = constraints.violations(levels) if constraints else np.zeros(len(values))
        values = np.where(
            np.isnan(values) & (violations > 0) & (violations < np.inf), np.inf, values
        )
        return Told.ranked(Population(points, values, violations), tickets, levels)


def _digests(points: Array) -> list[int]:
    rows = (points + 0.0).astype("<f8")
    return [int.from_bytes(hashlib.blake2b(row.tobytes(), digest_size=8).digest()) for row in rows]
