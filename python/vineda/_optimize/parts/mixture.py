"""The schedule of `Portfolio`: what to try next, given what has paid so far.

Beside the kinds of search that `Growth` has, there are:

- "start", a descent from a new point. With discrete variables, a "ramble" climbs on from its end,
  and a descent of the kind "settle" follows.
- "finish" and "climb", the local searches that a new best point gets.
- "follow", a descent from where the model left off under constraints.
- "switch", which gives one discrete neighbour of the best point a search of its own.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vineda._optimize.parts.climb import FEW_LEVELS
from vineda._optimize.parts.restarts import POLISH_SCALE, Growth
from vineda._optimize.parts.scout import Scout
from vineda._optimize.parts.succession import Turn
from vineda._optimize.proposer import Proposer
from vineda._problem.box import Space
from vineda._storage.codec import saved

STARTS, FOLLOW_UPS = ("start", "ramble", "settle"), ("finish", "climb", "polish", "switch")
# The share of the run for new starts: with constraints, given x0, while the best point came from
# one, otherwise with constraints or discrete variables, and at least. Switches have their own.
CONSTRAINED, FITTING, LEADING, SOME, LEAST, SWITCHES = 0.7, 0.5, 0.4, 0.15, 0.05, 0.3
# All switches together cost no more than these many of the model's searches, or half the run.
MOST_SWITCHES = 10
# So many starts in a row may fail before the model's first search, with constraints and with x0.
CONSTRAINED_STARTS, FITTING_STARTS = 8, 2
# That search begins after these many evaluations per variable at the latest.
EARLY_EVALS = 300
# So many descents that agree confirm an optimum, where the model cannot follow the constraints.
AGREEING = 3
# So many descents in a row that end at a confirmed optimum suggest that there is no other.
BASIN_TESTS = 5
# Larger populations in a row that come no nearer to feasibility show a contradiction. It takes one
# more with a budget, and two more if none has converged on the same violation.
INFEASIBLE = 2
# Without a budget, the search for an end of a plateau takes these many evaluations per variable.
PLATEAU_EVALS = 2000
# Among integers and along constraints, the model narrows slowly. A descent takes over at these
# shares of the first box.
NARROW_MIXED, NARROW_CONSTRAINED = 2e-2, 1e-3
# The batches of pairs that a climb tries, if it is the only local search.
PAIR_BATCHES = 6


@saved
@dataclass(eq=False)
class Mixture(Growth):
    scout: Scout = field(kw_only=True)
    # What the best point still lacks, and the kind of search that found it.
    needs_descent: bool = False
    needs_climb: bool = False
    is_polished: bool = False
    switches: list[tuple[int, float]] = field(default_factory=list)
    leader: str = ""
    switches_by_descent: bool = False
    # How many more descents ran smoothly than not.
    smoothness: int = 0
    # New starts since the last gain, and those that converged on the best point or came near it.
    dry: int = 0
    agreeing: int = 0
    returns: int = 0
    # Descents that were run to their end and came to the best point, or −1 once one did not.
    tests: int = 0
    globals: int = 0
    violation: float = math.inf

    # Descents from new starts do part of the small searches' job.
    local_share = 0.5

    def first(self) -> Proposer:
        if not (self.scout.can_descend or self.scout.can_climb):
            return self.search(self.run.domain.likely, self.first_size)
        return self._as("start", self.scout.first())

    def after(self, turn: Turn, rng: np.random.Generator) -> Proposer:
        ended, evals, has_gained, has_matched = turn
        violation, verdict = self.run.best.violations.item(0), ended.verdict()
        has_gained = has_gained and not violation > 0.999 * self.violation > 0
        is_back = has_matched or (verdict == "narrow" and self._is_near_best(3 * self._narrow))
        self.record(Turn(ended, evals, has_gained, is_back))
        self._book(verdict, has_gained, has_matched, rng)
        patience = INFEASIBLE + self.run.limits.has_budget + 2 * (not self.is_confirmed)
        if 0 < violation < math.inf and self.fruitless >= patience:
            self.run.ending = "infeasible"
        is_loose = has_gained and not has_matched and verdict != "narrow"
        return self._follow_up(ended, is_loose, rng) or self._explore(verdict == "flat", rng)

    def is_done(self) -> bool:
        run = self.run
        if self.needs_descent or self.needs_climb or self._has_options or self.kind in FOLLOW_UPS:
            return False
        if run.is_on_plateau and run.nfev < PLATEAU_EVALS * len(run.domain.space.free):
            return False
        is_agreed = self.agreeing >= AGREEING and self.fruitless > 0 and run.has_converged
        return super().is_done() or (
            is_agreed and bool(run.domain.constraints) and run.limits.target is None
        )

    def search(self, space: Space, size: int, may_crawl: bool = False, **more: Any) -> Proposer:
        """Where descents work, the model leaves the last steps to them."""
        if self.scout.can_descend and self.smoothness > 0:
            constraints = self.run.domain.constraints
            if constraints and (constraints.has_equality or self.violation):
                more = {"max_evals": 3 * size * (10 + space.dim), "is_brief": True, **more}
            more["tolerance"] = 0.0 if may_crawl else self._narrow
        return super().search(space, size, may_crawl, **more)

    @property
    def redrawn(self) -> Space:
        """A climb has tried every level of a variable that has few."""
        space, best = self._box, self.run.best.points[0]
        is_few = (space.levels[1] - space.levels[0] < FEW_LEVELS) & self.scout.climbs
        for k in np.union1d(space.discrete[is_few], space.choices):
            space = space.holding(k, best[k])
        return space

    @property
    def _box(self) -> Space:
        return self.scout.box(is_whole=self.globals % 3 == 2)

    @property
    def _narrow(self) -> float:
        domain = self.run.domain
        return (
            NARROW_MIXED
            if len(domain.space.discrete)
            else NARROW_CONSTRAINED * bool(domain.constraints)
        )

    @property
    def _tests_basin(self) -> bool:
        """In a narrow valley, descents give up before they show where they lead."""
        domain = self.run.domain
        is_plain = not (domain.constraints or len(domain.x0) or self.scout.can_climb)
        return is_plain and self.is_confirmed and 0 <= self.tests < BASIN_TESTS

    @property
    def _has_options(self) -> bool:
        return bool(self.switches) and self.switches[-1][0] in self.run.domain.space.choices

    def _as(self, kind: str, proposer: Proposer) -> Proposer:
        self.kind = kind
        return proposer

    def _is_near_best(self, share: float) -> bool:
        gaps = abs(self.run.population.points[0] - self.run.best.points[0])
        return bool((gaps <= share * self.run.domain.likely.width).all())

    def _book(
        self, verdict: str | None, has_gained: bool, has_matched: bool, rng: np.random.Generator
    ) -> None:
        run, kind, scout = self.run, self.kind, self.scout
        self.globals += kind == "global"
        has_descended = kind in ("start", "settle", "finish", "follow")
        has_descended |= kind == "switch" and self.switches_by_descent
        if has_descended and scout.can_descend:
            self.smoothness += 1 if verdict in ("converged", "hopeless", "spent") else -1
            scout.cuts += has_gained and verdict == "spent"
        if kind in ("start", "follow"):
            self.dry, self.agreeing = self.dry + 1, self.agreeing + has_matched
            is_back = self._is_near_best(1e-2)
            self.returns += is_back
            if self._tests_basin:
                self.tests = self.tests + 1 if is_back else -1
        self.is_polished = has_matched or (self.is_polished and not has_gained)
        if kind == "climb" and verdict == "stalled":
            run.settle(run.best, is_proof=self.is_polished or not len(run.domain.space.reals))
        if not has_gained:
            return
        self.dry, self.agreeing, self.violation = 0, int(has_matched), run.best.violations.item(0)
        self.returns = self.tests = 0
        self.leader = self.leader if kind in FOLLOW_UPS else "global" if kind == "follow" else kind
        self.needs_descent = scout.can_descend and (
            verdict == "spent" if has_descended else not has_matched
        )
        self.needs_climb = scout.can_climb and kind != "climb" and not run.is_blind
        if scout.can_climb and kind not in ("finish", "polish"):
            self.switches = scout.neighbours(rng)

    def _follow_up(
        self, ended: Proposer, is_loose: bool, rng: np.random.Generator
    ) -> Proposer | None:
        """The local search that the last one calls for, if any."""
        run, kind, scout, verdict = self.run, self.kind, self.scout, ended.verdict()
        domain, end = run.domain, run.population.take(slice(1))
        if run.is_blind:
            return None
        is_local = kind in (*STARTS, "finish", "follow", "climb", "switch")
        # A descent that was cut short waits until the model has had a turn.
        if self.needs_descent and not (is_local and verdict == "spent"):
            self.needs_descent = False
            if self.smoothness >= 0 or domain.constraints or scout.cuts or is_local:
                return self._as("finish", scout.finish())
        if self.needs_climb:
            self.needs_climb, is_first = False, "climb" not in self.spent
            patience = PAIR_BATCHES if self.globals and not scout.can_descend else 1
            return self._as("climb", scout.climb(run.best, is_first, patience, rng))
        is_stuck = kind == "finish" and verdict == "stalled" and self.globals > 0
        if is_stuck or (is_loose and not is_local and kind != "polish" and not domain.constraints):
            box = scout.box().around(run.best.points[0], POLISH_SCALE)
            search = self.search(box, self.first_size, True, start=run.best, shape=ended.shape())
            return self._as("polish", search)
        if not end.size or math.isnan(end.values[0]):
            return None
        if kind == "start" and scout.can_climb and self.globals:
            return self._as("ramble", scout.climb(end, True, 0, rng))
        if scout.can_descend and kind == "ramble":
            return self._as("settle", scout.descent(end.points[0]))
        if scout.can_descend and kind in ("global", "local") and domain.constraints:
            return self._as("follow", scout.descent(end.points[0]))
        return None

    def _explore(self, is_flat: bool, rng: np.random.Generator) -> Proposer:
        run = self.run
        if switch := self._switch():
            return self._as("switch", switch)
        if self._is_start_due():
            is_whole = self.dry % 4 == 1 and not len(run.domain.x0)
            return self._as("start", self.scout.elsewhere(is_whole, self._tests_basin, rng))
        # Among mostly discrete variables, redraws of the few reals cost less than a search.
        is_cheap = 2 * len(run.domain.space.reals) < len(run.domain.space.free)
        if not self.globals and is_cheap and not run.is_blind and self.is_redraw_due():
            return self.redraw()
        if not self.globals:
            # The local searches have done what a small population does best.
            self.size *= 1 if run.method.population else 2
            start = None if run.is_blind or is_flat else run.best
            return self._as("global", self.search(self.scout.box(), self.size, start=start))
        if 0 < self.violation < math.inf or run.is_on_plateau:
            return self.grown(self._box)
        return self.redraw() if self.is_redraw_due() else self.restart(self._box, rng)

    def _switch(self) -> Proposer | None:
        """An option may move the optimum of all other variables, so they are searched anew."""
        most = max(MOST_SWITCHES * self.last_global, self.run.nfev / 2)
        if self.globals and self.spent.get("switch", 0) > most:
            self.switches = []
        space, has_options = self.run.domain.space, self._has_options
        needs_model = has_options and len(space.discrete) > len(space.choices)
        self.switches_by_descent = (
            self.scout.can_descend and self.smoothness >= 0 and not needs_model
        )
        if has_options:
            is_due = self.switches_by_descent or self.globals > 0
        else:
            has_room = self.spent.get("switch", 0) < SWITCHES * sum(self.spent.values())
            is_due = (
                bool(self.switches) and self.switches_by_descent and self.globals > 0 and has_room
            )
        if not is_due:
            return None
        (k, coordinate), point = self.switches.pop(), self.run.best.points[0].copy()
        point[k] = coordinate
        if self.switches_by_descent:
            return self.scout.descent(point)
        return self.search(self.run.domain.likely.holding(k, coordinate), self.first_size)

    def _is_start_due(self) -> bool:
        domain, is_smooth = self.run.domain, self.smoothness >= 0
        if not self.scout.can_descend or self.needs_descent:
            return False
        if domain.constraints:
            starts, share = CONSTRAINED_STARTS, LEADING if self.violation else CONSTRAINED
            share = share if self.leader in STARTS else SOME
        elif len(domain.x0):
            starts, share = FITTING_STARTS, FITTING if is_smooth else LEAST
        else:
            share = LEADING if self.leader in STARTS else SOME if self.scout.can_climb else LEAST
            starts, share = 0, share * (is_smooth and not self.is_redraw_due())
        if not self.globals:
            is_early = self.run.nfev < EARLY_EVALS * domain.space.dim
            return self.dry < starts and self.agreeing <= AGREEING and is_early
        if self.returns >= max(10, 0.9 * self.dry) or self.tests == BASIN_TESTS:
            share = min(share, LEAST)  # There seems to be one basin only.
        return sum(self.spent.get(kind, 0) for kind in STARTS) < share * sum(self.spent.values())
