"""Optuna's distributions as vineda's variables. Choices and steps are known by their index."""

import math
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution

from vineda._problem.kinds import LARGEST_INTEGER, Choice, Integer, Real, When


def levels(of: Any) -> range | None:
    """The variable's values, if they are whole numbers."""
    if isinstance(of, CategoricalDistribution):
        return range(len(of.choices))
    if of.step is None or max(abs(of.low), abs(of.high)) / min(of.step, 1) > LARGEST_INTEGER / 2:
        return None
    return range(of.low, of.high + 1) if of.log else range(round((of.high - of.low) / of.step) + 1)


def variable(of: Any, when: When) -> Real | Integer | Choice:
    if (whole := levels(of)) is None:
        return Real(float(of.low), float(of.high), of.log, when=when)
    if isinstance(of, CategoricalDistribution):
        return Choice(whole, when=when)
    return Integer(whole[0], whole[-1], of.log, when=when)


def to_param(value: Any, of: Any) -> Any:
    if isinstance(of, CategoricalDistribution):
        return of.choices[value]
    return _nearest(value if of.log or levels(of) is None else of.low + value * of.step, of)


def to_value(param: Any, of: Any) -> Any:
    """None if the parameter is not in the distribution."""
    if isinstance(of, CategoricalDistribution):
        return int(of.to_internal_repr(param)) if param in of.choices else None
    if not of.low <= param <= of.high:
        return None
    if levels(of) is None:
        return float(param)
    return round(param if of.log else (param - of.low) / of.step)


def to_share(param: float, of: Any) -> float | None:
    """How far through its range a parameter is."""
    if not of.low <= param <= of.high:
        return None
    low, high, place = (math.log(x) if of.log else x for x in (of.low, of.high, param))
    return (place - low) / (high - low) if high > low else 0.5


def at_share(share: float, of: Any) -> Any:
    inside = of.low * (of.high / of.low) ** share if of.log else of.low + share * (of.high - of.low)
    return _nearest(inside, of)


def _nearest(param: float, of: Any) -> Any:
    if of.step is not None:
        param = of.low + round((param - of.low) / of.step) * of.step
    param = min(max(param, of.low), of.high)
    return int(param) if isinstance(of, IntDistribution) else float(param)
