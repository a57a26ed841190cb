"""One descent of a fit: a Jacobian by differences, then steps that each update it."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import Ids, Rows
from vineda._search.local.gauss_newton.jacobian import CentralDifferences, forward_points
from vineda._search.local.gauss_newton.model import DEFICIENT, GOOD, POOR, LinearModel
from vineda._search.local.gauss_newton.step import DampedStep
from vineda._search.local.requests import Requests
from vineda._search.local.sqp.agreement import Agreement
from vineda._search.local.sqp.frame import Frame
from vineda._search.local.sqp.sqp import HOPELESS, SQP, converge
from vineda._search.local.sqp.steps import EPSILON
from vineda._search.models.normal import scaled_model
from vineda._search.strategy import Batch, Report, Snapshot, Strategy, Task
from vineda._support.checks import Array

# Gains count as shares of the value. One below this is rounding.
NEGLIGIBLE = 1e-12
# A new Jacobian costs d evaluations. It is due if d more steps like the last would gain less.
PACE = 0.2
# A gain on the incumbent below this is not a clear one.
SMALL = 1e-2
# Gaining less than this from one set of differences to the next is called a crawl.
CRAWL = 1e-3
# The most corrections of a step, and poor steps on one Jacobian.
MOST_CORRECTIONS, MOST_FAILURES = 3, 8
# After so many crawls in a row, a descent gives up if it is worse than the incumbent. After the
# second number, any other hands over to the quasi-Newton descent.
HOPELESS_CRAWLS, MOST_CRAWLS = 3, 6
# Two terms of a model that coincide, such as equal decay rates, give a singular value below this.
MERGED = 1e-4
# Crawls and the radius start anew if the forward differences were wrong by more than this share.
SPOILT = 1e-3


@dataclass(eq=False)
class GaussNewton(Strategy):
    """Levenberg-Marquardt steps with Broyden's updates and second-order corrections.

    It has converged once central differences of full rank promise no gain. Where they cannot
    decide, as at a singular Jacobian or a kink, a quasi-Newton descent takes over.
    """

    task: Task
    report: Report
    model: LinearModel
    # How far the start may be moved at random.
    jitter: Array | None
    # The least step of a difference in each variable, which noise has raised.
    least: Array
    # The requests are for the start, for forward or `central` differences, or for a `plan`.
    requests: Requests | None = None
    central: CentralDifferences | None = None
    plan: DampedStep | None = None
    # The plan's trials that have been corrected, each with its residuals.
    trials: list[tuple[Array, Array]] = field(default_factory=list)
    # The length of the noise in the residuals, once central differences have been taken.
    noise_level: float | None = None
    noise_bound: float = 0.0
    # Whether noise spoils forward differences that are shorter than the central ones.
    is_rounded: bool = False
    # Whether any Jacobian was far from singular, as none is if a parameter is redundant.
    was_regular: bool = False
    stride: float = 1.0
    last_value: float = math.inf
    has_moved: bool = False
    failures: int = 0
    crawls: int = 0
    nfev: int = 0
    successor: Agreement | None = None
    ending: str | None = None

    is_descent = True

    @classmethod
    def at(cls, task: Task, point: Array, scale: Array, jitter: Array | None) -> "GaussNewton":
        frame = Frame.of(task.context.domain, scale)
        model = LinearModel(frame, point, np.empty(0), np.empty((0, len(frame.scale))))
        return cls(task, Report.of(task), model, jitter, np.zeros(len(frame.scale)))

    def go_on_from(self, row: Rows) -> None:
        """Saves the evaluation of the start, if its residuals are known."""
        if row.residuals is not None and np.isfinite(row.population.values[0]):
            self.model.residuals = row.residuals[0]
            self._differentiate(1)

    def batch(self) -> int:
        if self.successor:
            return self.successor.batch()
        if not self.requests:
            return 1 + len(self.least)
        return len(self.requests.due(self.task.context.archive)) or self.task.size

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        if self.successor:
            return self.successor.ask(ids, rng)
        if not self.requests:
            shift = 0.0 if self.jitter is None else rng.uniform(-self.jitter, self.jitter)
            start = self.model.frame.domain.space.repair(self.model.point + shift)
            around = forward_points(self.model.frame, start, self.stride, self.least)
            self.requests = Requests.of(np.vstack([start, around]), 1)
        places = self.requests.due(self.task.context.archive)
        return self.requests.send(places, ids) if len(places) else None

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        if self.successor:
            return self.successor.tell(rows, rng)
        report, requests, model = self.report, self.requests, self.model
        report.population = report.selected = rows.population
        report.precision = self.task._sharpened(report.precision.with_noise(rows.noise))
        self.nfev += rows.size
        if not requests or self.ending:
            return
        gaps = np.full((rows.size, requests.outputs.shape[1] - 1), np.nan)
        requests.fill(rows._replace(constraints=gaps if rows.residuals is None else rows.residuals))
        if not requests.is_complete:
            return
        points, has_value = requests.points, np.isfinite(requests.outputs[:, :1])
        found = np.where(has_value, requests.outputs[:, 1:], np.nan)
        with np.errstate(all="ignore"):
            if self.plan:
                self._tried(self.plan, points[0], found[0])
            elif self.central:
                self._take_central(self.central, points, found)
            elif len(model.residuals):
                self._take_forward(points, found)
            elif has_value[0, 0]:
                model.point, model.residuals = points[0], found[0]
                self._take_forward(points[1:], found[1:])
            else:
                self.ending = "stalled"

    def verdict(self) -> str | None:
        return self.successor.verdict() if self.successor else self.ending

    def shape(self) -> Array | None:
        return self.successor.shape() if self.successor else None

    def snapshot(self) -> Snapshot:
        """Normal around the best point, as wide as a hundredth of the last step."""
        archive, frame = self.task.context.archive, self.model.frame
        if not self.model.measured or archive.is_blind:
            return None
        shape = frame.directions.T, frame.scale * self.stride / 100
        return partial(scaled_model, self.task.space, archive.best.points[0], *shape)

    @property
    def _is_trapped(self) -> bool:
        """Whether two terms may have merged at a new best value. Other starts then come first."""
        known = self.task.incumbent.values.item(0) if self.task.incumbent else 0.0
        is_known = self.model.value > (1 - SMALL) * known
        return not is_known and self.was_regular and self.model.least_singular_value < MERGED

    @property
    def _slack(self) -> float:
        """The gain that rounding, noise or the user's tolerance makes pointless."""
        model, precision = self.model, self.report.precision
        terms = abs(model.jacobian) @ abs(model.frame.place(model.point))
        level = max(8 * EPSILON * float(np.linalg.norm(terms)), self.noise_level or 0.0)
        noise = level * (level + 4 * math.sqrt(model.value / len(terms)))
        return max(max(NEGLIGIBLE, precision.ftol / 8) * model.value, noise, 3 * precision.noise)

    def _request(self, points: Array) -> None:
        self.requests = Requests.of(points, 1 + len(self.model.residuals))

    def _differentiate(self, order: int) -> None:
        model, self.plan = self.model, None
        if order == 1:
            return self._request(forward_points(model.frame, model.point, self.stride, self.least))
        self.central = CentralDifferences.at(model.frame, model.point, model.residuals, self.least)
        self._request(self.central.points())

    def _take_forward(self, points: Array, found: Array) -> None:
        steps = self.model.frame.steps(self.model.point, points).diagonal()
        rows = (found - self.model.residuals) / steps[:, None]
        is_unfelt = self.noise_level is None and not rows.any(axis=1).all()
        if is_unfelt or not np.isfinite(np.square(rows).sum()):
            return self._differentiate(2)
        self._review(rows.T, 1)

    def _take_central(self, central: CentralDifferences, points: Array, found: Array) -> None:
        central.take(points, found)
        if len(central.open):
            return self._request(central.points())
        jacobian, model, self.least = central.rows.T, self.model, central.least
        if self.crawls and self.noise_level is None:
            errors = np.linalg.norm(jacobian - model.jacobian, axis=0)
            if (errors > SPOILT * np.linalg.norm(jacobian, axis=0)).any():
                self.crawls, self.last_value, model.radius = 0, math.inf, 1.0
                self.is_rounded = True
        self.is_rounded |= central.noise_level > 0
        if self.is_rounded:
            self.least = central.taken
        self.noise_level, self.noise_bound = central.noise_level, central.noise_bound
        self.central = None
        self._review(jacobian, 2)

    def _review(self, jacobian: Array, order: int) -> None:
        """Decides with a fresh Jacobian whether to go on."""
        model, task, value = self.model, self.task, self.model.value
        if value and not jacobian.any():
            return self._hand_over()
        model.measure(jacobian, order)
        self.was_regular = self.was_regular or model.least_singular_value >= MERGED
        self.report.precision = self.report.precision.resolved(1e-8 * value)
        self.crawls = (self.crawls + 1) * (value > (1 - CRAWL) * self.last_value)
        self.last_value, self.failures = value, 0
        lag = value - task.incumbent.values.item(0) if task.incumbent and not task.start else 0.0
        is_behind = lag > 1e3 * self._slack
        if is_behind and (model.full_gain < HOPELESS * lag or self.crawls >= HOPELESS_CRAWLS):
            self.ending = "hopeless"
        elif model.full_gain <= self._slack:
            return self._judge() if order == 2 else self._differentiate(2)
        elif self.nfev >= task.max_evals:
            self.ending = "spent"
        elif self.crawls >= MOST_CRAWLS and self._is_trapped:
            self.ending = "hopeless"
        elif self.crawls >= MOST_CRAWLS and order == 1:
            # Rounded residuals may have spoilt the forward differences, which central ones show.
            self._differentiate(2)
        elif self.crawls >= MOST_CRAWLS:
            self._give_up()
        else:
            self._set_out()

    def _set_out(self) -> None:
        model, least_gain = self.model, self._slack / 16
        self.plan, self.trials = model.step(), []
        if self.plan.gain <= least_gain and model.order == 2 and not self.failures:
            # The gain lies far outside the region, as for a line through dates near 1e9.
            self.plan = model.undamped_step()
        trial = model.frame.moved(model.point, self.plan.step[None])
        is_worth = self.plan.gain > least_gain and (trial != model.point).any()
        if is_worth and self.failures < MOST_FAILURES:
            self._request(trial)
        elif model.order < 2:
            self._differentiate(model.order + 1)
        else:
            self._give_up()

    def _tried(self, plan: DampedStep, point: Array, residuals: Array) -> None:
        model = self.model
        is_worse = bool(self.trials) and model.fall(self.trials[-1][1]) > model.fall(residuals)
        point, residuals = self.trials[-1] if is_worse else (point, residuals)
        ratio = model.fall(residuals) / plan.gain
        may_correct = not is_worse and len(self.trials) < MOST_CORRECTIONS and ratio < GOOD
        if may_correct and (trial := model.corrected(plan, point, residuals)) is not None:
            self.trials.append((point, residuals))
            return self._request(trial)
        is_slow = len(self.least) * model.fall(residuals) < PACE * model.value
        is_poor = ratio < POOR or (is_slow and not model.order)
        if ratio > 0:
            self.stride = float(abs(model.frame.steps(model.point, point)).max())
            self.has_moved = True
        model.learn(point, residuals, ratio)
        self.failures += model.order > 0
        is_due = (
            is_poor or self.nfev >= self.task.max_evals or not np.isfinite(model.jacobian).all()
        )
        if is_due and not model.order:
            return self._differentiate(1)
        self._set_out()

    def _give_up(self) -> None:
        """No step gains. Noise that is too faint to lengthen a difference may explain that."""
        self.noise_level = max(self.noise_level or 0.0, self.noise_bound)
        if self.model.full_gain <= self._slack:
            return self._judge()
        self._hand_over()

    def _judge(self) -> None:
        """A start that is stationary may be a saddle, which the linear model cannot see."""
        model, report, slack = self.model, self.report, self._slack
        if not (
            model.value <= slack or (self.has_moved and model.least_singular_value > DEFICIENT)
        ):
            return self._hand_over()
        self.ending = "converged"
        report.precision = report.precision.at_least(4 * slack)
        here = Population(model.point[None], np.array([model.value]), np.zeros(1))
        converge(self.task, report, here)

    def _hand_over(self) -> None:
        task = replace(self.task, max_evals=max(self.task.max_evals - self.nfev, 1))
        descent = SQP.within(self.model.frame, task, self.report, self.model.point)
        descent.begin(self.model.point, np.array([self.model.value]))
        self.successor, self.requests, self.plan = Agreement.of(descent), None, None
