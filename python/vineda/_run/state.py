"""A run's settings, and the few objects that change in it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from vineda._archive.archive import Archive
from vineda._archive.front_archive import FrontArchive
from vineda._archive.population import Population
from vineda._archive.rows import IMPORTED, UNASKED
from vineda._problem.domain import Domain
from vineda._run.filter import Filter
from vineda._run.local_search import LocalSearchPart
from vineda._search.eda import Operators
from vineda._search.methods import EDA
from vineda._search.precision import Precision
from vineda._search.stopping import Limits
from vineda._search.strategy import Context, Task


class Setup(NamedTuple):
    method: EDA
    domain: Domain
    limits: Limits
    # Values times the sign are those of a minimisation.
    sign: float
    noisy: bool | None
    # The seed as a checkpoint knows it.
    seed: str


class State:
    """The archive is the record. The strategy can start anew from it."""

    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        method, domain = setup.method, setup.domain
        self.setup, self.rng = setup, rng
        can_repeat = domain.space.count < math.inf or bool(domain.variables.conditions)
        kind = FrontArchive if domain.reader.is_vector else Archive
        self.archive = kind(domain, method.skip_repeats and can_repeat)
        self.local_search = method.local_search and LocalSearchPart(method.local_search)
        self.operators = Operators(
            method.seeding,
            self.local_search,
            method.replacement,
            method.selection,
            method.probe_bounds,
            method._search_rules,
        )
        polytope = domain.polytope if method.project else domain.kept_polytope
        new_eda, is_size_given = partial(method._eda, self.operators), bool(method.population)
        self.context = Context(domain, setup.limits, self.archive, polytope, new_eda, is_size_given)
        size, precision = method._size(domain.space.dim), Precision(ftol=setup.limits.ftol)
        self.task = Task(self.context, domain.space, size, precision=precision)
        self.filter = Filter(self.context, ranks_by_all=not method.project)
        self.strategy = method._strategy(self.task, setup.noisy)

    @property
    def answer(self) -> Population:
        return self.strategy.noise().estimate or self.archive.best

    @property
    def ending(self) -> str | None:
        """A reason to end that no budget overrides."""
        if self.archive.is_exhausted and not self.strategy.noise().is_averaging:
            return "exhausted"
        if self.context.polytope.is_empty:
            return "infeasible"
        return self.filter.ending or self.strategy.report.ending

    def warm_start(self) -> None:
        """Tells the strategy one generation of the archive's best rows."""
        places = self.archive.evaluations.order[: self.task.size]
        if isinstance(self.archive, FrontArchive):
            places = np.union1d(self.archive.front()[0], places)
        if len(places):
            rows = self.archive.rows(places)
            ids, proposers = np.full(rows.size, UNASKED), np.full(rows.size, IMPORTED)
            self.strategy.tell(rows._replace(ids=ids, proposers=proposers), self.rng)
