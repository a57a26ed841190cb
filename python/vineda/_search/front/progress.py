"""Tells when a front has settled."""

from dataclasses import dataclass

from vineda._search.front.elite import Elite
from vineda._search.strategy import Context, Report
from vineda._storage.codec import saved

# Without ftol, a front has settled once a window adds less than this to its hypervolume, where
# the front spans the unit cube.
SETTLED = 1e-3
# A window has so many evaluations per variable, or this share of the run so far if that is more.
WINDOW, WINDOW_SHARE = 200, 0.25


@saved
@dataclass(eq=False)
class Progress:
    """The evaluation at which the window began, and the gains since then."""

    since: int = 0
    gain: float = 0.0
    violation: float = float("inf")
    verdict: str | None = None

    def observe(self, elite: Elite, context: Context, report: Report) -> None:
        archive, violation = context.archive, float(elite.violations.min(initial=float("inf")))
        self.gain += float(elite.gains.sum())
        tolerance = context.limits.ftol or SETTLED
        window = max(WINDOW * (context.domain.space.dim + 2), WINDOW_SHARE * archive.nfev)
        if self.gain > tolerance or violation < (1 - tolerance) * self.violation:
            self.since, self.gain, self.violation = archive.nfev, 0.0, violation
            self.verdict = None
        elif archive.nfev - self.since >= window:
            self.verdict = "converged" if elite.count else "stalled"
        if elite.count and context.domain.space.is_left_behind(
            elite.points[elite.objectives[: elite.count].argmin(axis=0)]
        ):
            report.ending = "diverged"
        report.population = report.selected = elite.population
        report.optimum = archive.best if self.verdict == "converged" else None
