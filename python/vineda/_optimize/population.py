"""Evaluated points, best first."""

import math
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda._storage.codec import saved
from vineda._support.checks import Array

Tickets: TypeAlias = NDArray[np.int64]
# The ticket of a point that no proposer asked for.
FOREIGN = -1


@saved
class Population(NamedTuple):
    """Points with their values and constraint violations, best first.

    Lower values are better: `maximize` negates them. Feasible points come before infeasible
    ones, which go by their violation, and NaN comes last.
    """

    points: Array
    values: Array
    violations: Array

    @classmethod
    def empty(cls, dim: int) -> Self:
        return cls(np.empty((0, dim)), np.empty(0), np.empty(0))

    @property
    def size(self) -> int:
        """The number of points."""
        return len(self.values)

    def take(self, index: Any) -> "Population":
        """Return the points at a slice or at rising indices."""
        return Population(self.points[index], self.values[index], self.violations[index])

    def merged(self, other: "Population") -> "Population":
        """Return both populations as one. On a tie, this one's point comes first."""
        return Population(*map(np.concatenate, zip(self, other, strict=True))).ranked()

    def ranked(self) -> "Population":
        return self._in(self._order())

    def key(self, index: int) -> tuple[bool, float, float]:
        """Return a tuple that is less for a better point."""
        value = self.values.item(index)
        return math.isnan(value), self.violations.item(index), value

    def _order(self) -> NDArray[np.intp]:
        if np.count_nonzero(self.violations):
            return np.lexsort((self.values, self.violations, np.isnan(self.values)))
        return self.values.argsort(kind="stable")

    def _in(self, order: NDArray[np.intp]) -> "Population":
        points, values, violations = self
        return Population(points.take(order, axis=0), values[order], violations[order])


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
    tickets: Tickets = np.empty(0, np.int64)
    constraints: Array = np.empty((0, 0))

    @classmethod
    def ranked(cls, points: Population, tickets: Tickets, constraints: Array) -> "Told":
        order = points._order()
        ranked = points._in(order)
        return cls(ranked, ranked, tickets[order], constraints.take(order, axis=0))

    def take(self, index: Any) -> "Told":
        kept = self.population.take(index)
        return Told(kept, kept, self.tickets[index], self.constraints[index])

    def merged(self, other: "Told") -> "Told":
        pairs = zip((*self.population, *self[2:]), (*other.population, *other[2:]), strict=True)
        columns: list[Any] = list(map(np.concatenate, pairs))
        return Told.ranked(Population(*columns[:3]), *columns[3:])

    def since(self, ticket: int) -> "Told":
        """Without the points that were asked for before ``ticket``."""
        if not np.count_nonzero(self.tickets < ticket):
            return self
        return self.take((self.tickets >= ticket) | (self.tickets == FOREIGN))
