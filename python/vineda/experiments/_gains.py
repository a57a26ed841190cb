"""The evaluations at which a run's best value improved."""

import math
from typing import Any

import numpy as np

from vineda._support.checks import Array
from vineda.experiments._problem import Problem

# A run with more gains keeps those that matter on a log scale.
MOST_GAINS = 1000
# Levels in each decade of the gap and of the evaluations. COCO's targets are every fourth.
LEVELS = 20


class Gains:
    """Counts evaluations. It takes values of a minimisation, and NaN for infeasible points."""

    def __init__(self, problem: Problem) -> None:
        self.nfev, self.best = 0, math.inf
        self._problem, self._room = problem, MOST_GAINS
        self._rows: list[Any] = []

    def add(self, value: float) -> None:
        self.nfev += 1
        if value < self.best:
            self.best = value
            self._rows.append((self.nfev, value))
            if len(self._rows) > self._room:
                self._thin()

    def extend(self, values: Array) -> None:
        start = self.nfev
        for k in (values < self.best).nonzero()[0].tolist():
            self.nfev = start + k
            self.add(values.item(k))
        self.nfev = start + len(values)

    def table(self) -> Array:
        """Rows of (nfev, fun), in the user's sign."""
        table = np.array(self._rows, float).reshape(-1, 2)
        table[:, 1] *= self._problem._sign
        return table

    def _thin(self) -> None:
        """Keeps the first gain at each level of the gap, and the last within each budget."""
        problem, (nfev, values) = self._problem, np.array(self._rows).T
        floor = self.best if problem.optimum is None else problem._sign * problem.optimum
        is_kept = np.zeros(len(values), bool)
        with np.errstate(all="ignore"):
            # An optimum that was given too high leaves negative gaps, which have levels too.
            gaps, budgets = LEVELS * np.log10(abs(values - floor)), LEVELS * np.log10(nfev)
        # A gain that lies on a level may be rounded to either side of it.
        for rounding in (-1e-9, 1e-9):
            gap, budget = np.ceil(gaps + rounding), np.ceil(budgets + rounding)
            is_kept[1:] |= gap[1:] != gap[:-1]
            is_kept[:-1] |= budget[1:] != budget[:-1]
        for level in (floor, floor if problem.target is None else problem._sign * problem.target):
            is_kept[np.argmax(values <= level)] = True
        is_kept[[0, -1]] = True
        self._rows = list(zip(nfev[is_kept].tolist(), values[is_kept].tolist(), strict=True))
        self._room = len(self._rows) + MOST_GAINS


def lasting_gains(curve: Array, sign: float) -> Array:
    """The gains in a curve that may also get worse, as an estimate under noise does.

    A value counts from the time after which the curve is never worse.
    """
    values = np.where(np.isnan(curve[:, 1]), np.inf, sign * curve[:, 1])
    values = np.maximum.accumulate(values[::-1])[::-1]
    is_gain = values < np.append(np.inf, values[:-1])
    return np.column_stack([curve[is_gain, 0], sign * values[is_gain]])
