"""Hands out the runs that a study lacks, and stores them as they finish."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from vineda._evaluation.backends import foreign_backend, local_backend, worker_count
from vineda._evaluation.cluster import IMPORT_REMEDY, Cluster
from vineda._evaluation.executors import Mapping as InProcess
from vineda._evaluation.tasks import Backend, Done, Job, described
from vineda._storage.documents import FilePath, as_path
from vineda._support import bars, checks
from vineda._support.extras import require
from vineda.experiments._cell import Cell
from vineda.experiments._committer import Finished, InlineCommitter, ThreadCommitter
from vineda.experiments._grid import Algorithms, Problems, missing, read_grid, read_shard, shares
from vineda.experiments._identity import Registrar
from vineda.experiments._observer import Record
from vineda.experiments._results import Results
from vineda.experiments._runs import Run
from vineda.experiments._store import Store, StoredCell

MAX_RUNS = 10**9


@dataclass
class Runner:
    store: Store
    backend: Backend
    progress: bool
    retry_errors: bool
    same_problem: bool

    def complete(
        self,
        cells: Sequence[Cell],
        runs: int,
        max_failures: float = math.inf,
        shard: tuple[int, int] | None = None,
    ) -> Results:
        """Does what is missing, or stops once more than ``max_failures`` runs have failed."""
        for cell in cells:
            cell.check()
        store, backend = self.store, self.backend
        cells, rows = Registrar(store, backend, self.same_problem, shard and runs).register(cells)
        for row in rows:
            # Without a single result, nothing tells whether the function has been mended since.
            if self.retry_errors or not store.has_results(row.id):
                store.drop_errors(row)
        done, failed = map(sum, zip(*(store.counts(row.id, runs) for row in rows), strict=True))
        # The file is read before the first run, since a commit locks out readers.
        wanted = shares(cells, runs, shard)
        left = [missing(own, store.numbers(row.id)) for own, row in zip(wanted, rows, strict=True)]
        unreferenced = {row.id for row in rows if row.witnesses is None}
        batches = self._submissions(cells, rows, [numbers for _, numbers in left], unreferenced)
        total = done + sum(count for count, _ in left)
        with (
            bars.bar(self.progress, total, "runs", done) as advance,
            closing(self._committer()) as committer,
        ):
            out, size = 0, 1
            while failed <= max_failures:
                while out < 2 * backend.slots * size and (size := next(batches, 0)):
                    out += size
                if not out:
                    break
                finished = [self._outcome(*item) for item in backend.collect()]
                committer.add(finished)
                unreferenced -= {row.id for row, _, references in finished if references}
                out, done = out - len(finished), done + len(finished)
                failed += sum(not run.success for _, run, _ in finished)
                advance(done, f"{failed} without success")
        backend.abandon()
        return Results(store, rows, runs)

    def _committer(self) -> InlineCommitter | ThreadCommitter:
        return (InlineCommitter if isinstance(self.backend, InProcess) else ThreadCommitter)(
            self.store
        )

    def _submissions(
        self,
        cells: Sequence[Cell],
        rows: list[StoredCell],
        left: list[Iterator[int]],
        unreferenced: set[int],
    ) -> Iterator[int]:
        """Submits one batch at each step, and yields its size."""
        for cell, row, numbers in zip(cells, rows, left, strict=True):
            job = Job(cell.perform, cell.label)
            while batch := list(islice(numbers, job.batch)):
                self.store.check_writable()
                keys = [(cell, row, run) for run in batch]
                self.backend.submit(job, keys, [(run, row.id in unreferenced) for run in batch])
                yield len(batch)

    def _outcome(self, key: tuple[Cell, StoredCell, int], done: Done) -> Finished:
        cell, row, number = key
        if done.error is not None:
            lost = Run(number, cell.seed(number), seconds=done.seconds, error=described(done.error))
            return row, lost, None
        run, references = done.value
        if isinstance(self.backend, Cluster) and str(run.error).startswith("ModuleNotFoundError"):
            run = run._replace(error=f"{run.error}. {IMPORT_REMEDY}")
        return row, run, references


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
    with _backend(worker_count(workers), client) as backend:
        store = Store(None if path is None else as_path("path", path), create=True)
        yield Runner(store, backend, **flags)


@contextmanager
def _backend(count: int, client: Any) -> Iterator[Backend]:
    with ExitStack() as stack:
        if isinstance(client, str):
            connection = require("distributed", "dask").Client(client, set_as_default=False)
            client = stack.enter_context(connection)
        if client is None:
            backend = local_backend(count) if count > 1 else foreign_backend(map)
        elif hasattr(client, "get_executor"):
            backend = Cluster(client, batches=True)
        else:
            raise TypeError(
                f"client must be a Dask Client or an address; got {checks.brief(client)}"
            )
        yield stack.enter_context(closing(backend))


def run(
    algorithms: Algorithms,
    problems: Problems,
    runs: int = 30,
    *,
    seed: int = 0,
    path: FilePath | None = None,
    workers: int = -1,
    client: Any = None,
    progress: bool | None = None,
    retry_errors: bool = False,
    same_problem: bool = False,
    paired: bool = False,
    record: Record | None = None,
    shard: tuple[int, int] | None = None,
) -> Results:
    """Run every algorithm on every problem, ``runs`` times each.

    Parameters
    ----------
    algorithms : dict of name: method, or a list of methods
        An `External` enters any other optimiser, and `sweep` makes a dict of variants.
    problems : dict of name: Problem, or a list of them
        A benchmark's name stands for `Problem.benchmark`. A function without arguments is a
        factory, which returns a fresh `Problem` for each run.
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
        Keep the stored runs although ``fun`` or a constraint no longer gives the stored values,
        or your own algorithm no longer repeats them.
    paired : bool
        Leave the algorithm's name out of the seeds, so that all algorithms get the same ones.
    record : callable, optional
        Gets the `Result` after each generation, and returns a dict of figures or None.
        `Results.generations` has them.
    shard : (int, int), optional
        With ``(k, n)``, do only the k-th of n equal parts, counted from 0. Give each its own
        ``path``, and `merge` them.

    Examples
    --------
    >>> from vineda import experiments
    >>> results = experiments.run({"UMDA": vineda.UMDA(120)}, ["sphere"], runs=3, workers=1)
    >>> results.summary()[0]["successes"]
    3
    """
    runs, seed = checks.integer("runs", runs, 1, MAX_RUNS), checks.integer("seed", seed, 0)
    cells = read_grid(algorithms, problems, seed, checks.flag("paired", paired), record)
    shard = read_shard(shard)
    with runner(path, workers, client, progress, retry_errors, same_problem) as study:
        return study.complete(cells, runs, shard=shard)
