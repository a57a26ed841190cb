"""An algorithm on a problem: the seeds of its runs, and how one is done."""

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from vineda._search.methods import EDA
from vineda._storage.recipe import has_own_code
from vineda.experiments._build import build
from vineda.experiments._external import CountedObjective, External, check_external
from vineda.experiments._observer import Observer, Record
from vineda.experiments._problem import Factory, Problem, made_by
from vineda.experiments._references import References
from vineda.experiments._runs import Run, Watch

# Many libraries take no seed beyond a C int, and pycma reads 0 as "use the clock".
SMALL_SEEDS = 2**31 - 1


@dataclass(frozen=True)
class Cell:
    """An algorithm on a problem, under the user's names for them."""

    algorithm_name: str
    problem_name: str
    method: EDA | External
    source: Problem | Factory
    study_seed: int
    # Whether the call asked for the default, whichever recipe that was when the runs began.
    is_default: bool = False
    paired: bool = False
    record: Record | None = None
    # A sweep's values.
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, str]:
        return self.algorithm_name, self.problem_name

    @property
    def label(self) -> str:
        return f"{self.algorithm_name!r} on {self.problem_name!r}"

    @cached_property
    def problem(self) -> Problem:
        """For its settings. Whatever evaluates takes a `fresh_problem`."""
        return self.fresh_problem()

    @cached_property
    def has_own_code(self) -> bool:
        """Whether a recipe leaves open what the algorithm does."""
        return isinstance(self.method, External) or has_own_code(self.method)

    def fresh_problem(self) -> Problem:
        return self.source if isinstance(self.source, Problem) else made_by(self.source)

    def check(self) -> None:
        if isinstance(self.method, External):
            check_external(self.problem, self.label)
        else:
            self.problem._check(self.method)

    def seed(self, run: int) -> int:
        """It depends on nothing else in the study, and fits a float, so CSV readers keep it."""
        algorithm = None if self.paired else self.algorithm_name
        identity = json.dumps([self.study_seed, algorithm, self.problem_name, run])
        seed = int.from_bytes(hashlib.sha256(identity.encode()).digest()[:6])
        return seed % SMALL_SEEDS + 1 if self.paired or isinstance(self.method, External) else seed

    def perform(self, task: tuple[int, bool]) -> tuple[Run, str | None]:
        """Takes a run's number and whether references are wanted, and returns both."""
        (number, wants_references), started = task, time.perf_counter()
        run, references = self.solve(seed := self.seed(number))
        run = run._replace(run=number, seed=seed, seconds=time.perf_counter() - started)
        if self.has_own_code or self.record:
            run = run._replace(build=build())
        else:
            run = run._replace(trail=None)
        return run, references().text() if wants_references and run.error is None else None

    def solve(self, seed: int, watch: Watch | None = None) -> tuple[Run, Callable[[], References]]:
        if isinstance(self.method, External):
            objective = CountedObjective(self.fresh_problem(), watch)
            return objective.solve(self.method, seed), objective.references
        observer = Observer(self.fresh_problem(), self.record, watch)
        return observer.solve(self.method, seed), observer.references

    def __getstate__(self) -> dict[str, Any]:
        """What a factory makes need not pickle."""
        return {name: value for name, value in vars(self).items() if name != "problem"}
