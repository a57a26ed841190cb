"""Argument checks. Every message names the argument and says what would do."""

import math
import numbers
import reprlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda._support import machine

Array: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

brief = reprlib.repr
# There is always room for so many.
FEW_FLOATS = 1e6


def integer(name: str, value: object, low: int, high: int = 2**63 - 1) -> int:
    """Accept integers, and floats such as ``1e5`` that are whole."""
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer; got {brief(value)}")
    number: Any = value
    if not (low <= number <= high and number == int(number)):
        limit = f"of at least {low}" if high == 2**63 - 1 else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be an integer {limit}; got {brief(value)}")
    return int(number)


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number; got {brief(value)}")
    number = float(floats(name, value))
    if not low <= number <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}; got {number}")
    return number


def flag(name: str, value: object) -> bool:
    if not (type(value) is bool or isinstance(value, np.bool_)):
        raise TypeError(f"{name} must be True or False; got {brief(value)}")
    return bool(value)


def choice(name: str, value: object, options: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {brief(value)}")


def function(name: str, value: object) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable; got {brief(value)}")


def items(name: str, value: object, what: str) -> list[Any]:
    """The entries of a list-like argument."""
    is_scalar = isinstance(value, np.ndarray) and value.ndim == 0
    if is_scalar or isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise TypeError(f"{name} must be a sequence of {what}; got {brief(value)}")
    return list(value)


def floats(name: str, value: object) -> Array:
    """An aligned, C-ordered float64 array, which may share the caller's memory."""
    try:
        array = np.asarray(value)
        # NumPy would read None as NaN and text as the number that it spells.
        if array.dtype.kind == "O" and all(isinstance(x, numbers.Real) for x in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers; got {brief(value)}")
    if isinstance(value, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    array = np.asarray(array, dtype=np.float64, order="C")
    return array if array.flags.aligned else array.copy()


def within(name: str, array: Array, low: float, high: float, remedy: str) -> Array:
    """Refuse NaN and values outside [low, high], by position."""
    if array.size and not (array.min() >= low and array.max() <= high):
        index = np.unravel_index(np.argmin((array >= low) & (array <= high)), array.shape)
        position = [int(k) for k in index]
        if array.ndim == 2:
            where = f" at row {position[0]}, column {position[1]}"
        else:
            where = f" at index {position[0] if array.ndim == 1 else position}" if position else ""
        if np.isnan(array[index]):
            raise ValueError(f"{name} is NaN{where}; remove or replace it")
        raise ValueError(f"{name} is {array[index]}{where}; {remedy}")
    return array


def finite(name: str, value: object) -> Array:
    return within(name, floats(name, value), -1e300, 1e300, "it must be finite, within ±1e300")


def probabilities(name: str, value: object) -> Array:
    remedy = "it must lie in [0, 1]. Turn raw data into ranks with vineda.pseudo_observations"
    return within(name, floats(name, value), 0.0, 1.0, remedy)


def generator(seed: object) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    if seed is None or isinstance(seed, np.random.SeedSequence):
        return np.random.default_rng(seed)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral):
        raise TypeError(f"seed must be an integer, a numpy Generator or None; got {brief(seed)}")
    if int(seed) < 0:
        raise ValueError(f"seed must not be negative; got {seed}")
    return np.random.default_rng(int(seed))


def room_for(count: float, what: str, remedy: str) -> None:
    """Refuse work that needs ``count`` floats if they cannot be had. Rust would abort instead."""
    if count < FEW_FLOATS:
        return
    try:
        if 8 * count <= machine.memory():
            np.empty(int(count))  # Untouched pages cost nothing, but they do meet any limit.
            return
    except MemoryError:
        pass
    raise ValueError(f"{what} needs about {8 * count / 1e9:,.1f} GB, more than there is; {remedy}")
