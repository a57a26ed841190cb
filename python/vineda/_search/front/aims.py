"""Which weighted sum to search next, how, and with what share of the evaluations."""

from dataclasses import dataclass, field

import numpy as np

from vineda._search.front.elite import Elite
from vineda._search.front.scalarised import Scalarised
from vineda._search.seeding import uniform
from vineda._search.strategy import Context, Task
from vineda._storage.codec import saved

# These were tuned as the constants of `schedule` were.
# At an end of the front, each other objective has this weight.
END = 0.005
# A search that ends within this of the known sum has found the same optimum. That, or finding a
# worse one, multiplies its aim's promise by these factors.
TOLERANCE, SAME, WORSE = 0.01, 0.1, 0.7
# An EDA needs a remaining budget of so many evaluations per variable.
EDA_BUDGET = 200
# The searches' share of the evaluations rises from the first number to the second with the highest
# promise. The third caps it for SQP, and for a run without max_evals.
LEAST_SHARE, MOST_SHARE, THRIFTY_SHARE = 0.1, 0.9, 0.5
# In this last part of a budget they have the least share.
LAST = 0.15


@saved
@dataclass(eq=False)
class Aims:
    """Of m objectives, aim k < m is the end where objective k is best, and aim m is the inside.

    An aim's ``promise``, from 0 to 1, falls with each global search that finds nothing better.
    SQP runs once for each aim. Then global searches, at the most promising aim, alternate with SQP
    from a point of the front.
    """

    uses_descents: bool
    uses_edas: bool
    promise: list[float] = field(default_factory=list)
    # How many searches have begun, the last one's aim, and whether it looks for another optimum.
    count: int = 0
    aim: int = 0
    is_global: bool = False

    def next(self, task: Task, elite: Elite, rng: np.random.Generator) -> Scalarised | None:
        box, width, number = task.context.domain.likely, elite.objectives.shape[1], self.count
        if not width:
            return None
        self.count, self.promise = number + 1, self.promise or [1.0] * (width + 1)
        self.is_global = number > width and (number - width) % 2 == 1
        if number <= width:
            self.aim = (number - 1) % (width + 1)
        elif self.is_global:
            self.aim = int(np.argmax(self.promise))
        elif self.promise[self.aim] < 1:
            self.aim = width
        shares = np.where(np.arange(width) == self.aim, 1.0, END)
        if self.aim == width:
            shares = rng.dirichlet(np.full(width, 2.0)) if number else np.full(width, 1 / width)
        if self.is_global and self._affords_eda(task.context) and len(box.free):
            return Scalarised.eda(task, elite, shares, is_local=self.aim == width)
        if not (self.uses_descents and len(box.reals)):
            return None
        start = uniform(1, box.init_lower, box.init_upper, rng)[0] if self.is_global else None
        return Scalarised.descent(task, elite, shares, start)

    def learn(self, ended: Scalarised) -> None:
        if self.is_global:
            factor = SAME if abs(ended.gain) < TOLERANCE else WORSE
            self.promise[self.aim] = (
                1.0 if ended.gain >= TOLERANCE else factor * self.promise[self.aim]
            )

    def share(self, search: Scalarised, context: Context) -> float:
        if context.remaining < LAST * (context.limits.max_evals or 0):
            return LEAST_SHARE
        share = LEAST_SHARE + (MOST_SHARE - LEAST_SHARE) * max(self.promise)
        is_thrifty = search.inner.is_descent or not context.limits.max_evals
        return min(share, THRIFTY_SHARE) if is_thrifty else share

    def _affords_eda(self, context: Context) -> bool:
        return self.uses_edas and context.remaining >= EDA_BUDGET * len(context.domain.space.free)
