"""A run as JSON data. The archive's keys are the format, and the strategy is a cache."""

from typing import Any

import numpy as np

from vineda._archive.archive import POINT, VALUE
from vineda._archive.history import History
from vineda._archive.pending import Pending
from vineda._archive.population import Population
from vineda._archive.rows import Rows
from vineda._problem.outputs import Outputs
from vineda._problem.results import moved
from vineda._run.filter import Filter
from vineda._run.state import State
from vineda._search.strategy import Strategy
from vineda._storage import codec
from vineda._storage.documents import Content
from vineda._support.checks import Array

# The cache holds the names of private classes and of their fields. Raise this when they change.
CACHE_VERSION = 3
COUNTS = dict(
    nfev=int,
    nit=int,
    nfail=int,
    issued=int,
    returned=int,
    seconds=float,
    rounding=float,
    first_error=str,
)


def dump(state: State, rows: int = 0, records: int = 0) -> Content:
    """Leaves out the first ``rows`` of the archive and ``records`` of its history."""
    archive, history, best = state.archive, state.archive.history, state.archive.leader
    errors, outputs = archive.errors, moved(archive.outputs, range(rows, archive.count))
    content = {
        "counts": [getattr(archive, name) for name in COUNTS],
        "rows": archive.table[rows : archive.count],
        "errors": [[k, errors[k]] for k in range(rows, archive.count) if k in errors]
        if errors
        else [],
        "outputs": [[rows + k, one.named, one.residuals] for k, one in outputs.items()],
        "widths": state.setup.domain.constraints.widths,
        "best": [
            archive.best_numbers,
            best.ids,
            best.proposers,
            *best.population,
            best.constraints,
        ],
        "pending": list(archive.pending),
        "history": [history.table[records : history.count], history.stride, history.median],
        "rng": state.rng.bit_generator.state,
    }
    cache = codec.encode((state.strategy, state.filter), given(state))
    encoded = {key: codec.encode(value, {}) for key, value in content.items()}
    ftol = state.setup.limits.ftol
    return {**encoded, "cache": {"version": CACHE_VERSION, "ftol": ftol, "state": cache}}


def restore(state: State, contents: list[Content]) -> bool:
    """Takes a whole dump and the later ones. Returns whether this release can use the cache."""
    archive, last, dim = state.archive, contents[-1], state.setup.domain.space.dim

    def read(content: Content, key: str, hint: Any) -> Any:
        if not codec.fits(value := codec.decode(content[key], {}), hint):
            raise ValueError(f"its {key} is damaged")
        return value

    for (name, kind), value in zip(COUNTS.items(), read(last, "counts", list), strict=True):
        if not codec.fits(value, kind):
            raise ValueError(f"its {name} is damaged")
        setattr(archive, name, value)
    table = np.concatenate([read(content, "rows", np.ndarray) for content in contents])
    errors = {int(k): str(text) for content in contents for k, text in content["errors"]}
    outputs = {
        int(k): outputs_of(state.setup.sign * table[k, VALUE], [*parts, None])
        for content in contents
        for k, *parts in read(content, "outputs", list)
    }
    archive.lay_out(table.astype(float), errors, outputs)
    state.setup.domain.constraints.widths = read(last, "widths", list[int])
    archive.best_numbers, ids, proposers, *best, constraints = read(last, "best", list[Array])
    archive.leader = Rows(ids, proposers, Population(*best), constraints)
    archive.pending = Pending(*read(last, "pending", list[Array]))
    records = np.concatenate([read(content, "history", list)[0] for content in contents])
    _, stride, median = read(last, "history", list)
    archive.history = History(records.reshape(-1, 4), len(records), int(stride), float(median))
    state.rng.bit_generator.state = read(last, "rng", dict)
    check_bounds(state, table[:, POINT : POINT + dim])
    check_bounds(state, archive.pending.numbers)
    if not np.isnan(archive.best.values[0]):
        check_bounds(state, archive.best_numbers[None])
    # What a search has concluded under one tolerance does not hold under another.
    is_known = last["cache"]["version"] == CACHE_VERSION
    if not is_known or last["cache"]["ftol"] != state.setup.limits.ftol:
        state.strategy = state.setup.method._strategy(state.task, state.setup.noisy)
        state.warm_start()
        return bool(is_known)
    cache = codec.decode(last["cache"]["state"], given(state))
    if not codec.fits(cache, tuple[Strategy, Filter]):
        raise ValueError("its cache is damaged")
    state.strategy, state.filter = cache
    return True


def outputs_of(value: float, parts: list[Any]) -> Outputs:
    """From the stored named outputs, residuals and results of the constraint functions."""
    hint: Any = tuple[dict[str, Any], Array | None, list[Array] | None]
    if not codec.fits(tuple(parts), hint):
        raise ValueError("its outputs are damaged")
    return Outputs(float(value), *parts)


def given(state: State) -> dict[str, object]:
    """What the cache refers to, and the call supplies again."""
    domain = state.setup.domain
    shared = {"context": state.context, "operators": state.operators, "limits": state.setup.limits}
    spaces = {"domain": domain, "likely": domain.likely, "space": domain.space}
    return {**shared, **spaces, **state.setup.method._parts("method")}


def check_bounds(state: State, numbers: Array) -> None:
    """No stored state may lead the objective, or the result, out of the bounds."""
    variables = state.setup.domain.variables
    has_shape = numbers.shape[1:] == (variables.dim,) and numbers.dtype == float
    if not has_shape or not np.isfinite(numbers).all() or variables.is_outside(numbers).any():
        raise ValueError("it has a point that is not within the bounds")
