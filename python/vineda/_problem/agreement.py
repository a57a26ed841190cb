"""Whether a problem still gives the values that were stored for it."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vineda._problem.constraints import Constraints
from vineda._problem.outputs import Outputs
from vineda._problem.results import Evaluated
from vineda._support.checks import Array

# Passes over the points: to see that there is no noise, and to measure it.
EXACT_PASSES, NOISY_PASSES = 3, 8
# Eight normal draws span about 2.8 sd, so this admits 5.7 sd: enough for the luckiest of a run.
SPANS = 1.5


def changed_function(
    stored: Evaluated,
    levels: Array,
    constraints: Constraints,
    evaluate: Callable[[Array], Evaluated] | None,
    noisy: bool,
) -> Literal["constraints", "fun"] | None:
    """Which no longer gives its ``stored`` results. ``levels`` are the constraints', or NaN.

    Without ``evaluate``, the objective's values and outputs count as unchanged.
    """
    numbers, passes = stored.numbers, list[Evaluated]()

    def levels_again() -> Array:
        passes.append(evaluate(numbers) if evaluate else stored)
        outputs = [passes[-1].outputs.get(k, Outputs(0.0)) for k in range(len(numbers))]
        new = constraints.values(numbers, outputs)
        return np.where(np.isnan(levels), np.nan, new) if new.shape == levels.shape else new

    if constraints and not np.isnan(levels).all() and not still_agrees(levels, levels_again):
        return "constraints"
    # An evaluation that was made for the constraints serves here too.
    if evaluate and not still_agrees(
        stored.values, lambda: (passes.pop() if passes else evaluate(numbers)).values, noisy
    ):
        return "fun"
    return None


def still_agrees(stored: ArrayLike, again: Callable[[], ArrayLike], noisy: bool = False) -> bool:
    """Compare ``stored`` with ``again()``, which evaluates the same points each time it is called.

    An exact function must agree at every point, to rounding, and then takes one call. A function
    whose repeats differ, or which is known to be ``noisy``, must agree within its noise at half of
    the points or more. Three to five points serve well. Leave out those whose evaluation failed.
    """
    old = np.asarray(stored, dtype=float).ravel()
    passes: list[Array] = []
    while old.size and len(passes) < max(NOISY_PASSES, 2 * NOISY_PASSES // old.size):
        passes.append(np.asarray(again(), dtype=float).ravel())
        if passes[-1].shape != old.shape:
            return False
        new = np.array(passes)
        matched = _close(new, old).any(axis=0)
        if matched.all():
            return True
        if noisy or not _close(new, new[0]).all():
            if 2 * (matched | _within_noise(new, old)).sum() >= old.size:
                return True
        # Counts and coin flips often repeat by chance.
        elif len(passes) >= EXACT_PASSES and (new != new.round()).any():
            return False
    return not old.size


def _close(new: Array, old: Array) -> NDArray[np.bool_]:
    # Near an optimum, rounding is relative to the terms that cancel, for which other values stand.
    sizes = np.sort(np.abs(old[np.isfinite(old)]))
    floor = 1e-14 * min(sizes[len(sizes) // 2], 1e3) if sizes.size else 0.0
    with np.errstate(over="ignore"):
        return np.isclose(new, old, rtol=1e-11, atol=floor, equal_nan=True)


def _within_noise(new: Array, old: Array) -> NDArray[np.bool_]:
    finite = np.where(np.isfinite(new), new, np.nan)
    low, high = np.fmin.reduce(finite), np.fmax.reduce(finite)
    with np.errstate(over="ignore", invalid="ignore"):
        span = high - low
        slack = SPANS * np.where(span > 0, span, np.fmax.reduce(span))
        return np.asarray((low - slack <= old) & (old <= high + slack), dtype=np.bool_)
