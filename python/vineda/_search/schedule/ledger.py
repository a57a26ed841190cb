"""What the portfolio remembers of its turns, and which of its steps are due as a result."""

import math
from dataclasses import dataclass, field
from typing import Any

from vineda._archive.population import Population
from vineda._search.local.neighbourhood_search import NeighbourhoodSearch
from vineda._search.schedule.bipop import Bipop
from vineda._search.schedule.restart_loop import Turn
from vineda._search.strategy import Report

# The steps that explore from new starts, and those that work on the best point.
MULTISTART = ("multistart", "walk", "settle")
FOLLOW_UPS = ("descent", "neighbours", "polish", "switch")
# The constants of this page were tuned on other seeds and instances of the suites in benches/.
# The share of the run for new starts: with constraints, given x0, while the best point came from
# one, otherwise with discrete variables, and at least.
CONSTRAINED, FITTING, LEADING, MIXED, LEAST = 0.7, 0.5, 0.4, 0.15, 0.05
# So many starts in a row may fail before the first large search, with constraints and with x0.
CONSTRAINED_STARTS, FITTING_STARTS = 8, 2
# Switches of integers get this share of the run. All switches together cost no more than half of
# it, or than so many large searches.
SWITCHES, MOST_SWITCHES = 0.3, 10
# Accept a constrained optimum once so many SQP runs reach it.
AGREEING = 3
# So many large searches in a row that come no nearer to feasibility show a contradiction. It takes
# one more with a budget, and two more if none has converged on the same violation.
INFEASIBLE = 2
# Without a budget, the search for the end of a plateau takes these many evaluations per variable.
PLATEAU_EVALS = 2000
# Among integers and along constraints, the model narrows slowly. A descent takes over at these
# shares of the first box.
NARROW_MIXED, NARROW_CONSTRAINED = 2e-2, 1e-3
# Two points within this share of the first box lie in one basin.
NEAR = 1e-2


@dataclass(eq=False)
class Ledger(Bipop):
    settings: Any
    # What the best point still lacks. A switch is a discrete variable and its other coordinate.
    needs_descent: bool = False
    needs_neighbours: bool = False
    switches: list[tuple[int, float]] = field(default_factory=list)
    # Whether a search has come to rest on it, the step that found it, and its violation.
    is_polished: bool = False
    leader: str = ""
    violation: float = math.inf
    is_on_plateau: bool = False
    # How many more descents ran smoothly than not.
    smoothness: int = 0
    # New starts since the last gain, and those of them that converged on the best value.
    failed_starts: int = 0
    agreeing: int = 0
    large_count: int = 0

    def is_gain(self, turn: Turn) -> bool:
        """A violation that hardly falls is no gain."""
        violation = self.context.archive.best.violations.item(0)
        return turn.has_gained and not violation > 0.999 * self.violation > 0

    def book(self, turn: Turn) -> None:
        search, verdict, _, _, has_matched, self.is_on_plateau = turn
        archive, domain, step = self.context.archive, self.context.domain, self.step
        has_gained, is_overtaken = self.is_gain(turn), verdict == "overtaken"
        distance = self._distance(search.report.population, archive.best)
        is_back = has_matched or (verdict == "narrow" and distance <= 3 * self.narrow)
        super().book(turn._replace(has_gained=has_gained, has_matched=is_back))
        self.large_count += step == "large"
        has_descended = search.is_descent and not is_overtaken
        is_local = search.is_descent or isinstance(search, NeighbourhoodSearch) or is_overtaken
        if has_descended and self.can_descend:
            self.smoothness += 1 if verdict in ("converged", "hopeless", "spent") else -1
        if step == "multistart":
            self.failed_starts, self.agreeing = self.failed_starts + 1, self.agreeing + has_matched
        self.is_polished = has_matched or (self.is_polished and not has_gained)
        is_stuck = step == "descent" and verdict == "stalled" and self.large_count > 0
        is_loose = (
            self.needs_polish and verdict != "narrow" and not (is_local or domain.constraints)
        )
        self.needs_polish = (is_stuck or is_loose) and not archive.is_blind
        violation = archive.best.violations.item(0)
        if has_gained:
            self.failed_starts, self.agreeing, self.violation = 0, int(has_matched), violation
            self.leader = self.leader if step in FOLLOW_UPS else step
        if has_gained and not archive.is_blind:
            is_unfinished = verdict == "spent" if has_descended else is_overtaken or not has_matched
            is_worth = self.smoothness >= 0 or bool(domain.constraints) or is_local
            self.needs_descent = self.can_descend and is_unfinished and is_worth
            self.needs_neighbours = self.can_climb and (step != "neighbours" or is_overtaken)
        most = max(MOST_SWITCHES * self.last_large, archive.nfev / 2)
        if self.large_count and self.total("switch") > most:
            self.switches = []
        patience = INFEASIBLE + self.context.limits.has_budget + 2 * (not self.is_confirmed)
        if 0 < violation < math.inf and self.fruitless >= patience:
            self.ending = "infeasible"

    def is_done(self, report: Report) -> bool:
        context, free = self.context, self.context.domain.space.free
        if (
            self.needs_descent
            or self.needs_neighbours
            or self.has_options
            or self.step in FOLLOW_UPS
        ):
            return False
        if self.is_on_plateau and context.archive.nfev < PLATEAU_EVALS * len(free):
            return False
        is_agreed = self.agreeing >= AGREEING and report.has_converged(context.archive.best)
        may_agree = context.domain.constraints and context.limits.target is None and self.fruitless
        return super().is_done(report) or bool(is_agreed and may_agree)

    def yields_to(self, best: Population, before: Population, evals: int) -> bool:
        return not (evals and self._distance(best, before) <= NEAR)

    @property
    def can_descend(self) -> bool:
        return bool(self.settings.descent and len(self.context.domain.space.reals))

    @property
    def can_climb(self) -> bool:
        space = self.context.domain.space
        return bool(self.settings.climb and len(space.free) > len(space.reals))

    @property
    def narrow(self) -> float:
        domain = self.context.domain
        if len(domain.space.discrete):
            return NARROW_MIXED
        return NARROW_CONSTRAINED * bool(domain.constraints)

    @property
    def is_adrift(self) -> bool:
        """Without a feasible point or a slope, only larger searches help."""
        return 0 < self.violation < math.inf or self.is_on_plateau

    @property
    def has_options(self) -> bool:
        return bool(self.switches) and self.switches[-1][0] in self.context.domain.space.choices

    @property
    def switches_by_descent(self) -> bool:
        """Another option may move the optimum of the integers too, which takes a model."""
        space = self.context.domain.space
        needs_model = self.has_options and len(space.discrete) > len(space.choices)
        return self.can_descend and self.smoothness >= 0 and not needs_model

    def is_switch_due(self) -> bool:
        if self.has_options:
            return self.switches_by_descent or self.large_count > 0
        has_room = self.total("switch") < SWITCHES * self.total()
        return bool(self.switches and self.switches_by_descent and self.large_count and has_room)

    def is_multistart_due(self) -> bool:
        domain, is_smooth = self.context.domain, self.smoothness >= 0
        if not self.can_descend:
            return False
        if domain.constraints:
            count, share = CONSTRAINED_STARTS, LEADING if self.violation else CONSTRAINED
        elif len(domain.x0):
            count, share = FITTING_STARTS, FITTING if is_smooth else LEAST
        else:
            share = LEADING if self.leader in MULTISTART else MIXED if self.can_climb else LEAST
            count, share = 0, share * (is_smooth and not self.are_coordinates_due())
        if not self.large_count:
            return self.failed_starts < count
        return self.total(*MULTISTART) < share * self.total()

    def is_coordinate_search_due(self) -> bool:
        """Among mostly discrete variables, redraws of the few reals come before a large search."""
        space = self.context.domain.space
        is_cheap = 2 * len(space.reals) < len(space.free) and not self.context.archive.is_blind
        return (not self.is_adrift if self.large_count else is_cheap) and self.are_coordinates_due()

    def _distance(self, a: Population, b: Population) -> float:
        """Between the best of each, in widths of the first box."""
        width = self.context.domain.likely.width
        gaps = abs(a.points[:1] - b.points[:1])[:, width > 0] / width[width > 0]
        return float(gaps.max()) if gaps.size else math.inf
