"""A few evaluations that a study keeps, to tell later whether a problem is still the same."""

import json
from typing import NamedTuple, Self

import numpy as np

from vineda._problem.agreement import changed_function
from vineda._problem.results import Evaluated
from vineda._run.result import Result
from vineda._support.checks import Array
from vineda.experiments._problem import Problem


class References(NamedTuple):
    """Points as rows of numbers, with the values of the objective and the constraints there."""

    points: list[list[float]]
    values: list[float]
    constraints: list[list[float]] | None
    noisy: bool

    @classmethod
    def of(cls, result: Result) -> Self:
        """From the start to the best point, so that a change shows both far off and close by."""
        rows = result._rows.references()
        constraints = rows.constraints.tolist() if rows.constraints.size else None
        values = result._sign * rows.values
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
        if not self.points:
            return None
        errors = list[str]()

        def evaluate(points: Array) -> Evaluated:
            told = _evaluated(problem, points)
            errors.extend(told.errors.values())
            return told

        stored = Evaluated(np.array(self.points), np.array(self.values))
        levels, constraints = np.array(self.constraints or []), problem._domain.constraints
        if not (changed := changed_function(stored, levels, constraints, evaluate, self.noisy)):
            return None
        if errors:
            return f"fun now fails at a stored point, with {errors[0]}"
        subject = "fun gives" if changed == "fun" else "the constraints give"
        return f"{subject} other values at stored points"

    def renewed(self, problem: Problem) -> Self:
        """The same points, with today's values."""
        if not self.points:
            return self
        told, constraints = _evaluated(problem, np.array(self.points)), problem._domain.constraints
        if not np.isfinite(told.values).all():
            return self
        levels = constraints.values(told.numbers, told.all_outputs) if constraints else None
        return self._replace(
            values=told.values.tolist(), constraints=None if levels is None else levels.tolist()
        )


def _evaluated(problem: Problem, points: Array) -> Evaluated:
    with problem._evaluating("skip") as evaluate:
        return evaluate(points)
