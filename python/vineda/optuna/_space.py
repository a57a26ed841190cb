"""Optuna's distributions as vineda's variables. Choices and steps are known by their index."""

from collections.abc import Iterable
from typing import Any, TypeAlias

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial

from vineda._problem.kinds import Choice, Integer, Real

Space: TypeAlias = dict[str, BaseDistribution]


def widened(space: Space, trials: Iterable[FrozenTrial]) -> Space:
    """Every parameter that any trial has had, over all the range that it has had."""
    space = dict(space)
    for trial in trials:
        for name, seen in trial.distributions.items():
            if not seen.single():
                space[name] = _hull(space.get(name, seen), seen)
    return dict(sorted(space.items()))


def _hull(old: Any, new: Any) -> Any:
    if old == new or type(old) is not type(new) or isinstance(old, CategoricalDistribution):
        return new
    low, high = min(old.low, new.low), max(old.high, new.high)
    if old.step and not (old.step == new.step and _is_on_grid(new.low, old)):
        return type(old)(low, high, log=old.log)
    return type(old)(low, high, log=old.log, step=old.step)


def _is_on_grid(value: float, of: Any) -> bool:
    steps = (value - of.low) / of.step
    return bool(abs(steps - round(steps)) < 1e-8)


def _has_steps(of: Any) -> bool:
    return of.step != 1 if isinstance(of, IntDistribution) else of.step is not None


def variable(of: Any) -> Real | Integer | Choice:
    if isinstance(of, CategoricalDistribution):
        return Choice(range(len(of.choices)))
    if _has_steps(of):
        return Integer(0, round((of.high - of.low) / of.step))
    return (Real if isinstance(of, FloatDistribution) else Integer)(of.low, of.high, of.log)


def to_param(value: Any, of: Any) -> Any:
    if isinstance(of, CategoricalDistribution):
        return of.choices[value]
    return min(of.low + value * of.step, of.high) if _has_steps(of) else value


def to_value(param: Any, of: Any) -> Any:
    """The variable's value that comes nearest to a parameter's."""
    if isinstance(of, CategoricalDistribution):
        return int(of.to_internal_repr(param))
    inside = min(max(param, of.low), of.high)
    if _has_steps(of):
        return round((inside - of.low) / of.step)
    return round(inside) if isinstance(of, IntDistribution) else inside
