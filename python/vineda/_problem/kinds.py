"""The kinds of variable, and how a call's bounds become `Variables`."""

import graphlib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from vineda._problem.labels import index_of, option_index
from vineda._problem.variables import Variables, stepped
from vineda._support import checks
from vineda._support.bounds import read_bounds
from vineda._support.checks import Array
from vineda._support.spelling import suggestion

When: TypeAlias = Mapping[str, Any] | None
# Floats hold every integer up to this.
LARGEST_INTEGER = 2**52


@dataclass(frozen=True)
class Real:
    """A real variable from ``low`` to ``high``. None leaves a side open.

    With ``log=True``, each decade counts the same. With a ``step``, it takes only ``low``,
    ``low + step`` and so on. With ``when={"model": ["forest", "boost"]}``, it exists only if the
    `Choice` or `Integer` of that name has one of those values, and is otherwise not in the dict.

    Examples
    --------
    >>> space = {"rate": vineda.Real(1e-9, 1, log=True)}
    >>> result = vineda.minimize(lambda p: np.log(p["rate"] / 2e-6) ** 2, space, seed=0)
    >>> f"{result.params['rate']:.3g}"
    '2e-06'
    """

    low: float | None
    high: float | None
    log: bool = False
    step: float | None = field(default=None, kw_only=True)
    when: When = field(default=None, kw_only=True, hash=False)


@dataclass(frozen=True)
class Integer:
    """An integer variable from ``low`` to ``high``, both included.

    With ``log=True``, each decade counts the same. ``when`` is as in `Real`.

    Examples
    --------
    >>> vineda.minimize(lambda p: abs(p["n"] - 6.8), {"n": vineda.Integer(1, 9)}, seed=0).params
    {'n': 7}
    """

    low: int | None
    high: int | None
    log: bool = False
    when: When = field(default=None, kw_only=True, hash=False)


@dataclass(frozen=True)
class Choice:
    """A variable that takes one of ``options``, which have no order and may be any objects.

    ``when`` is as in `Real`.

    Examples
    --------
    >>> space = {"word": vineda.Choice(["three", "one", "eleven"])}
    >>> vineda.minimize(lambda p: len(p["word"]), space, seed=0).params
    {'word': 'one'}
    """

    options: Sequence[Any]
    when: When = field(default=None, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        # The checks wait for the variable's name. A set's order differs between processes.
        if isinstance(self.options, set | frozenset):
            object.__setattr__(self, "options", tuple(sorted(self.options, key=repr)))
        elif isinstance(self.options, Iterable) and not isinstance(self.options, str | bytes):
            options = (
                self.options.tolist() if isinstance(self.options, np.ndarray) else self.options
            )
            object.__setattr__(self, "options", tuple(options))


def plain_variables(lower: Array, upper: Array, integrality: object) -> Variables:
    flags = checks.floats("integrality", False if integrality is None else integrality)
    if flags.shape not in ((), lower.shape) or not ((flags == 0) | (flags == 1)).all():
        raise ValueError(
            f"integrality must be one True or False for each of {len(lower)} variables"
        )
    integers = np.flatnonzero(np.broadcast_to(flags, len(lower)))
    return _whole(Variables(lower.copy(), upper.copy(), integers, integers[:0], {}, None))


def named_variables(bounds: Mapping[Any, Any]) -> Variables:
    if not bounds or not all(isinstance(name, str) for name in bounds):
        raise ValueError("bounds must name at least one variable, and the names must be strings")
    kinds = [_kind(f"bounds[{name!r}]", kind) for name, kind in bounds.items()]
    lower, upper, is_integer, is_log = np.array([kind[:4] for kind in kinds]).T
    options = {k: kind[4] for k, kind in enumerate(kinds) if kind[4]}
    indices = np.flatnonzero(is_integer), np.flatnonzero(is_log)
    variables = _whole(Variables(lower.copy(), upper.copy(), *indices, options, tuple(bounds)))
    steps = {
        k: _step(variables, k, kind)
        for k, kind in enumerate(bounds.values())
        if isinstance(kind, Real) and kind.step is not None
    }
    return replace(variables, steps=steps, conditions=_conditions(variables, bounds))


def _step(variables: Variables, k: int, kind: Real) -> float:
    """Also draws the upper limit in to the last step."""
    where, low, high = (
        variables.label("bounds", k),
        variables.lower.item(k),
        variables.upper.item(k),
    )
    step = checks.real(f"step of {where}", kind.step)
    if kind.log or not (0 < step < math.inf and low > -math.inf):
        raise ValueError(
            f"{where} needs a step above 0, a finite lower limit and no log scale; got {kind}"
        )
    if high < math.inf:
        if not (high - low) / step < 1e12:
            raise ValueError(f"{where} has too many steps; leave out step={step}")
        variables.upper[k] = min(
            stepped(low, step, math.floor((high - low) / step + 1e-9)).item(), high
        )
    return step


def _conditions(variables: Variables, bounds: Mapping[str, Any]) -> tuple[Any, ...]:
    names, found = list(bounds), dict[int, list[Any]]()
    for k, kind in enumerate(bounds.values()):
        where, when = f"when of {variables.label('bounds', k)}", getattr(kind, "when", None)
        if when is not None and not isinstance(when, Mapping):
            raise TypeError(f'{where} must be a dict, such as {{"model": "svm"}}; got {when!r}')
        found[k] = []
        for name, wanted in (when or {}).items():
            if name not in names:
                raise ValueError(
                    f"{where} names no variable: {name!r}{suggestion(str(name), names)}"
                )
            parent = names.index(name)
            found[k].append((k, parent, _levels(where, variables, parent, wanted)))
    try:
        parents = {k: [parent for _, parent, _ in own] for k, own in found.items()}
        return tuple(
            c for k in graphlib.TopologicalSorter(parents).static_order() for c in found[k]
        )
    except graphlib.CycleError as error:
        circle = " → ".join(repr(names[k]) for k in error.args[1])
        raise ValueError(f"the when of bounds goes in a cycle, {circle}; remove one") from None


def _levels(where: str, variables: Variables, parent: int, wanted: Any) -> tuple[int, ...]:
    label, options = variables.label("bounds", parent), variables.options.get(parent, ())
    if parent not in variables.integers:
        raise ValueError(f"{where} must name a Choice or an Integer, and {label} is neither")
    is_many = isinstance(wanted, list | tuple | set | frozenset | range | np.ndarray)
    values = list(wanted) if is_many and option_index(wanted, options) is None else [wanted]
    if not values:
        raise ValueError(f"{where} has no value for {label}; list one or more")
    if options:
        return tuple(sorted({index_of(f"{where}: {label}", value, options) for value in values}))
    low, high = (
        int(np.clip(end[parent], -(2**62), 2**62)) for end in (variables.lower, variables.upper)
    )
    return tuple(
        sorted({checks.integer(f"{where}: {label}", value, low, high) for value in values})
    )


def _kind(where: str, kind: object) -> tuple[float, float, bool, bool, tuple[Any, ...]]:
    if isinstance(kind, Choice):
        if not isinstance(kind.options, tuple) or not kind.options:
            raise ValueError(
                f"{where} must have a list of one or more options; got {checks.brief(kind.options)}"
            )
        return 0, len(kind.options) - 1, True, False, kind.options
    pair, is_log = kind, False
    if isinstance(kind, Real | Integer):
        pair, is_log = (kind.low, kind.high), checks.flag(f"log of {where}", kind.log)
    try:
        low, high = (end.item() for end in read_bounds("", [pair]))
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{where} must be a Real, an Integer, a Choice or a (low, high) pair, "
            f"with low <= high; got {checks.brief(kind)}"
        ) from None
    if is_log and not 0 < low <= high < math.inf:
        raise ValueError(
            f"{where} is on a log scale, so its limits must be finite and above 0; "
            f"got ({low}, {high})"
        )
    if isinstance(kind, Integer) and LARGEST_INTEGER < max(abs(low), abs(high)) < math.inf:
        raise ValueError(f"{where} must lie within ±2**52; use a Real and round it yourself")
    return low, high, isinstance(kind, Integer), is_log, ()


def _whole(variables: Variables) -> Variables:
    """Draws the integers' limits in to whole numbers."""
    lower, upper, integers = variables.lower, variables.upper, variables.integers
    lower[integers], upper[integers] = np.ceil(lower[integers]), np.floor(upper[integers])
    for k in np.flatnonzero(lower > upper)[:1]:
        raise ValueError(
            f"{variables.label('bounds', k)} holds no integer; widen it or change integrality"
        )
    return variables
