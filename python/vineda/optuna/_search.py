"""An `Optimizer` that follows an Optuna study, and the form in which the study stores it."""

import base64
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from optuna.distributions import distribution_to_json, json_to_distribution
from optuna.trial import FrozenTrial, TrialState

from vineda._run.optimizer import Optimizer
from vineda._run.saved_state import dump, restore
from vineda._search.methods import METHODS
from vineda._storage.recipe import differences, recipe
from vineda.optuna._space import Space, to_param, to_value, variable

# Optuna decides when a study ends, so the optimiser must never think that it is done.
ENDLESS = 2**62
RECIPE = recipe(METHODS["auto"])


@dataclass
class Search:
    space: Space
    sense: str
    noisy: bool | None
    optimizer: Optimizer
    # Trials from this number on have not been seen. Those below it that still run are listed,
    # with the point that each was given, if any.
    unseen: int = 0
    running: dict[int, dict[str, Any] | None] = field(default_factory=dict)

    @classmethod
    def begin(cls, space: Space, sense: str, noisy: bool | None, seed: Any) -> Self:
        bounds = {name: variable(of) for name, of in space.items()}
        optimizer = Optimizer(bounds, seed=seed, sense=sense, noisy=noisy, max_evals=ENDLESS)
        return cls(space, sense, noisy, optimizer)

    def catch_up(self, trials: Sequence[FrozenTrial]) -> None:
        """Tell the optimiser the trials that have finished since the last call."""
        points, values = [], []
        for number in range(self.unseen, len(trials)):
            self.running.setdefault(number, None)
        self.unseen = max(self.unseen, len(trials))
        known = [trials[number] for number in self.running if number < len(trials)]
        for trial in [trial for trial in known if trial.state.is_finished()]:
            point = self.running.pop(trial.number)
            # A pruned trial's last value is not comparable with a full one's, so it ranks last.
            is_complete = trial.state == TrialState.COMPLETE
            if point is None or "fixed_params" in trial.system_attrs:
                point = self._point_of(trial) if is_complete else None
            if point is not None:
                points.append(point)
                values.append(trial.values[0] if is_complete else math.nan)
        if points:
            self.optimizer.tell(points, values)

    def ask(self, number: int) -> dict[str, Any]:
        """A trial's parameters, or none if every point of a grid has been tried."""
        if not (points := self.optimizer.ask(1)):
            return {}
        self.running[number] = points[0]
        return {name: to_param(points[0][name], of) for name, of in self.space.items()}

    def _point_of(self, trial: FrozenTrial) -> dict[str, Any]:
        """For a trial that it did not choose. A parameter that the trial lacks had no effect."""
        rng, point = np.random.default_rng(trial.number), {}
        for name, of in self.space.items():
            limits: Any = variable(of)
            if name in trial.params:
                point[name] = to_value(trial.params[name], of)
            elif hasattr(limits, "options"):
                point[name] = int(rng.choice(limits.options))
            else:
                point[name] = to_value(rng.uniform(of.low, of.high), of)  # type: ignore[attr-defined]
        return point

    def dumps(self) -> str:
        content = {
            "space": {name: distribution_to_json(of) for name, of in self.space.items()},
            "settings": [self.sense, self.noisy, RECIPE],
            "trials": [self.unseen, list(self.running.items())],
            "state": dump(self.optimizer._state),
        }
        return base64.b64encode(zlib.compress(json.dumps(content).encode(), 1)).decode()

    @classmethod
    def loads(cls, text: str) -> Self | None:
        """None for the state of another release's default. The trials then start a new search."""
        try:
            content = json.loads(zlib.decompress(base64.b64decode(text)))
            (sense, noisy, method), (unseen, running) = content["settings"], content["trials"]
            if differences(method, RECIPE):
                return None
            space = {name: json_to_distribution(of) for name, of in content["space"].items()}
            search = cls.begin(space, sense, noisy, 0)
            restore(search.optimizer._state, [content["state"]])
        except (ValueError, TypeError, LookupError, zlib.error):
            return None
        search.unseen, search.running = unseen, dict(running)
        return search
