"""Conditional parameters. A branch is a set of parameters that a trial has.

The optimiser searches the best trial's branch. It would judge another by parameters that nobody
has tuned, so side trials tune those, by random steps from each branch's own best trial.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution
from optuna.trial import FrozenTrial, TrialState

from vineda.optuna._space import Space, to_param, to_value

# One trial in this many may be a side trial.
SIDE_PERIOD = 3
# A step's standard deviation is log-uniform between these shares of the range.
STEP_SHARES = (0.01, 0.5)


def ranked(trials: Sequence[FrozenTrial], sense: str) -> list[FrozenTrial]:
    """The complete trials, best first."""
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    return sorted(complete, key=lambda trial: trial.values[0], reverse=sense == "max")


def side_trial(
    space: Space,
    trials: Sequence[FrozenTrial],
    ranking: list[FrozenTrial],
    rng: np.random.Generator,
) -> dict[str, Any] | None:
    """An option that no trial has had, or else a step in another branch, if there is one."""
    best = ranking[0].params
    leaders = {frozenset(trial.params): trial.params for trial in reversed(ranking)}
    for params in (best, *leaders.values()):
        for name, of in space.items():
            if name in params and isinstance(of, CategoricalDistribution):
                tried = {to_value(t.params[name], of) for t in trials if name in t.params}
                if untried := sorted(set(range(len(of.choices))) - tried):
                    return {**params, name: of.choices[rng.choice(untried)]}
    if not (others := [params for params in leaders.values() if params.keys() != best.keys()]):
        return None
    params = dict(others[rng.integers(len(others))])
    share, borrows = np.exp(rng.uniform(*np.log(STEP_SHARES))), rng.random() < 0.5
    for name, of in space.items():
        # A shared integer or choice may be what selects the branch.
        if name in params and name not in best:
            params[name] = _stepped(params[name], of, share, rng)
        elif name in params and isinstance(of, FloatDistribution) and borrows:
            params[name] = best[name]
    return params


def _stepped(param: Any, of: Any, share: float, rng: np.random.Generator) -> Any:
    if isinstance(of, CategoricalDistribution):
        return of.choices[rng.integers(len(of.choices))] if rng.random() < share else param
    step = share * rng.normal()
    moved = param * (of.high / of.low) ** step if of.log else param + step * (of.high - of.low)
    return to_param(to_value(moved, of), of)
