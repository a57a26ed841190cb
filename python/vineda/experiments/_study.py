"""Hands out the runs that a study lacks, and stores them as they finish."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from vineda._evaluation.cluster import IMPORT_REMEDY, Cluster
from vineda._evaluation.crews import foreign_crew, local_crew, worker_count
from vineda._evaluation.tasks import Crew, Done, Job, described
from vineda._search.methods import EDA, read_method
from vineda._storage import version1
from vineda._storage.documents import FilePath, as_path
from vineda._support import bars, checks
from vineda._support.extras import require
from vineda.benchmarks import Benchmark
from vineda.experiments._identity import Registrar
from vineda.experiments._problem import Problem
from vineda.experiments._results import Results
from vineda.experiments._runs import Cell, Run
from vineda.experiments._store import Store, StoredCell

MAX_RUNS = 10**9


@dataclass
class Runner:
    store: Store
    crew: Crew
    progress: bool
    retry_errors: bool
    same_problem: bool

    def complete(self, cells: Sequence[Cell], runs: int, max_failures: float = math.inf) -> Results:
        """Does what is missing, or stops once more than ``max_failures`` runs have failed."""
        for cell in cells:
            cell.problem._check(cell.method)
        store, crew = self.store, self.crew
        cells, rows = Registrar(store, crew, self.same_problem).register(cells)
        for row in rows:
            # Without a single result, nothing tells whether the function has been mended since.
            if self.retry_errors or not store.has_results(row.id):
                store.drop_errors(row)
        done, failed = map(sum, zip(*(store.counts(row.id, runs) for row in rows), strict=True))
        unwitnessed = {row.id for row in rows if row.witnesses is None}
        batches = self._submissions(cells, rows, runs, unwitnessed)
        with bars.bar(self.progress, len(cells) * runs, "runs", done) as advance:
            out, size = 0, 1
            while failed <= max_failures:
                while out < 2 * crew.slots * size and (size := next(batches, 0)):
                    out += size
                if not out:
                    break
                finished = [self._outcome(*item) for item in crew.collect()]
                if finished:
                    store.add(finished)
                unwitnessed -= {row.id for row, _, witnesses in finished if witnesses}
                out, done = out - len(finished), done + len(finished)
                failed += sum(not run.success for _, run, _ in finished)
                advance(done, f"{failed} without success")
        crew.abandon()
        return Results(store, rows, runs)

    def _submissions(
        self, cells: Sequence[Cell], rows: list[StoredCell], runs: int, unwitnessed: set[int]
    ) -> Iterator[int]:
        """Submits one batch at each step, and yields its size."""
        for cell, row in zip(cells, rows, strict=True):
            job, missing = Job(cell.perform, cell.label), self.store.missing(row.id, runs)
            while batch := list(islice(missing, job.batch)):
                self.store.check_writable()
                keys = [(cell, row, run) for run in batch]
                self.crew.submit(job, keys, [(run, row.id in unwitnessed) for run in batch])
                yield len(batch)

    def _outcome(
        self, key: tuple[Cell, StoredCell, int], done: Done
    ) -> tuple[StoredCell, Run, str | None]:
        cell, row, number = key
        if done.error is not None:
            return row, cell.record(number, None, done.seconds, described(done.error)), None
        run, witnesses = done.value
        if isinstance(self.crew, Cluster) and str(run.error).startswith("ModuleNotFoundError"):
            run = run._replace(error=f"{run.error}. {IMPORT_REMEDY}")
        return row, run, witnesses


@contextmanager
def runner(
    path: FilePath | None = None,
    workers: int = -1,
    client: Any = None,
    progress: bool | None = None,
    retry_errors: bool = False,
    same_problem: bool = False,
) -> Iterator[Runner]:
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    flags = {"progress": progress, "retry_errors": retry_errors, "same_problem": same_problem}
    flags = {name: checks.flag(name, value) for name, value in flags.items()}
    with _crew(worker_count(workers), client) as crew:
        store = Store(None if path is None else as_path("path", path), create=True)
        yield Runner(store, crew, **flags)


@contextmanager
def _crew(count: int, client: Any) -> Iterator[Crew]:
    with ExitStack() as stack:
        if isinstance(client, str):
            connection = require("distributed", "dask").Client(client, set_as_default=False)
            client = stack.enter_context(connection)
        if client is None:
            crew = local_crew(count) if count > 1 else foreign_crew(map)
        elif hasattr(client, "get_executor"):
            crew = Cluster(client, batches=True)
        else:
            raise TypeError(
                f"client must be a Dask Client or an address; got {checks.brief(client)}"
            )
        yield stack.enter_context(closing(crew))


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
        return version1.text(item)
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
    same_problem: bool = False,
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
        missing. Changed settings or functions under an old name are refused.
    workers : int
        Local processes. The default is one per core, and 1 stays in this process.
    client : distributed.Client or str, optional
        Run on this Dask cluster, or the one at this scheduler address, instead.
    progress : bool, optional
        Show a progress bar. By default, on terminals and in notebooks.
    retry_errors : bool
        Repeat the stored runs that ended in an error.
    same_problem : bool
        Keep the stored runs although ``fun`` or a constraint no longer gives the stored values.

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
    with runner(path, workers, client, progress, retry_errors, same_problem) as study:
        return study.complete(cells, runs)
