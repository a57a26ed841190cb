"""The archive issues ids, holds the pending and the finished rows, and declares a row lost."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from vineda._archive.history import History
from vineda._archive.pending import Pending, keys
from vineda._archive.population import Population
from vineda._archive.rows import BARRED, CALLER, IMPORTED, UNASKED, Ids, Mask, Rows
from vineda._problem.domain import Domain
from vineda._problem.outputs import Outputs
from vineda._problem.results import Evaluated, moved
from vineda._support.arrays import full, largest
from vineda._support.checks import Array

# The columns of the table. The point's numbers follow, and then the values of the constraints.
ID, PROPOSER, VALUE, VIOLATION, POINT = range(5)
# Past either size, the table is thinned to the best, the improving and the latest rows. These are
# their shares of the size.
MOST_ROWS, MOST_NUMBERS = 100_000, 10_000_000
BEST, IMPROVING, LATEST = 0.1, 0.1, 0.3
# Beyond this many pending rows, besides the latest batch, the oldest are forgotten.
MOST_PENDING = 4096
# A row is lost after as many results as there were rows pending when it was asked for, and these.
GRACE = 8
FIRST = np.arange(1)


class Evaluations(NamedTuple):
    """A view of the table that later rows do not change. The dicts go by position."""

    table: Array
    errors: Mapping[int, str]
    outputs: Mapping[int, Outputs]
    dim: int

    @property
    def numbers(self) -> Array:
        return self.table[:, POINT : POINT + self.dim]

    @property
    def values(self) -> Array:
        return self.table[:, VALUE]

    @property
    def constraints(self) -> Array:
        return self.table[:, POINT + self.dim :]

    @property
    def order(self) -> Ids:
        return Population(self.numbers, self.values, self.table[:, VIOLATION])._order()

    def take(self, places: Ids) -> "Evaluations":
        listed = places.tolist() if self.errors or self.outputs else ()
        errors, outputs = moved(self.errors, listed), moved(self.outputs, listed)
        return Evaluations(self.table.take(places, 0), errors, outputs, self.dim)

    def at(self, numbers: Array) -> list[Outputs]:
        """What the evaluations of this point gave besides their values."""
        if not self.outputs:
            return []
        places = np.flatnonzero((self.numbers == numbers).all(axis=1))
        return list(moved(self.outputs, places.tolist()).values())

    def without(self, *proposers: int) -> "Evaluations":
        return self.take(np.flatnonzero(~np.isin(self.table[:, PROPOSER], proposers)))

    def references(self) -> "Evaluations":
        """The first, the best and a middle value of the run's own, to know its problem by."""
        own = self.without(CALLER, IMPORTED, BARRED)
        own = own.take(np.flatnonzero(np.isfinite(own.values)))
        count = len(own.table)
        return own.take(np.unique([0, own.order[0], own.order[count // 2]])) if count else own


class Archive:
    """Values are those of a minimisation. The run writes here, and strategies only read."""

    def __init__(self, domain: Domain, has_cache: bool) -> None:
        self.domain, dim = domain, domain.space.dim
        self.table, self.count = np.empty((0, POINT + dim)), 0
        self.errors: dict[int, str] = {}
        # The named outputs and the residuals of the rows that have any, and their largest size.
        self.outputs: dict[int, Outputs] = {}
        self.output_size = 0
        # How often the table has been laid out anew, so that its rows have moved.
        self.layouts = 0
        self.pending = Pending.empty(dim)
        # The next id, and the highest that has come back.
        self.issued, self.returned = 0, UNASKED
        self.nfev = self.nit = self.nfail = 0
        # The most that a point has changed between ask and tell, in scales.
        self.rounding = 0.0
        self.seconds, self.first_error, self.history = 0.0, "", History()
        # The best row, and its point as the objective got it.
        nothing = Population(np.full((1, dim), np.nan), np.full(1, np.nan), np.full(1, np.inf))
        self.leader = Rows(np.full(1, UNASKED), np.full(1, CALLER), nothing, np.empty((1, 0)))
        self.best_numbers: Array = nothing.points[0]
        # If no point is to be evaluated twice: the place of each one in the table.
        self.cache: dict[bytes, int] | None = {} if has_cache else None

    @property
    def best(self) -> Population:
        return self.leader.population

    @property
    def is_best_given(self) -> bool:
        """Whether the best value is the caller's word, and no evaluation that the run asked for."""
        return self.leader.proposers.item(0) in (CALLER, IMPORTED)

    @property
    def is_blind(self) -> bool:
        """Until some value or violation is finite, there is nothing to learn from."""
        _, values, violations = self.leader.population
        if (value := values.item(0)) < math.inf:
            return False
        return not (0 < violations.item(0) < math.inf and value == math.inf)

    @property
    def is_exhausted(self) -> bool:
        return self.cache is not None and len(self.cache) >= self.domain.count

    @property
    def evaluations(self) -> Evaluations:
        return Evaluations(
            self.table[: self.count], self.errors, self.outputs, self.domain.space.dim
        )

    @property
    def awaited(self) -> Pending:
        """The pending rows that are not lost."""
        return self.pending.take(self.pending.deadlines >= self.nfev)

    @property
    def best_row(self) -> Rows:
        """The leader, with its residuals if the table has them."""
        found = self.evaluations.at(self.best_numbers)
        known = [one for one in found if one.residuals is not None][-1:]
        return self.leader._replace(residuals=self.residuals(dict(enumerate(known)), 1))

    def rows(self, places: Ids) -> Rows:
        """The finished rows at these places of the table."""
        kept = Evaluations(self.table[places], {}, {}, self.domain.space.dim)
        points = self.domain.variables.coordinates(kept.numbers.copy())
        population = Population(points, kept.values.copy(), kept.table[:, VIOLATION].copy())
        ids, proposers = kept.table[:, :VALUE].T.astype(np.int64)
        residuals = self.residuals(moved(self.outputs, places.tolist()), len(places))
        return Rows(ids, proposers, population, kept.constraints, 0.0, residuals)

    def residuals(self, outputs: Mapping[int, Outputs], count: int) -> Array | None:
        """The `Rows.residuals` of ``count`` rows with these outputs."""
        known = {k: one.residuals for k, one in outputs.items() if one.residuals is not None}
        if not known:
            return None
        sizes = {len(row) for row in known.values()} | {self.residual_count} - {0}
        if len(sizes) > 1:
            raise ValueError(
                f"fun returned {min(sizes)} residuals at one point and {max(sizes)} at another; "
                "return equally many everywhere, with NaN for any that are missing"
            )
        table = np.full((count, sizes.pop()), np.nan)
        table[list(known)] = list(known.values())
        return self.domain.reader.terms(table)

    def constraints_at(self, point: Array) -> Array:
        """The values of the constraints at an evaluated point. Empty if the table lacks it."""
        if (point == self.best.points[0]).all() and self.leader.constraints.size:
            return self.leader.constraints.ravel()
        rows = self.evaluations
        is_there = (rows.numbers == self.domain.variables.numbers(point)).all(axis=1)
        return rows.constraints[np.flatnonzero(is_there)[-1:]].ravel()

    def is_overtaken(self, ids: Ids) -> Mask:
        """Whether a row that was asked for later is back."""
        return ids < self.returned

    def is_lost(self, ids: Ids) -> Mask:
        """Whether to stop waiting for these rows. A lost row that comes back is still taken."""
        is_past = self.is_overtaken(ids) | np.isin(ids, self.pending.ids)
        return is_past & ~np.isin(ids, self.awaited.ids)

    def upcoming(self, count: int) -> Ids:
        return np.arange(self.issued, self.issued + count)

    def issue(self, count: int) -> Ids:
        self.issued += count
        return np.arange(self.issued - count, self.issued)

    def expect(self, ids: Ids, proposer: int, numbers: Array, points: Array) -> None:
        """Notes rows that go out to be evaluated."""
        count, earlier = len(ids), self.pending
        deadline = self.nfev + count + GRACE + (len(self.awaited.ids) if len(earlier.ids) else 0)
        proposers, deadlines = full(count, proposer, np.int64), full(count, deadline, np.int64)
        new = Pending(ids, proposers, deadlines, numbers, points)
        if len(earlier.ids):
            is_kept = earlier.deadlines >= self.nfev
            is_kept[-MOST_PENDING:] = True
            new = earlier.take(np.flatnonzero(is_kept)[-MOST_ROWS:]).joined(new)
        self.pending = new

    def claim(self, numbers: Array) -> tuple[Ids, Ids, Array]:
        """The ids, the proposers and the coordinates of points that have come back."""
        pending = self.pending
        if numbers is pending.numbers or pending.is_all(numbers):
            self.pending = Pending.empty(numbers.shape[1])
            return pending.ids, pending.proposers, pending.points
        points, places = self.domain.variables.coordinates(numbers).copy(), pending.find(numbers)
        # The way from numbers back to coordinates may round differently.
        points[places >= 0] = pending.points[places[places >= 0]]
        if places.min() < 0 and len(pending.ids):
            scale = np.maximum(self.domain.scale, 1e-300)
            places = pending.find_rounded(places, numbers, self.domain)
            is_on = self.domain.variables.is_active(numbers[places >= 0])
            gaps = abs(points[places >= 0] - pending.points[places[places >= 0]]) * is_on / scale
            self.rounding = float(gaps.max(initial=self.rounding))
        is_left = np.ones(len(pending.ids) + 1, bool)
        is_left[places] = False
        self.pending = pending.take(is_left[:-1])
        ids, proposers = np.append(pending.ids, UNASKED), np.append(pending.proposers, CALLER)
        return ids[places], proposers[places], points

    def record(self, rows: Rows, told: Evaluated) -> Rows:
        """Counts and keeps new evaluations, and returns them ranked."""
        numbers, errors = told.numbers, told.errors
        if errors and not self.nfail:
            self.first_error = errors[min(errors)]
        self.nfev, self.nfail = self.nfev + rows.size, self.nfail + len(errors)
        self.returned = max(self.returned, largest(rows.ids))
        self.keep(rows, numbers, errors, told.outputs)
        return self.offer(rows, numbers)

    def offer(self, rows: Rows, numbers: Array) -> Rows:
        """Lets rows compete for the best, and returns them ranked."""
        order = rows.population._order() if len(numbers) > 1 else FIRST
        rows = rows.at(order) if len(order) > 1 else rows
        if rows.population.key(0) < self.best.key(0) or math.isnan(self.best_numbers[0]):
            self.leader, self.best_numbers = rows.at(FIRST), numbers[order[0]].copy()
        return rows

    def keep(
        self,
        rows: Rows,
        numbers: Array,
        errors: Mapping[int, str] = {},
        outputs: Mapping[int, Outputs] = {},
    ) -> None:
        start, end, dim = self.count, self.count + rows.size, numbers.shape[1]
        width = POINT + dim + rows.constraints.shape[1]
        if end > len(self.table) or width > self.table.shape[1]:
            self._grow(end, width)
        new = self.table[start:end]
        new[:, ID], new[:, PROPOSER] = rows.ids, rows.proposers
        _, new[:, VALUE], new[:, VIOLATION] = rows.population
        new[:, POINT : POINT + dim] = numbers
        if new.shape[1] > POINT + dim:
            new[:, POINT + dim : width], new[:, width:] = rows.constraints, np.nan
        self.count = end
        if errors:
            self.errors.update({start + place: text for place, text in errors.items()})
        for place, one in outputs.items():
            if one.named or one.residuals is not None:
                self.outputs[start + place] = Outputs(one.value, one.named, one.residuals)
                self.output_size = max(self.output_size, one.size)
        if self.cache is not None:
            self._remember(self.cache, start)
        if end > self._most_rows:
            self._thin()

    def lay_out(
        self, table: Array, errors: Mapping[int, str], outputs: Mapping[int, Outputs]
    ) -> None:
        """Takes another table. Earlier results still read the old one."""
        self.table, self.count, self.errors = table, len(table), dict(errors)
        self.outputs = dict(outputs)
        self.output_size = max((one.size for one in outputs.values()), default=0)
        self.layouts += 1
        if self.cache is not None:
            self.cache = {}
            self._remember(self.cache, 0)

    @property
    def residual_count(self) -> int:
        known = (one.residuals for one in reversed(self.outputs.values()))
        return next((len(row) for row in known if row is not None), 0)

    @property
    def row_size(self) -> int:
        return int(self.table.shape[1]) + self.output_size

    @property
    def _most_rows(self) -> int:
        return max(min(MOST_ROWS, MOST_NUMBERS // self.row_size), 100)

    def _remember(self, cache: dict[bytes, int], start: int) -> None:
        """A row answers for its grid point if it is on it, or if that point was asked for."""
        domain, new = self.domain, self.table[start : self.count]
        numbers = new[:, POINT : POINT + domain.space.dim]
        snapped = domain.variables.snapped(numbers)
        is_answer = (new[:, ID] != UNASKED) | (snapped == numbers).all(axis=1)
        # An earlier table may lack a value, and never has the residuals that a descent needs.
        needs_residuals = domain.reader.has_residuals and len(domain.space.reals) > 0
        if len(imported := np.flatnonzero(new[:, PROPOSER] == IMPORTED)):
            is_answer[imported] &= ~(self._lacks_value(start + imported) | needs_residuals)
        places = np.flatnonzero(is_answer)
        for place, key in zip(places.tolist(), keys(snapped[places]), strict=True):
            cache.setdefault(key, start + place)

    def _lacks_value(self, places: Ids) -> Mask:
        return np.asarray(np.isnan(self.table[places, VALUE]))

    def _grow(self, count: int, width: int) -> None:
        old = self.table[: self.count]
        length = max(count, min(4 * count + 256, self._most_rows * 11 // 10))
        self.table = np.empty((length, max(width, old.shape[1])))
        self.table[: len(old), : old.shape[1]], self.table[: len(old), old.shape[1] :] = old, np.nan
        self.layouts += width > old.shape[1]

    def _thin(self) -> None:
        evaluations, most = self.evaluations, self._most_rows
        order = evaluations.order
        # A row was an improvement if no better one came before it.
        improving = order[order == np.minimum.accumulate(order)][::-1]
        # A long run of tiny gains would fill the table, so only that many are kept.
        improving = improving[:: math.ceil(len(improving) / (IMPROVING * most))]
        is_kept = np.zeros(self.count, bool)
        is_kept[order[: int(BEST * most)]] = is_kept[improving] = True
        is_kept[self.count - int(LATEST * most) :] = True
        self.lay_out(*evaluations.take(is_kept.nonzero()[0])[:3])
