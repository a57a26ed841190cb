"""Confirms a minimum that its Hessian cannot, as with a variable that has no effect."""

from dataclasses import dataclass, replace

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import Ids, Rows
from vineda._search.local.requests import Requests
from vineda._search.local.sqp.sqp import SQP, converge
from vineda._search.strategy import Batch, Report, Snapshot, Strategy
from vineda._support.checks import Array

# The further descents start between these many scales away in every variable.
NEAREST, FURTHEST = 0.25, 0.5


@dataclass(eq=False)
class Agreement(Strategy):
    """A descent, and if it stalls at a stationary best point, two more from opposite sides.

    Along a valley of equal minima, all three reach one value. At a kink, on a slope too gentle for
    differences or on the step of a staircase they do not. On a plateau they would, so first each
    variable that has no effect nearby must have none across the first box either.
    """

    descent: SQP
    report: Report
    # The stationary point, and the offsets of the starts that are left.
    candidate: Population | None = None
    offsets: Array | None = None
    # Points that differ from it in one variable, and whether those are the far ones.
    probes: Requests | None = None
    is_far: bool = False
    ending: str | None = None

    is_descent = True

    @classmethod
    def of(cls, descent: SQP) -> "Agreement":
        return cls(descent, descent.report)

    def go_on_from(self, row: Rows) -> None:
        self.descent.go_on_from(row)

    def batch(self) -> int:
        if self.probes:
            return len(self.probes.due(self.descent.task.context.archive)) or 1
        return self.descent.batch()

    def ask(self, ids: Ids, rng: np.random.Generator) -> Batch | None:
        if not self.probes:
            return self.descent.ask(ids, rng)
        places = self.probes.due(self.descent.task.context.archive)
        return self.probes.send(places, ids) if len(places) else None

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        descent, report = self.descent, self.report
        if self.probes and self.candidate:
            self.probes.fill(rows)
            return (
                self._probed(self.probes, self.candidate, rng) if self.probes.is_complete else None
            )
        descent.tell(rows, rng)
        if not (descent.ending or self.candidate) or not len(descent.outputs) or self.ending:
            return
        best = descent.task.context.archive.best
        here = Population(descent.point[None], descent.outputs[:1], np.zeros(1))
        if not descent.is_feasible:
            self.ending = "stalled" if self.candidate and descent.ending else None
            return
        if self.candidate and report.precision.beats(here, self.candidate):
            self.candidate = None
        if not self.candidate:
            is_best = report.precision.are_same(here, best) and not descent.has_met_cliff
            if descent.ending == "stalled" and descent.is_stationary and is_best:
                frame, (down, up) = descent.frame, descent.frame.room(descent.point)
                steps = np.diag(np.where(up > -down, NEAREST, -NEAREST))
                self.candidate, self.is_far = here, False
                self.probes = Requests.of(frame.moved(descent.point, steps), len(descent.outputs))
        elif report.precision.are_same(here, self.candidate):
            self._start_next(self.candidate)
        elif descent.ending:
            self.ending, report.population = "stalled", self.candidate

    def verdict(self) -> str | None:
        return self.ending or (None if self.probes else self.descent.ending)

    def shape(self) -> Array | None:
        return self.descent.shape()

    def snapshot(self) -> Snapshot:
        return self.descent.snapshot()

    def _probed(self, probes: Requests, candidate: Population, rng: np.random.Generator) -> None:
        frame, are_same, self.probes = self.descent.frame, self.report.precision.are_same, None
        is_level = [
            are_same(candidate._replace(values=row[:1]), candidate) for row in probes.outputs
        ]
        if self.is_far and not all(is_level):
            self.ending = "stalled"
        elif not self.is_far and any(is_level) and not self.report.precision.ftol:
            box, unfelt = frame.domain.likely, np.repeat(frame.reals[is_level], 3)
            points, shares = (
                candidate.points.repeat(len(unfelt), axis=0),
                np.resize([0, 0.5, 1], len(unfelt)),
            )
            points[np.arange(len(unfelt)), unfelt] = (
                box.init_lower[unfelt] + shares * box.width[unfelt]
            )
            self.probes = Requests.of(frame.domain.space.repair(points), probes.outputs.shape[1])
            self.is_far = True
        else:
            offset = rng.uniform(NEAREST, FURTHEST, len(frame.scale))
            offset *= rng.choice([-1, 1], len(offset))
            self.offsets = np.array([offset, -offset])
            self._start_next(candidate)

    def _start_next(self, candidate: Population) -> None:
        assert self.offsets is not None
        task, frame = self.descent.task, self.descent.frame
        if not len(self.offsets):
            self.ending, self.report.population = "converged", candidate
            return converge(task, self.report, candidate)
        start, self.offsets = (
            frame.moved(candidate.points[0], self.offsets[:1])[0],
            self.offsets[1:],
        )
        self.descent = SQP.within(frame, replace(task, start=candidate), self.report, start)
