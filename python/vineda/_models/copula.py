"""What vines and normal copulas answer alike: probabilities of boxes, and joint tails."""

import warnings
from abc import abstractmethod
from typing import Literal, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._models import boxes, importance, variables
from vineda._models.storage import Stored
from vineda._models.variables import Names
from vineda._support import checks
from vineda._support.checks import Array

# The fewest and the most points per row.
CDF_POINTS = (512, 1 << 18)
DENSITY_POINTS = (128, 1 << 12)
DENSITY_TOLERANCE = 0.01
# What the pair copulas' CDFs promise.
PAIR_ERROR = 1e-9


class Estimate(NamedTuple):
    """A ``value``, and three standard errors of it."""

    value: Array
    error: Array


class TailDependence(NamedTuple):
    """The chance that one variable is extreme if the other is, for each tail."""

    lower: Array | float
    upper: Array | float


class Copula(Stored):
    """A copula that can be written as a vine."""

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @property
    @abstractmethod
    def names(self) -> Names: ...

    @abstractmethod
    def _as_kernel(self) -> _core.VineKernel: ...

    @overload
    def cdf(
        self, u: ArrayLike, *, tolerance: float = ..., return_error: Literal[False] = ...
    ) -> Array: ...

    @overload
    def cdf(
        self, u: ArrayLike, *, tolerance: float = ..., return_error: Literal[True]
    ) -> Estimate: ...

    def cdf(
        self, u: ArrayLike, *, tolerance: float = 1e-3, return_error: bool = False
    ) -> Array | Estimate:
        """Return the chance that no variable exceeds ``u``, for one point or each row.

        It is exact for two variables, and otherwise found by quasi-Monte Carlo integration. The
        same call always gives the same result.

        Parameters
        ----------
        u : array_like, shape (d,) or (n, d)
        tolerance : float
            The error to aim for. Below a probability of 0.1 it shrinks in proportion.
        return_error : bool
            Return ``(value, error)``, with three standard errors. Without it, a missed
            tolerance gives a warning.

        Examples
        --------
        >>> copula = vineda.NormalCopula(np.eye(3) / 2 + 0.5)
        >>> value, error = copula.cdf([0.5] * 3, return_error=True)
        >>> bool(abs(value - 0.25) <= error <= 0.001)
        True
        """
        rows = variables.rows_of("u", u, checks.probabilities, self.dim, self.names)
        return self._cdf(rows, tolerance, return_error)

    def _cdf(self, rows: Array, tolerance: float, return_error: bool) -> Array | Estimate:
        tolerance = checks.real("tolerance", tolerance, 1e-12, 1)
        return_error = checks.flag("return_error", return_error)
        u, kernel = np.atleast_2d(rows), self._as_kernel()
        value, error = np.zeros((2, len(u)))
        if self.dim == 2:
            value, error = self._pair_cdf(u), error + PAIR_ERROR
        # Starting with the tightest limit puts the points where the probability is.
        tightest = np.where((u.min(axis=1) > 0) & (self.dim != 2), u.argmin(axis=1), -1)
        for first in np.unique(tightest[tightest >= 0]):
            part = u[tightest == first]
            volume = np.log(part).sum(axis=1)

            def allowed(rows: boxes.Index, logs: Array, volume: Array = volume) -> Array:
                return np.asarray(tolerance / np.exp(logs + volume[rows]).clip(0.1))

            ordered = boxes.starting_with(kernel, 1.0 * (np.arange(self.dim) != first))
            logs, relative = boxes.integrate(ordered, 0 * part, part, allowed, CDF_POINTS)
            value[tightest == first] = found = np.minimum(np.exp(logs + volume), part[:, first])
            error[tightest == first] = found * (relative + 1e-12)
        if not return_error and (error > tolerance * (10 * value).clip(0, 1) + PAIR_ERROR).any():
            message = "cdf missed its tolerance; pass return_error=True to see by how much"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        value, error = (array.reshape(rows.shape[:-1])[()] for array in (value, error))
        return Estimate(value, error) if return_error else value

    def tail_dependence(self, level: float = 0.01) -> TailDependence:
        """Return, for every two variables, the chance that one is extreme if the other is.

        ``lower[i, j]`` is P(Uⱼ < level | Uᵢ < level), and ``upper[i, j]`` is the same above
        1 − level. The standard error is below 0.003. `PairCopula.tail_dependence` has the limits.

        Examples
        --------
        >>> vine = vineda.Vine([[(0, 1, vineda.PairCopula("clayton", 1.0))]])
        >>> round(float(vine.tail_dependence(1e-4).lower[0, 1]), 1)
        0.5
        """
        level, dim = checks.real("level", level, 1e-10, 0.5), self.dim
        checks.room_for(1e5 * dim + 4 * dim * dim, "the tail dependence", "use fewer variables")
        rng, matrices = np.random.default_rng(0), np.empty((2, dim, dim))
        for matrix, ends in zip(matrices, [(0, level), (1 - level, 1)], strict=True):
            for k in range(dim):
                lower, upper = np.zeros((16_384, dim)), np.ones((16_384, dim))
                lower[:, k], upper[:, k] = ends
                u = boxes.sample(self._as_kernel(), lower, upper, rng)
                matrix[k] = ((ends[0] <= u) & (u <= ends[1])).mean(axis=0)
        return TailDependence(*(matrices + matrices.transpose(0, 2, 1)) / 2)

    def _pair_cdf(self, u: Array) -> Array:
        for tree in self._as_kernel().trees():
            i, j, fields = tree[0]
            return _core.PairKernel(fields).evaluate("cdf", u[:, i].copy(), u[:, j].copy())
        return u[:, 0] * u[:, 1]

    def _log_marginal_density(self, lower: Array, upper: Array) -> Array:
        """`_log_mean_density` for rows with gaps, in which the density can be far from even."""
        logs = np.empty(len(lower))
        for rows in boxes.alike(lower, upper):
            logs[rows] = importance.log_mean_density(self._as_kernel(), lower[rows], upper[rows])
        return logs

    def _log_mean_density(self, lower: Array, upper: Array) -> Array:
        """Over each row's box. Rows with the same discrete variables share a sampling order."""
        logs = np.empty(len(lower))
        for rows in boxes.alike(lower, upper):
            is_wide = lower[rows[0]] < upper[rows[0]]
            kernel = boxes.starting_with(self._as_kernel(), 1.0 * is_wide)
            if not is_wide[kernel.order()[:-1]].any():
                logs[rows] = kernel.within(lower[rows], upper[rows], 0 * lower[rows] + 0.5)[:, -1]
                continue
            ends, back = np.unique(
                np.hstack([lower[rows], upper[rows]]), axis=0, return_inverse=True
            )
            low, high = ends[:, : self.dim], ends[:, self.dim :]
            found = boxes.integrate(
                kernel, low, high, lambda *_: DENSITY_TOLERANCE, DENSITY_POINTS
            )[0]
            if self.dim == 2 and is_wide.all():
                corners = [
                    np.column_stack([a[:, 0], b[:, 1]]) for a in (low, high) for b in (low, high)
                ]
                mass = np.array([1, -1, -1, 1]) @ [self._pair_cdf(corner) for corner in corners]
                exact = np.log(mass.clip(1e-300)) - np.log(high - low).sum(axis=1)
                found = np.where(mass > 1e3 * PAIR_ERROR, exact, found)
            logs[rows] = found[back.ravel()]
        return logs
