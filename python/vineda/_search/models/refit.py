"""How the search distribution is learned, and the paper's way: afresh from each selection."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol, TypeAlias

import numpy as np

from vineda._archive.population import Population
from vineda._models.joint import JointModel
from vineda._models.joint_fit import CopulaSettings, check_size, copula_settings, fit_copula
from vineda._models.margins import FitMargins, margin_fitter
from vineda._models.vine_fit import VineSettings
from vineda._problem.box import Space
from vineda._search.proposer import Proposer, Told, drawn
from vineda._search.strategy import Snapshot
from vineda._support.checks import Array

# The share of a generation that must have values before a model is fitted to it.
FEWEST_VALUES = 0.3


class Model(Protocol):
    """A search distribution."""

    def sample(self, n: int, seed: np.random.Generator, /) -> Array:
        """Return ``n`` points as rows."""


FitModel: TypeAlias = Callable[[Array, Array, Array, np.random.Generator], Model]


@dataclass(frozen=True, init=False)
class Refit:
    """Model: margins and a copula, fitted to each generation's selection alone.

    Parameters
    ----------
    margins, copula, **vine_options
        As in `JointModel.fit`, but all are fitted as the paper does: "kernel" means
        `KernelMargins`, and there is no "smooth" or "select".
    """

    margins: str | FitMargins
    copula: CopulaSettings

    def __init__(
        self, margins: str | FitMargins = "normal", copula: str = "normal", **vine_options: Any
    ) -> None:
        margin_fitter(margins)
        object.__setattr__(self, "margins", margins)
        object.__setattr__(self, "copula", copula_settings(copula, vine_options))

    def population(self, dim: int) -> int:
        """Return the default population for ``dim`` variables."""
        check_size(self.copula, 1, dim)
        return 100 + (10 if self.copula == "product" else 30) * dim

    @property
    def _is_random(self) -> bool:
        return isinstance(self.copula, VineSettings) and self.copula.order == "random"

    def __call__(
        self, x: Array, lower: Array, upper: Array, rng: np.random.Generator
    ) -> JointModel:
        margins = margin_fitter(self.margins)(x, lower, upper)
        return JointModel(margins, fit_copula(self.copula, x, margins, rng))


def _same(model: Model) -> Model:
    return model


@dataclass(eq=False)
class Refitter(Proposer):
    """The proposer of any fitting function. Its model follows from the points and a seed."""

    fit: FitModel
    space: Space
    points: Array | None = None
    seed: int = 0

    @cached_property
    def _rng(self) -> tuple[np.random.Generator, Any]:
        """Setting a generator's state costs far less than making a new one."""
        rng = np.random.Generator(np.random.PCG64(0))
        return rng, rng.bit_generator.state

    @cached_property
    def _model(self) -> Model | None:
        return self._fitted()

    def _fitted(self) -> Model | None:
        if self.points is None:
            return None
        rng, state = self._rng
        if type(self.fit) is not Refit or self.fit._is_random:
            state["state"]["state"] = self.seed
            rng.bit_generator.state = state
        return self.fit(self.points.copy(), self.space.lower, self.space.upper, rng)

    def propose(self, n: int, rng: np.random.Generator) -> Array | None:
        if self._model is None:
            return None
        return drawn("model", self._model.sample(n, rng), n, self.space.dim)

    def is_ready(self, told: Population, size: int) -> bool:
        """A selection that is padded with failed points would not know where to go."""
        if not super().is_ready(told, size):
            return False
        last = min(math.ceil(FEWEST_VALUES * size), told.size) - 1
        return bool(told.values[last] < np.inf or told.violations[last] > 0)

    def observe(self, told: Told, rng: np.random.Generator) -> None:
        self.points, self.seed = told.selected.points, int(rng.random() * 2**53)
        self._model = self._fitted()

    def snapshot(self) -> Snapshot:
        return None if self._model is None else partial(_same, self._model)
