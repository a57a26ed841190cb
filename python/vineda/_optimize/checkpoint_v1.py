"""Reads a checkpoint of format version 1 into today's state."""

from typing import Any

import numpy as np

from vineda._optimize.convergence import Convergence
from vineda._optimize.methods import EDA
from vineda._optimize.optimizer import Optimizer, Progress
from vineda._optimize.parts.learning import Refitter
from vineda._optimize.parts.memory import Rememberer
from vineda._optimize.parts.redraw import Redrawer
from vineda._optimize.parts.restarts import Growth, Restarts
from vineda._optimize.parts.succession import Succession
from vineda._optimize.population import Population
from vineda._optimize.proposer import Proposer, Task
from vineda._optimize.result import History
from vineda._optimize.run import Run
from vineda._optimize.screen import Screen
from vineda._optimize.search import Search
from vineda._storage import codec
from vineda._storage.documents import Content
from vineda._storage.version1 import digest

# Version 1 widened each equality by this before it took the digest.
SLACK = 1e-6


def changes(problem: Content, optimizer: Optimizer, method: EDA, seed: str) -> list[str]:
    """What differs. A user's code cannot be compared, so only its values are."""
    domain, space = optimizer._domain, optimizer._domain.space
    constraints = [
        (c.lower - (slack := SLACK * (c.lower == c.upper)), c.upper + slack, *c[2:5])
        for c in domain.constraints.parts
    ]
    current = {
        "bounds": "named" if domain.variables.names else digest(space.lower, space.upper),
        "init_bounds": digest(space.init_lower, space.init_upper),
        "integrality": space.integers.tolist(),
        "x0": digest(domain.x0),
        "constraints": digest(constraints),
        "method": digest(method),
        "sense": optimizer._sign,
        "seed": seed,
    }
    changed = [name for name, value in current.items() if value not in (None, problem[name])]
    if current["constraints"] is None and problem["constraints"] == digest([]):
        changed.append("constraints")
    return changed + ["noisy"] * bool(optimizer._noisy)


def restore(optimizer: Optimizer, data: Content) -> dict[str, Any]:
    """Returns witnesses: the best point, and the middle and the last of the population."""
    state, run = codec.decode(data, {}), optimizer._run
    optimizer._rng.bit_generator.state, stored = state["rng"], state["searches"]
    run.nit, run.nfev, run.seconds, median = state["counts"]
    run.best, rival = (Population(*arrays) for arrays in stored["best"])
    run.has_converged = stored["has_converged"]
    if np.array_equal(run.best.points, rival.points, equal_nan=True):
        rival = run.best
    current, winner, ended = (
        search and _search(run, search, rival if run.method.restarts else None)
        for search in stored["searches"]
    )
    run.resolution = stored["searches"][0]["convergence"]["resolution"]
    shown = stored["searches"][2 if ended else 0]["populations"]
    run.population, run.selected = (Population(*arrays) for arrays in shown[:2])
    proposer: Proposer = current
    if isinstance(run.method.restarts, Restarts):
        kind = stored["searches"][0]["plan"][0]
        schedule = Growth(run.method.restarts, run, kind=kind, **stored["schedule"])
        proposer = Succession(run, schedule, current, rival, nfev=current.nfev, winner=winner)
        proposer.is_done = bool(ended) and schedule.is_done()
    records, stride = state["history"]
    history = History(stride=stride, median=median)
    if len(records):
        history.table, history.count = np.array(records, float), len(records)
    started = min(run.nfev, len(run.domain.x0))
    optimizer._resume(Progress(run, proposer, Screen(run), history, started=started))
    known = run.population if run.population.size else run.best
    places = {"best": (run.best, 0), "first": (known, -1), "recent": (known, known.size // 2)}
    return {
        name: (of.points[k], optimizer._sign * of.values[k], None)
        for name, (of, k) in places.items()
    }


def _search(run: Run, state: Content, rival: Population | None) -> Search:
    kind, size, centre, scale, max_evals = state["plan"]
    space, start, learner = run.domain.space, centre and Population(*centre), state["learner"]
    if start and kind != "redraw":
        space, start = space.around(start.points[0], scale), None
    may_crawl = rival is None or kind == "polish"
    task = Task(run, space, size, start, rival=rival, max_evals=max_evals, may_crawl=may_crawl)
    watch = {name: value for name, value in state["convergence"].items() if name != "resolution"}
    search = run.method._search(task)
    if start:
        search.model = Redrawer(
            task, start.points[0], Population(*learner["archive"]), state["nfev"]
        )
    elif isinstance(model := search.model, Rememberer):
        if kernel := learner["kernel"]:
            model.fields = (*kernel[:-1], np.array(kernel[-1], float))
        model.drawn, model.generations = list(map(tuple, learner["drawn"])), watch["generations"]
    elif isinstance(model, Refitter) and learner:
        model.points, model.seed = learner["points"], learner["seed"]
    search.convergence, search.nfev = Convergence(**watch, has_seen_slope=True), state["nfev"]
    search.population, _, search.waiting = (Population(*arrays) for arrays in state["populations"])
    return search
