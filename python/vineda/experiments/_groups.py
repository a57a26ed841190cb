"""Stored runs as the statistics read them: instances pooled, and each run as a row of gains."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vineda._support import checks
from vineda._support.checks import Array
from vineda._support.spelling import suggestion
from vineda.experiments._gains import lasting_gains
from vineda.experiments._recipes import problem_differences
from vineda.experiments._runs import Run, pairs
from vineda.experiments._store import StoredCell

# The cells of one problem or of one group's instances, by algorithm.
Group: TypeAlias = dict[str, list[StoredCell]]


class Scale(NamedTuple):
    """How a cell's values become losses: gaps if the optimum is known, and lower is better."""

    sign: float
    optimum: float | None
    target: float | None
    is_constrained: bool

    @classmethod
    def of(cls, cell: StoredCell) -> "Scale":
        settings = cell.problem_settings or {}
        target = settings.get("target")
        return cls(
            1.0 if cell.sense == "min" else -1.0,
            cell.optimum,
            target if isinstance(target, int | float) else None,
            "constraints" in settings,
        )

    def loss(self, value: Any) -> Any:
        return self.sign * (value - (self.optimum or 0.0))


class Trial(NamedTuple):
    """A run, with the scale of its problem."""

    run: Run
    scale: Scale

    @property
    def gains(self) -> Array:
        """Before format 3, they are known only at the ends of generations."""
        run = self.run
        if run.gains is not None:
            return pairs(run.gains)
        curve = pairs(run.curve)
        if self.scale.is_constrained:
            # Nothing tells which points were feasible, except that a success is.
            curve = curve[-1:] if run.success else curve[:0]
        return lasting_gains(curve, self.scale.sign)

    @property
    def loss(self) -> float:
        """That of the best feasible point. It is inf without one."""
        gains = self.gains
        return float(self.scale.loss(gains[-1, 1])) if len(gains) else math.inf

    @property
    def time_to_target(self) -> float:
        """The evaluation that reached the problem's own target, or inf."""
        if not self.run.reached_target:
            return math.inf
        if self.scale.target is None:
            return self.run.nfev
        return min(self._first_hits(np.array([self.scale.target])).item(), self.run.nfev)

    def times_to(self, gaps: Array) -> Array:
        """The first evaluation within each gap of the optimum, or inf."""
        assert self.scale.optimum is not None
        return self._first_hits(self.scale.optimum + self.scale.sign * gaps)

    def _first_hits(self, levels: Array) -> Array:
        gains, sign = self.gains, self.scale.sign
        places = np.searchsorted(-sign * gains[:, 1], -sign * levels)
        return np.append(gains[:, 0], np.inf)[places]


def expected_time(trials: Sequence[Trial], times: Array) -> Array:
    """ERT: the evaluations of all runs until they hit or ended, per hit. A row for each run."""
    is_hit, ends = np.isfinite(times), np.array([[trial.run.nfev] for trial in trials])
    spent, hits = np.where(is_hit, times, ends).sum(axis=0), is_hit.sum(axis=0)
    return np.where(hits > 0, spent / np.maximum(hits, 1), np.inf)


def pooled(cells: Iterable[StoredCell]) -> dict[str, Group]:
    cells, groups = list(cells), dict[str, Group]()
    # A later call may have given a group to a problem that had none.
    names = {cell.problem: name for cell in cells if (name := cell.label("group"))}
    for cell in cells:
        group = groups.setdefault(names.get(cell.problem, cell.problem), {})
        group.setdefault(cell.algorithm, []).append(cell)
    return groups


def selected(cells: Sequence[StoredCell], problems: object) -> dict[str, Group]:
    """The groups or single instances with these names. None means every group."""
    groups = pooled(cells)
    if problems is None:
        return groups
    names = [problems] if isinstance(problems, str) else checks.items("problems", problems, "names")
    if not names:
        raise ValueError("problems must not be empty; leave it out to take all")
    found = {}
    for name in names:
        alone = {cell.algorithm: [cell] for cell in cells if cell.problem == str(name)}
        if not (isinstance(name, str) and (group := groups.get(name, alone))):
            raise ValueError(
                f"problem must be one of the study's; got {checks.brief(name)}"
                f"{suggestion(str(name), groups)}"
            )
        found[name] = group
    return found


def check_comparable(name: str, group: Group) -> None:
    """An earlier release, or two processes at once, may have stored two problems under a name."""
    first: dict[str, StoredCell] = {}
    cells = [cell for own in group.values() for cell in own]
    for cell in cells:
        other = first.setdefault(cell.problem, cell)
        changed = problem_differences(other, cell) + ["optimum"] * (other.optimum != cell.optimum)
        if changed and changed != ["problem.args"]:
            raise ValueError(
                f"{cell.problem!r} is another problem for {cell.algorithm!r} than for "
                f"{other.algorithm!r}: they differ in {', '.join(changed)}. Run both on one problem"
            )
    if len({(cell.sense, cell.optimum is None) for cell in cells}) > 1:
        raise ValueError(
            f"the problems in group {name!r} must have one sense, and all an optimum or none"
        )


def columns(cells: Sequence[StoredCell]) -> dict[str, Any]:
    """The sweep's settings that these cells share."""
    first, *others = (cell.label("settings", {}) for cell in cells)
    return {key: v for key, v in first.items() if all(other.get(key) == v for other in others)}
