"""Points whose values a proposer needs before it can go on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vineda._optimize.population import Tickets, Told
from vineda._optimize.run import Run
from vineda._storage.codec import saved
from vineda._support.checks import Array

# A point is asked for again once later ones are back: soon at first, then ever more patiently, as
# it may just be slow. After the last try it counts as failed.
PATIENCE = np.array([0, 1, 1, 1, 1, 1, 4, 8, 16, 32, 64, 128])


@saved
@dataclass(eq=False)
class Requests:
    """``outputs`` has a row for each point: its value, then those of the constraints."""

    points: Array
    outputs: Array
    is_open: NDArray[np.bool_]
    tries: Tickets
    last: Tickets
    rows: dict[int, int]

    @classmethod
    def of(cls, points: Array, width: int) -> "Requests":
        count = len(points)
        outputs, zeros = np.full((count, width), np.nan), np.zeros((2, count), np.int64)
        return cls(points, outputs, np.ones(count, bool), zeros[0], zeros[1], {})

    @property
    def is_complete(self) -> bool:
        return not self.is_open.any()

    def unsent(self) -> Any:
        return (self.is_open & (self.tries == 0)).nonzero()[0]

    def overdue(self, run: Run) -> Any:
        patience = PATIENCE.take(self.tries, mode="clip")
        rows = (self.is_open & (run.returned - self.last >= patience)).nonzero()[0]
        return rows[self.tries[rows].argsort(kind="stable")]

    def send(self, rows: Any, run: Run) -> Array:
        """Returns these points, which will get the run's next tickets."""
        self.last[rows] = tickets = np.arange(run.asked, run.asked + len(rows))
        self.tries[rows] += 1
        self.is_open[rows[self.tries[rows] > len(PATIENCE)]] = False
        self.rows.update(zip(tickets.tolist(), rows.tolist(), strict=True))
        points: Array = self.points[rows]
        return points

    def fill(self, told: Told) -> None:
        found = [
            (k, self.rows.pop(t)) for k, t in enumerate(told.tickets.tolist()) if t in self.rows
        ]
        if found:
            places, rows = np.array(found).T
            self.outputs[rows, 0] = told.population.values[places]
            self.outputs[rows, 1:] = told.constraints[places]
            self.is_open[rows] = False

    def replace(self, rows: Any, points: Array) -> None:
        self.points[rows], self.outputs[rows] = points, np.nan
        self.is_open[rows], self.tries[rows] = True, 0
        self.rows = {ticket: row for ticket, row in self.rows.items() if self.tries[row]}
