"""The points that a caller has asked for and not yet told."""

from dataclasses import dataclass, field

import numpy as np

from vineda._optimize.population import FOREIGN, Tickets
from vineda._storage.codec import saved
from vineda._support.checks import Array

# Beyond this many, besides the latest batch, the oldest count as lost.
MOST_PENDING = 4096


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

    def take(self, numbers: Array, coordinates: Array) -> tuple[Tickets, Array]:
        """Each point's ticket and the coordinates that were asked for, or else those given."""
        tickets, coordinates = np.full(len(numbers), FOREIGN), coordinates.copy()
        for k, key in enumerate(map(np.ndarray.tobytes, numbers + 0.0)):
            if waiting := self.points.get(key):
                # Of equal points the latest is of most use, and the others may be lost.
                tickets[k], row = waiting.pop()
                coordinates[k] = np.frombuffer(row)
                if not waiting:
                    del self.points[key]
        return tickets, coordinates
