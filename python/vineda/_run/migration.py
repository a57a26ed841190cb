"""Reads checkpoints of versions 1 and 2, which stored a search's classes and kept no rows."""

import hashlib
import math
import warnings
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace as Old
from typing import Any

import numpy as np

from vineda._archive.history import History
from vineda._archive.population import Population
from vineda._archive.rows import BARRED, REPEAT, UNASKED, Rows
from vineda._run.saved_state import given
from vineda._run.state import Setup, State
from vineda._search.convergence import Convergence
from vineda._search.eda import EDALoop
from vineda._search.generations import Generations
from vineda._search.local.coordinate_search import CoordinateSearch
from vineda._search.local.sqp.sqp import SQP
from vineda._search.models.adaptive_gaussian import AdaptiveGaussian
from vineda._search.models.refit import Refitter
from vineda._search.noise.detection import NoiseDetection
from vineda._search.noise.estimator import Estimator
from vineda._search.noise.race import Race
from vineda._search.precision import Precision
from vineda._search.schedule.adapters import AsProposer, AsStrategy
from vineda._search.schedule.bipop import Bipop, Restarts
from vineda._search.schedule.portfolio import PortfolioSchedule
from vineda._search.schedule.restart_loop import SPARE, RestartLoop
from vineda._search.schedule.starts import Switch
from vineda._search.strategy import Report, Strategy, Task
from vineda._storage import codec
from vineda._storage.damage import DAMAGE
from vineda._storage.documents import Content
from vineda._storage.version1 import digest

# Version 2's classes that have the same fields today.
SAME = {name: name for name in ("Population", "Told", "Space", "Convergence", "Repeats", "Tree")}
SAME |= {"Refitter": "Refitter", "Categories": "Categories", "Averager": "UncertaintyHandling"}
SAME |= {"Rememberer": "AdaptiveGaussian", "TreeRememberer": "GaussianTree"}
STEP_NAMES = {"global": "large", "local": "small", "redraw": "coordinate", "start": "multistart"}
STEP_NAMES |= {"polish": "polish", "switch": "switch"}
# Version 2 knew a grid's points by their digests. Up to this size, a search finds the points again.
LARGEST_GRID = 1 << 17


def changes(problem: Content, setup: Setup) -> list[str]:
    """What differs from version 1's settings. A user's code cannot be compared."""
    domain, space = setup.domain, setup.domain.space
    # It widened each equality before it took the digest.
    constraints = [
        (c.lower - (slack := 1e-6 * (c.lower == c.upper)), c.upper + slack, *c[2:5])
        for c in domain.constraints.parts
    ]
    current = {
        "bounds": "named" if domain.variables.names else digest(space.lower, space.upper),
        "init_bounds": digest(space.init_lower, space.init_upper),
        "integrality": space.integers.tolist(),
        "x0": digest(domain.x0),
        "constraints": digest(constraints),
        "method": digest(setup.method),
        "sense": setup.sign,
        "seed": setup.seed,
    }
    changed = [name for name, value in current.items() if value not in (None, problem[name])]
    if current["constraints"] is None and problem["constraints"] == digest([]):
        changed.append("constraints")
    return changed + ["noisy"] * bool(setup.noisy) + ["loss"] * domain.reader.has_residuals


def restore(state: State, version: int, content: Content, journal: list[Any]) -> list[Any]:
    """Fills a new state, and returns the journal's results in today's form."""
    reader, results = Reader(state), []
    if version == 1:
        reader.version_1(codec.decode(content["state"], {}))
    else:
        reader.version_2(content)
    for line in journal:
        with suppress(*DAMAGE):
            if int(line[0]) >= state.archive.issued or line[0] in state.archive.pending.ids:
                results.append(line[1:])
    return results


class Reader:
    """Has a method for each stored class that has changed, by that class's name."""

    def __init__(self, state: State) -> None:
        self.state, self.context, self.archive = state, state.context, state.archive
        # The first id of the restart loop's turn.
        self.since = 0

    def version_2(self, content: Content) -> None:
        state, archive, domain = self.state, self.archive, self.context.domain
        rng, progress = codec.decode(content["state"], given(state), self._converted)
        self._finish(rng, progress.proposer, History(**vars(progress.history)))
        witnesses, in_flight = (codec.decode(content[k], {}) for k in ("witnesses", "in_flight"))
        self._keep([witnesses[name] for name in ("first", "best", "recent") if name in witnesses])
        for ticket, point in sorted(in_flight.items()):
            proposer = (
                REPEAT if ticket in self.run.repeats else 1 if ticket >= self.since else SPARE
            )
            numbers = domain.variables.numbers(point[None])
            archive.expect(np.array([ticket]), proposer, numbers, point[None])
        if told := progress.screen.answers:
            ones = np.ones_like(told.tickets)
            state.filter.answers = Rows(told.tickets, ones, told.population, told.constraints)
        if archive.cache is not None and domain.space.count <= LARGEST_GRID:
            seen = dict(zip(progress.screen.keys.tolist(), progress.screen.rows, strict=False))
            for point in (domain.space.grid() + 0.0).astype("<f8") if seen else ():
                key = int.from_bytes(hashlib.blake2b(point.tobytes(), digest_size=8).digest())
                if (row := seen.get(key)) is not None:
                    self._keep(
                        [(domain.variables.numbers(point), state.setup.sign * row[0], row[1:])]
                    )
        elif archive.cache is not None and len(progress.screen.keys):
            warnings.warn(
                "this checkpoint has only digests of the grid points that it has seen, so some "
                "may be evaluated again",
                stacklevel=2,
            )

    def version_1(self, data: Content) -> None:
        stored, sign, method = data["searches"], self.state.setup.sign, self.state.setup.method
        best, rival = (Population(*arrays) for arrays in stored["best"])
        shown = stored["searches"][2 if stored["searches"][2] else 0]["populations"]
        nit, nfev, seconds, median = data["counts"]
        counts = dict(nit=nit, nfev=nfev, seconds=seconds, asked=nfev, returned=nfev - 1, nfail=0)
        run = Old(**counts, best=best, has_converged=stored["has_converged"], error="", seeds=[])
        run.population, run.selected = (Population(*arrays) for arrays in shown[:2])
        run.resolution = stored["searches"][0]["convergence"]["resolution"]
        run.coarsest, run.noise, run.ending = Precision().coarsest, 0.0, None
        self.Run(run)
        current, winner, ended = (
            search and self._search_1(search, rival if method.restarts else None)
            for search in stored["searches"]
        )
        if isinstance(method.restarts, Restarts):
            kind = stored["searches"][0]["plan"][0]
            schedule = self.Growth(Old(settings=method.restarts, kind=kind, **stored["schedule"]))
            is_done, nfev = (
                bool(ended) and schedule.is_done(current.report),
                current.generations.nfev,
            )
            loop = dict(schedule=schedule, current=current, rival=rival, winner=winner, since=0)
            current = self.Succession(Old(**loop, nfev=nfev, is_done=is_done))
        records, stride = data["history"]
        history = History(np.reshape(records, (-1, 4)).astype(float), len(records), stride, median)
        self._finish(data["rng"], current, history)
        known = run.population if run.population.size else best
        places = (known, -1), (best, 0), (known, known.size // 2)
        self._keep([(of.points[k], sign * of.values[k], None) for of, k in places if nfev or nit])

    def Run(self, run: Any) -> Any:
        archive, self.run = self.archive, run
        archive.nfev, archive.nit, archive.nfail = run.nfev, run.nit, run.nfail
        archive.seconds, archive.first_error = run.seconds, run.error
        archive.issued, archive.returned = run.asked, min(run.returned, run.asked - 1)
        archive.leader = Rows(np.full(1, UNASKED), np.ones(1, np.int64), run.best, np.empty((1, 0)))
        archive.best_numbers = self.context.domain.variables.numbers(run.best.points[0])
        self.precision = Precision(
            run.resolution, run.coarsest, run.noise, self.context.limits.ftol
        )
        self.task = replace(self.state.task, precision=self.precision)
        return run

    def Task(self, old: Any) -> Any:
        same = old.space, old.size, old.start, old.shape, self.precision, old.rival, old.max_evals
        return Task(self.context, *same, old.may_crawl, old.tolerance)

    def Redrawer(self, old: Any) -> Any:
        return CoordinateSearch(old.task, old.base, old.archive, old.nfev)

    def Search(self, old: Any) -> Any:
        generations = Generations(old.queue, old.waiting, old.since, old.out, old.late, old.nfev)
        report = replace(self._report(), population=old.population, seeds=[], ending=None)
        parts = old.model, generations, old.convergence, old.population, report
        return EDALoop(old.task, self.state.operators, *parts)

    def Descent(self, old: Any) -> Any:
        """Only what makes its model is kept. The default goes on from the best point."""
        search = SQP.at(old.task, old.point, self.context.domain.scale)
        search.frame.scale, search.model.factor = old.frame.scale, old.model.factor
        search.outputs, search.direction.stride = old.outputs, old.aim.stride
        return search

    def Climb(self, old: Any) -> Any:
        return SQP.at(old.task, old.base.points[0], self.context.domain.scale)

    def Growth(self, old: Any, kind: type[Bipop] = Bipop) -> Any:
        spent = {STEP_NAMES[name]: count for name, count in old.spent.items() if name in STEP_NAMES}
        step = STEP_NAMES.get(old.kind, "multistart")
        schedule = kind(old.settings, self.context, old.size, old.last_global, step, spent)
        schedule.fruitless, schedule.is_confirmed = old.fruitless, old.is_confirmed
        schedule.has_grown, schedule.coordinates_gain = old.size > old.first_size, old.redraws_gain
        return schedule

    def Mixture(self, old: Any) -> Any:
        ledger = self.Growth(old, PortfolioSchedule)
        ledger.large_count, ledger.smoothness = old.globals, old.smoothness
        choices = self.context.domain.space.choices
        ledger.violation, ledger.switches = (
            old.violation,
            [Switch(k, to, k in choices, not ledger.can_descend) for k, to in old.switches],
        )
        ledger.proven = self.run.best if self.run.has_converged else None
        return ledger

    def Succession(self, old: Any) -> Any:
        task, self.since = replace(self.task, incumbent=old.rival, may_crawl=False), old.since
        parts = old.schedule, old.current, self._report(), self.run.best
        loop = RestartLoop(task, *parts, 1, old.nfev, old.winner, None, old.is_done)
        if not isinstance(old.current, EDALoop):
            loop.winner = loop.winner if loop.winner else old.current
            loop.hand_over(self.state.rng)
        return AsProposer(self.context, loop)

    def Contest(self, old: Any) -> Any:
        task = replace(self.task, space=self.context.domain.likely, size=old.size)
        return Race(task, bool(self.state.setup.method.restarts), old.current, old.champion)

    def Estimator(self, old: Any) -> Any:
        run = self.run
        known = run.noise, run.estimate, run.standard_error, run.doubt < math.inf
        parts = old.contest, old.due, *known, old.repeats, old.is_last
        return Estimator(
            self.context, self._report(), *parts, old.is_closing, old.next_test, old.test_size
        )

    def NoiseWatch(self, old: Any) -> Any:
        inner, run = self._strategy(old.inner), self.run
        same = {k: v for k, v in vars(old).items() if k not in ("run", "size", "inner")}
        same |= dict(sd=run.noise * (not run.is_averaging), wants_confirmation=run.is_confirming)
        restarts = self.state.setup.method.restarts
        return NoiseDetection(self.task, restarts, inner, inner.report, **same)

    def _converted(self, name: str, fields: dict[str, Any]) -> Any:
        if name in SAME:
            return codec.build(SAME[name], fields)
        old = Old(**fields)
        return getattr(self, name)(old) if name[:1].isupper() and hasattr(self, name) else old

    def _report(self) -> Report:
        run = self.run
        optimum, ending = run.best if run.has_converged else None, run.ending
        ending = ending if ending == "infeasible" else None
        return Report(
            run.population, run.selected, self.precision, optimum, False, run.seeds, False, ending
        )

    def _strategy(self, old: Any) -> Strategy:
        if isinstance(old, EDALoop):
            old.report = self._report()
        return old if isinstance(old, Strategy) else AsStrategy.of(self.task, old)

    def _finish(self, rng: Any, proposer: Any, history: History) -> None:
        self.state.rng.bit_generator.state, self.archive.history = rng, history
        self.state.strategy = self._strategy(proposer)

    def _keep(self, known: list[Any]) -> None:
        """Makes rows of the points that were stored with their values."""
        archive, constraints = self.archive, self.context.domain.constraints
        for numbers, value, levels in {row[0].tobytes(): row for row in known}.values():
            if archive.cache and (numbers + 0.0).tobytes() in archive.cache:
                continue
            levels = np.reshape([] if levels is None else levels, (1, -1))
            violations = np.zeros(1)
            if levels.size and levels.shape[1] == len(constraints.limits.lower):
                violations = constraints.violations(levels)
            is_barred = constraints.has_kept and violations[0] and not math.isfinite(value)
            point = Population(numbers[None], np.array([self.state.setup.sign * value]), violations)
            row = Rows(np.full(1, UNASKED), np.full(1, BARRED if is_barred else 1), point, levels)
            archive.keep(row, numbers[None])

    def _search_1(self, data: Content, rival: Population | None) -> EDALoop:
        kind, size, centre, scale, max_evals = data["plan"]
        space, start, learner = self.task.space, centre and Population(*centre), data["learner"]
        if start and kind != "redraw":
            space, start = space.around(start.points[0], scale), None
        limits = dict(incumbent=rival, max_evals=max_evals, may_crawl=not rival or kind == "polish")
        task = replace(self.task, space=space, size=size, start=start, **limits)
        watch = {name: value for name, value in data["convergence"].items() if name != "resolution"}
        model = self.context.new_eda(task).model
        if start:
            tried = Population(*learner["archive"])
            model = CoordinateSearch(task, start.points[0], tried, data["nfev"])
        elif isinstance(model, AdaptiveGaussian):
            if kernel := learner["kernel"]:
                model.fields = (*kernel[:-1], np.array(kernel[-1], float))
            model.drawn, model.generations = (
                list(map(tuple, learner["drawn"])),
                watch["generations"],
            )
        elif isinstance(model, Refitter) and learner:
            model.points, model.seed = learner["points"], learner["seed"]
        population, _, waiting = (Population(*arrays) for arrays in data["populations"])
        old = Old(task=task, model=model, population=population, waiting=waiting, nfev=data["nfev"])
        old.convergence, old.queue = Convergence(**watch, has_seen_slope=True), waiting.points[:0]
        old.since, old.out, old.late = self.archive.issued, 0, 0
        search: EDALoop = self.Search(old)
        return search
