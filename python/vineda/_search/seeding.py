"""The first population."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from vineda._support.checks import Array

Seeding: TypeAlias = Callable[[int, Array, Array, np.random.Generator], Array]


def uniform(n: int, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """Seeding: ``n`` independent, uniform points of the box."""
    return lower + (upper - lower) * rng.random((n, len(lower)))
