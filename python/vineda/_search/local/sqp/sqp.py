"""One descent: a gradient, a quasi-Newton or SQP step, a line search, and again."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import Ids, Rows
from vineda._search.local.requests import Requests
from vineda._search.local.sqp.bfgs import BFGS, CENTRAL, FORWARD, WIDE
from vineda._search.local.sqp.differences import Slopes, Stencil, inward
from vineda._search.local.sqp.direction import SearchDirection
from vineda._search.local.sqp.frame import Frame
from vineda._search.local.sqp.line_search import LineSearch
from vineda._search.local.sqp.quantisation import Quantisation, quantum
from vineda._search.local.sqp.steps import MARGIN, rounding_errors
from vineda._search.models.normal import scaled_model
from vineda._search.precision import SAME
from vineda._search.strategy import Batch, Report, Snapshot, Strategy, Task
from vineda._support.arrays import every, largest
from vineda._support.checks import Array

# A descent gives up when it twice expects to gain less than this share of its lag behind the best.
HOPELESS = 1e-2
MOST_SQP_STEPS, MOST_VALLEYS = 40, 3
# Values are taken to be off by this share of ftol, so that steps go on to about an eighth of it.
COARSE = 0.03


@dataclass(eq=False)
class SQP(Strategy):
    """It moves the real variables only, and proposes no more points than it has use for.

    Its verdict is "converged" only at a smooth local optimum, "flat" on a plateau, "stalled" at a
    kink or a cliff, and "spent" or "hopeless" where it might have gone on.
    """

    task: Task
    report: Report
    frame: Frame
    model: BFGS
    direction: SearchDirection
    point: Array
    # How far the start may be moved at random.
    jitter: Array | None
    # The value and the constraints at the point.
    outputs: Array = field(default_factory=lambda: np.empty(0))
    # The start or a trial along the line, and the differences around the point or that trial.
    trial: Requests | None = None
    line: LineSearch | None = None
    stencil: Stencil | None = None
    # The step that the model has not yet learned from, and the gain that was expected last.
    last_step: Array | None = None
    gain: float = 0.0
    first_value: float = math.inf
    has_met_cliff: bool = False
    # Whether it has stalled with nothing lower nearby, as far as that matters.
    is_stationary: bool = False
    valleys: int = 0
    idle: int = 0
    lagging: int = 0
    nfev: int = 0
    ending: str | None = None

    is_descent = True

    @classmethod
    def at(cls, task: Task, point: Array, scale: Array, jitter: Array | None = None) -> "SQP":
        return cls.within(
            Frame.of(task.context.domain, scale), task, Report.of(task), point, jitter
        )

    @classmethod
    def within(
        cls, frame: Frame, task: Task, report: Report, point: Array, jitter: Array | None = None
    ) -> "SQP":
        model = BFGS(frame, bool(frame.domain.constraints))
        return cls(task, report, frame, model, SearchDirection(model), point, jitter)

    def go_on_from(self, row: Rows) -> None:
        """Saves the evaluation of the start, if its outputs are known and lead somewhere."""
        outputs = np.append(row.population.values, row.constraints)
        if not np.isnan(outputs).any() and self._has_slope(outputs):
            with np.errstate(all="ignore"):
                self.begin(self.point, outputs)

    def batch(self) -> int:
        if not (wanted := self.trial or (self.stencil and self.stencil.requests)):
            return 1 + 2 * len(self.frame.scale) * self._can_speculate
        return len(wanted.due(self.task.context.archive)) or self.task.size

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        domain, archive = self.frame.domain, self.task.context.archive
        if not self.trial and not len(self.outputs):
            shift = 0.0 if self.jitter is None else rng.uniform(-self.jitter, self.jitter)
            start = domain.polytope.project(domain.space.repair((self.point + shift)[None]))
            self.trial = Requests.of(start, 1)
        if self.trial and len(places := self.trial.unsent()):
            return self.trial.send(places, ids)
        if self.trial and not self.stencil and (self.line or self._can_speculate):
            # Idle workers evaluate the gradient at the trial point speculatively.
            with np.errstate(all="ignore"):
                self.stencil = self._stencil(self.trial.points[0].copy())
        if self.stencil and len(places := self.stencil.requests.unsent()):
            return self.stencil.requests.send(places, ids)
        for requests in self._requests():
            if len(places := requests.overdue(archive)):
                return requests.send(places, ids)
        return None

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        report = self.report
        report.population = report.selected = rows.population
        report.precision = self.task._sharpened(report.precision.with_noise(rows.noise))
        self.nfev += rows.size
        with np.errstate(all="ignore"):
            for requests in self._requests():
                requests.fill(rows)
            if self.trial and self.trial.is_complete:
                point, outputs = self.trial.points[0], self.trial.outputs[0]
                if self.line:
                    self._tried(self.line, point, outputs)
                else:
                    self.begin(point, outputs)
            if not self.trial and self.stencil and self.stencil.requests.is_complete:
                self._measured(self.stencil)

    def verdict(self) -> str | None:
        return self.ending

    def shape(self) -> Array | None:
        space, factor = self.task.space, self.model.factor
        if factor is None:
            return None
        shape = np.zeros((space.dim, factor.shape[1]))
        shape[space.reals] = self.frame.scale[:, None] * (factor / abs(factor).max())
        return shape

    def snapshot(self) -> Snapshot:
        """Normal around the best point, as wide as a hundredth of the last step."""
        archive, factor = self.task.context.archive, self.model.factor
        if not len(self.outputs) or archive.is_blind:
            return None
        factor = self.frame.directions.T if factor is None else factor
        spread = self.frame.scale * self.direction.stride / 100
        return partial(scaled_model, self.task.space, archive.best.points[0], factor, spread)

    def _requests(self) -> list[Requests]:
        return [wanted for wanted in (self.trial, self.stencil and self.stencil.requests) if wanted]

    @property
    def _can_speculate(self) -> bool:
        """Whether the first differences can be planned before the start has a value."""
        return bool(len(self.frame.scale) and self.task.max_evals and not self.model.is_constrained)

    @property
    def _tolerance(self) -> float:
        """The gain that the user's ``ftol`` makes pointless."""
        value = abs(self.outputs.item(0))
        return self.report.precision.ftol * value if value < math.inf else 0.0

    @property
    def _rounding(self) -> float:
        return self.model.noise(self.point, self.outputs.item(0), self.report.precision.noise)

    @property
    def _noise(self) -> float:
        return max(self._rounding, COARSE * self._tolerance)

    @property
    def _slack(self) -> float:
        least = max(1e-10 * abs(self.outputs.item(0)), self.report.precision.resolution)
        printed = (
            float(np.sum(abs(self.model.multipliers) * self.model.quanta))
            if len(self.model.multipliers)
            else 0.0
        )
        return max(1e3 * self._rounding, least, self._tolerance / 2, printed)

    @property
    def is_feasible(self) -> bool:
        constraints = self.frame.domain.constraints
        return not constraints or not constraints.violations(self.outputs[None, 1:]).item()

    def _has_slope(self, outputs: Array) -> bool:
        constraints = self.frame.domain.constraints
        if len(outputs) == 1:
            violation = math.inf if constraints else 0.0
        else:
            violation = constraints.violations(outputs[None, 1:]).item()
        has_level = (math.isfinite(outputs[0]) or violation > 0) and violation < math.inf
        return bool(has_level and len(self.frame.directions) and self.task.max_evals)

    def begin(self, point: Array, outputs: Array) -> None:
        self.point, self.outputs, self.trial = point, outputs, None
        self.first_value, self.model.quantum = outputs.item(0), quantum(outputs[:1])
        self.direction.has_walls = not math.isfinite(outputs[0])
        if not self._has_slope(outputs):
            return self._end("stalled")
        if not (self.stencil and (self.stencil.centre == self.point).all()):
            self.stencil = self._stencil(self.point)

    def _stencil(self, centre: Array) -> Stencil:
        frame, width = self.frame, len(self.outputs)
        coarse = COARSE * self.report.precision.ftol
        value, noise = (self.outputs.item(0), self._noise) if width else (1.0, coarse)
        steps, is_central = self.model.probes(centre, value, noise, self.gain, coarse)
        walls = self.direction.walls(self.outputs, frame.steps(self.point, centre))
        steps, seconds = inward(steps, frame.room(centre), *walls)
        return Stencil.of(frame, centre, steps, seconds if is_central else None, width or 1)

    def _measured(self, stencil: Stencil) -> None:
        model, frame, value = self.model, self.frame, self.outputs.item(0)
        found = stencil.requests.outputs[:, 0]
        model.quantum = quantum(np.array([value, *found[:7].tolist()]))
        noise, is_first = self._noise, model.factor is None and not model.is_constrained
        if stencil.mend(value, noise, may_grow=is_first):
            return
        self.stencil = None
        if stencil.cliff < math.inf:
            return self._fence(stencil)
        slopes = stencil.slopes(self.outputs, noise, model.expected(stencil.steps))
        if not every(np.isfinite(slopes.gradients)):
            return self._end("stalled")
        if model.is_constrained and self._is_too_fine(stencil, slopes):
            self.stencil = self._stencil(self.point)
            return
        if model.is_constrained and (rows := frame.domain.constraints.is_linear).any():
            slopes.gradients[1:][rows] = frame.domain.polytope.matrix[:, frame.reals] * frame.scale
        if model.precision == WIDE:
            return self._judge(stencil, slopes)
        if is_first and not slopes.is_felt.any():
            return self._end("flat")
        is_fresh = model.factor is None and model.is_constrained and math.isfinite(value)
        if is_fresh and frame.enlarge(~abs(stencil.steps[slopes.is_felt]).any(axis=0)):
            self.stencil = self._stencil(self.point)
            return
        if math.isfinite(value):
            model.learn(stencil, slopes, noise, self.last_step)
            # A fit's least sum of squares can be tiny beside its first slope, and still matter.
            self.report.precision = self.report.precision.resolved(1e-8 * model.first_slope)
        else:
            model.gradients = slopes.gradients
        self.last_step = None
        self._set_out()

    def _is_too_fine(self, stencil: Stencil, slopes: Slopes) -> bool:
        """Learns the constraints' precision, and says whether the steps must first be longer."""
        known, is_linear = self.model.quantisation, self.frame.domain.constraints.is_linear
        if known and not known.share:
            return False
        levels = np.vstack([self.outputs[1:], stencil.requests.outputs[:, 1:]])
        if known:
            known.update(levels, slopes.gradients[1:])
            return False
        earlier = self.task.context.archive.evaluations.constraints[-1000:]
        known = Quantisation.suspected(levels, slopes.gradients[1:], earlier, is_linear)
        self.model.quantisation = known
        return known.share > 0

    def _set_out(self) -> None:
        """Starts a search along the model's step, unless there is nothing left to gain."""
        if not (line := self.direction.line(self.point, self.outputs, self._noise)):
            return self._end("stalled")
        self.gain, least = -line.slope, max(4 * line.noise, self.report.precision.resolution / 1e8)
        if not line.restores and self.gain <= least and self.is_feasible:
            return self._stuck()
        if self.nfev >= self.task.max_evals:
            return self._end("spent")
        if not line.restores and self._is_hopeless():
            return self._end("hopeless")
        self.line, self.trial = line, Requests.of(line.trial()[None], len(self.outputs))

    def _is_hopeless(self) -> bool:
        incumbent, best = self.task.incumbent, self.task.context.archive.best
        if incumbent is None or incumbent.violations[0] or self.task.start:
            return False
        # SQP takes few steps, if it works at all.
        is_long = self.model.is_constrained and self.nfev > MOST_SQP_STEPS * (len(self.point) + 2)
        if is_long and not self.report.precision.beats(best, incumbent):
            return True
        lag = self.outputs.item(0) - incumbent.values.item(0)
        self.lagging = (self.lagging + 1) * (self.gain < HOPELESS * lag)
        return self.lagging >= 2

    def _tried(self, line: LineSearch, point: Array, outputs: Array) -> None:
        self.direction.has_walls |= self.model.is_constrained and not math.isfinite(outputs[0])
        if outputs[0] == math.inf and self.frame.domain.constraints.has_kept:
            # At a barred point, the model stands in for what only an evaluation tells.
            expected = line.limits.values + line.limits.jacobian @ self.frame.steps(
                self.point, point
            )
            outputs = np.where(np.isnan(outputs), np.append(math.inf, expected), outputs)
        ahead, self.stencil = self.stencil, None
        self.direction.caution = math.sqrt(min(max(line.length, 0.1), 1.0)) if ahead else 1.0
        if (trial := line.after(point, outputs, is_hasty=ahead is not None)) is not None:
            self.trial = Requests.of(trial[None], len(outputs))
            return
        self.trial = self.line = None
        if line.best is None:
            return self._end("stalled") if line.restores else self._stuck()
        fall = line.merit(self.outputs) - line.merit(line.best[1])
        step = self.frame.steps(self.point, line.best[0])
        self.last_step, self.direction.stride = (
            None if line.restores else step,
            largest(abs(step)),
        )
        self.point, self.outputs = line.best
        is_idle = fall <= 4 * line.noise or (self.model.is_constrained and fall < 1e-3 * self.gain)
        self.idle, self.gain = (self.idle + 1) * is_idle, min(self.gain, max(fall, 0.0))
        if self.idle > 2:
            self._stuck()
        elif cliff := line.cliff():
            self._probe_cliff(2 * (cliff[1] - cliff[0]) * line.step, cliff[2])
        else:
            is_right = ahead and (ahead.centre == self.point).all()
            self.stencil = ahead if is_right else self._stencil(self.point)

    def _probe_cliff(self, step: Array, height: float) -> None:
        """Takes each variable's part of a step that falls off a cliff, to see whose edge it is."""
        self.stencil = Stencil.of(self.frame, self.point, np.diag(step), None, len(self.outputs))
        self.stencil.cliff = min(height / 2, 1e300)

    def _fence(self, stencil: Stencil) -> None:
        """A cliff in one variable becomes its bound. Any other is left to the model's searches."""
        if not stencil.turned:
            return self._end("stalled")
        for k in stencil.turned:
            self.frame.limits[int(stencil.steps[k, k] < 0), k] = self.point[self.frame.reals[k]]
        self.has_met_cliff, self.stencil = True, self._stencil(self.point)

    def _stuck(self) -> None:
        """No step gains. Finer differences or a fresh model may help, or this is the end."""
        model, value, slack, self.idle = self.model, self.outputs.item(0), self._slack, 0
        if model.is_constrained and self.is_feasible and model.gradients is not None:
            steep = max(float(abs(model.gradients[0]).max()), 1e-2 * model.first_slope)
            if self.gain <= 10 * slack and self.direction.residual <= 1e-4 * steep:
                return self._end("converged" if steep else "flat")
        if model.precision == FORWARD:
            model.precision = CENTRAL
        elif self.gain <= slack and not model.is_constrained:
            model.precision = WIDE
        elif value < self.first_value - 1e3 * slack:
            model.forget()
            self.first_value, self.last_step = -math.inf, None
        else:
            self.is_stationary = bool(self._tolerance) and self.is_feasible
            return self._end("stalled")
        self.stencil = self._stencil(self.point)

    def _judge(self, stencil: Stencil, slopes: Slopes) -> None:
        is_lower = stencil.requests.outputs[:, 0] < self.outputs[0] - self._slack
        self.is_stationary = not is_lower.any()
        if not self.model.is_bowl(stencil, slopes):
            return self._end("stalled")
        if not self.model.finds_valley(stencil, slopes):
            return self._end("stalled" if is_lower.any() else "converged")
        self.valleys += 1
        if self.valleys > MOST_VALLEYS:
            return self._end("stalled")
        self.stencil = self._stencil(self.point)

    def _end(self, ending: str) -> None:
        report, model, constraints = self.report, self.model, self.frame.domain.constraints
        self.ending = "stalled" if self.has_met_cliff and ending == "converged" else ending
        self.trial = self.stencil = self.line = None
        if len(model.multipliers) and self.is_feasible:
            # A point within an equality's tolerance can be better by this much, which is no gain.
            widths = constraints.tolerance * ~constraints.is_linear + model.quanta / 2
            leeway = float(abs(model.multipliers) @ widths)
            if ending == "converged" or self.gain < leeway:
                self._coarsen(4 * leeway)
        if self.ending == "converged":
            self._coarsen(max(2 * model.quantum, 100 * model.grain, self._margin_cost))
            converge(self.task, report, Population(self.point[None], self.outputs[:1], np.zeros(1)))
        elif self.is_stationary:
            # Further descents can agree on a minimum of 0 only to within the point's rounding.
            self._coarsen(min(100 * model.grain, report.precision.coarsest))

    def _coarsen(self, resolution: float) -> None:
        """What limits the precision at a worse point says nothing of the best one."""
        best = self.task.context.archive.best.values.item(0)
        if self.outputs.item(0) - best <= max(resolution, SAME * abs(best)):
            self.report.precision = self.report.precision.at_least(resolution)

    @property
    def _margin_cost(self) -> float:
        """How much better a point on the limits can be than the steps, which keep inside them."""
        model = self.model
        if not len(model.multipliers) or model.gradients is None:
            return 0.0
        errors = rounding_errors(
            self.outputs[1:], model.gradients[1:], self.frame.place(self.point)
        )
        return 4 * MARGIN * float(abs(model.multipliers) @ errors)


def converge(task: Task, report: Report, here: Population) -> None:
    """With discrete variables, the point is optimal in the continuous ones only."""
    report.rest(here, task.context.archive.best, len(task.space.reals) == len(task.space.free))
