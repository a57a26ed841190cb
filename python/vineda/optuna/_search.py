"""An `Optimizer` that follows a study. The trials are its archive, and it stores nothing else.

For each trial that another process runs, it asks for a point too. If that is the trial's point, as
when a seeded study is reopened, the search goes on as an unbroken one. Otherwise the trial is told
as a result that was not asked for.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from vineda._archive.rows import CALLER, REPEAT
from vineda._problem.objectives import unnamed
from vineda._run.optimizer import Optimizer
from vineda._run.pareto import ParetoOptimizer
from vineda.optuna._layout import Layout, Point, Ranges, constraints_of, label

# Optuna decides when a study ends, so the optimiser must never think that it is done.
ENDLESS = 2**62
# A point that another process has evaluated gets that trial's result, up to so many in a row.
MOST_ANSWERED = 200


class Search:
    def __init__(
        self,
        fetch: Callable[[int], FrozenTrial],
        entropy: Any,
        senses: list[str],
        noisy: bool | None,
    ) -> None:
        self._fetch, self._entropy = fetch, entropy
        self._names = ["value"] if len(senses) == 1 else list(map(unnamed, range(len(senses))))
        self._new_optimizer: Callable[..., Optimizer] = (
            partial(Optimizer, sense=senses[0], noisy=noisy)
            if len(senses) == 1
            else partial(ParetoOptimizer, objectives=senses, noisy=noisy)
        )
        self.layout = Layout()
        self._optimizer: Optimizer | None = None
        # The next trial that it has not seen, and each unfinished one's point, if it has one.
        self._unseen, self._open = 0, dict[int, Point]()
        self._finished: list[FrozenTrial] = []
        # For its own trials, the parameters that the sampler has been asked for.
        self.sampled: dict[int, set[str]] = {}
        # Whether every other trial so far has had the point that it asked for.
        self._is_in_step = True
        self._results: dict[bytes, dict[str, float]] = {}

    def point(self, trial: FrozenTrial) -> Point:
        """Empty where the space is unknown or used up, and for an enqueued trial."""
        if trial.number not in self.sampled:
            self.sampled[trial.number] = set()
            for number in range(self._unseen, trial.number + 1):
                if self._is_in_step or number == trial.number:
                    self._settle(number)
                self._open[number] = self._point_for(
                    trial if number == trial.number else self._fetch(number)
                )
            self._unseen = max(self._unseen, trial.number + 1)
        return self._open.get(trial.number, {})

    def _point_for(self, trial: FrozenTrial) -> Point:
        optimizer, is_own = self._optimizer, trial.number in self.sampled
        if not optimizer or "fixed_params" in trial.system_attrs:
            return {}
        if not (is_own or self._is_in_step):
            if trial.state.is_finished():
                return {}
            if running := self.layout.point(trial, {}, None):
                archive, numbers = optimizer._state.archive, self._numbers(running)
                archive.expect(
                    archive.issue(1), CALLER, numbers, optimizer._variables.coordinates(numbers)
                )
                return running
        for _ in range(MOST_ANSWERED):
            if not (points := optimizer.ask(1)):
                return {}
            pending = optimizer._state.archive.pending
            is_running = (pending.numbers == pending.numbers[-1]).all(axis=1) & (
                pending.proposers == CALLER
            )
            known = self._results.get(pending.numbers[-1].tobytes())
            if pending.proposers[-1] == REPEAT or not (known or is_running.any()):
                break
            if known:
                optimizer.tell(points, [known])
        return dict(points[0])

    def _settle(self, number: int) -> None:
        """Tells the trials that have finished, or starts anew if they change the space."""
        trials = [t for t in map(self._fetch, self._open) if t.state.is_finished()]
        asked = {trial.number: self._open.pop(trial.number) for trial in trials}
        must_change = False
        for trial in trials:
            point, is_own = asked[trial.number], trial.number in self.sampled
            names = [name for name in trial.params if label(name) in point]
            if not is_own and not all(self.layout.gave(point, trial, name) for name in names):
                self._is_in_step, asked[trial.number] = False, {}
            must_change |= self.layout.learn(trial, self._ranges(trial), _is_complete(trial))
        self._finished += trials
        if must_change and self.layout.ranges:
            self._begin(number)
        elif self._optimizer:
            self._tell(self._optimizer, trials, asked)

    def _begin(self, number: int) -> None:
        self.layout.infer_conditions(list(filter(_is_complete, self._finished)))
        seed = np.random.SeedSequence(self._entropy, spawn_key=[number])
        limits = {f"limit {name}": (None, 0.0) for name in self.layout.constraints}
        self._optimizer = self._new_optimizer(
            self.layout.bounds(), seed=seed, limits=limits, max_generations=ENDLESS
        )
        # The points of running trials belong to the old space.
        self._open, self._results = {number: {} for number in self._open}, {}
        self._tell(self._optimizer, self._finished, {})

    def _tell(
        self, optimizer: Optimizer, trials: list[FrozenTrial], asked: dict[int, Point]
    ) -> None:
        variables, points, results = optimizer._variables, [], []
        defaults = variables.without_options().values(variables.placeholders)
        for trial in trials:
            own = asked.get(trial.number, {})
            if point := self.layout.point(
                trial, own, defaults if own or _is_complete(trial) else None
            ):
                # A pruned trial's last value is not comparable with a full one's, so it ranks last.
                values = trial.values if _is_complete(trial) else [math.nan] * len(self._names)
                result = dict(zip(self._names, values, strict=True))
                levels = constraints_of(trial)
                result |= {
                    f"limit {name}": levels.get(name, 0.0) for name in self.layout.constraints
                }
                points.append(point)
                results.append(result)
                if not (self._is_in_step or trial.number in self.sampled):
                    self._results[self._numbers(point).tobytes()] = result
        if points:
            optimizer.tell(points, results)

    def _ranges(self, trial: FrozenTrial) -> Ranges:
        """A parameter that another sampler has fixed has that one value as its range."""
        ranges: dict[str, Any] = dict(trial.distributions)
        if trial.number in self.sampled and "fixed_params" not in trial.system_attrs:
            for name in ranges.keys() - self.sampled[trial.number]:
                param, of = trial.params[name], ranges[name]
                is_choice = isinstance(of, CategoricalDistribution)
                ranges[name] = (
                    CategoricalDistribution([param]) if is_choice else type(of)(param, param)
                )
        return ranges

    def _numbers(self, point: Point) -> Any:
        assert self._optimizer
        return self._optimizer._variables.read("a trial", point)


def _is_complete(trial: FrozenTrial) -> bool:
    return trial.state == TrialState.COMPLETE
