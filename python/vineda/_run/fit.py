"""What a least-squares fit reports."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from vineda._problem.residuals import SumOfSquares
from vineda._problem.variables import Index
from vineda._run.covariance import Jacobian, Uncertainty, jacobian_near, uncertainty
from vineda._run.result import Result
from vineda._support.checks import Array


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The `Result` of `least_squares`. Its ``fun`` is the sum of squares, with weights and loss.

    Attributes
    ----------
    residuals : ndarray, shape (m,)
        As the function returned them at ``x``.
    covariance : ndarray, shape (d, d)
        Of ``x``, in the variables' own units. As in SciPy's ``curve_fit``, it is scaled by the
        residuals' variance, and ignores bounds and constraints. It is NaN for a variable that is
        discrete, fixed or switched off, and for all if the run ended without a Jacobian at ``x``.
    stderr : ndarray, shape (d,)
        The roots of its diagonal. Infinite for a variable that is ``unidentified``.
    unidentified : list of lists
        Groups of variables, by name or index, that the data cannot tell apart. A variable alone in
        its group has no effect.

    Examples
    --------
    >>> t = np.arange(5.0)
    >>> space = {"a": (1, 9), "b": (1, 9), "c": (-9, 9)}
    >>> fit = vineda.least_squares(lambda p: p["a"] * p["b"] * t + p["c"] - t**2, space, seed=0)
    >>> fit.unidentified, fit.stderr.round(2).tolist()
    ([['a', 'b']], [inf, inf, 1.67])
    """

    _reader: SumOfSquares = field(kw_only=True)
    # The real variables that can move.
    _reals: Index = field(kw_only=True)

    def keys(self) -> list[str]:
        """Return the names of the attributes."""
        return [*super().keys(), "residuals", "covariance", "stderr", "unidentified"]

    @cached_property
    def residuals(self) -> Array:
        found = [one.residuals for one in self._outputs_at_x if one.residuals is not None]
        return np.mean(found if self.noisy else found[-1:], axis=0) if found else np.empty(0)

    @cached_property
    def covariance(self) -> Array:
        covariance, free = np.full((len(self.x),) * 2, np.nan), self._free
        if self._uncertainty:
            # The derivative of each variable by its coordinate.
            units = np.where(np.isin(free, self._variables.logs), self.x[free], 1.0)
            covariance[np.ix_(free, free)] = self._uncertainty.covariance * np.outer(units, units)
        return covariance

    @property
    def stderr(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def unidentified(self) -> list[list[Any]]:
        labels = self._variables.names or range(len(self.x))
        groups = self._uncertainty.unidentified if self._uncertainty else []
        return [[labels[self._free[k]] for k in group] for group in groups]

    @cached_property
    def _free(self) -> Index:
        return self._reals[self._variables.is_active(self.x)[self._reals]]

    @cached_property
    def _jacobian(self) -> Jacobian | None:
        if not (len(self._free) and len(self.residuals) and np.isfinite(self.fun)):
            return None
        return jacobian_near(self._rows, self.x, self._free, self._variables, self._reader)

    @cached_property
    def _uncertainty(self) -> Uncertainty | None:
        return self._jacobian and uncertainty(self._jacobian, self.residuals, self._reader)

    @property
    def _remarks(self) -> str:
        """What the message must add about the standard errors."""
        if not self._jacobian:
            if not (len(self._free) and np.isfinite(self.fun)):
                return ""
            return " There are no standard errors, for want of differences around x."
        names, text = self._variables.names or [f"x[{k}]" for k in range(len(self.x))], ""
        for group in self._uncertainty.unidentified if self._uncertainty else ():
            *others, last = (names[self._free[k]] for k in group)
            apart = f" The data cannot tell {', '.join(others)} and {last} apart."
            text += apart if others else f" The residuals do not depend on {last}."
        ends = np.array([self._variables.lower, self._variables.upper])
        if held := [names[k] for k in self._free if self.x[k] in ends[:, k]]:
            text += f" The standard errors ignore that a bound holds {', '.join(held)}."
        return text

    def _shown(self) -> list[str]:
        names = super()._shown()
        return [*names[:4], "stderr", *names[4:]]
