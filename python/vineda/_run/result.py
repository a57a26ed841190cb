"""What a run reports."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from vineda._archive.archive import Evaluations
from vineda._archive.history import Record
from vineda._archive.rows import BARRED, IMPORTED
from vineda._problem.evaluated import columns, output_names, portable
from vineda._problem.outputs import Outputs
from vineda._problem.results import Evaluated
from vineda._problem.variables import Variables
from vineda._support.checks import Array

HISTORY_TYPE = np.dtype([("nit", "i8"), ("nfev", "i8"), ("fun", "f8"), ("median", "f8")])


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The state of a run: at its end, or after a generation when a callback gets it.

    As with SciPy's results, ``result["fun"]`` is ``result.fun``.

    Attributes
    ----------
    x : ndarray, shape (d,)
        The best point, or under noise the recommended one. NaN before any evaluation. A `Choice`
        stands as the index of its option.
    params : dict or None
        The same by name, if the variables have names.
    fun : float
        Its value. Under noise, the mean of evaluations that played no part in choosing it. Until
        there are such, it is a model's estimate, and the message says so.
    outputs : dict
        The other entries of the dict that ``fun`` returned at ``x``. Under noise, their means.
    noisy : bool
    standard_error : float
        Of ``fun``. It is 0 for an exact objective.
    nfev, nit : int
        Evaluations and generations, the first included.
    nfail : int
        The evaluations that failed under ``on_error="skip"``. The message shows the first.
    success : bool
        With a target, whether it was reached. Without one, whether the search converged on
        ``x``. Never true for an infeasible point or a value that is not finite.
    stop : str or None
        Why the run ended: "target", "max_evals", "max_generations", "max_time", "callback",
        "converged", "stalled", "collapsed", "flat", "exhausted", "noise", "infeasible", "diverged",
        "no_value", "error", or your own rule's word.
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
    evaluations : dict of columns
        Every evaluation, earlier ones from ``evaluated`` first: the variables, ``"value"``, other
        outputs and ``"error"``. pandas and polars take it as it is. Past 100,000 rows or 80 MB it
        keeps the best, the improving and the latest.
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
    _records: Array
    _latest: Record
    _make_model: Callable[[], Any] | None
    _rows: Evaluations
    _variables: Variables
    _sign: float
    params: dict[str, Any] | None = None
    nfail: int = 0
    noisy: bool = False
    standard_error: float = 0.0

    def keys(self) -> list[str]:
        """Return the names of the attributes."""
        names = [f.name for f in fields(self) if not f.name.startswith("_")]
        return [*names, "feasible", "outputs", "history", "evaluations", "model"]

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def get(self, name: str, default: Any = None) -> Any:
        """Return an attribute by its name, or ``default``."""
        return getattr(self, name) if name in self else default

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @cached_property
    def history(self) -> np.recarray[Any, Any]:
        records = [tuple(record) for record in self._records.tolist() if record[0] < self.nit]
        return np.array(records + [self._latest] * (self.nit > 0), HISTORY_TYPE).view(np.recarray)

    @cached_property
    def evaluations(self) -> dict[str, Any]:
        rows = self._rows.without(BARRED)
        # An earlier table's other columns may be notes, so the objective's own names decide.
        own = rows.without(IMPORTED) if rows.outputs else rows
        names = output_names((own if own.table.size else rows).outputs.values())
        told = Evaluated(rows.numbers, self._sign * rows.values, rows.errors, rows.outputs)
        return columns(self._variables, told, names)

    @cached_property
    def outputs(self) -> dict[str, Any]:
        found, outputs = self._outputs_at_x, {}
        for name in output_names(found):
            cells = [one.named[name] for one in found if name in one.named]
            is_varying = all(type(cell) in (float, int) for cell in cells) and len(set(cells)) > 1
            outputs[name] = float(np.mean(cells)) if is_varying else copy(cells[-1])
        return outputs

    @property
    def _outputs_at_x(self) -> list[Outputs]:
        """Of an exact objective, those that go with ``fun``."""
        found = self._rows.at(self.x)
        return found if self.noisy else [one for one in found if one.value == self.fun] or found

    def __getstate__(self) -> dict[str, Any]:
        """Options may be objects that do not pickle, and a result must."""
        state = {**vars(self), "_variables": portable(self._variables)}
        state.pop("evaluations", None)
        return state

    @cached_property
    def model(self) -> Any:
        return self._make_model and self._make_model()

    def _shown(self) -> list[str]:
        return [
            "message",
            "success",
            "fun",
            "x" if self.params is None else "params",
            *["outputs"] * bool(self.outputs),
            "nfev",
            "nit",
            *["nfail"] * bool(self.nfail),
            *["violation"] * (not self.feasible),
        ]

    def __repr__(self) -> str:
        texts = {n: str(getattr(self, n)).replace("\n", "\n" + " " * 11) for n in self._shown()}
        return "\n".join(f"{name:>9}: {text}" for name, text in texts.items())
