"""Several objectives on the one loop: `pareto`, and its ask and tell."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from vineda._archive.dominance import thinned
from vineda._archive.front_archive import FrontArchive
from vineda._problem.domain import SearchBounds
from vineda._problem.evaluated import read_evaluated
from vineda._problem.objectives import UNNAMED, Objectives, Senses
from vineda._problem.outputs import Outputs
from vineda._problem.results import Evaluated
from vineda._run.front import Front
from vineda._run.minimize import check_keywords, optimize
from vineda._run.optimizer import Optimizer
from vineda._run.verdict import FAILURES, INTERRUPTIONS, failures_remark
from vineda._search.front.ranked_eda import ParetoRanking
from vineda._search.front.schedule import FrontPortfolio
from vineda._search.methods import EDA, METHODS, read_method
from vineda._search.stopping import MESSAGES
from vineda._support import checks
from vineda._support.checks import Seed

MAX_POINTS = 10_000
AUTO = replace(METHODS["auto"], restarts=FrontPortfolio(), detect_noise=False)


def pareto(
    fun: Callable[..., Any],
    bounds: SearchBounds | None = None,
    *,
    objectives: Senses | None = None,
    max_points: int = MAX_POINTS,
    **options: Any,
) -> Front:
    """Find the best trade-offs between several objectives, without derivatives.

    The objectives need no scaling. A point at which any is NaN or infinite ranks last.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number for each objective, or a dict of them and of other
        outputs. With ``vectorized=True`` there is a row for each point.
    bounds
        As in `minimize`.
    objectives : dict, list or int, optional
        ``"min"`` or ``"max"`` for each objective, by name or in order, or the number to minimise.
        By default all that ``fun`` returns are minimised.
    max_points : int
        A larger front is thinned: the point that adds the least hypervolume goes first.
    **options
        The keywords of `minimize`, but for ``target`` and ``noisy=True``. With ``ftol``, or with no
        budget, the run ends once the hypervolume gains less than that share, by default 0.001.

    Returns
    -------
    Front

    Examples
    --------
    >>> def beam(p):
    ...     return {"mass": p["width"] * p["height"], "stiffness": p["width"] * p["height"] ** 3}
    >>> space, goals = {"width": (1, 2), "height": (1, 3)}, {"mass": "min", "stiffness": "max"}
    >>> front = vineda.pareto(beam, space, objectives=goals, max_evals=500, seed=0)
    >>> front.fun[[0, -1]].round(2).tolist()
    [[1.0, 1.0], [6.0, 54.0]]
    """
    check_keywords("pareto", options)
    options |= {"objectives": objectives, "max_points": max_points}
    front = optimize("min", fun, bounds=bounds, kind=ParetoOptimizer, **options)
    assert isinstance(front, Front)
    return front


class ParetoOptimizer(Optimizer):
    """The `Optimizer` for several objectives. Tell it a row or a dict of them for each point.

    Parameters
    ----------
    objectives, max_points
        As in `pareto`.
    bounds, method, seed, **options
        As in `Optimizer`.

    Examples
    --------
    >>> opt = vineda.ParetoOptimizer([(0, 1)] * 2, seed=0, max_evals=50)
    >>> while not opt.stop:
    ...     points = opt.ask(10)
    ...     opt.tell(points, [(a + b, 1 - a + b) for a, b in points])
    >>> opt.result.fun.shape[1]
    2
    """

    def __init__(
        self,
        bounds: SearchBounds | None = None,
        method: str | EDA = "auto",
        seed: Seed = None,
        *,
        objectives: Senses | None = None,
        max_points: int = MAX_POINTS,
        **options: Any,
    ) -> None:
        if options.get("target") is not None:
            raise ValueError(
                "target is for one objective, and a front has no single value to reach; "
                "end the run with max_evals, ftol or a callback, or bound an objective with limits"
            )
        if (noisy := options.pop("noisy", None)) is not None and checks.flag("noisy", noisy):
            raise ValueError("noisy=True is for one objective; average repeats within fun instead")
        if options.pop("sense", "min") != "min":
            raise ValueError("sense is for one objective; give each its own in objectives")
        reader = Objectives.of(objectives)
        self._max_points = checks.integer("max_points", max_points, 1)
        super().__init__(
            bounds, _for_fronts(method), seed, sense=reader.sense, _reader=reader, **options
        )

    @property
    def result(self) -> Front:
        """The front so far."""
        result, archive, variables = super().result, self._archive, self._variables
        places, found = archive.front()
        kept, signs = thinned(found, self._max_points), archive.reader.signs(len(archive.names))
        members = archive.evaluations.take(places[kept])
        is_settled = self._stop == "exhausted" or self._state.strategy.verdict() == "converged"
        facts = {
            "x": members.numbers.copy(),
            "fun": signs * found[kept],
            "params": list(map(variables.values, members.numbers)) if variables.names else None,
            "success": bool(is_settled and len(kept) and self._stop not in FAILURES),
            "message": self._message(is_settled, len(places)),
            "violation": 0.0 if len(kept) else result.violation,
        }
        senses = archive.reader.senses or ("min",) * len(archive.names)
        objectives = dict(zip(archive.names, senses, strict=True))
        return Front(**{**vars(result), **facts}, objectives=objectives, _members=members)

    @property
    def _archive(self) -> FrontArchive:
        assert isinstance(self._state.archive, FrontArchive)
        return self._state.archive

    def _message(self, is_settled: bool, size: int) -> str:
        archive, stop = self._archive, self._stop
        message = MESSAGES.get(stop, f"Stopped by a rule: {stop}.")
        if stop == "converged":
            message = "The front has stopped growing."
        if size and stop in INTERRUPTIONS:
            message += f" The front had {'' if is_settled else 'not '}stopped growing."
        if archive.count and not size:
            message += " The front is empty: no feasible point had finite objectives."
        if size > self._max_points:
            message += f" It is thinned from {size:,} points to max_points."
        return message + failures_remark(archive)

    def _check_results(self, told: Evaluated) -> None:
        self._archive.residuals(told.outputs, len(told.values))

    def _read_table(self, name: str, source: Any) -> Evaluated:
        """A table's first objective is its value, and the others are among its outputs."""
        reader, variables = self._archive.reader, self._variables
        table = read_evaluated(name, source, variables, reader.limited)
        values = table.values.tolist()
        rows = [table.outputs[k].named if k in table.outputs else {} for k in range(len(values))]
        present = {reader.column}.union(*rows)
        names = self._archive.names or reader.names_in(dict.fromkeys(present))
        missing = [key for key in (*names, *UNNAMED[len(names) : 2]) if key not in present]
        if missing and np.isfinite(table.values).any():
            raise ValueError(
                f"{name} has no values in a column {missing[0]!r}; add one per objective"
            )
        outputs = {}
        for k, (value, row) in enumerate(zip(values, rows, strict=True)) if not missing else ():
            found = {key: row.get(key, math.nan) for key in names} | {reader.column: value}
            for key in (key for key in names if not isinstance(found[key], Real)):
                raise ValueError(f"{name}, column {key!r} must hold numbers, and it has text")
            outputs[k] = Outputs(value, {**found, **row})
        return table._replace(outputs=outputs)


def _for_fronts(method: object) -> EDA:
    eda = read_method(method)
    if replace(eda, population=None) == METHODS["auto"]:
        return replace(AUTO, population=eda.population)
    if isinstance(eda.restarts, FrontPortfolio | ParetoRanking):
        return eda
    if eda.restarts or eda.local_search:
        raise ValueError(
            "method has restarts or a local_search, which are for one objective; use 'auto', a "
            "published EDA such as 'gceda', or an EDA without them"
        )
    return replace(eda, restarts=ParetoRanking(), detect_noise=False)
