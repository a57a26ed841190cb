"""Joins the files of a study's shards."""

import json
import warnings
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

from vineda._storage.documents import FilePath, as_path
from vineda._storage.recipe import differences
from vineda._support import checks
from vineda.experiments._recipes import problem_differences
from vineda.experiments._references import References
from vineda.experiments._results import Results
from vineda.experiments._runs import Run
from vineda.experiments._store import PAGE_ROWS, Store, StoredCell

# A later call evaluates each reference again, so a hundred shards must not bring a hundred.
MOST_REFERENCES = 10


def merge(paths: Iterable[FilePath], path: FilePath | None = None) -> Results:
    """Join stored studies, such as the shards of one, and return the whole.

    Other settings under one name are refused, and so are other results for one run. If the shards
    lack runs of their study, there is a warning. The files in ``paths`` are only read.

    Parameters
    ----------
    paths : sequence of paths
    path : path, optional
        The merged file. If it exists, the runs are added to it.

    Examples
    --------
    >>> import tempfile
    >>> from vineda import experiments
    >>> problem = experiments.Problem.benchmark("sphere", 2, max_evals=200)
    >>> folder = tempfile.TemporaryDirectory()
    >>> paths = [f"{folder.name}/{k}.sqlite" for k in range(2)]
    >>> for k, path in enumerate(paths):
    ...     _ = experiments.run("umda", problem, 5, shard=(k, 2), path=path, workers=1)
    >>> len(experiments.merge(paths).records())
    5
    """
    sources = [as_path("each of paths", each) for each in checks.items("paths", paths, "paths")]
    if not sources:
        raise ValueError("paths must name at least one study's file; it is empty")
    goal = None if path is None else as_path("path", path)
    # A job array may have more files than a process can hold open.
    listed = [(source, Store(source, create=False).cells()) for source in sources]
    is_new = goal is not None and not goal.exists()
    store = Store(goal, create=True)
    try:
        with store.writing():
            for source, cells in listed:
                if not (goal and goal.samefile(source)):
                    _absorb(store, Store(source, create=False), cells)
    except BaseException:
        if goal and is_new and not goal.stat().st_size:
            goal.unlink()
        raise
    _warn_of_gaps(store)
    return Results(store, store.cells())


def _absorb(store: Store, source: Store, cells: Sequence[StoredCell]) -> None:
    present = {cell[1:3]: cell for cell in store.cells()}
    namesakes = {cell.problem: cell for cell in present.values() if store.has_results(cell.id)}
    taken, pairs = list[StoredCell](), list[tuple[StoredCell | None, StoredCell]]()
    for cell in cells:
        old, has_results = present.get(cell[1:3]), source.has_results(cell.id)
        if old and not has_results and old.recipe and old.recipe == cell.recipe:
            new = old
        elif old and store.has_results(old.id):
            if changed := _changes(old, cell):
                if has_results:
                    raise _refusal(source.path, cell, f"they differ in {', '.join(changed)}")
                continue
            new = old._replace(witnesses=_joined(old.witnesses, cell.witnesses))
        else:
            other = namesakes.get(cell.problem)
            if has_results and other and (changed := problem_differences(other, cell)):
                raise _refusal(source.path, cell, f"they differ in {', '.join(changed)}")
            new = cell._replace(id=old.id if old else 0)
        if planned := max(cell.label("runs", 0), old.label("runs", 0) if old else 0):
            labels = json.loads(new.labels or "{}") | {"runs": planned}
            new = new._replace(labels=json.dumps(labels))
        taken.append(cell)
        pairs.append((old, new))
    for cell, new in zip(taken, store.register(pairs), strict=True):
        runs = source.runs(cell.id)
        while page := list(islice(runs, PAGE_ROWS)):
            _add(store, new, page, source.path)


def _add(store: Store, cell: StoredCell, page: list[Run], source: Path | None) -> None:
    """A result takes the place of an error."""
    known = {run.run: run for run in store.runs(cell.id, page[-1].run + 1, page[0].run)}
    for run in page:
        if (old := known.get(run.run)) is None or run.error is not None:
            continue
        if old.error is not None:
            store.drop_errors(cell, run.run)
        elif (old.seed, old.nfev, old.x, old.curve) != (run.seed, run.nfev, run.x, run.curve):
            raise _refusal(source, cell, f"run {run.run} has other results")
    store.add([(cell, run, None) for run in page])


def _changes(old: StoredCell, new: StoredCell) -> list[str]:
    if old.recipe and new.recipe:
        found = differences(json.loads(old.recipe), json.loads(new.recipe))
        is_moved = None not in (old.optimum, new.optimum) and old.optimum != new.optimum
        return [name for name in found if name != "default"] + ["problem.optimum"] * is_moved
    is_same = old.fingerprint and old.fingerprint == new.fingerprint
    return [] if is_same else ["their settings, as far as a version 1 file tells"]


def _joined(old: str | None, new: str | None) -> str | None:
    if not (old and new):
        return old or new
    first = References.read(old)
    return first.joined(References.read(new)).text() if len(first.points) < MOST_REFERENCES else old


def _refusal(source: Path | None, cell: StoredCell, reason: str) -> ValueError:
    return ValueError(
        f"{source} does not agree with the files before it on {cell.algorithm!r} on "
        f"{cell.problem!r}: {reason}. Leave it out of paths, or run it again. Nothing was merged"
    )


def _warn_of_gaps(store: Store) -> None:
    planned = {cell.id: cell.label("runs", 0) for cell in store.cells()}
    if lacking := sum(runs - store.counts(cell, runs)[0] for cell, runs in planned.items()):
        warnings.warn(
            f"the merged study lacks {lacking:,} of its {sum(planned.values()):,} runs. Merge the "
            "other shards too, or run the study on the merged file without a shard",
            stacklevel=3,
        )
