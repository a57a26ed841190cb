"""What a run with several objectives reports."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vineda import _core
from vineda._archive.archive import Evaluations
from vineda._problem.evaluated import columns, output_names
from vineda._problem.results import Evaluated
from vineda._run.result import Result
from vineda._support import checks, layout
from vineda._support.checks import Array

SHOWN_ROWS = 12


@dataclass(frozen=True, repr=False, eq=False)
class Front(Result):
    """The `Result` of `pareto`: the feasible evaluations that no other one dominates.

    It is empty if no feasible point had finite objectives. Of points with equal objectives, it has
    the first. ``history``, ``values`` and ``population`` go by the first objective alone.

    Attributes
    ----------
    x : ndarray, shape (n, d)
        A row per point, from the best in the first objective to the worst.
    fun : ndarray, shape (n, m)
        Their objectives, as the function returned them.
    params : list of dict, or None
        The points by name, if the variables have names.
    objectives : dict
        The sense of each column of ``fun``, by name. Unnamed ones are ``"f[0]"``, ``"f[1]"``, …
    table : dict of columns
        The front's rows of ``evaluations``, for pandas or polars.
    outputs : dict of columns
        The other entries of the dicts that the function returned.
    success : bool
        Whether the front had stopped growing in hypervolume, or every point was evaluated.
    violation : float
        If the front is empty, the least violation of any point.
    model : JointModel or None
        The distribution of the front's points, or a published EDA's own model.

    Examples
    --------
    >>> front = vineda.pareto(lambda x: (x[0], 4 - x[0]), [(1, 3)], integrality=[True], seed=0)
    >>> front.fun.tolist(), front.hypervolume([4, 4])
    ([[1.0, 3.0], [2.0, 2.0], [3.0, 1.0]], 6.0)
    """

    fun: Array  # type: ignore[assignment]
    params: list[dict[str, Any]] | None = None  # type: ignore[assignment]
    objectives: dict[str, str] = field(kw_only=True)
    _members: Evaluations = field(kw_only=True)

    def keys(self) -> list[str]:
        """Return the names of the attributes."""
        return [*super().keys(), "table"]

    def hypervolume(self, reference: ArrayLike) -> float:
        """Return the volume between the front and ``reference``, the worst values that count."""
        point = checks.finite("reference", reference)
        if self.objectives and point.shape != (len(self.objectives),):
            raise ValueError(
                f"reference must hold {len(self.objectives)} numbers, one per objective; "
                f"got shape {point.shape}"
            )
        signs = np.array([1.0 if sense == "min" else -1.0 for sense in self.objectives.values()])
        inside = self.fun[(signs * self.fun < signs * point).all(axis=1)] if len(self.fun) else ()
        return _core.hypervolume(signs * inside, (signs * point).tolist()) if len(inside) else 0.0

    @cached_property
    def table(self) -> dict[str, Any]:
        rows = self._members
        told = Evaluated(rows.numbers, self._sign * rows.values, {}, rows.outputs)
        names = output_names(rows.outputs.values()) or list(self.objectives)
        return dict(list(columns(self._variables, told, names).items())[:-1])

    @cached_property
    def outputs(self) -> dict[str, Any]:
        named = list(self.table.items())[self._variables.dim :]
        return {name: column for name, column in named if name not in self.objectives}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "table"}

    def _text(self, most: int) -> str:
        """The table, with up to ``most`` rows from all along the front."""
        shown = np.linspace(0, len(self.x) - 1, min(len(self.x), most)).round().astype(int)
        cells = [[column[k] for column in self.table.values()] for k in shown.tolist()]
        rows = [[f"{c:.6g}" if isinstance(c, float) else str(c) for c in row] for row in cells]
        count = f"The front has {len(self.x):,} point(s) after {self.nfev:,} evaluations"
        count += f", of which these are {len(rows)}." if len(rows) < len(self.x) else "."
        return f"{self.message}\n{count}\n\n{layout.table([list(self.table), *rows])}"

    def __repr__(self) -> str:
        return self._text(SHOWN_ROWS)
