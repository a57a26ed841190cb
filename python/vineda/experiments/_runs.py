"""What is kept of one run."""

import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vineda._support.checks import Array

CURVE_POINTS = 100
# Gets the evaluations, the best value so far, and the entry of a trail. True ends the run.
Watch: TypeAlias = Callable[[int, float, float], bool]


class Run(NamedTuple):
    """A row of the file. Its arrays are little-endian float64.

    ``curve`` has (nfev, fun) at the ends of evenly spaced generations, as the run reported them.
    ``gains`` has (nfev, fun) of the feasible improvements, and is None before format 3.
    ``params`` is JSON, for named variables. ``nfail`` is there if the problem skips failures.
    ``figures`` is JSON: what ``record`` returned in each generation.
    If a user's code had a part in the run, ``build`` identifies the library's code, and ``trail``
    has (nfev, a number that depends on all points of the search), to compare a repeat with.
    """

    run: int = 0
    seed: int = 0
    success: bool = False
    nfev: int = 0
    nit: int = 0
    fun: float = math.nan
    seconds: float = 0.0
    stop: str | None = "error"
    error: str | None = None
    x: bytes = b""
    curve: bytes = b""
    params: str | None = None
    nfail: int | None = None
    gains: bytes | None = b""
    figures: str | None = None
    build: str | None = None
    trail: bytes | None = None

    @property
    def dim(self) -> int:
        """The number of variables. It is 0 if the run ended without a point."""
        return len(self.x) // 8

    @property
    def reached_target(self) -> bool:
        """Without a target, ``success`` says only that the search converged."""
        return self.success and self.stop == "target"


def packed(array: Array) -> bytes:
    return array.astype("<f8").tobytes()


def pairs(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8").reshape(-1, 2)


def sampled(curve: Array) -> Array:
    if len(curve) <= CURVE_POINTS:
        return curve
    return curve.take(np.linspace(0, len(curve) - 1, CURVE_POINTS).round().astype(int), axis=0)


def to_json(value: object) -> str:
    return json.dumps(value, default=_plain, skipkeys=True)


def _plain(value: Any) -> object:
    """What JSON cannot hold is kept as its name."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    return getattr(value, "__name__", None) or repr(value)
