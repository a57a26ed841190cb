"""Runs one of vineda's own methods, and notes its gains and the user's figures."""

import json
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from vineda._archive.archive import VIOLATION
from vineda._archive.rows import BARRED
from vineda._evaluation.tasks import described
from vineda._problem.labels import labelled
from vineda._problem.outputs import numbers
from vineda._run.result import Result
from vineda._search.methods import EDA
from vineda._support import checks
from vineda._support.checks import Array
from vineda.experiments._gains import Gains, lasting_gains
from vineda.experiments._problem import Problem
from vineda.experiments._references import References
from vineda.experiments._runs import Run, Watch, packed, sampled, to_json

Record: TypeAlias = Callable[[Result], Mapping[str, Any] | None]
# A trail has the medians of each of these generations, and of a sample of the later ones.
FIRST_GENERATIONS = 10
OWN_COLUMNS = ("algorithm", "problem", "run", "nit", "nfev")


def values_of(returned: object) -> Array:
    """The values in what the objective returned. It raises what `minimize` would."""
    if isinstance(returned, Mapping) or hasattr(returned, "columns"):
        returned = dict(labelled(returned) or ()).get("value", returned)
    elif isinstance(returned, list | tuple):
        returned = [one.get("value", one) if isinstance(one, Mapping) else one for one in returned]
    return numbers("the result of fun", returned).ravel()


class Observer:
    """It counts by wrapping the objective, which costs least.

    A wrapper cannot see constraints, skipped failures or calls in another process. With those,
    it reads each generation's rows from the run's archive.
    """

    def __init__(self, problem: Problem, record: Record | None, watch: Watch | None) -> None:
        self._problem, self._record, self._watch = problem, record, watch
        self._gains, self._figures = Gains(problem), list[dict[str, Any]]()
        self._reads_rows = problem._is_constrained or not problem._is_direct
        self._result: Result | None = None

    def solve(self, method: EDA, seed: int) -> Run:
        options: dict[str, Any] = {} if self._reads_rows else {"fun": self._counted()}
        if self._reads_rows or self._record or self._watch:
            options["callback"] = self._after_generation
        try:
            result = self._result = self._problem.solve(method, seed, **options)
        except (Exception, SystemExit) as raised:
            partial = getattr(raised, "partial_result", None)
            run = Run() if partial is None else self._run(partial)
            return run._replace(success=False, error=described(raised))
        run = self._run(result)
        return run._replace(success=False, error=result.message) if run.stop == "failed" else run

    def references(self) -> References:
        assert self._result is not None
        return References.of(self._result)

    def _counted(self) -> Callable[..., Any]:
        fun, sign = self._problem.fun, self._problem._sign
        add, extend = self._gains.add, self._gains.extend

        def counted(*arguments: Any) -> Any:
            returned = fun(*arguments)
            if isinstance(returned, float):
                add(sign * returned)
            else:
                extend(values_of(returned) if sign > 0 else -values_of(returned))
            return returned

        return counted

    def _after_generation(self, result: Result) -> bool:
        if self._reads_rows:
            self._read_rows(result)
        if self._record and (figures := self._record(result)) is not None:
            if not isinstance(figures, Mapping) or not all(
                isinstance(name, str) and name not in OWN_COLUMNS for name in figures
            ):
                raise TypeError(
                    "record must return None or a dict of name: figure, with names other than "
                    f"{', '.join(OWN_COLUMNS)}; got {checks.brief(figures)}"
                )
            # Through JSON at once, since the user may change the same list in the next generation.
            row = {"nit": result.nit, "nfev": result.nfev, **figures}
            self._figures.append(json.loads(to_json(row)))
        return bool(self._watch and self._watch(result.nfev, result.fun, result._latest[-1]))

    def _read_rows(self, result: Result) -> None:
        rows, count = result._rows, result.nfev - self._gains.nfev
        if count <= 0:
            return
        new = rows.take(np.arange(max(len(rows.table) - count, 0), len(rows.table))).without(BARRED)
        if len(new.table) < count:
            new = rows.without(BARRED)
        values = np.where(new.table[-count:, VIOLATION] == 0, new.values[-count:], np.nan)
        # If the archive has dropped rows of a huge generation, a gain counts late and never early.
        self._gains.nfev = result.nfev - len(values)
        self._gains.extend(values)

    def _run(self, result: Result) -> Run:
        if self._reads_rows:
            self._read_rows(result)
        history = np.asarray(result.history)
        curve, medians = (np.column_stack([history["nfev"], history[k]]) for k in ("fun", "median"))
        gains = self._gains.table()
        if result.noisy:
            # The best draw is luck, so the estimates stand in, from the first feasible point on.
            is_known = curve[:, 0] >= (gains[0, 0] if len(gains) and result.feasible else np.inf)
            gains = lasting_gains(curve[is_known], self._problem._sign)
        return Run(
            success=result.success,
            nfev=result.nfev,
            nit=result.nit,
            fun=result.fun,
            stop=result.stop,
            x=packed(result.x),
            curve=packed(sampled(curve)),
            params=to_json(result.params) if result.params else None,
            nfail=result.nfail if self._problem.on_error == "skip" else None,
            gains=packed(gains[gains[:, 0] <= result.nfev]),
            figures=to_json(self._figures) if self._record else None,
            trail=packed(
                np.vstack([medians[:FIRST_GENERATIONS], sampled(medians[FIRST_GENERATIONS:])])
            ),
        )
