"""The Gaussian copula process (Salinas, Shen and Perrone, 2020), and its expected improvement.

It is a Gaussian process on the normal scores of the values' ranks, so outliers, failures and flat
penalties do it no harm. A second one on the worst constraint gives the chance of feasibility.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from vineda import _core
from vineda._archive.population import Population
from vineda._archive.rows import Rows
from vineda._problem.box import Space
from vineda._problem.constraints import Constraints
from vineda._storage.codec import saved
from vineda._support.checks import Array

# The priors' medians, and the deviations of their logarithms. A length counts in boxes, times √d.
# They were tuned on other seeds of benches/tuning.py, on its NAS tables and on BBOB at d ≤ 8.
LENGTH, SIGNAL, NOISE, DECLARED_NOISE = (0.18, 0.8), (1.0, 0.7), (0.02, 1.5), (0.1, 1.5)
# A variable with n levels has 1 + this / n times the length. A choice counts as two levels.
COARSENESS = 4
# The hyperparameters take these many steps whenever the data have grown by this factor.
FIT_STEPS, REFIT_GROWTH = 6, 1.08


@saved
@dataclass(eq=False)
class Hyperparameters:
    """Those of each process by its name, and the number of points that they were fitted to."""

    fitted: dict[str, tuple[list[float], int]] = field(default_factory=dict)

    @property
    def noise_share(self) -> float:
        """The share of the objective's variance that its last fit took for noise."""
        if "objective" not in self.fitted:
            return 0.0
        *_, signal, noise = self.fitted["objective"][0]
        return 1 / (1 + math.exp(signal - noise))

    def process(
        self, name: str, box: Space, points: Array, values: Array, is_noisy: bool
    ) -> _core.GaussianProcess:
        dim, count = len(box.free), len(values)
        length = LENGTH[0] * math.sqrt(dim), LENGTH[1]
        prior = np.array([*[length] * dim, SIGNAL, DECLARED_NOISE if is_noisy else NOISE]).T
        prior[0] = np.log(prior[0])
        levels = np.full(box.dim, np.inf)
        levels[box.discrete], levels[box.choices] = box.levels[1] - box.levels[0] + 1, 2
        prior[0, :dim] += np.log1p(COARSENESS / levels[box.free])
        theta, last = self.fitted.get(name, (prior[0].tolist(), 0))
        steps = FIT_STEPS * (count >= REFIT_GROWTH * last)
        caps = np.full(box.dim, 1e3)
        caps[box.choices] = 1.0
        process = _core.GaussianProcess(
            points, values, caps[box.free].tolist(), theta, prior, steps
        )
        if steps:
            self.fitted[name] = process.theta, count
        return process


class Acquisition:
    """The logarithm of the expected improvement, times the chance of feasibility."""

    def __init__(
        self,
        settings: Hyperparameters,
        box: Space,
        rows: Rows,
        constraints: Constraints,
        is_noisy: bool,
    ) -> None:
        self._settings, self._box, self._is_noisy = settings, box, is_noisy
        points, values, violations = rows.population
        self._points, self._scores = scaled(points, box), normal_scores(values)
        self._levels, self._limit, is_feasible = None, 0.0, violations == 0
        if constraints and constraints.has_equality:
            # No sampled point meets an equality, so the ranking alone has to lead there.
            self._scores, is_feasible = (
                normal_scores(np.arange(rows.size, dtype=float)),
                is_feasible | True,
            )
        elif constraints and not is_feasible.all():
            *levels, self._limit = normal_scores(
                np.append(worst_excess(rows.constraints, constraints), 0.0)
            )
            self._levels = np.array(levels)
        self._fit()
        # Under noise, the best value is a lucky one, and the model knows better.
        scores = self.objective.predict(self._points)[0] if is_noisy else self._scores
        self._best = scores[is_feasible].min(initial=math.inf)

    def __call__(self, points: Array) -> Array:
        points, score = scaled(points, self._box), np.zeros(len(points))
        if self._best < math.inf:
            score += self.objective.log_expected_improvement(points, self._best)
        if self._feasibility:
            means, sds = self._feasibility.predict(points)
            margins = (self._limit - means) / sds
            score += np.log(_core.normal_cdf(margins[None].clip(-30))[0]) + 30 * (
                margins + 30
            ).clip(None, 0)
        return score

    def believe(self, points: Array) -> None:
        """Counts pending points with values one deviation worse than predicted, to keep apart."""
        points = scaled(points, self._box)
        means = np.add(*self.objective.predict(points))
        is_feasible = np.ones(len(points), bool)
        if self._feasibility and self._levels is not None:
            self._levels = np.append(self._levels, levels := self._feasibility.predict(points)[0])
            is_feasible = levels <= self._limit
        self._best = means[is_feasible].min(initial=self._best)
        self._points, self._scores = (
            np.vstack([self._points, points]),
            np.append(self._scores, means),
        )
        self._fit(is_final=True)

    def surest(self, ranked: Population) -> tuple[Population, float, float] | None:
        """The point with the least upper bound. Scores map back to values by their quantiles."""
        is_finite = np.isfinite(ranked.values)
        is_usable = is_finite & (ranked.violations == ranked.violations[0])
        if not is_usable.any():
            return None
        means, sds = self.objective.predict(self._points)
        k = np.where(is_usable, means + sds, np.inf).argmin()
        noise = math.exp(self.objective.theta[-1] / 2)
        scores = means[k] + np.array([0, -sds[k], sds[k], -noise, noise])
        value, *ends = np.interp(
            scores, np.sort(self._scores[is_finite]), np.sort(ranked.values[is_finite])
        )
        point = Population(ranked.points[k : k + 1], np.array([value]), ranked.violations[:1])
        return point, float(ends[1] - ends[0]) / 2, float(ends[3] - ends[2]) / 2

    def _fit(self, is_final: bool = False) -> None:
        settings = self._settings
        if is_final:
            settings = Hyperparameters(
                {k: (theta, 2**40) for k, (theta, _) in settings.fitted.items()}
            )
        data = self._box, self._points
        self.objective = settings.process("objective", *data, self._scores, self._is_noisy)
        self._feasibility = None
        if self._levels is not None:
            self._feasibility = settings.process("constraint", *data, self._levels, False)


def scaled(points: Array, box: Space) -> Array:
    """The free variables in widths of the box. A choice keeps the index of its option."""
    width = box.width.copy()
    width[box.choices] = 1.0
    return (points - box.init_lower)[:, box.free] / width[box.free]


def normal_scores(values: Array) -> Array:
    """Ties share their rank, and NaN is last."""
    values = np.where(np.isnan(values), np.inf, values)
    ordered = np.sort(values)
    ranks = ordered.searchsorted(values) + ordered.searchsorted(values, side="right")
    return _core.normal_quantile(ranks[None] / (2.0 * len(values))).ravel()


def worst_excess(levels: Array, constraints: Constraints) -> Array:
    """The largest excess of any constraint, in its own typical size. It is negative within all."""
    lower, upper, _ = constraints.limits
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(np.fmax(lower - levels, levels - upper), nan=np.inf)
        worst: Array = (excess / np.median(abs(excess), axis=0).clip(1e-300, 1e300)).max(axis=1)
    return worst
