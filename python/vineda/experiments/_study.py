"""Hands out the runs that a study lacks, and stores them as they finish."""

import math
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from vineda._optimize.methods import EDA, read_method
from vineda._storage.documents import FilePath, as_path
from vineda._support import bars, checks
from vineda.benchmarks import Benchmark
from vineda.experiments._backends import Backend, backend
from vineda.experiments._problem import Problem
from vineda.experiments._results import Results
from vineda.experiments._runs import Cell, Run
from vineda.experiments._store import Store

# Very short runs travel together, up to this many seconds' worth.
BATCH_SECONDS = 0.05
MAX_RUNS = 10**9


@dataclass
class Runner:
    store: Store
    backend: Backend
    progress: bool
    retry_errors: bool

    def complete(self, cells: Sequence[Cell], runs: int, max_failures: float = math.inf) -> Results:
        """Does what is missing, or stops once more than ``max_failures`` runs have failed."""
        for cell in cells:
            cell.problem._check(cell.method)
        stored = self.store.register(cells, self.retry_errors)
        keys = [cell.id for cell in stored]
        done, failed = map(sum, zip(*(self.store.counts(key, runs) for key in keys), strict=True))
        sizes = dict.fromkeys(keys, 1)
        batches = self._submissions(cells, keys, runs, sizes)
        pending: dict[Future[list[Run]], int] = {}
        with bars.bar(self.progress, len(cells) * runs, "runs", done) as advance:
            try:
                while failed <= max_failures:
                    pending.update(islice(batches, max(self.backend.slots() - len(pending), 0)))
                    if not pending:
                        break
                    # The timeout lets in Ctrl-C on Windows, and workers that join a cluster.
                    for future in wait(pending, timeout=1, return_when=FIRST_COMPLETED).done:
                        key, finished = pending.pop(future), future.result()
                        self.store.add(key, finished)
                        done += len(finished)
                        failed += sum(not run.success for run in finished)
                        if self.backend.is_remote:
                            fitting = BATCH_SECONDS / max(run.seconds + 1e-4 for run in finished)
                            sizes[key] = max(min(int(fitting), 2 * len(finished)), 1)
                    advance(done, f"{failed} without success")
            finally:
                self.backend.abandon(pending)
        return Results(self.store, stored, runs)

    def _submissions(
        self, cells: Sequence[Cell], keys: list[int], runs: int, sizes: dict[int, int]
    ) -> Iterator[tuple[Future[list[Run]], int]]:
        for cell, key in zip(cells, keys, strict=True):
            submit, missing = self.backend.prepare(cell), self.store.missing(key, runs)
            while batch := list(islice(missing, sizes[key])):
                yield submit(batch), key


@contextmanager
def runner(
    path: FilePath | None = None,
    workers: int = -1,
    client: Any = None,
    progress: bool | None = None,
    retry_errors: bool = False,
) -> Iterator[Runner]:
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    flags = checks.flag("progress", progress), checks.flag("retry_errors", retry_errors)
    with backend(workers, client) as where:
        store = Store(None if path is None else as_path("path", path), create=True)
        with store.writing():
            yield Runner(store, where, *flags)


def read_problem(problem: object) -> Problem:
    if isinstance(problem, str | Benchmark):
        return Problem.benchmark(problem if isinstance(problem, str) else problem.name)
    if not isinstance(problem, Problem):
        raise TypeError(
            "a problem must be a benchmark's name or experiments.Problem(fun, bounds); "
            f"got {checks.brief(problem)}"
        )
    return problem


def default_name(item: object) -> str:
    """Names seed the runs, so they must be the same in every process."""
    if isinstance(item, Problem):
        item = item.fun
    if isinstance(item, EDA):
        return re.sub(r" at 0x\w+", "", repr(item))
    return (
        item
        if isinstance(item, str)
        else str(getattr(item, "name", getattr(item, "__name__", type(item).__name__)))
    )


def _named(what: str, group: object) -> dict[str, Any]:
    if isinstance(group, Mapping):
        named = dict(group)
    else:
        is_one = isinstance(group, str | EDA | Problem | Benchmark)
        items = [group] if is_one else checks.items(what, group, what)
        named = {default_name(item): item for item in items}
        if len(named) < len(items):
            raise ValueError(f"two {what} have the same name; pass a dict of name: item")
    if not named or not all(isinstance(name, str) for name in named):
        raise ValueError(f"{what} must not be empty, and its names must be strings")
    return named


def run(
    algorithms: Mapping[str, str | EDA] | Sequence[str | EDA] | EDA,
    problems: Mapping[str, str | Problem] | Sequence[str | Problem] | Problem,
    runs: int = 30,
    *,
    seed: int = 0,
    path: FilePath | None = None,
    workers: int = -1,
    client: Any = None,
    progress: bool | None = None,
    retry_errors: bool = False,
) -> Results:
    """Run every algorithm on every problem, ``runs`` times each.

    Parameters
    ----------
    algorithms : dict of name: method, or a list of methods
    problems : dict of name: Problem, or a list of them
        A benchmark's name stands for `Problem.benchmark`.
    runs : int
    seed : int
        A run's seed follows from this, the two names and the run's number, and nothing else.
    path : path, optional
        An SQLite file that gets each run as it ends. The same call later does only what is
        missing. Changed settings under an old name are refused.
    workers : int
        Local processes. The default is one per core, and 1 stays in this process.
    client : distributed.Client or str, optional
        Run on this Dask cluster, or the one at this scheduler address, instead.
    progress : bool, optional
        Show a progress bar. By default, on terminals and in notebooks.
    retry_errors : bool
        Repeat the stored runs that ended in an exception.

    Examples
    --------
    >>> from vineda import experiments
    >>> results = experiments.run({"UMDA": vineda.UMDA(120)}, ["sphere"], runs=3, workers=1)
    >>> results.summary()[0]["successes"]
    3
    """
    runs, seed = checks.integer("runs", runs, 1, MAX_RUNS), checks.integer("seed", seed, 0)
    methods = {name: read_method(m) for name, m in _named("algorithms", algorithms).items()}
    posed = {name: read_problem(p) for name, p in _named("problems", problems).items()}
    cells = [Cell(a, p, methods[a], posed[p], seed) for p in posed for a in methods]
    with runner(path, workers, client, progress, retry_errors) as study:
        return study.complete(cells, runs)
