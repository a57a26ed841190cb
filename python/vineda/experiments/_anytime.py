"""Running times to many targets (Hansen and others 2022, "Anytime performance assessment")."""

from collections.abc import Sequence

import numpy as np

from vineda._support import checks
from vineda._support.checks import Array
from vineda.experiments._groups import Trial

# COCO's: five in each decade from 1e2 to 1e-8.
ECDF_TARGETS = np.array([10 ** (k / 5) for k in range(10, -41, -1)])
ERT_TARGETS = np.array([1e1, 1e0, 1e-1, 1e-2, 1e-3, 1e-5, 1e-8])


def read_levels(name: str, given: object, default: Array | None = None) -> Array:
    if given is None and default is not None:
        return default
    levels = np.atleast_1d(checks.floats(name, given))
    if levels.ndim > 1 or not len(levels):
        raise ValueError(f"{name} must be one number or a list of them; got {checks.brief(given)}")
    return checks.within(name, levels, 0, 1e300, "it must be finite and not negative")


def running_times(problem: str, trials: Sequence[Trial], targets: Array) -> Array:
    """A row for each run, and a column for each target."""
    if any(trial.scale.optimum is None for trial in trials):
        raise ValueError(
            f"targets are gaps to the optimum, and {problem!r} has none. Leave it out of problems, "
            "or run the study again with Problem(optimum=...), which keeps the stored runs"
        )
    return np.array([trial.times_to(targets) for trial in trials]).reshape(-1, len(targets))


class Distribution:
    """Of the evaluations per variable to reach a target. Each problem has the same weight."""

    def __init__(self) -> None:
        self._times: list[Array] = []
        # The longest run, per variable.
        self.end = 0.0

    def add(self, problem: str, trials: Sequence[Trial], targets: Array) -> None:
        # A run whose process died has no point, and no hit.
        dims = np.array([[trial.run.dim or 1] for trial in trials])
        self._times.append(np.sort((running_times(problem, trials, targets) / dims).ravel()))
        self.end = max(self.end, *(t.run.nfev / d for t, (d,) in zip(trials, dims, strict=True)))

    def steps(self) -> Array:
        """Where the share rises, and the end."""
        times = np.unique(np.concatenate([*self._times, [self.end]]))
        return np.extract(np.isfinite(times) & (times > 0), times)

    def shares(self, budgets: Array) -> Array:
        each = [np.searchsorted(times, budgets, "right") / len(times) for times in self._times]
        return np.asarray(np.mean(each, axis=0))
