"""Points whose values a local search needs before it can go on."""

from dataclasses import dataclass

import numpy as np

from vineda._archive.archive import Archive
from vineda._archive.rows import Ids, Mask, Rows
from vineda._problem.variables import Index
from vineda._search.strategy import Batch
from vineda._storage.codec import saved
from vineda._support.arrays import full, some
from vineda._support.checks import Array

# Idle workers hedge against a slow point with up to so many copies, which benches/pending.py set.
# Later tries wait until the last is lost, and after the second number the point counts as failed.
HEDGES, MOST_TRIES = 5, 12


@saved
@dataclass(eq=False)
class Requests:
    """``outputs`` has a row for each point: its value, then those of the constraints."""

    points: Array
    outputs: Array
    is_open: Mask
    tries: Ids
    # Each point's latest id, and the point that each id stands for.
    last: Ids
    places: dict[int, int]

    @classmethod
    def of(cls, points: Array, width: int) -> "Requests":
        count = len(points)
        outputs, zeros = full((count, width), np.nan, float), np.zeros(count, np.int64)
        return cls(points, outputs, full(count, True, bool), zeros, zeros.copy(), {})

    @property
    def is_complete(self) -> bool:
        return not some(self.is_open)

    def unsent(self) -> Index:
        is_unsent: Mask = self.is_open & ~self.tries.astype(bool)
        return is_unsent.nonzero()[0]

    def overdue(self, archive: Archive) -> Index:
        is_slow = (self.tries <= HEDGES) & archive.is_overtaken(self.last)
        places = (self.is_open & (is_slow | archive.is_lost(self.last))).nonzero()[0]
        return places[self.tries[places].argsort(kind="stable")]

    def due(self, archive: Archive) -> Index:
        return unsent if len(unsent := self.unsent()) else self.overdue(archive)

    def send(self, places: Index, ids: Ids) -> Batch:
        places, ids = places[: len(ids)], ids[: len(places)]
        self.last[places] = ids
        self.tries[places] = tries = self.tries[places] + 1
        if max(tries.tolist(), default=0) > MOST_TRIES:
            self.is_open[places[tries > MOST_TRIES]] = False
        self.places.update(zip(ids.tolist(), places.tolist(), strict=True))
        return Batch(self.points.take(places, 0))

    def fill(self, rows: Rows) -> None:
        found = [self.places.pop(i, -1) for i in rows.ids.tolist()]
        places = np.array(found, np.intp)
        if -1 in found:
            rows, places = rows.take(places >= 0), places[places >= 0]
        if not len(places):
            return
        # The number of constraints shows only with the first result.
        if self.outputs.shape[1] != (width := 1 + rows.constraints.shape[1]):
            self.outputs = np.full((len(self.points), width), np.nan)
        self.points[places], self.is_open[places] = rows.population.points, False
        self.outputs[:, 0][places] = rows.population.values
        if width > 1:
            self.outputs[places, 1:] = rows.constraints

    def replace(self, places: Index, points: Array) -> None:
        self.points[places], self.outputs[places] = points, np.nan
        self.is_open[places], self.tries[places] = True, 0
        self.places = {i: place for i, place in self.places.items() if self.tries[place]}
