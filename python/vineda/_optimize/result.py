"""What a run reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from vineda._support.checks import Array

Record: TypeAlias = tuple[int, int, float, float]
HISTORY_TYPE = np.dtype([("nit", "i8"), ("nfev", "i8"), ("fun", "f8"), ("median", "f8")])
MAX_RECORDS = 4096


@dataclass
class History:
    """One record per generation, thinned evenly whenever there would be too many."""

    records: list[Record] = field(default_factory=list)
    stride: int = 1

    def add(self, record: Record) -> None:
        if (record[0] - 1) % self.stride == 0:
            if len(self.records) == MAX_RECORDS:
                # A new list, since earlier results still read the old one.
                self.records, self.stride = self.records[::2], 2 * self.stride
            self.records.append(record)


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The state of a run: at its end, or after a generation when a callback gets it.

    Attributes
    ----------
    x : ndarray, shape (d,)
        The best point. NaN before any evaluation.
    fun : float
        Its value.
    nfev, nit : int
        Evaluations and generations, the first included.
    success : bool
        With a target, whether it was reached. Without one, whether the search converged on
        ``x``. Never true for an infeasible point or a value that is not finite.
    stop : str or None
        Why the run ended: "target", "max_evals", "max_generations", "max_time", "callback",
        "converged", "stalled", "collapsed", "diverged", "no_value", or your own rule's word.
    message : str
        The same as a sentence.
    feasible : bool
    violation : float
        The sum of the amounts by which ``x`` breaks the constraints.
    population, values : ndarray
        The current points, best first, and their values.
    selected : ndarray
        The points that the model last learned from.
    history : numpy.recarray
        ``nit``, ``nfev``, the best ``fun`` so far and the generation's ``median``. Past 4,096
        generations it is thinned evenly.
    model : JointModel or None
        The search distribution. After restarts, that of the search which found ``x``.
    """

    x: Array
    fun: float
    nfev: int
    nit: int
    success: bool
    stop: str | None
    message: str
    violation: float
    population: Array
    values: Array
    selected: Array
    _records: list[Record]
    _latest: Record
    _make_model: Callable[[], Any] | None

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @cached_property
    def history(self) -> np.recarray[Any, Any]:
        records = [record for record in self._records if record[0] < self.nit]
        return np.array(records + [self._latest] * (self.nit > 0), HISTORY_TYPE).view(np.recarray)

    @cached_property
    def model(self) -> Any:
        return self._make_model and self._make_model()

    def __repr__(self) -> str:
        shown = (
            "message",
            "success",
            "fun",
            "x",
            "nfev",
            "nit",
            *["violation"] * (not self.feasible),
        )
        texts = {name: str(getattr(self, name)).replace("\n", "\n" + " " * 11) for name in shown}
        return "\n".join(f"{name:>9}: {text}" for name, text in texts.items())
