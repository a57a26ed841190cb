"""Algorithms as choices of parts."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

from vineda._models.margins import FitMargins
from vineda._models.vine_fit import PAPER_FAMILIES, Families, Order
from vineda._search.eda import EDALoop, Operators
from vineda._search.models.adaptive_gaussian import Memory
from vineda._search.models.categories import Categories
from vineda._search.models.refit import FitModel, Refit, Refitter
from vineda._search.noise.detection import NoiseDetection
from vineda._search.noise.estimator import Estimator
from vineda._search.proposer import Part, Proposer
from vineda._search.replacement import Complete, Replacement
from vineda._search.schedule.adapters import AsStrategy
from vineda._search.schedule.bipop import Restarts
from vineda._search.schedule.portfolio import Portfolio
from vineda._search.seeding import Seeding, uniform
from vineda._search.selection import Selection, Truncation
from vineda._search.stopping import Collapse, Stopping
from vineda._search.strategy import Strategy, Task
from vineda._support import checks
from vineda._support.checks import Array

LocalSearch: TypeAlias = Callable[[Array, Array, Callable[[Array], Array]], tuple[Array, Array]]
MAX_POPULATION = 100_000_000


@dataclass(frozen=True, repr=False)
class EDA:
    """An algorithm made of parts. It holds settings only, so it serves any number of runs.

    The parts are in `vineda.parts`, and each can be a function of your own.

    Parameters
    ----------
    population : int, optional
        Points per generation. By default it follows from the model and the number of variables.
    model : Refit, Memory or your own
        ``model(x, lower, upper, rng)`` returns something with ``sample(n, rng)``. For a model
        with memory, ``model.start(task)`` returns a `Proposer`.
    seeding : callable
        ``seeding(n, lower, upper, rng)`` returns the first points.
    selection : callable
        ``selection(population, rng)`` returns the population to learn from.
    replacement : callable
        ``replacement(old, new, rng)`` returns the next population.
    local_search : callable, optional
        ``local_search(points, values, evaluate)`` returns improved points and their values.
    restarts : Restarts, optional
    probe_bounds : bool
        Let one point in forty or fewer try the hard bounds near the best point, if there are any.
    stopping : sequence of callable
        ``rule(status)`` returns a reason to stop, or None. The run's own limits apply too.
        With ``restarts``, a `Collapse` starts the next search instead.
    project : bool
        Move each new point onto the linear constraints.
    skip_repeats : bool
        If all variables are discrete, evaluate no point twice.
    detect_noise : bool
        Evaluate a few points again, to see whether the objective is noisy.

    Examples
    --------
    >>> from vineda import benchmarks, parts
    >>> method = vineda.EDA(100, model=parts.Refit("kernel", "d"), replacement=parts.Elitist())
    >>> vineda.minimize(benchmarks.sphere, [(-5, 5)] * 3, method=method, target=1e-6, seed=0).stop
    'target'
    """

    population: int | None = None
    _: KW_ONLY
    model: FitModel | Part = Refit()
    seeding: Seeding = uniform
    selection: Selection = Truncation()
    replacement: Replacement = Complete()
    local_search: LocalSearch | None = None
    restarts: Part | None = None
    probe_bounds: bool = True
    stopping: Sequence[Stopping] = (Collapse(),)
    project: bool = False
    skip_repeats: bool = False
    detect_noise: bool = False

    def __post_init__(self) -> None:
        if self.population is not None:
            size = checks.integer("population", self.population, 2, MAX_POPULATION)
            object.__setattr__(self, "population", size)
        rules = [self.stopping] if callable(self.stopping) else self.stopping
        object.__setattr__(self, "stopping", tuple(checks.items("stopping", rules, "rules")))
        for rule in self.stopping:
            checks.function("each rule in stopping", rule)
        for name in ("model", "seeding", "selection", "replacement", "local_search"):
            part = getattr(self, name)
            if isinstance(part, type) and (name != "model" or part in (Memory, Refit)):
                raise TypeError(f"{name} must be an instance: write {part.__name__}()")
            is_part = name == "model" and hasattr(part, "start")
            if not is_part and (name, part) != ("local_search", None):
                checks.function(name, part)
        if isinstance(self.restarts, type) or not (
            self.restarts is None or hasattr(self.restarts, "start")
        ):
            raise TypeError(
                f"restarts must be Restarts() or None; got {checks.brief(self.restarts)}"
            )
        for name in ("probe_bounds", "project", "skip_repeats", "detect_noise"):
            checks.flag(name, getattr(self, name))

    def _strategy(self, task: Task, noisy: bool | None) -> Strategy:
        """The strategy of a whole run."""
        if noisy:
            return Estimator.begin(task, self.restarts)
        if self.restarts:
            inner = AsStrategy.of(task, self.restarts.start(task))
        else:
            inner = task.context.new_eda(task)
        if self.detect_noise and noisy is None:
            return NoiseDetection(task, self.restarts, inner, inner.report)
        return inner

    def _eda(self, operators: Operators, task: Task, model: Proposer | None = None) -> EDALoop:
        return EDALoop.of(task, operators, model or Categories.around(self._model, task))

    def _model(self, task: Task) -> Proposer:
        part: Any = self.model
        model = part.start(task) if hasattr(part, "start") else Refitter(part, task.space)
        if not (isinstance(model, Proposer) and is_dataclass(model)):
            raise TypeError("model.start must return a dataclass that subclasses parts.Proposer")
        return model

    def _size(self, dim: int) -> int:
        """The population, once it is clear that the run fits the limits."""
        own = getattr(self.model, "population", None)
        default = own(dim) if callable(own) else 100 + 30 * dim
        size = self.population or checks.integer("the model's population", default, 2)
        what = f"a population of {size:,} in {dim:,} variables"
        checks.room_for(size * (14 * dim + 20), what, "set a smaller population")
        return size

    @cached_property
    def _search_rules(self) -> list[Stopping]:
        rules = self.stopping if self.restarts else ()
        return [rule for rule in rules if getattr(rule, "per_search", False)]

    @cached_property
    def _run_rules(self) -> list[Stopping]:
        return [rule for rule in self.stopping if rule not in self._search_rules]

    def _parts(self, name: str) -> dict[str, object]:
        """This method and every part within it, by name."""
        found: dict[str, object] = {}

        def add(name: str, part: Any) -> None:
            if callable(part) or is_dataclass(part) or hasattr(part, "start"):
                found[name] = part
            if is_dataclass(part) and not isinstance(part, type):
                for setting in fields(part):
                    add(f"{name}.{setting.name}", getattr(part, setting.name))

        add(name, self)
        return found

    def __repr__(self) -> str:
        changed = [f for f in fields(self) if f.init and getattr(self, f.name) != f.default]
        settings = ", ".join(f"{f.name}={getattr(self, f.name)!r}" for f in changed)
        return f"{type(self).__name__}({settings})"


@dataclass(frozen=True, repr=False)
class _Published(EDA):
    """An algorithm of the paper. Its settings make its model."""

    _copula: ClassVar[str]
    margins: str | FitMargins = "normal"
    model: FitModel = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", self._make_model())
        super().__post_init__()

    def _make_model(self) -> Refit:
        return Refit(self.margins, self._copula)


@dataclass(frozen=True, repr=False)
class _VineEDA(_Published):
    _: KW_ONLY
    families: Families = PAPER_FAMILIES
    truncation: str | None = "aic"
    max_trees: int | None = None
    order: Order = "greedy"
    alpha: float = 0.1
    swap_rotated: bool = False

    def _make_model(self) -> Refit:
        names = ("families", "truncation", "max_trees", "order", "alpha", "swap_rotated")
        model = Refit(self.margins, self._copula, **{name: getattr(self, name) for name in names})
        # The checked settings are immutable copies.
        for name in names:
            object.__setattr__(self, name, getattr(model.copula, name))
        return model


class UMDA(_Published):
    """The paper's EDA with independent variables.

    Parameters
    ----------
    population : int, optional
        By default 100 + 10 d.
    margins : {"normal", "kernel"} or callable
    seeding, selection, replacement, local_search, restarts, probe_bounds, stopping
        As in `EDA`.

    Examples
    --------
    >>> vineda.UMDA(population=86, margins="kernel")
    UMDA(population=86, margins='kernel')
    """

    _copula = "product"


class GCEDA(_Published):
    """The paper's EDA with a normal copula. It takes the arguments of `UMDA`.

    The default population is 100 + 30 d.
    """

    _copula = "normal"


class CVEDA(_VineEDA):
    """The paper's EDA with a C-vine.

    It takes the arguments of `GCEDA`, and ``families``, ``truncation``, ``max_trees``, ``order``
    and ``alpha`` as in `Vine.fit`. With ``swap_rotated=True``, each edge uses the copula that was
    selected for it with its arguments exchanged, so 270° becomes 90°. The paper's D-vine rows
    need this; see docs/reproduction.md.

    Examples
    --------
    >>> vineda.CVEDA(319, families=["normal"], truncation=None)
    CVEDA(population=319, families=('normal',), truncation=None)
    """

    _copula = "c"


class DVEDA(_VineEDA):
    """The paper's EDA with a D-vine. It takes the arguments of `CVEDA`."""

    _copula = "d"


class RVEDA(_VineEDA):
    """The EDA with a regular vine, by Dißmann's method. It takes the arguments of `CVEDA`."""

    _copula = "r"


_AUTO_1 = EDA(model=Memory(), selection=Truncation(0.5), restarts=Restarts(), stopping=())
_AUTO_2 = replace(
    _AUTO_1,
    model=Memory(wary=True, full_up_to=200),
    restarts=Portfolio(),
    project=True,
    skip_repeats=True,
    detect_noise=True,
)
METHODS: dict[str, EDA] = {
    "auto": replace(_AUTO_2, restarts=Portfolio(surrogate=True)),
    "auto-2": _AUTO_2,
    "auto-1": _AUTO_1,
    "umda": UMDA(),
    "gceda": GCEDA(),
    "cveda": CVEDA(),
    "dveda": DVEDA(),
    "rveda": RVEDA(),
}


def earlier_recipes(method: EDA) -> list[EDA]:
    """What the same call meant in earlier releases. Work that they stored goes on as it began."""
    return [_AUTO_1, _AUTO_2] if method is METHODS["auto"] else []


def read_method(method: object) -> EDA:
    if isinstance(method, EDA):
        return method
    if isinstance(method, str) and method.lower() in METHODS:
        return METHODS[method.lower()]
    raise (ValueError if isinstance(method, str) else TypeError)(
        f"method must be one of {', '.join(map(repr, METHODS))}, or an object such as "
        f"vineda.UMDA(); got {checks.brief(method)}"
    )
