"""The local search factory: where each one starts, and at what scale."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vineda._archive.rows import Ids, Rows
from vineda._problem.box import Space
from vineda._search.local.gauss_newton.search import GaussNewton
from vineda._search.local.neighbourhood_search import MOST_OPTIONS
from vineda._search.local.sqp.agreement import Agreement
from vineda._search.local.sqp.quantisation import quantum
from vineda._search.local.sqp.sqp import SQP
from vineda._search.strategy import Context, Report, Strategy, Task
from vineda._storage.codec import saved
from vineda._support.bounds import LARGEST
from vineda._support.checks import Array

# Given x0, this share of the new starts rescale a known point.
RESCALED = 0.7


@dataclass(eq=False)
class AwaitX0(Strategy):
    """The first turn of a run with ``x0``, which the optimizer asks for itself."""

    context: Context
    report: Report

    def batch(self) -> int:
        return 1

    def ask(self, ids: Ids, rng: np.random.Generator) -> None:
        return None

    def tell(self, rows: Rows, rng: np.random.Generator) -> None:
        self.report.population = self.report.selected = rows.population

    def verdict(self) -> str | None:
        return "overtaken" if self.report.population.size or self.context.archive.count else None


def first_search(task: Task) -> Strategy:
    """The very centre is often a saddle or a singularity, and the same for every seed."""
    domain, box = task.context.domain, task.context.domain.likely
    if len(domain.x0):
        return AwaitX0(task.context, Report.of(task))
    jitter = box.width / 20
    jitter[box.choices] *= 10
    return _descent(task, box.init_lower + box.width / 2, domain.scale, jitter)


def descent_at(task: Task, point: Array) -> Strategy:
    return _descent(task, point, task.context.domain.scale)


def descent_from_best(task: Task) -> Strategy:
    archive = task.context.archive
    point = archive.best.points[0]
    search = _descent(replace(task, start=archive.best), point, _scale_at(task.context, point))
    # A given value with few digits would spoil the difference quotients around it.
    if not (archive.is_best_given and quantum(archive.best.values)):
        search.go_on_from(
            archive.best_row if task.context.domain.reader.has_residuals else archive.leader
        )
    return search


def descent_from_random(task: Task, box: Space, rng: np.random.Generator) -> Strategy:
    archive, domain, best = (
        task.context.archive,
        task.context.domain,
        task.context.archive.best.points[0],
    )
    point = box.init_lower + box.width * rng.random(box.dim)
    if len(domain.x0) and rng.random() < RESCALED:
        # A guess is usually right in its sign, and wrong by a factor.
        base = domain.x0[0] if rng.random() < 0.5 or archive.is_blind else best
        is_open = (box.init_lower > box.lower) | (box.init_upper < box.upper)
        point = np.where(is_open & (base != 0), base * rng.lognormal(0, 1, box.dim), point)
    return _descent(task, point, _scale_at(task.context, point))


def restart_box(context: Context, is_whole: bool = False) -> Space:
    """The likely box, or the whole one with its huge limits, widened to hold the best point."""
    box = context.domain.space if is_whole else context.domain.likely
    best = context.archive.best.points[0]
    is_outside = (best < box.init_lower) | (best > box.init_upper)
    if not is_outside.any():
        return box
    reach = np.minimum(2 * abs(best - box.init_lower - box.width / 2), LARGEST)
    low = np.where(is_outside, np.maximum(best - reach, box.lower), box.init_lower)
    high = np.where(is_outside, np.minimum(best + reach, box.upper), box.init_upper)
    return replace(box, init_lower=low.clip(-LARGEST), init_upper=high.clip(None, LARGEST))


@saved
class Switch(NamedTuple):
    """A discrete variable, its other coordinate, and whether the model searches from there."""

    variable: int
    coordinate: float
    is_option: bool = False
    by_model: bool = False


def switches(
    space: Space, point: Array, can_descend: bool, rng: np.random.Generator
) -> list[Switch]:
    """The discrete neighbours of a point that may need a search of their own, the first last.

    A descent lets the reals follow. Another option may move the integers too, which takes a model.
    """
    of_integers, of_options = [], []
    for k in rng.permutation(np.intersect1d(space.discrete, space.free)).tolist():
        if k in space.choices and len(space.free) > 1:
            options = rng.permutation(round(space.upper[k]) + 1).tolist()
            of_options += [Switch(k, option, True) for option in options if option != point[k]]
        for sign in rng.permutation([-1, 1]):
            of_integers += further(space, point, sign * (space.discrete == k))
    by_model = [
        switch._replace(by_model=True) for switch in of_options[: MOST_OPTIONS * len(space.choices)]
    ]
    if not can_descend:
        return by_model
    return of_integers + by_model * (len(space.discrete) > len(space.choices)) + of_options


def further(space: Space, point: Array, strides: Array) -> list[Switch]:
    """Each integer's coordinate after its stride, unless that leaves it where it is."""
    moved = space.with_whole(point, space.whole(point) + strides)
    return [
        Switch(k, moved.item(k))
        for k in np.flatnonzero(moved != point).tolist()
        if k not in space.choices
    ]


def _descent(
    task: Task, point: Array, scale: Array, jitter: Array | None = None
) -> GaussNewton | Agreement:
    domain = task.context.domain
    is_fit = domain.reader.has_residuals and not domain.constraints
    can_move = len(domain.space.reals) and task.max_evals
    if is_fit and can_move:
        return GaussNewton.at(task, point, scale, jitter)
    return Agreement.of(SQP.at(task, point, scale, jitter))


def _scale_at(context: Context, point: Array) -> Array:
    """With ``x0`` or beyond the likely box, a variable's size is its scale."""
    domain, space = context.domain, context.domain.space
    is_far = (point < domain.likely.init_lower) | (point > domain.likely.init_upper)
    is_sized = (point != 0) & (is_far | bool(len(domain.x0)))
    is_sized[domain.variables.logs] = False
    if len(domain.x0) and (point == domain.x0[0]).all():
        return domain.scale
    sizes = np.maximum(abs(point), 1e-6 * domain.scale)
    return np.where(is_sized, np.minimum(sizes, space.upper / 4 - space.lower / 4), domain.scale)
