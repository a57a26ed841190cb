"""A few evaluations that a study keeps, to tell later whether a problem is still the same."""

import json
from typing import Any, NamedTuple, Self

import numpy as np

from vineda._problem.outputs import Outputs
from vineda._run.result import Result
from vineda._storage.agreement import still_agrees
from vineda._support.checks import Array
from vineda.experiments._problem import Problem


class Witnesses(NamedTuple):
    """Points as rows of numbers, with the values of the objective and the constraints there."""

    points: list[list[float]]
    values: list[Any]
    constraints: list[list[float]] | None
    noisy: bool

    @classmethod
    def of(cls, result: Result, problem: Problem) -> Self:
        """From the start to the best point, so that a change shows both far off and close by."""
        rows = result._rows.references()
        constraints = rows.constraints.tolist() if rows.constraints.size else None
        values = problem._domain.reader.compared(result._sign * rows.values, rows.outputs)
        return cls(rows.numbers.tolist(), values.tolist(), constraints, result.noisy)

    @classmethod
    def read(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def text(self) -> str:
        return json.dumps(self._asdict())

    def joined(self, other: Self) -> Self:
        """With another shard's last point, so that a change between the shards shows."""
        is_alike = (self.constraints is None) == (other.constraints is None)
        if not (is_alike and other.points) or other.points[-1] in self.points:
            return self
        return self._replace(
            points=[*self.points, other.points[-1]],
            values=[*self.values, other.values[-1]],
            constraints=other.constraints and [*(self.constraints or []), other.constraints[-1]],
            noisy=self.noisy or other.noisy,
        )

    def objection(self, problem: Problem) -> str | None:
        """What the problem no longer agrees with."""
        points, errors = np.array(self.points), list[str]()
        if not len(points):
            return None
        if self.constraints and not still_agrees(
            self.constraints,
            lambda: _constraints(problem, points) or [],
            self.noisy and bool(problem.limits),
        ):
            return "the constraints give other values at stored points"
        if still_agrees(self.values, lambda: _values(problem, points, errors), self.noisy):
            return None
        if errors:
            return f"fun now fails at a stored point, with {errors[0]}"
        return "fun gives other values at stored points"

    def renewed(self, problem: Problem) -> Self:
        """The same points, with today's values."""
        points = np.array(self.points)
        if not len(points) or not np.isfinite(values := _values(problem, points, [])).all():
            return self
        return self._replace(values=values, constraints=_constraints(problem, points))


def _constraints(problem: Problem, points: Array) -> list[list[float]] | None:
    constraints, outputs = problem._domain.constraints, list[Outputs | None]()
    if problem.limits:
        with problem._evaluating("skip") as evaluate:
            outputs = evaluate(points).all_outputs
    return constraints.values(points, outputs).tolist() if constraints else None


def _values(problem: Problem, points: Array, errors: list[str]) -> list[Any]:
    with problem._evaluating("skip") as evaluate:
        told = evaluate(points)
    errors.extend(told.errors.values())
    return list(problem._domain.reader.compared(told.values, told.outputs).tolist())
