"""One run of one algorithm on one problem: its seed, and what is kept of it."""

import hashlib
import json
import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vineda._evaluation.tasks import described
from vineda._run.result import Result
from vineda._search.methods import EDA
from vineda.experiments._problem import Problem
from vineda.experiments._witnesses import Witnesses

CURVE_POINTS = 100


class Run(NamedTuple):
    """A row of the file. ``x`` and the (nfev, best) ``curve`` are little-endian float64.

    ``params`` is JSON, for named variables. ``nfail`` is there if the problem skips failures.
    """

    run: int
    seed: int
    success: bool
    nfev: int
    nit: int
    fun: float
    seconds: float
    stop: str | None
    error: str | None
    x: bytes
    curve: bytes
    params: str | None = None
    nfail: int | None = None


@dataclass(frozen=True)
class Cell:
    """An algorithm on a problem, under the user's names for them."""

    algorithm_name: str
    problem_name: str
    method: EDA
    problem: Problem
    study_seed: int
    # Whether the call asked for the default, whichever recipe that was when the runs began.
    is_default: bool = False

    @property
    def names(self) -> tuple[str, str]:
        return self.algorithm_name, self.problem_name

    @property
    def label(self) -> str:
        return f"{self.algorithm_name!r} on {self.problem_name!r}"

    def seed(self, run: int) -> int:
        """It depends on nothing else in the study, and fits a float, so CSV readers keep it."""
        identity = json.dumps([self.study_seed, self.algorithm_name, self.problem_name, run])
        return int.from_bytes(hashlib.sha256(identity.encode()).digest()[:6])

    def perform(self, task: tuple[int, bool]) -> tuple[Run, str | None]:
        """Takes a run's number and whether witnesses are wanted, and returns both."""
        (run, wants_witnesses), started = task, time.perf_counter()
        try:
            result = self.problem.solve(self.method, self.seed(run))
        except (Exception, SystemExit) as raised:
            partial, seconds = (
                getattr(raised, "partial_result", None),
                time.perf_counter() - started,
            )
            return self.record(run, partial, seconds, described(raised)), None
        error = result.message if result.stop == "failed" else None
        record = self.record(run, result, time.perf_counter() - started, error)
        if error or not wants_witnesses:
            return record, None
        return record, Witnesses.of(result).text()

    def record(self, run: int, result: Result | None, seconds: float, error: str | None) -> Run:
        if result is None:
            return Run(
                run, self.seed(run), False, 0, 0, math.nan, seconds, "error", error, b"", b""
            )
        history = result.history
        kept = np.linspace(0, len(history) - 1, min(len(history), CURVE_POINTS)).round().astype(int)
        curve = np.column_stack([history["nfev"][kept], history["fun"][kept]])
        return Run(
            run,
            self.seed(run),
            result.success and error is None,
            result.nfev,
            result.nit,
            result.fun,
            seconds,
            result.stop,
            error,
            result.x.astype("<f8").tobytes(),
            curve.astype("<f8").tobytes(),
            json.dumps(result.params, default=_plain, skipkeys=True) if result.params else None,
            result.nfail if self.problem.on_error == "skip" else None,
        )


def _plain(option: object) -> object:
    """A choice that JSON cannot hold is kept as its name."""
    if isinstance(option, np.generic | np.ndarray):
        return option.tolist()
    return getattr(option, "__name__", None) or repr(option)
