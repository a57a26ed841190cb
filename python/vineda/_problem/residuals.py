"""An objective that returns residuals, and the loss that makes them one value."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vineda._problem.outputs import Outputs, Reader, Reading, numbers
from vineda._support import checks
from vineda._support.checks import Array


class Loss(NamedTuple):
    """SciPy's ρ(z) of z = u², and for the covariance ψ(u) / u = ρ'(z) and ψ'(u)."""

    rho: Callable[[Array], Array]
    weight: Callable[[Array], Array]
    curvature: Callable[[Array], Array]


LOSSES = {
    "linear": Loss(lambda z: z, np.ones_like, np.ones_like),
    "soft_l1": Loss(
        lambda z: 2 * np.expm1(np.log1p(z) / 2),
        lambda z: (1 + z) ** -0.5,
        lambda z: (1 + z) ** -1.5,
    ),
    "huber": Loss(
        lambda z: np.where(z > 1, 2 * np.sqrt(z) - 1, z),
        lambda z: np.maximum(z, 1) ** -0.5,
        lambda z: np.where(z > 1, 0.0, 1.0),
    ),
    "cauchy": Loss(np.log1p, lambda z: 1 / (1 + z), lambda z: (1 - z) / (1 + z) ** 2),
}


@dataclass(frozen=True, eq=False)
class SumOfSquares(Reader):
    """The value is Σ c² ρ(w r² / c²), where c is ``f_scale``."""

    weights: Array | None = None
    loss: str = "linear"
    f_scale: float = 1.0

    key = "residuals"
    has_residuals = True

    @classmethod
    def of(cls, weights: object, loss: str, f_scale: object) -> "SumOfSquares":
        checks.choice("loss", loss, LOSSES)
        given = None if weights is None else checks.floats("weights", weights).flatten()
        if given is not None:
            checks.within("weights", given, 0, 1e300, "it must be finite and not negative")
            if not given.any():
                raise ValueError("weights must have an entry above 0; give one for each residual")
        return cls((), frozenset(), given, loss, checks.real("f_scale", f_scale, 1e-150, 1e150))

    @property
    def settings(self) -> list[Any]:
        return [self.weights, self.loss, self.f_scale]

    def weighted(self, residuals: Array) -> Array:
        """A residual with the weight 0 is left out, even if it is NaN."""
        if self.weights is None:
            return residuals
        is_used = self.weights > 0
        return np.asarray(residuals[..., is_used] * np.sqrt(self.weights[is_used]))

    def terms(self, residuals: Array) -> Array:
        with np.errstate(all="ignore"):
            r = self.weighted(residuals)
            if self.loss == "linear":
                return r
            rho = LOSSES[self.loss].rho(np.square(r / self.f_scale))
            return np.asarray(np.copysign(self.f_scale * np.sqrt(rho), r))

    def _main(self, name: str, result: Any) -> Reading:
        residuals = numbers(name, result).ravel()
        if residuals.size == 1 and not math.isfinite(residuals[0]):
            return abs(residuals.item())  # One NaN says that the evaluation has failed.
        if not residuals.size:
            raise ValueError(f"{name} must hold at least one residual; got none")
        if self.weights is not None and len(self.weights) != len(residuals):
            raise ValueError(
                f"{name} has {len(residuals)} residuals, but weights has {len(self.weights)} "
                "entries; give one weight for each residual"
            )
        terms = self.terms(residuals)
        with np.errstate(all="ignore"):
            return Outputs(float(terms @ terms), residuals=residuals)

    def _mains(self, name: str, results: Any, n: int) -> list[Reading]:
        if (array := numbers(name, results)).shape[:1] != (n,):
            raise ValueError(
                f"{name} must have {n} rows of residuals, one per point; got shape {array.shape}"
            )
        return [self._main(name, row) for row in array]
