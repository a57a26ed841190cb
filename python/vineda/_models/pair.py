"""Bivariate copulas."""

from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._models.copula import TailDependence
from vineda._models.storage import Stored
from vineda._models.variables import sample_size
from vineda._storage.documents import Content
from vineda._support import checks
from vineda._support.checks import Array, Seed

Fields: TypeAlias = tuple[str, list[float], int]


def _family(family: object, rotation: object) -> tuple[str, int]:
    if not isinstance(family, str):
        raise TypeError(f"family must be a name such as 'normal'; got {checks.brief(family)}")
    return family, checks.integer("rotation", rotation, 0, 270)


def read_fields(family: Any, parameter: Any, df: Any, rotation: Any) -> Fields:
    """From the constructor's arguments to what the core takes."""
    family, rotation = _family(family, rotation)
    if parameter is None and family == "product":
        parameter = 0.0
    if (df is None) == (family == "student"):
        needed = "a number from 1 to 50" if df is None else "left out"
        raise ValueError(f"df of the {family} copula must be {needed}; got {checks.brief(df)}")
    is_list = isinstance(parameter, list | tuple) or getattr(parameter, "ndim", 0) == 1
    values = [
        checks.real("parameter", value) + 0.0 for value in (parameter if is_list else [parameter])
    ]
    return family, values if df is None else [*values, checks.real("df", df)], rotation


def arguments(fields: Fields) -> tuple[str, float | list[float], float | None, int]:
    """The inverse of `read_fields`."""
    family, values, rotation = fields
    if family == "student":
        return family, values[0], values[1], rotation
    return family, values[0] if len(values) == 1 else values, None, rotation


class PairCopula(Stored):
    """A bivariate copula. Its methods broadcast like ufuncs, over arguments in [0, 1].

    Parameters
    ----------
    family : str
        "product", "normal", "student", "clayton", "gumbel", "frank", "joe", "bb1", "bb6", "bb7",
        "bb8", "tawn" or "grid".
    parameter : float or sequence of float
        The correlation ρ, or θ. It is (θ, δ) for the BB families and (θ, ψ₁, ψ₂) for Tawn's. The
        product copula has none, and grids come from `Vine.select`.
    df : float, optional
        Student's degrees of freedom, from 1 to 50.
    rotation : {0, 90, 180, 270}
        For the families that have only positive dependence. 90° is v − C(1 − u, v) and 270° is
        u − C(u, 1 − v).

    Examples
    --------
    >>> c = vineda.PairCopula("clayton", 2.0, rotation=270)
    >>> c.tau
    -0.5
    >>> round(float(c.h_inverse(c.h(0.3, 0.8), 0.8)), 12)
    0.3
    """

    def __init__(
        self,
        family: str,
        parameter: float | Sequence[float] | None = None,
        df: float | None = None,
        rotation: int = 0,
    ) -> None:
        self._fields = read_fields(family, parameter, df, rotation)
        self._kernel = _core.PairKernel(self._fields)

    @classmethod
    def from_tau(cls, family: str, tau: float, df: float | None = None, rotation: int = 0) -> Self:
        """Return the copula with this Kendall's τ, which is negative at 90° and 270°."""
        family, rotation = _family(family, rotation)
        parameter = _core.parameter_from_tau(family, checks.real("tau", tau, -1, 1), rotation)
        return cls(family, parameter, df, rotation)

    @property
    def family(self) -> str:
        """The family's name."""
        return self._fields[0]

    @property
    def parameter(self) -> float:
        """ρ or θ, and 0 for the product copula."""
        return self._fields[1][0]

    @property
    def parameters(self) -> tuple[float, ...]:
        """All parameters, such as (ρ, df) or (θ, δ)."""
        return tuple(self._fields[1])

    @property
    def df(self) -> float | None:
        """Student's degrees of freedom."""
        return arguments(self._fields)[2]

    @property
    def rotation(self) -> int:
        """In degrees."""
        return self._fields[2]

    @property
    def tau(self) -> float:
        """Kendall's τ."""
        return self._kernel.tau()

    def tail_dependence(self) -> TailDependence:
        """Return the limits of P(U < q | V < q) and P(U > 1 − q | V > 1 − q) as q goes to 0.

        Examples
        --------
        >>> vineda.PairCopula("bb7", (1.0, 1.0)).tail_dependence()
        TailDependence(lower=0.5, upper=0.0)
        """
        return TailDependence(*self._kernel.tails())

    def cdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Return C(u, v)."""
        return self._evaluate("cdf", "u", u, v)

    def logpdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Return the logarithm of the density."""
        return self._evaluate("logpdf", "u", u, v)

    def h(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Return ∂C/∂v = P(U ≤ u | V = v)."""
        return self._evaluate("h", "u", u, v)

    def h_inverse(self, p: ArrayLike, v: ArrayLike) -> Array:
        """Return the u with h(u, v) = p."""
        return self._evaluate("h_inverse", "p", p, v)

    def swapped(self) -> Self:
        """Return the copula of (V, U)."""
        return type(self)(*arguments(self._kernel.swapped()))

    def sample(self, n: int, seed: Seed = None) -> Array:
        """Draw ``n`` rows (u, v)."""
        p, v = checks.generator(seed).random((2, sample_size(n, 2)))
        return np.column_stack([self.h_inverse(p, v), v])

    def _evaluate(self, function: str, name: str, first: ArrayLike, second: ArrayLike) -> Array:
        a, b = checks.probabilities(name, first), checks.probabilities("v", second)
        if a.shape != b.shape:
            try:
                a, b = np.broadcast_arrays(a, b)
            except ValueError:
                shapes = f"{a.shape} and {b.shape}"
                raise ValueError(f"{name} and v must broadcast together; got {shapes}") from None
        return self._kernel.evaluate(function, a.ravel(), b.ravel()).reshape(a.shape)[()]

    def _label(self) -> str:
        return self.family + (f" {self.rotation}°" if self.rotation else "")

    def _content(self) -> Content:
        keys = "family", "parameter", "df", "rotation"
        return dict(zip(keys, arguments(self._fields), strict=True))

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        return cls(content["family"], content["parameter"], content["df"], content["rotation"])

    def __hash__(self) -> int:
        return hash((self.family, self.parameters, self.rotation))

    def __repr__(self) -> str:
        values = arguments(self._fields)[1]
        parameter = "" if self.family == "product" else f", {checks.brief(values)}"
        df = f", df={self.df}" if self.df else ""
        rotation = f", rotation={self.rotation}" if self.rotation else ""
        return f"PairCopula({self.family!r}{parameter}{df}{rotation})"
