"""Fits by least squares: `minimize` on residuals, and then the differences for a covariance."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vineda._problem.domain import SearchBounds
from vineda._problem.residuals import SumOfSquares
from vineda._run.fit import Fit
from vineda._run.minimize import check_keywords, optimize
from vineda._run.optimizer import Optimizer
from vineda._search.local.gauss_newton.jacobian import CentralDifferences
from vineda._search.local.sqp.frame import Frame
from vineda._support.checks import Array

# The differences get a part of the budget only if that is no more than this share.
RESERVED = 0.1
# Under noise, differences start at this many scales, so that three rounds reach the longest.
NOISY_STEP = 0.01


def least_squares(
    fun: Callable[..., Any],
    bounds: SearchBounds | None = None,
    *,
    weights: ArrayLike | None = None,
    loss: str = "linear",
    f_scale: float = 1.0,
    **options: Any,
) -> Fit:
    """Fit a model to data: find the least sum of squared residuals, without derivatives.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns the residuals, always equally many, or a dict with
        ``"residuals"`` and other outputs. With ``vectorized=True`` there is a row for each point.
    bounds
        As in `minimize`.
    weights : array_like, shape (m,), optional
        The factor of each squared residual, such as 1 / σ². A weight of 0 leaves it out.
    loss : {"linear", "soft_l1", "huber", "cauchy"}
        As in SciPy's ``least_squares``. All but the first limit the pull of outliers.
    f_scale : float
        The size of a weighted residual at which such a loss sets in.
    **options
        The keywords of `minimize`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> t, y = np.arange(5), np.array([4.1, 2.9, 2.2, 1.6, 1.2])
    >>> space = {"a": (0, 100), "k": vineda.Real(1e-3, 10, log=True)}
    >>> fit = vineda.least_squares(lambda p: p["a"] * np.exp(-p["k"] * t) - y, space, seed=0)
    >>> fit.success, fit.x.round(2).tolist(), fit.stderr.round(3).tolist()
    (True, [4.06, 0.31], [0.048, 0.008])
    """
    reader = SumOfSquares.of(weights, loss, f_scale)
    check_keywords("least_squares", options)
    fit = optimize("min", fun, bounds=bounds, kind=Fitting, _reader=reader, **options)
    assert isinstance(fit, Fit)
    return fit


class Fitting(Optimizer):
    """A run whose result is a `Fit`."""

    @property
    def result(self) -> Fit:
        domain, result = self._state.setup.domain, super().result
        assert isinstance(domain.reader, SumOfSquares)
        fit = Fit(**vars(result), _reader=domain.reader, _reals=domain.space.reals)
        return replace(fit, message=fit.message + fit._remarks) if self.stop else fit

    @property
    def _reserve(self) -> int:
        """Keeps three rounds of differences for the standard errors, and later one more.

        That one serves if the search moves the best point after the first have been taken.
        """
        context = self._state.context
        count, budget = 2 * len(context.domain.space.reals), context.limits.max_evals or 0
        stages = [(3 * count, RESERVED / 2), (count, RESERVED)]
        return next((n for n, share in stages if n <= share * budget and n < context.remaining), 0)

    def _conclude(self, evaluate: Callable[[Array], Array | None]) -> None:
        """Takes central differences at the best point, unless a descent has."""
        fit, domain = self.result, self._state.setup.domain
        if fit._jacobian or not (np.isfinite(fit.fun) and len(fit._free)):
            return
        centre = self._state.answer.points[0]
        # An earlier result from a table has no residuals.
        if not len(fit.residuals) and evaluate(centre[None]) is None:
            return
        residuals = domain.reader.terms(self.result.residuals)
        frame, least = (
            Frame.of(domain, domain.scale),
            np.full(len(domain.space.reals), NOISY_STEP * fit.noisy),
        )
        differences = CentralDifferences.at(frame, centre, residuals, least)
        differences.open = np.flatnonzero(np.isin(frame.reals, fit._free))
        while (
            len(differences.open)
            and (found := evaluate(points := differences.points())) is not None
        ):
            differences.take(points, found)
