"""The points that a caller has asked for and not yet told."""

from dataclasses import dataclass, field

import numpy as np

from vineda._optimize.population import FOREIGN, Tickets
from vineda._storage.codec import saved
from vineda._support.checks import Array

# Beyond this many, besides the latest batch, the oldest count as lost.
MOST_PENDING = 4096
# A point this many scales from a recent pending one is that one, rounded on its way.
ROUNDED, RECENT, MOST_COMPARED = 1e-3, 128, 10**7


@saved
@dataclass
class Pending:
    """Knows a point by its numbers, since the way back to coordinates may round differently."""

    points: dict[bytes, list[tuple[int, bytes]]] = field(default_factory=dict)

    def add(self, tickets: Tickets, numbers: Array, coordinates: Array) -> None:
        while len(self.points) > MOST_PENDING:
            del self.points[next(iter(self.points))]
        for ticket, key, row in zip(tickets.tolist(), numbers + 0.0, coordinates, strict=True):
            waiting = self.points.setdefault(key.tobytes(), [])
            waiting[:] = [*waiting[-MOST_PENDING:], (ticket, row.tobytes())]

    def take(self, numbers: Array, coordinates: Array, scale: Array) -> tuple[Tickets, Array]:
        """Each point's ticket, and its coordinates: those asked for, unless it has changed."""
        tickets, coordinates = np.full(len(numbers), FOREIGN), coordinates.copy()
        for k, key in enumerate(map(np.ndarray.tobytes, numbers + 0.0)):
            if key in self.points:
                tickets[k], row = self._pop(key)
                coordinates[k] = np.frombuffer(row)
        changed = np.flatnonzero(tickets == FOREIGN)
        keys = list(self.points)[-len(changed) - RECENT :] if len(changed) else []
        if 0 < len(keys) * len(changed) * len(scale) <= MOST_COMPARED:
            rows = np.array([np.frombuffer(self.points[key][-1][1]) for key in keys])
            for k in changed.tolist():
                units = np.maximum(scale + abs(coordinates[k]) / 100, 1e-300)
                gaps = (np.minimum(abs(rows - coordinates[k]), units) / units).max(axis=1)
                # Of equally near points, too, the latest is of most use.
                if gaps[j := len(gaps) - 1 - int(gaps[::-1].argmin())] <= ROUNDED:
                    tickets[k] = self._pop(keys[j])[0]
                    rows[j] = rows[j] if keys[j] in self.points else np.inf
        return tickets, coordinates

    def _pop(self, key: bytes) -> tuple[int, bytes]:
        """Of equal points the latest is of most use, and the others may be lost."""
        latest = self.points[key].pop()
        if not self.points[key]:
            del self.points[key]
        return latest
