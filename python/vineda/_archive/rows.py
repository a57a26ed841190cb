"""Rows of the archive, as a strategy gets them."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda._archive.population import Population
from vineda._storage.codec import saved
from vineda._support.arrays import every
from vineda._support.checks import Array

Ids: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
# The id of a point that was never asked for.
UNASKED = -1
# A row's proposer is a number that a strategy has chosen, from 0 up, or one of these. They are part
# of the checkpoint format.
CALLER = -1  # told without being asked for
IMPORTED = -2  # from ``evaluated``, at no cost in budget
START = -3  # from ``x0``
REPEAT = -4  # evaluated again, to measure noise
FILLER = -5  # a new grid point, when the strategy finds none
LOCAL = -6  # a trial of the user's ``local_search``, or a difference for a fit's covariance
BARRED = -7  # a point that ``keep_feasible`` kept from the objective


@saved
class Rows(NamedTuple):
    """Points in the model's coordinates, with their results. Strategies get them best first."""

    ids: Ids
    proposers: Ids
    population: Population
    constraints: Array
    # The standard deviation of the values, as far as it is known.
    noise: float = 0.0
    # In a fit, the terms whose squares add up to each value. With several objectives, those, to be
    # minimised. NaN where a row has none.
    residuals: Array | None = None

    @property
    def size(self) -> int:
        return len(self.ids)

    def take(self, index: Any) -> "Rows":
        ids, proposers, population, constraints, noise, residuals = self
        columns = ids[index], proposers[index], population.take(index), constraints[index]
        return Rows(*columns, noise, None if residuals is None else residuals[index])

    def at(self, places: Ids) -> "Rows":
        """As `take`, but faster for an array of places."""
        ids, proposers, population, constraints, noise, residuals = self
        columns = (
            ids[places],
            proposers[places],
            population._at(places),
            constraints.take(places, 0),
        )
        return Rows(*columns, noise, None if residuals is None else residuals[places])

    def where(self, mask: Mask) -> "Rows":
        return self if every(mask) else self.take(mask)

    def ranked(self) -> "Rows":
        return self if self.size < 2 else self.at(self.population._order())

    def merged(self, other: "Rows") -> "Rows":
        ours, theirs = ((r.ids, r.proposers, *r.population) for r in (self, other))
        columns: list[Any] = list(map(np.concatenate, zip(ours, theirs, strict=True)))
        population, both = Population(*columns[2:]), (self, other)
        constraints = _joined([r.constraints for r in both])
        blocks = [r.constraints[:, :0] if r.residuals is None else r.residuals for r in both]
        residuals = _joined(blocks) if blocks[0].size or blocks[1].size else None
        return Rows(columns[0], columns[1], population, constraints, 0.0, residuals).ranked()


def _joined(blocks: list[Array]) -> Array:
    """Rows from before the first success have no columns."""
    width = max(block.shape[1] for block in blocks)
    return np.concatenate([b if b.shape[1] else np.full((len(b), width), np.nan) for b in blocks])
