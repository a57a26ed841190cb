"""Gives the user's ``local_search`` its way to evaluate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vineda._archive.population import Population
from vineda._archive.rows import LOCAL
from vineda._problem.results import Evaluated
from vineda._run.filter import Filter
from vineda._search.methods import LocalSearch
from vineda._search.proposer import drawn
from vineda._support import checks
from vineda._support.checks import Array


class _OutOfBudget(Exception):
    """Ends a local search that asks for more evaluations than are left."""


@dataclass
class LocalSearchPart:
    """The step between evaluation and replacement. `minimize` connects it before the first."""

    search: LocalSearch
    # The run's filter, and a function that evaluates pending rows at once and records them.
    connection: tuple[Filter, Callable[[Array], Array]] | None = None
    latest: Population | None = None

    def __call__(self, new: Population) -> Population:
        if not self.connection:
            return new
        gate, space = self.connection[0], self.connection[0].context.domain.space
        # The filter's answers for barred points are not the user's to improve.
        is_barred = (
            (new.values == np.inf) & (new.violations > 0) & gate.context.domain.constraints.has_kept
        )
        if is_barred.all():
            return new
        try:
            points, values = self.search(*new.take(~is_barred)[:2], self._evaluate)
        except _OutOfBudget:
            return new
        values = checks.floats("the values of local_search", values).ravel()
        points = space.repair(drawn("local_search", points, len(values), space.dim))
        numbers = gate.context.domain.variables.numbers(points)
        self.latest = gate.judged(points, values, _as_evaluated(gate, numbers, values))[0].ranked()
        return self.latest.merged(new.take(is_barred))

    def _evaluate(self, trials: Array) -> Array:
        assert self.connection
        (gate, evaluate), context = self.connection, self.connection[0].context
        archive, space = context.archive, context.domain.space
        points = np.atleast_2d(checks.floats("the points of local_search", trials))
        points = space.repair(drawn("local_search", points, len(points), space.dim))
        numbers, values = context.domain.variables.numbers(points), np.full(len(points), np.inf)
        allowed, found = np.flatnonzero(~gate.bars(numbers)), values[:0]
        if len(sent := allowed[: context.remaining]):
            archive.expect(archive.issue(len(sent)), LOCAL, numbers[sent], points[sent])
            found = evaluate(numbers[sent])
        if len(found) < len(allowed):
            raise _OutOfBudget
        values[allowed] = found
        return values


def _as_evaluated(gate: Filter, numbers: Array, values: Array) -> Evaluated:
    """Limited outputs are known only at points that have been evaluated."""
    rows = gate.context.archive.evaluations
    found = map(rows.at, numbers) if gate.context.domain.reader.limited else ()
    return Evaluated(numbers, values, {}, {k: at[-1] for k, at in enumerate(found) if at})
