"""How the search distribution is learned, and the paper's way: afresh from each selection."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np

from vineda._models.joint import CopulaSettings, JointModel, copula_settings, fit_copula
from vineda._models.margins import FitMargins, margin_fitter
from vineda._optimize.population import Population
from vineda._optimize.space import Space
from vineda._support import checks
from vineda._support.checks import Array

# The share of a generation that must have values before a model is fitted to it.
FEWEST_VALUES = 0.3


class Model(Protocol):
    """A search distribution."""

    def sample(self, n: int, seed: np.random.Generator, /) -> Array:
        """Return ``n`` points as rows."""


FitModel: TypeAlias = Callable[[Array, Array, Array, np.random.Generator], Model]


class Learner(Protocol):
    """The state of a model part in one search. Checkpoints store what `state` returns."""

    # Bounds within this share of the first box are worth a probe.
    reach: float

    def sample(self, n: int, rng: np.random.Generator) -> Array | None:
        """New points, or None if the seeding has to supply them."""

    def has_enough(self, told: Population, size: int) -> bool:
        """Whether these points can stand for a generation of ``size``."""

    def update(
        self, population: Population, selected: Population, rng: np.random.Generator
    ) -> None: ...

    def snapshot(self) -> Callable[[], Model] | None:
        """A function that builds today's model, if anyone asks for it."""

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> None: ...


@dataclass(frozen=True, init=False)
class Refit:
    """Model: margins and a copula, fitted to each generation's selection alone.

    Parameters
    ----------
    margins, copula, **vine_options
        As in `JointModel.fit`.
    """

    margins: str | FitMargins
    copula: CopulaSettings

    def __init__(
        self, margins: str | FitMargins = "normal", copula: str = "normal", **vine_options: Any
    ) -> None:
        margin_fitter(margins)
        object.__setattr__(self, "margins", margins)
        object.__setattr__(self, "copula", copula_settings(copula, vine_options))

    def __call__(
        self, x: Array, lower: Array, upper: Array, rng: np.random.Generator
    ) -> JointModel:
        margins = margin_fitter(self.margins)(x, lower, upper)
        return JointModel(margins, fit_copula(self.copula, x, margins, rng))


def drawn(part: str, points: object, n: int, dim: int) -> Array:
    """Checks the points that a replaceable part returned."""
    array = checks.floats(f"the sample of {part}", points)
    if array.shape != (n, dim):
        raise ValueError(f"{part} must return points of shape {(n, dim)}; got {array.shape}")
    return checks.within(f"the sample of {part}", array, -np.inf, np.inf, "")


def _same(model: Model) -> Model:
    return model


class Refitter:
    """The `Learner` of any fitting function. Its model follows from the points and a seed."""

    reach = 1 / 3

    def __init__(self, fit: FitModel, space: Space) -> None:
        self._fit, self._space = fit, space
        self._state: dict[str, Any] = {}
        self._model: Model | None = None
        # Setting a generator's state costs far less than making a new one.
        self._rng = np.random.Generator(np.random.PCG64(0))
        self._unseeded: Any = self._rng.bit_generator.state

    def sample(self, n: int, rng: np.random.Generator) -> Array | None:
        if self._model is None:
            return None
        return drawn("model", self._model.sample(n, rng), n, self._space.dim)

    def has_enough(self, told: Population, size: int) -> bool:
        """A selection that is padded with failed points would not know where to go."""
        if told.size < max(size // 2, 2):
            return False
        last = min(math.ceil(FEWEST_VALUES * size), told.size) - 1
        return bool(told.values[last] < np.inf or told.violations[last] > 0)

    def update(
        self, population: Population, selected: Population, rng: np.random.Generator
    ) -> None:
        self.restore({"points": selected.points, "seed": int(rng.random() * 2**53)})

    def snapshot(self) -> Callable[[], Model] | None:
        return None if self._model is None else partial(_same, self._model)

    def state(self) -> dict[str, Any]:
        return self._state

    def restore(self, state: dict[str, Any]) -> None:
        if state:
            self._unseeded["state"]["state"] = state["seed"]
            self._rng.bit_generator.state = self._unseeded
            space = self._space
            self._model = self._fit(state["points"].copy(), space.lower, space.upper, self._rng)
        self._state = state
