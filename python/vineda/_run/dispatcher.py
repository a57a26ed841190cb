"""Drives an `Optimizer` for `minimize`: ask, send the points to the evaluator, tell."""

import logging
from collections.abc import Sequence
from itertools import count

import numpy as np

from vineda._archive.rows import LOCAL
from vineda._evaluation.evaluator import Evaluator, Outcome
from vineda._problem.outputs import listed
from vineda._problem.results import Evaluated, moved
from vineda._run.optimizer import Optimizer
from vineda._support.checks import Array

# A run stops if its first evaluations, these many, all fail.
FIRST_FAILURES = 25


class Dispatcher:
    def __init__(self, optimizer: Optimizer, evaluator: Evaluator) -> None:
        self._optimizer, self._evaluator, self._file = optimizer, evaluator, optimizer._file
        self._state, self._archive = optimizer._state, optimizer._state.archive
        # What was pending when the checkpoint was saved goes first.
        self._unsent = self._archive.awaited.numbers
        # The points that are with the evaluator, by a key of its own, and results from a journal.
        self._out: dict[int, Array] = {}
        self._keys, self._recalled = count(), list[Outcome]()
        if self._state.local_search:
            self._state.local_search.connection = self._state.filter, self._evaluate_aside

    def generation(self, size: int | None) -> None:
        """Evaluates one batch whole, so that the run does not depend on the workers."""
        self._use_reserve()
        if self._optimizer.stop:
            return
        if len(points := self._next(size)):
            self._tell(self._evaluate(points))
        elif not self._optimizer.stop:
            raise ValueError("the method asks for no points; its batch must be at least 1")

    def arrivals(self) -> None:
        """Gives each free worker a point, and tells the first results to come back."""
        self._use_reserve()
        left = self._state.context.remaining - self._optimizer._held_back
        free = (
            0 if self._optimizer.stop else min(max(self._evaluator.slots, 1), left) - len(self._out)
        )
        if free > 0:
            points = self._next(free)
            self._submit(points, keys := [next(self._keys) for _ in points])
            self._out.update(zip(keys, points, strict=True))
        if self._out:
            self._tell(self._arrived())

    def conclude(self) -> None:
        """Lets the optimizer evaluate points outside the search, within the budget."""
        if self._optimizer.stop not in ("callback", "max_time", "failed", "diverged"):
            self._optimizer._conclude(self._residuals_at)

    def _use_reserve(self) -> None:
        optimizer = self._optimizer
        if optimizer._held_back and self._state.context.remaining <= optimizer._held_back:
            self.conclude()
            optimizer._held_back = optimizer._reserve
            optimizer._review()

    def _residuals_at(self, points: Array) -> Array | None:
        """NaN where there are none, and None if the budget is short of these points."""
        state, archive = self._state, self._archive
        numbers = state.setup.domain.variables.numbers(points)
        sent = np.flatnonzero(~state.filter.bars(numbers))
        if len(sent) + len(self._out) > state.context.remaining:
            return None
        while self._out:
            self._optimizer._record(self._arrived())
        told = Evaluated(numbers[:0], np.empty(0))
        with self._optimizer._saving():
            if len(sent):
                archive.expect(archive.issue(len(sent)), LOCAL, numbers[sent], points[sent])
                self._optimizer._record(told := self._evaluate(numbers[sent]))
        return archive.residuals(
            {sent.item(k): one for k, one in told.outputs.items()}, len(points)
        )

    def _arrived(self) -> Evaluated:
        found, values, errors = self._collect(self._out)
        points = np.array([self._out.pop(key) for key in found])
        return Evaluated.of(points, values, moved(errors, found))

    def _next(self, n: int | None) -> Array:
        if not len(self._unsent):
            return np.asarray(self._optimizer.ask(n))
        points, self._unsent = np.split(
            self._unsent, [min(n or 2**62, self._state.context.remaining)]
        )
        return points

    def _submit(self, points: Array, keys: Sequence[int]) -> None:
        if self._file and (known := self._file.recalled(points, keys)).tickets:
            self._recalled.append(known)
            is_new = ~np.isin(keys, known.tickets)
            points, keys = points[is_new], np.array(keys)[is_new].tolist()
        if len(keys):
            self._evaluator.submit(points, keys)

    def _collect(self, points: Array | dict[int, Array]) -> Outcome:
        """Each result goes to the journal and the log at once."""
        if self._recalled:
            return self._recalled.pop()
        keys, values, errors = outcome = self._evaluator.collect()
        if self._file or self._optimizer._log:
            numbers = np.array([points[key] for key in keys])
            told = Evaluated.of(numbers, values, moved(errors, keys))
            self._optimizer._check_results(told)
            if self._file:
                self._file.note(told)
            self._optimizer._write_log(told)
        return outcome

    def _evaluate(self, points: Array) -> Evaluated:
        """The results in the order of the points. An exception loses none that came before it."""
        self._submit(points, range(len(points)))
        outcomes: list[Outcome] = []
        errors: dict[int, str] = {}
        found = 0
        try:
            while found < len(points) and not (errors and self._is_hopeless(found, errors)):
                outcomes.append(outcome := self._collect(points))
                found += len(outcome.tickets)
                errors.update(outcome.errors)
        except BaseException:
            if outcomes:
                self._optimizer._record(_in_order(points, outcomes))
            raise
        return _in_order(points, outcomes)

    def _evaluate_aside(self, points: Array) -> Array:
        """For a local search, within a generation."""
        self._optimizer._record(told := self._evaluate(points))
        return self._state.setup.sign * told.values

    def _is_hopeless(self, found: int, errors: dict[int, str]) -> bool:
        """Waits for the first points, whichever worker has them."""
        if len(errors) < found or self._archive.nfail < self._archive.nfev:
            return False
        return all(k in errors for k in range(max(FIRST_FAILURES - self._archive.nfev, 1)))

    def _tell(self, told: Evaluated) -> None:
        optimizer, archive, errors = self._optimizer, self._archive, told.errors
        if errors and not archive.nfail:
            logging.getLogger("vineda").warning("An evaluation failed with %s", errors[min(errors)])
        optimizer.tell(told.numbers, told)
        # Failures may simply come back sooner than the values that are still out.
        if archive.nfail == archive.nfev >= max(FIRST_FAILURES, 2 * len(self._out)):
            optimizer._stop = optimizer.stop or "failed"
        if self._file and not (len(self._unsent) or self._recalled) and self._file.unclaimed:
            optimizer._adopt(self._file.take_unclaimed())


def _in_order(points: Array, outcomes: list[Outcome]) -> Evaluated:
    """The results of those points that have any. A point's ticket is its place."""
    if len(outcomes) == 1 and outcomes[0].tickets == range(len(points)):
        return Evaluated.of(points, outcomes[0].values, outcomes[0].errors)
    found = [ticket for outcome in outcomes for ticket in outcome.tickets]
    values = [value for outcome in outcomes for value in listed(outcome.values)]
    errors = {k: text for outcome in outcomes for k, text in outcome.errors.items()}
    told = Evaluated.of(points[found], values, moved(errors, found))
    return told.take(np.argsort(found).tolist())
