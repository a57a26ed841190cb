"""Bivariate copulas."""

from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._models.storage import Stored
from vineda._models.variables import sample_size
from vineda._storage.documents import Content
from vineda._support import checks
from vineda._support.checks import Array, Seed

Fields: TypeAlias = tuple[str, float, float | None, int]


def _family(family: object, rotation: object) -> tuple[str, int]:
    if not isinstance(family, str):
        raise TypeError(f"family must be a name such as 'normal'; got {checks.brief(family)}")
    return family, checks.integer("rotation", rotation, 0, 270)


class PairCopula(Stored):
    """A bivariate copula. Its methods broadcast like ufuncs, over arguments in [0, 1].

    Parameters
    ----------
    family : {"product", "normal", "student", "clayton", "gumbel", "frank"}
    parameter : float
        The correlation ρ, or θ. The product copula has none.
    df : float, optional
        Student's degrees of freedom, from 1 to 50.
    rotation : {0, 90, 180, 270}
        For Clayton and Gumbel. 90° is v − C(1 − u, v) and 270° is u − C(u, 1 − v).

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
        parameter: float | None = None,
        df: float | None = None,
        rotation: int = 0,
    ) -> None:
        family, rotation = _family(family, rotation)
        if parameter is None and family == "product":
            parameter = 0.0
        df = None if df is None else checks.real("df", df)
        self._fields: Fields = (family, checks.real("parameter", parameter), df, rotation)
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
        return self._fields[1]

    @property
    def df(self) -> float | None:
        """Student's degrees of freedom."""
        return self._fields[2]

    @property
    def rotation(self) -> int:
        """In degrees."""
        return self._fields[3]

    @property
    def tau(self) -> float:
        """Kendall's τ."""
        return self._kernel.tau()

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
        return type(self)(self.family, self.parameter, self.df, -self.rotation % 360)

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
        return dict(zip(("family", "parameter", "df", "rotation"), self._fields, strict=True))

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        return cls(content["family"], content["parameter"], content["df"], content["rotation"])

    def __hash__(self) -> int:
        return hash(self._fields)

    def __repr__(self) -> str:
        parameter = "" if self.family == "product" else f", {self.parameter}"
        df = f", df={self.df}" if self.df else ""
        rotation = f", rotation={self.rotation}" if self.rotation else ""
        return f"PairCopula({self.family!r}{parameter}{df}{rotation})"
