"""Bayesian optimisation on the archive, which hands over to a descent once that would pay."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from vineda._archive.archive import Archive
from vineda._archive.pending import keys
from vineda._archive.population import Population
from vineda._archive.rows import Ids, Rows
from vineda._problem.box import Space
from vineda._search.local.sqp.quantisation import quantum
from vineda._search.models.normal import normal_model
from vineda._search.strategy import Batch, Context, Report, Snapshot, Strategy, Task
from vineda._search.surrogate.candidates import latin_hypercube, next_of_design, promising
from vineda._search.surrogate.copula_process import Acquisition, Hyperparameters, scaled
from vineda._search.surrogate.quadratic import fitted_minimum
from vineda._support.checks import Array

# The surrogate's evaluations in a run without a budget, and at most in a run with one.
UNBUDGETED, BUDGETED = 200, 250
# Long runs do better without it, so it gets no more than this divided by the budget.
BUDGET_PRODUCT = 60_000
MOST_VARIABLES = 100
# The size of the first Latin hypercube.
DESIGN = 6
# With so many points pending, it asks for no more.
MOST_PENDING = 64
# So many of the best candidates are tried against the constraints that must be kept.
MOST_BARRED = 64
# The model sees the best row in each cell of this share of the box, and no more than so many rows.
# It would not see a second poor row, so new points avoid occupied cells, except the best point's.
CELL, MOST_ROWS = 1 / 256, 300
# Points within this share of the box are the same.
SAME = 1e-9
# A step of this many scales shows a smooth function if it changes the value by less than this many
# times what a straight line through the good points would.
PROBE, STEEPEST = 1e-5, 30
# After so many results without a gain, half of the points try another option of a choice.
STALLED = 8
# So many ties show a plateau.
FEWEST_TIES = 3
# Between these shares of noise in the fit, the share of space-filling points rises to the most. The
# fit gives up to 0.35 on the tables of benches/tuning.py, and 0.5 or more on pure noise.
NOISE_SHARES, MOST_FILLING = (0.3, 0.5), 0.75
# A quadratic whose predicted gain is right within this share shows a smooth function too. One that
# fails rests for so many results.
PREDICTED, REST = 0.05, 4
# A descent is worth starting with this many evaluations left for each real variable.
DESCENT_COST = 6


def allowance(context: Context, restarts: object) -> int:
    """The evaluations that the surrogate may still have. It needs a box to fill."""
    box, budget = context.domain.likely, context.limits.max_evals
    is_boxed = box is context.domain.space and np.isfinite([box.lower, box.upper]).all()
    if not (
        getattr(restarts, "surrogate", False) and is_boxed and 0 < len(box.free) <= MOST_VARIABLES
    ):
        return 0
    most = UNBUDGETED if budget is None else min(BUDGETED, int(BUDGET_PRODUCT // budget))
    return max(most - context.archive.nfev, 0) if most >= 2 * DESIGN else 0


def leaves_descent(context: Context, count: float) -> bool:
    """Whether the budget holds a descent after so many more evaluations."""
    return context.remaining - count >= DESCENT_COST * (len(context.domain.space.reals) + 1)


@dataclass(eq=False)
class SurrogateSearch(Strategy):
    """Its verdict is "smooth" where a descent should go on, and otherwise "spent"."""

    task: Task
    report: Report
    # After so many results it tests for smoothness. If infinite, it never hands over early.
    probe_after: float = math.inf
    is_noisy: bool = False
    hyperparameters: Hyperparameters = field(default_factory=Hyperparameters)
    design: Array | None = None
    # The id of the quadratic's minimum, the best value before it, and the gain that it predicts.
    bet: tuple[int, float, float] | None = None
    next_bet: int = 0
    # The id of the tiny step, the best value before it, and the most that it may change.
    probe: tuple[int, float, float] | None = None
    nfev: int = 0
    best: Population | None = None
    gained_at: int = 0
    is_smooth: bool = False

    @classmethod
    def of(
        cls, task: Task, probe_after: float = math.inf, is_noisy: bool = False
    ) -> "SurrogateSearch":
        task = replace(task, space=task.context.domain.likely)
        return cls(task, replace(Report.of(task), tolerates_noise=True), probe_after, is_noisy)

    def batch(self) -> int:
        archive = self.task.context.archive
        return max(DESIGN - archive.count - len(archive.pending.ids), 1)

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        archive = self.task.context.archive
        pending = archive.awaited.points
        if (count := min(len(ids), MOST_PENDING - len(pending))) <= 0:
            return None
        if archive.count + len(pending) < DESIGN or not self._has_data:
            return Batch(self._designed(count, rng))
        rows = training_rows(archive, self.task.space, thins=not self.is_noisy)
        if (chance := self._plateau_chance(rows.population)) and rng.random() < chance:
            return Batch(self._designed(1, rng))
        if (point := self._in_other_option(rows, pending, rng)) is not None:
            return Batch(point)
        for special in () if self.is_noisy else (self._probed, self._quadratic_minimum):
            if (point := special(rows.population, ids.item(0), rng)) is not None:
                return Batch(point)
        return Batch(self._improving(self.task.space, rows, pending, count, rng))

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        archive, report = self.task.context.archive, self.report
        report.population = report.selected = rows.population
        report.precision = report.precision.with_noise(rows.noise)
        self.nfev += int(np.count_nonzero(rows.ids >= 0))
        if not self.best or archive.best.key(0) < self.best.key(0):
            self.best, self.gained_at = archive.best, self.nfev
        values = dict(zip(rows.ids.tolist(), rows.population.values.tolist(), strict=True))
        if archive.rounding > PROBE:
            self.probe_after = math.inf
        if self.bet and self.bet[0] in values:
            (asked, before, predicted), self.bet = self.bet, None
            self.next_bet = self.nfev + (0 if values[asked] < before else REST)
            is_right = abs(before - values[asked] - predicted) <= PREDICTED * predicted
            self.is_smooth |= is_right and self.probe_after < math.inf
        # Infeasible points may have no value. SQP finds the way back from there.
        self.is_smooth |= (
            self.nfev >= self.probe_after
            and archive.best.values[0] == math.inf
            and not archive.is_blind
        )
        if self.probe and self.probe[0] in values:
            (asked, before, most), self.probe = self.probe, None
            self.is_smooth |= (
                0 < abs(values[asked] - before) <= most and self.probe_after < math.inf
            )
            # A plateau or a steep wall says little of the next best point, which gets its own test.
            is_open = self.probe_after < math.inf and leaves_descent(self.task.context, self.nfev)
            self.probe_after = 2 * self.nfev if is_open else math.inf

    def verdict(self) -> str | None:
        return "smooth" if self.is_smooth else "spent" if self.nfev >= self.task.max_evals else None

    def snapshot(self) -> Snapshot:
        """Normal around the best point, narrowing from a hundredth of the box with each result."""
        archive, box = self.task.context.archive, self.task.space
        if archive.is_blind:
            return None
        sd = box.width[box.reals] / 100 / math.sqrt(1 + self.nfev)
        return partial(normal_model, box, archive.best.points[0], box.reals, sd, np.eye(len(sd)))

    def recommendation(self) -> tuple[Population, float, float] | None:
        """The evaluated point that is surest to be good, its standard error, and the noise."""
        if not self._has_data:
            return None
        rows = training_rows(self.task.context.archive, self.task.space, thins=False)
        return self._acquisition(self.task.space, rows).surest(rows.population)

    @property
    def _has_data(self) -> bool:
        archive = self.task.context.archive
        return archive.count >= DESIGN // 2 and not archive.is_blind

    def _plateau_chance(self, ranked: Population) -> float:
        """The chance of a space-filling point. On a plateau, the model would go to the corners.

        An exact plateau shows as ties with the best value, and a rough one as a fit of mere noise.
        """
        is_tie = (ranked.values == ranked.values[0]) & (ranked.violations == ranked.violations[0])
        if (ties := int(is_tie.sum())) >= FEWEST_TIES:
            return ties / ranked.size
        if self.is_noisy or self.nfev - self.gained_at < STALLED // 2:
            return 0.0
        return float(np.interp(self.hyperparameters.noise_share, NOISE_SHARES, (0, MOST_FILLING)))

    def _acquisition(self, box: Space, rows: Rows) -> Acquisition:
        constraints = self.task.context.domain.constraints
        return Acquisition(
            self.hyperparameters if box is self.task.space else Hyperparameters(),
            box,
            rows,
            constraints,
            self.is_noisy,
        )

    def _designed(self, count: int, rng: np.random.Generator) -> Array:
        points, self.design = next_of_design(self.design, count, DESIGN, self.task.context, rng)
        return points

    def _improving(
        self, box: Space, rows: Rows, pending: Array, count: int, rng: np.random.Generator
    ) -> Array:
        """New points by their expected improvement, each given those before it."""
        context, variables = self.task.context, self.task.context.domain.variables
        acquisition, known, chosen = self._acquisition(box, rows), rows.population.points, []
        taken = set(cells(known[1:], box)) if len(box.reals) and not self.is_noisy else None

        def score(points: Array) -> Array:
            points[:] = context.repaired(points)
            if variables.conditions:
                points = variables.coordinates(variables.numbers(points))
            scores = acquisition(points)
            if taken:
                scores[[cell in taken for cell in cells(points, box)]] = -np.inf
                # Projection onto an equality leads back to the best point, but for rounding.
                scores[(abs(points - known[0]) <= SAME * box.width).all(axis=1)] = -np.inf
            return scores

        seen = set(keys(variables.numbers(pending)))
        if not self.is_noisy:
            seen.update(keys(context.archive.evaluations.numbers[-4 * MOST_ROWS :]))
        for _ in range(count):
            if len(pending):
                acquisition.believe(pending)
            pending = self._first_usable(promising(score, known, box, rng), seen)[None]
            chosen.append(pending)
        return np.vstack(chosen)

    def _first_usable(self, candidates: Array, seen: set[bytes]) -> Array:
        """The first that is neither seen nor barred, or else the last. It joins ``seen``."""
        domain = self.task.context.domain
        kept = domain.constraints.first if domain.constraints.has_kept else None
        # The first one usually serves, so the others are converted only if it does not.
        numbers = chain.from_iterable(map(domain.variables.numbers, np.split(candidates, [1])))
        for tries, row in enumerate(numbers):
            if (key := keys(row[None])[0]) in seen:
                continue
            if not (kept and tries < MOST_BARRED and kept.violations(kept.values(row[None]))[0]):
                break
        seen.add(key)
        return np.asarray(candidates[tries])

    def _in_other_option(
        self, rows: Rows, pending: Array, rng: np.random.Generator
    ) -> Array | None:
        """An option may have its own optimum of the reals, which ranks over all rows would hide."""
        box, idle = self.task.space, self.nfev - self.gained_at
        choices = np.intersect1d(box.choices, box.free)
        if (
            not (len(choices) and len(box.reals))
            or idle < STALLED
            or rng.random() < 0.5
            or self.is_noisy
        ):
            return None
        k, best = rng.choice(choices), rows.population.points[0]
        count = round(box.upper[k]) + 1
        option = (best[k] + rng.integers(1, count)) % count
        box, rows = box.holding(k, option), rows.where(rows.population.points[:, k] == option)
        if rows.size < DESIGN // 2:
            return self.task.context.repaired(latin_hypercube(1, box, rng))
        return self._improving(box, rows, pending[pending[:, k] == option], 1, rng)

    def _is_out(self, asked: tuple[int, float, float] | None) -> bool:
        return bool(asked and not self.task.context.archive.is_lost(np.array(asked[:1]))[0])

    def _quadratic_minimum(self, ranked: Population, id_: int, rng: object) -> Array | None:
        context, box = self.task.context, self.task.space
        if self.nfev < self.next_bet or context.domain.constraints or self._is_out(self.bet):
            return None
        self.next_bet = self.nfev + 1 + ranked.size // 16
        if not (found := fitted_minimum(ranked, box)):
            return None
        point, best = context.repaired(found[0][None]), ranked.take(slice(1))
        is_known = (abs(point - ranked.points) <= SAME * box.width).all(axis=1).any()
        if is_known or not self.report.precision.beats(
            best._replace(values=best.values - found[1]), best
        ):
            return None
        self.bet = id_, best.values.item(0), found[1]
        return point

    def _probed(self, ranked: Population, id_: int, rng: np.random.Generator) -> Array | None:
        """A tiny step from a new best point shows whether difference quotients would work."""
        context, box, incumbent = self.task.context, self.task.space, self.task.incumbent
        if self.nfev < self.probe_after or self._is_out(self.probe):
            return None
        if incumbent and not self.report.precision.beats(ranked, incumbent):
            return None
        point, value, step = ranked.points[0], ranked.values.item(0), np.zeros(box.dim)
        # A value with few digits needs a longer step to change at all.
        length = max(
            PROBE,
            100 * quantum(ranked.values[:8]) / (abs(value) or 1.0),
            20 * context.archive.rounding,
        )
        sizes = length * context.domain.scale * rng.uniform(0.3, 1, box.dim)
        step[box.reals] = np.copysign(sizes, box.init_lower + box.width / 2 - point)[box.reals]
        with np.errstate(invalid="ignore"):
            gaps = np.unique(abs(ranked.values - value)[np.isfinite(ranked.values)])
        # Only a point that beats this one gets the next test.
        self.task = replace(self.task, incumbent=ranked.take(slice(1)))
        self.probe = id_, value, STEEPEST * length * float(gaps[len(gaps) // 2] if len(gaps) else 0)
        return context.repaired((point + step)[None])


def cells(points: Array, box: Space) -> list[bytes]:
    return keys((scaled(points, box) / CELL).round())


def training_rows(archive: Archive, box: Space, thins: bool) -> Rows:
    """What the model learns from, best first. A descent leaves many rows that are nearly one."""
    order = archive.evaluations.order
    if len(order) > 4 * MOST_ROWS:
        order = np.append(order[: 2 * MOST_ROWS], order[2 * MOST_ROWS :: len(order) // MOST_ROWS])
    rows = archive.rows(order)
    if thins and len(box.reals):
        places = range(rows.size)[::-1]
        firsts = dict(zip(cells(rows.population.points[::-1], box), places, strict=True))
        rows = rows.take(sorted(firsts.values()))
    if rows.size > MOST_ROWS:
        rest = np.linspace(MOST_ROWS // 2, rows.size - 1, MOST_ROWS // 2).astype(int)
        rows = rows.take(np.append(np.arange(MOST_ROWS // 2), rest))
    return rows
