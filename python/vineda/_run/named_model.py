"""A search distribution in the user's variables."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vineda._models.joint import JointModel
from vineda._problem.variables import Variables
from vineda._support import checks
from vineda._support.checks import Array


class MappedMargins:
    """Margins of the variables' numbers: log scales are undone, and integers are rounded.

    A choice stands as the index of its option. For it and for an integer, `logpdf` is the
    logarithm of a probability.
    """

    def __init__(self, inner: Any, variables: Variables) -> None:
        self._inner, self._variables, self.dim = inner, variables, variables.dim
        self._half = np.zeros(variables.dim)
        self._half[variables.integers] = 0.5
        self._half[list(variables.steps)] = np.array(list(variables.steps.values())) / 2

    def ppf(self, u: ArrayLike) -> Array:
        variables = self._variables
        numbers = variables.numbers(self._inner.ppf(u)).copy()
        numbers[..., variables.integers] = numbers[..., variables.integers].round() + 0.0
        return numbers.clip(variables.lower, variables.upper)

    def cdf(self, x: ArrayLike) -> Array:
        """At a whole number, this is the middle of its step."""
        numbers = checks.finite("x", x)
        return (self._cdf(numbers - self._half) + self._cdf(numbers + self._half)) / 2

    def logpdf(self, x: ArrayLike) -> Array:
        numbers, logs = checks.finite("x", x), self._variables.logs
        coordinates = self._coordinates(numbers)
        density = np.array(self._inner.logpdf(coordinates))
        density[..., logs] -= coordinates[..., logs]
        with np.errstate(divide="ignore"):
            mass = np.log(self._cdf(numbers + self._half) - self._cdf(numbers - self._half))
        return np.where(self._half > 0, mass, density)

    def _coordinates(self, numbers: Array) -> Array:
        return np.nan_to_num(self._variables.coordinates(numbers), nan=-1e300, neginf=-1e300)

    def _cdf(self, numbers: Array) -> Array:
        return np.asarray(self._inner.cdf(self._coordinates(numbers)), np.float64)

    def __repr__(self) -> str:
        return f"MappedMargins({self._inner!r})"


def named_model(build: Callable[[], Any], variables: Variables) -> Any:
    """A user's own kind of model stays as it is, in the model's coordinates."""
    model = build()
    if not isinstance(model, JointModel):
        return model
    is_plain = not (len(variables.logs) or len(variables.integers) or variables.steps)
    margins = model.margins if is_plain else MappedMargins(model.margins, variables)
    copula = copy.copy(model.copula)
    copula._names = variables.names
    return JointModel(margins, copula)
