"""The restarts of the default method."""

from dataclasses import dataclass

from vineda._optimize.parts.mixture import Mixture
from vineda._optimize.parts.restarts import Restarts
from vineda._optimize.parts.scout import Scout
from vineda._optimize.parts.succession import Succession
from vineda._optimize.proposer import Proposer, Task
from vineda._support import checks

# Values that differ by more than this are never the same, however wide the first box.
COARSEST = 1e-12


@dataclass(frozen=True)
class Portfolio(Restarts):
    """Restarts with local searches, as in the default method.

    It begins with a local search from ``x0`` or near the centre, and gives one to each point that
    the model's searches gain. More start from random points, for a share of the run.

    Parameters
    ----------
    growth, local, redraw
        As in `Restarts`.
    descent : bool
        Move the real variables by quasi-Newton steps, or SQP steps if there are constraints.
    climb : bool
        Try the neighbours of the discrete variables.

    Examples
    --------
    >>> from vineda import benchmarks, parts
    >>> method = vineda.UMDA(20, restarts=parts.Portfolio())
    >>> vineda.minimize(benchmarks.rosenbrock, [(-2, 3)] * 4, method=method, seed=0).fun < 1e-9
    True
    """

    descent: bool = True
    climb: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.flag("descent", self.descent)
        checks.flag("climb", self.climb)

    def start(self, task: Task) -> Proposer:
        """Return the proposer that runs all searches."""
        run = task.run
        run.coarsest = COARSEST
        scout = Scout(run, task.size, self.descent, self.climb)
        schedule = Mixture(self, run, task.size, task.size, scout=scout)
        return Succession(run, schedule, schedule.first(), run.best)
