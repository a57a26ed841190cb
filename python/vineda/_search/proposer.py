"""The public protocol of a model with memory, or of anything else that proposes points."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import Ids
from vineda._search.strategy import Snapshot, Task
from vineda._storage.codec import saved
from vineda._support import checks
from vineda._support.arrays import some
from vineda._support.checks import Array


@saved
class Told(NamedTuple):
    """What a proposer observes.

    Attributes
    ----------
    population, selected : Population
        For a model, the generation after replacement and its selection. For any other proposer,
        both are the points that came back.
    tickets : ndarray of int
        Each point's place in the order of asking, or −1. Empty for a model.
    constraints : ndarray, shape (n, m)
        The values of the constraints at each point. Empty for a model.
    """

    population: Population
    selected: Population
    tickets: Ids = np.empty(0, np.int64)
    constraints: Array = np.empty((0, 0))


class Proposer(ABC):
    """Something that proposes points and learns from their values.

    Write a subclass as a dataclass. Its fields are its state, and checkpoints store them: numbers,
    text, arrays, lists, tuples, dicts, populations, its `Task` and other proposers. A
    ``functools.cached_property`` is not stored. Take all randomness from ``rng``.

    Only `propose` and `observe` must be defined. Points may come back late or never, and others
    that were never proposed may come in their place.
    """

    # Bounds within this share of the first box are worth a probe.
    reach: ClassVar[float] = 1 / 3
    # Whether its generations close in on a point, so that they replace each other and are watched.
    converges: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        saved(cls)

    @abstractmethod
    def propose(self, n: int, rng: np.random.Generator) -> Array | None:
        """Return ``n`` points as rows, or None to leave it to the seeding."""

    @abstractmethod
    def observe(self, told: Told, rng: np.random.Generator) -> None:
        """Learn from ``told.population`` and ``told.selected``, which are both best first."""

    def verdict(self) -> str | None:
        """Return a word for why there is nothing more to gain, such as "stalled", or None."""
        return None

    def snapshot(self) -> Snapshot:
        """Return a function that builds today's ``result.model``, if there is a model."""
        return None

    def batch(self) -> int:
        """Return how many points to evaluate next, if the caller does not say."""
        return 1

    def is_ready(self, told: Population, size: int) -> bool:
        """Return whether these points can stand for a generation of ``size``."""
        return told.size >= max(size // 2, 2)

    def rank(self, population: Population) -> Population:
        """Return the population in the order in which the selection should see it."""
        return population

    def centre(self) -> Array | None:
        """Return the point to recommend under noise. By default it is the selection's mean."""
        return None

    def widen(self, factor: float) -> None:  # noqa: B027
        """Spread the next points by ``factor`` more, since noise hides their differences."""

    def shape(self) -> Array | None:
        """Return what was learned, as the `Task.shape` of the next proposer."""
        return None


class Part(Protocol):
    """Settings that make a proposer for each search."""

    def start(self, task: Task, /) -> Proposer: ...


def drawn(part: str, points: object, n: int, dim: int) -> Array:
    """Checks the points that a replaceable part returned."""
    is_plain = type(points) is np.ndarray and points.dtype == np.float64
    array: Any = points if is_plain else checks.floats(f"the sample of {part}", points)
    if array.shape != (n, dim):
        raise ValueError(f"{part} must return points of shape {(n, dim)}; got {array.shape}")
    if some(np.isnan(array)):
        checks.within(f"the sample of {part}", array, -np.inf, np.inf, "")
    return np.asarray(array)
