"""What the portfolio remembers of its turns, and which of its steps are due as a result."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vineda._archive.population import Population
from vineda._search.eda import EDALoop
from vineda._search.local.integer_quadratic import IntegerQuadratic
from vineda._search.schedule.bipop import REDRAWS, Bipop
from vineda._search.schedule.restart_loop import Turn
from vineda._search.schedule.starts import Switch, further, switches
from vineda._search.strategy import Report
from vineda._search.surrogate.search import BUDGETED, PROBE, allowance

# The steps that explore from new starts, and those that work on the best point.
MULTISTART = ("multistart", "walk", "settle")
FOLLOW_UPS = ("descent", "neighbours", "newton", "polish", "switch")
# The constants of this module were tuned on other seeds and instances of the suites in benches/.
# The share of the run for new starts: with constraints, given x0, while the best point came from
# one, otherwise with discrete variables, and at least.
CONSTRAINED, FITTING, LEADING, MIXED, LEAST = 0.7, 0.5, 0.4, 0.15, 0.05
# The share LEADING ends after so many starts in a row that gain nothing.
PAYING = 40
# So many starts in a row may fail before the first large search, with constraints and with x0.
CONSTRAINED_STARTS, FITTING_STARTS = 8, 2
# Switches of integers get this share of the run. Where there are many, all switches together
# cost no more than half of it, or than so many large searches.
SWITCHES, MOST_SWITCHES = 0.3, 10
# Newton steps go first while their cost is below this share of the neighbours' and the descents'.
NEWTON = 0.5
# Up to so many switches of integers come before the first large search.
FEW_SWITCHES = 8
# So many starts that reach the best value confirm a constrained optimum. If they are half of all
# starts, more of them are unlikely to pay.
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
    # The local searches that have yet to run from the best point.
    needs_descent: bool = False
    needs_neighbours: bool = False
    needs_newton: bool = False
    switches: list[Switch] = field(default_factory=list)
    # The best point when those were listed, and whether a search has converged on the present best.
    listed_at: Population | None = None
    is_polished: bool = False
    # The best point counts as an optimum once all those searches have run. It cannot if one saw
    # only equal values, or was dropped for its cost.
    proven: Population | None = None
    is_provable: bool = False
    # The step that found it, and its violation.
    leader: str = ""
    violation: float = math.inf
    is_on_plateau: bool = False
    # The descents that ran as on a smooth function, minus those that stalled.
    smoothness: int = 0
    # New starts since the last gain, and those of them that converged on the best value.
    failed_starts: int = 0
    agreeing: int = 0
    large_count: int = 0

    def is_gain(self, turn: Turn) -> bool:
        """A violation that hardly falls is no gain."""
        violation = self.context.archive.best.violations.item(0)
        return turn.has_gained and not violation > 0.999 * self.violation > 0

    def book(self, turn: Turn, rng: np.random.Generator) -> None:
        archive, turn = self.context.archive, turn._replace(has_gained=self.is_gain(turn))
        # A search that has narrowed around the best point confirms it too.
        distance = self._distance(turn.search.report.population, archive.best)
        is_back = turn.has_matched or (turn.verdict == "narrow" and distance <= 3 * self.narrow)
        super().book(turn._replace(has_matched=is_back), rng)
        self._count(turn)
        self._plan_follow_ups(turn, rng)
        patience = INFEASIBLE + self.context.limits.has_budget + 2 * (not self.is_confirmed)
        if 0 < archive.best.violations[0] < math.inf and self.fruitless >= patience:
            self.ending = "infeasible"

    def _count(self, turn: Turn) -> None:
        self.large_count += self.step == "large"
        self.is_on_plateau = turn.is_on_plateau
        if (
            turn.search.is_descent
            and turn.verdict not in ("overtaken", "flat")
            and self.can_descend
        ):
            self.smoothness += 1 if turn.verdict in ("converged", "hopeless", "spent") else -1
        self.smoothness += turn.verdict == "smooth"
        if turn.has_gained:
            self.failed_starts, self.agreeing = 0, int(turn.has_matched)
            self.violation = self.context.archive.best.violations.item(0)
            if self.step not in FOLLOW_UPS:
                self.leader = "multistart" if turn.verdict == "smooth" else self.step
        elif self.step == "multistart":
            self.failed_starts += 1
            self.agreeing += turn.has_matched

    def _plan_follow_ups(self, turn: Turn, rng: np.random.Generator) -> None:
        """A new best point gets each local search that has not had it yet."""
        archive, space = self.context.archive, self.context.domain.space
        is_own = turn.verdict != "overtaken"
        self.is_polished = turn.has_matched or (self.is_polished and not turn.has_gained)
        is_model = is_own and isinstance(turn.search, EDALoop) and turn.verdict != "narrow"
        self.needs_polish &= is_model and not (self.context.domain.constraints or archive.is_blind)
        # A descent stalls at a kink, where the model goes on with its curvature.
        self.needs_polish |= (
            self.step == "descent" and turn.verdict == "stalled" and self.large_count > 0
        )
        if turn.has_gained and not archive.is_blind:
            has_descended = is_own and turn.search.is_descent and turn.verdict != "spent"
            self.needs_descent = self.can_descend and not (
                has_descended or (is_own and turn.has_matched)
            )
            self.is_provable = True
            if self.can_climb:
                self._plan_discrete(is_own and self.step == "neighbours", rng)
        if self.step == "neighbours" and turn.verdict == "flat":
            self.is_provable = False
        most = max(MOST_SWITCHES * self.last_large, archive.nfev / 2)
        if (
            self.large_count
            and len(self.switches) > 2 * FEW_SWITCHES
            and self.total("switch") > most
        ):
            self.switches, self.is_provable = [], self.is_provable and not len(space.reals)
        is_settled = self.is_polished and not self.switches if len(space.reals) else True
        is_settled &= self.fruitless > 0 or not self._may_miss_joint_moves
        if self.is_provable and is_settled and not (self.needs_neighbours or self.needs_newton):
            self.proven = archive.best

    @property
    def _may_miss_joint_moves(self) -> bool:
        """Integers may gain only by moving together, which the Newton step tries.

        That step skips integers on a log scale, and is only a heuristic under constraints. In both
        cases a large search must first fail to gain.
        """
        domain, space = self.context.domain, self.context.domain.space
        ordered = np.setdiff1d(np.intersect1d(space.discrete, space.free), space.choices)
        return len(ordered) > 1 and bool(domain.constraints or len(space.log_integers))

    def _plan_discrete(self, has_climbed: bool, rng: np.random.Generator) -> None:
        """A small move of the reals alone calls for no new search of the discrete variables."""
        domain, best, before = self.context.domain, self.context.archive.best, self.listed_at
        space, point = domain.space, best.points[0]
        strides = space.whole(point) - space.whole(before.points[0]) if before else np.zeros(1)
        if not before or strides.any():
            self.needs_newton = IntegerQuadratic.suits(space)
            self.switches = switches(space, point, self.can_descend, rng)
            if self.step == "switch" and self.can_descend and not len(space.choices):
                self.switches += further(space, point, 2 * strides)
        elif self._distance(best, before) <= NEAR:
            return
        self.needs_neighbours, self.listed_at = not has_climbed, best

    def optimum(self, claimed: Population | None) -> Population | None:
        """With discrete variables, one search's claim is not enough: all follow-ups must agree."""
        return self.proven if self.can_climb else claimed

    def is_done(self, report: Report) -> bool:
        context, free = self.context, self.context.domain.space.free
        if (
            self.needs_descent
            or self.needs_neighbours
            or self.needs_newton
            or self.switches
            or self.step in FOLLOW_UPS
        ):
            return False
        if self.is_on_plateau and context.archive.nfev < PLATEAU_EVALS * len(free):
            return False
        is_agreed = self.agreeing >= AGREEING and report.has_converged(context.archive.best)
        may_agree = context.domain.constraints and context.limits.target is None and self.fruitless
        return super().is_done(report) or bool(is_agreed and may_agree)

    def yields_to(self, best: Population, before: Population, evals: int) -> bool:
        return self.step != "surrogate" and not (evals and self._distance(best, before) <= NEAR)

    @property
    def can_descend(self) -> bool:
        """Points that come back rounded leave no difference quotients."""
        return bool(
            self.settings.descent
            and len(self.context.domain.space.reals)
            and self.context.archive.rounding <= PROBE
        )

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
    def allowance(self) -> int:
        """The evaluations that the surrogate may still have. A larger budget leaves it fewer."""
        # Points that the filter has answered count too, or a barred region could hold it for ever.
        return allowance(self.context, self.settings) * (self.total("surrogate") < BUDGETED)

    def is_surrogate_due(self) -> bool:
        is_sqp_better = (
            self.context.domain.constraints and self.can_descend and self.smoothness >= 0
        )
        return self.allowance > 0 and not is_sqp_better

    @property
    def is_surrogate_first(self) -> bool:
        """The surrogate comes before the discrete local searches, except under constraints."""
        return self.allowance > 0 and not self.context.domain.constraints

    def are_neighbours_due(self) -> bool:
        """In a valley they zigzag with the descents, so the Newton step must not wait for ever."""
        share = NEWTON * self.total("neighbours", "descent")
        is_newton_first = self.needs_newton and self.total("newton") + self._newton_cost < share
        return self.needs_neighbours and not (self.is_surrogate_first or is_newton_first)

    @property
    def _newton_cost(self) -> float:
        return len(self.context.domain.space.free) ** 2 / 2

    def is_switch_due(self) -> bool:
        if self.switches and self.switches[-1].is_option:
            return self.large_count > 0 or (self.smoothness >= 0 and not self.switches[-1].by_model)
        if not self.large_count:
            return (
                0 < len(self.switches) <= FEW_SWITCHES
                and self.smoothness >= 0
                and not self.is_surrogate_first
            )
        return bool(self.switches) and self.total("switch") < SWITCHES * self.total()

    def is_multistart_due(self) -> bool:
        domain, is_smooth = self.context.domain, self.smoothness >= 0
        if not self.can_descend:
            return False
        if domain.constraints:
            count, share = CONSTRAINED_STARTS, LEADING if self.violation else CONSTRAINED
        elif len(domain.x0):
            count, share = FITTING_STARTS, FITTING if is_smooth else LEAST
        else:
            is_unimodal = self.agreeing >= max(AGREEING, self.failed_starts / 2)
            is_paying = (
                self.leader in MULTISTART and self.failed_starts < PAYING and not is_unimodal
            )
            share = LEADING if is_paying else MIXED if self.can_climb else LEAST
            count, share = 0, share * (is_smooth and not self.are_coordinates_due())
        if not self.large_count:
            return self.failed_starts < count
        return self.total(*MULTISTART) < share * self.total()

    def is_coordinate_search_due(self) -> bool:
        """Among mostly discrete variables, two searches of the reals come before a large one."""
        space, own = self.context.domain.space, self.total("coordinate")
        is_cheap = 2 * len(space.reals) < len(space.free) and own < 1.5 * REDRAWS * len(space.reals)
        is_wanted = not self.is_adrift if self.large_count else is_cheap
        return is_wanted and not self.context.archive.is_blind and self.are_coordinates_due()

    def _distance(self, a: Population, b: Population) -> float:
        """Between the best of each, in widths of the first box."""
        width = self.context.domain.likely.width
        gaps = abs(a.points[:1] - b.points[:1])[:, width > 0] / width[width > 0]
        return float(gaps.max()) if gaps.size else math.inf
