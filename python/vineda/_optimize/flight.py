"""The points that `minimize` has out with the evaluator."""

import logging
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from vineda._evaluation.evaluator import Evaluator, Outcome
from vineda._optimize.checkpoint import Checkpoint
from vineda._optimize.optimizer import Optimizer
from vineda._optimize.parts.learning import drawn
from vineda._optimize.population import FOREIGN, Tickets, Told
from vineda._support import checks
from vineda._support.checks import Array

# Gets what fun got, its value, and its error's text if it failed.
OnEvaluated: TypeAlias = Callable[[Any, float, str | None], object]
# A run stops if its first evaluations, these many, all fail.
FIRST_FAILURES = 25


class _OutOfBudget(Exception):
    """Ends a local search that asks for more evaluations than are left."""


class Flight:
    def __init__(
        self,
        optimizer: Optimizer,
        evaluator: Evaluator,
        checkpoint: Checkpoint | None,
        on_evaluated: OnEvaluated | None,
    ) -> None:
        self._optimizer, self._evaluator, self._run = optimizer, evaluator, optimizer._run
        self._checkpoint, self._on_evaluated = checkpoint, on_evaluated
        self._variables = self._run.domain.variables
        # What is out when results are taken as they come, and the values that a journal has.
        self.out: dict[int, Array] = {}
        self._ready: list[Outcome] = []
        self._unsent = checkpoint.in_flight if checkpoint else {}

    def generation(self) -> Told | None:
        """Evaluates one batch whole, so that the run does not depend on the workers."""
        tickets, points = self._next(None)
        if not len(points):
            return None
        told = self._evaluated(tickets, points)[0]
        return self._improved(told) if self._run.method.local_search else told

    def arrivals(self) -> Told | None:
        """Gives each free worker a point, and returns the first results to come back."""
        free = min(max(self._evaluator.slots, 1), self._run.remaining) - len(self.out)
        if free > 0:
            tickets, points = self._next(free)
            self.out.update(zip(tickets.tolist(), points, strict=True))
            self._submit(tickets, points)
        if not self.out:
            return None
        outcome = self._collect(self.out.__getitem__)
        points = np.array([self.out.pop(ticket) for ticket in outcome.tickets])
        return self._book(
            np.array(outcome.tickets), points, np.array(outcome.values), outcome.errors
        )

    def _next(self, n: int | None) -> tuple[Tickets, Array]:
        """What was out when a checkpoint was saved goes first."""
        if not self._unsent:
            return self._optimizer._ask(n)
        tickets = sorted(self._unsent)[: n or self._run.remaining]
        return np.array(tickets), np.array([self._unsent.pop(ticket) for ticket in tickets])

    def _submit(self, tickets: Tickets, points: Array) -> None:
        numbers = self._variables.numbers(points)
        if self._checkpoint and (known := self._checkpoint.recalled(tickets, numbers)).tickets:
            self._ready.append(known)
            is_new = ~np.isin(tickets, known.tickets)
            tickets, numbers = tickets[is_new], numbers[is_new]
        if len(tickets):
            self._evaluator.submit(numbers, tickets.tolist())

    def _collect(self, point_of: Callable[[int], Array]) -> Outcome:
        if self._ready:
            return self._ready.pop()
        outcome = self._evaluator.collect()
        if self._checkpoint or self._on_evaluated:
            for ticket, value in zip(outcome.tickets, outcome.values, strict=True):
                numbers, error = (
                    self._variables.numbers(point_of(ticket)),
                    outcome.errors.get(ticket),
                )
                if self._checkpoint:
                    self._checkpoint.note(ticket, numbers, value, error)
                if self._on_evaluated:
                    self._on_evaluated(self._variables.values(numbers.copy()), value, error)
        return outcome

    def _evaluated(self, tickets: Tickets, points: Array) -> tuple[Told, Array]:
        """The tickets rise. An exception loses none of the values that came before it."""
        self._submit(tickets, points)
        found: list[int] = []
        errors: dict[int, str] = {}
        values: list[float] = []

        def rows(found: Any) -> Any:
            return tickets.searchsorted(found)

        def booked() -> tuple[Told, Array]:
            if found == tickets.tolist():
                return self._book(tickets, points, array := np.array(values), errors), array
            places = rows(found)
            kept, array = np.sort(places), np.array(values)[places.argsort()]
            return self._book(tickets[kept], points[kept], array, errors), array

        try:
            while len(found) < len(tickets) and not self._is_hopeless(tickets, errors):
                outcome = self._collect(lambda ticket: points[rows(ticket)])
                found += outcome.tickets
                values += outcome.values
                errors.update(outcome.errors)
        except BaseException:
            if found:
                booked()
            raise
        return booked()

    def _is_hopeless(self, tickets: Tickets, errors: dict[int, str]) -> bool:
        run = self._run
        if not errors or run.nfail < run.nfev:
            return False
        first = tickets[: max(FIRST_FAILURES - run.nfev, 1)]
        is_long = run.nfev + len(first) >= FIRST_FAILURES
        return is_long and all(ticket in errors for ticket in first.tolist())

    def _book(self, tickets: Tickets, points: Array, values: Array, errors: dict[int, str]) -> Told:
        run, told = self._run, self._optimizer._book(tickets, points, values)
        if errors and not run.nfail:
            run.error = errors[min(errors)]
            logging.getLogger("vineda").warning("An evaluation failed with %s", run.error)
        run.nfail += len(errors)
        # Failures may simply come back sooner than the values that are still out.
        if run.nfail == run.nfev >= max(FIRST_FAILURES, 2 * len(self.out)):
            run.ending = "failed"
        if self._checkpoint:
            self._checkpoint.witness(told)
        return told

    def _improved(self, told: Told) -> Told:
        run, sign, screen = self._run, self._optimizer._sign, self._optimizer._progress.screen
        space = run.domain.space

        def counted(trials: Array) -> Array:
            rows = np.atleast_2d(checks.floats("the points of local_search", trials))
            rows = space.repair(drawn("local_search", rows, len(rows), space.dim))
            values, kept = np.full(len(rows), np.inf), np.flatnonzero(screen.allows(rows))
            if len(allowed := kept[: run.remaining]):
                found = self._evaluated(run.issue(len(allowed)), rows[allowed])[1]
                values[allowed[: len(found)]] = sign * found
            if len(allowed) < len(kept) or run.ending:
                raise _OutOfBudget
            return values

        assert run.method.local_search
        try:
            new = told.population
            points, values = run.method.local_search(new.points.copy(), new.values.copy(), counted)
        except _OutOfBudget:
            return told
        values = checks.floats("the values of local_search", values).ravel()
        points = space.repair(drawn("local_search", points, len(values), space.dim))
        return screen.rank(np.full(len(values), FOREIGN), points, values)
