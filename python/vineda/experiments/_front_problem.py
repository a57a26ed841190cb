"""A problem with several objectives, whose runs a study compares by hypervolume."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from vineda._problem.objectives import Senses
from vineda._run.front import Front
from vineda._run.pareto import ParetoOptimizer, pareto
from vineda._search.methods import EDA
from vineda._support import checks
from vineda.experiments._problem import LABELS, Problem, Variant


@dataclass(frozen=True, eq=False, kw_only=True)
class FrontProblem(Problem):
    """A `Problem` with several objectives.

    A run's ``fun`` is the hypervolume of all its feasible evaluations, and more is better. The
    ``fun`` of an `External` optimiser returns an array of the objectives, all to be minimised.

    Parameters
    ----------
    reference : array_like, shape (m,)
        The worst value of each objective that still counts.
    objectives : dict or list, optional
        As in `vineda.pareto`.
    optimum : float, optional
        The hypervolume of the true front.
    fun, bounds, **others
        As in `Problem`, but for ``target`` and ``sense``.

    Examples
    --------
    >>> from vineda import experiments
    >>> problem = experiments.FrontProblem(
    ...     lambda x: (x[0], 4 - x[0]), [(1, 3)], integrality=[True], reference=[4, 4]
    ... )
    >>> experiments.run("auto", problem, runs=1, workers=1).records()[0]["fun"]
    6.0
    """

    reference: ArrayLike
    objectives: Senses | None = None
    sense: str = field(default="max", init=False)

    def __post_init__(self) -> None:
        reference = checks.finite("reference", self.reference)
        if reference.ndim != 1 or len(reference) < 2 or abs(reference).max() > 1e100:
            raise ValueError(
                "reference must hold a number below 1e100 for each of several objectives; "
                f"got {checks.brief(self.reference)}"
            )
        object.__setattr__(self, "reference", reference.tolist())
        if self.objectives is None:
            object.__setattr__(self, "objectives", len(reference))
        super().__post_init__()
        if (count := len(self._check("auto")._archive.names)) != len(reference):
            raise ValueError(
                f"reference must hold {count} numbers, one per objective; got {len(reference)}"
            )

    def _arguments(self, *without: str) -> dict[str, Any]:
        return super()._arguments("reference", "sense", *without)

    def _check(self, method: str | EDA) -> ParetoOptimizer:
        settings = self._arguments("fun", "args", "vectorized", "timeout", "on_error", *LABELS)
        return ParetoOptimizer(method=method, seed=0, _is_driven=True, **settings)

    def solve(
        self, method: str | EDA | Variant = "auto", seed: int | None = None, **options: Any
    ) -> Front:
        """Do one run, such as a study's with its recorded seed. ``options`` go to `pareto`."""
        chosen = method.value if isinstance(method, Variant) else method
        return pareto(method=chosen, seed=seed, **{**self._arguments(*LABELS), **options})
