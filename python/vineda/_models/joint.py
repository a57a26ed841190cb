"""Margins and a copula together: a distribution of raw data."""

from collections.abc import Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._models import variables
from vineda._models.margins import (
    MARGINS,
    FitMargins,
    Margins,
    NormalMargins,
    TruncatedMargins,
    check_inside,
    limits,
    margin_fitter,
    standardized,
)
from vineda._models.normal_copula import NormalCopula
from vineda._models.ranks import pseudo_observations
from vineda._models.storage import Stored
from vineda._models.variables import Given, Names
from vineda._models.vine import Vine
from vineda._models.vine_fit import VineSettings
from vineda._storage.documents import Content
from vineda._support import checks, layout
from vineda._support.bounds import Bounds
from vineda._support.checks import Array, Seed

CopulaSettings: TypeAlias = str | VineSettings
COPULAS: dict[str, type[Vine | NormalCopula]] = {"Vine": Vine, "NormalCopula": NormalCopula}


def copula_settings(copula: str, vine_options: dict[str, Any]) -> CopulaSettings:
    checks.choice("copula", copula, ("product", "normal", "c", "d", "r"))
    if copula in ("c", "d", "r"):
        return VineSettings(copula, **vine_options)
    if vine_options:
        raise TypeError(f"{', '.join(vine_options)} applies to vines only, not copula={copula!r}")
    return copula


def check_size(copula: CopulaSettings, rows: int, dim: int) -> None:
    if isinstance(copula, VineSettings):
        copula.check_size(rows, dim)
    elif copula == "normal":
        checks.room_for(8 * dim * dim, f"a normal copula on {dim:,} variables", "use a short vine")


def fit_copula(
    copula: CopulaSettings,
    x: Array,
    margins: Margins,
    rng: np.random.Generator,
    first: object = (),
    names: Names = None,
) -> Vine | NormalCopula:
    """As the authors do: normal margins are trusted, and any others are replaced by ranks."""
    if isinstance(copula, VineSettings):
        u = (
            margins._truncated_cdf(x)
            if isinstance(margins, NormalMargins)
            else pseudo_observations(x)
        )
        return Vine._of(copula.fit(u, rng, first, names), names)
    if copula == "product":
        return Vine._of(_core.VineKernel([], range(x.shape[1])), names)
    check_size(copula, *x.shape)
    if isinstance(margins, NormalMargins):
        deviations = standardized(x)[2]
        return NormalCopula._near(deviations.T @ deviations, names)
    return NormalCopula._near(np.sin(np.pi / 2 * _core.kendall_matrix(x)), names)


class JointModel(Stored):
    """A distribution made of margins and a copula. ``result.model`` is one.

    Parameters
    ----------
    margins : NormalMargins, KernelMargins or your own
    copula : Vine or NormalCopula

    Examples
    --------
    >>> x = np.random.default_rng(0).gamma(2, size=(200, 3)).cumsum(axis=1)
    >>> model = vineda.JointModel.fit(x, margins="kernel", copula="r", first=[2])
    >>> model.sample(2, seed=0, given={2: 5.0})[:, 2].tolist()
    [5.0, 5.0]
    """

    def __init__(self, margins: Margins, copula: Vine | NormalCopula) -> None:
        if not isinstance(copula, Vine | NormalCopula):
            raise TypeError(f"copula must be a Vine or NormalCopula; got {checks.brief(copula)}")
        if not hasattr(margins, "ppf"):
            raise TypeError(f"margins must have a ppf method; got {checks.brief(margins)}")
        if getattr(margins, "dim", copula.dim) != copula.dim:
            raise ValueError(f"margins must have the copula's {copula.dim} variables")
        self._margins, self._copula = margins, copula

    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        margins: str | FitMargins = "kernel",
        copula: str = "r",
        *,
        bounds: Bounds | None = None,
        first: Sequence[int | str] = (),
        seed: Seed = None,
        **vine_options: Any,
    ) -> Self:
        """Fit margins and a copula to raw data.

        Parameters
        ----------
        x : array_like, shape (n, d)
            A DataFrame's column names are kept.
        margins : {"kernel", "normal"} or callable
            Your own is called as ``margins(x, lower, upper)``.
        copula : {"r", "c", "d", "normal", "product"}
        bounds : sequence of (low, high), optional
            Limits that samples never cross.
        first, seed, **vine_options
            As in `Vine.fit`.
        """
        settings, fit_margins = copula_settings(copula, vine_options), margin_fitter(margins)
        data, rng = variables.data_table("x", x, checks.finite), checks.generator(seed)
        lower, upper = limits(bounds, data.shape[1])
        check_inside("x", data, lower, upper)
        fitted = fit_margins(data, lower, upper)
        return cls(fitted, fit_copula(settings, data, fitted, rng, first, variables.names_of(x)))

    @property
    def margins(self) -> Any:
        """The fitted margins."""
        return self._margins

    @property
    def copula(self) -> Vine | NormalCopula:
        """The fitted copula."""
        return self._copula

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self.copula.dim

    @property
    def names(self) -> Names:
        """The variables' names, if they have any."""
        return self.copula.names

    def sample(self, n: int, seed: Seed = None, *, given: Given | None = None) -> Array:
        """Draw ``n`` rows, as `Vine.sample` does. ``given`` holds raw values."""
        n = variables.sample_size(n, self.dim)
        known = variables.conditions(given, n, checks.finite, self.dim, self.names)
        if not known:
            return self._margins.ppf(self.copula.sample(n, seed))
        x = self._margins.ppf(np.full((n, self.dim), 0.5))
        x[:, list(known)] = values = np.column_stack(list(known.values()))
        u = self.margins.cdf(x)
        x = self._margins.ppf(self.copula.sample(n, seed, given={k: u[:, k] for k in known}))
        x[:, list(known)] = values
        return x

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the log-density of one point, or of each row."""
        rows = variables.rows_of("x", x, checks.finite, self.dim, self.names)
        margins: Array = self.margins.logpdf(rows).sum(axis=-1)
        return margins + self.copula.logpdf(self.margins.cdf(rows))

    def _content(self) -> Content:
        if not isinstance(self._margins, TruncatedMargins):
            raise TypeError("a model with your own margins has no JSON form; pickle it instead")
        return {
            "margins": {"kind": self._margins.kind, **self._margins._content()},
            "copula": {"kind": type(self.copula).__name__, **self.copula._content()},
        }

    @classmethod
    def _from_content(cls, content: Content) -> Self:
        margins, copula = content["margins"], content["copula"]
        return cls(
            MARGINS[margins["kind"]]._from_content(margins),
            COPULAS[copula["kind"]]._from_content(copula),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._margins, self._copula)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JointModel) and self.__reduce__() == other.__reduce__()

    def __repr__(self) -> str:
        return f"JointModel({type(self._margins).__name__}, {self.copula!r})"

    def __str__(self) -> str:
        if not isinstance(self._margins, TruncatedMargins):
            return f"{self._margins!r}\n\n{self.copula}"
        columns = self._margins._summary()
        rows = [
            [label, *(f"{values[k]:.6g}" for values in columns.values())]
            for k, label in enumerate(variables.labels(self.names, self.dim))
        ]
        return (
            f"{self._margins!r}\n{layout.table([['variable', *columns], *rows])}\n\n{self.copula}"
        )
