"""Time a study of tiny runs with a path, over the same study without one.

A run is two generations of UMDA(10). For the busy disk, another process writes and syncs 8 MB
at a time in the same folder. The two studies take turns, and each ratio is the median over the
repeats. Pass --folder to measure another file system than that of the temporary folder.
"""

import argparse
import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import product
from multiprocessing import Process
from pathlib import Path

import vineda
from vineda import experiments

PROBLEM = experiments.Problem.benchmark("sphere", 2, max_evals=20)


def keep_writing(path: Path) -> None:
    block = os.urandom(8 * 2**20)
    with path.open("wb", buffering=0) as file:
        while True:
            file.seek(0)
            file.write(block)
            os.fsync(file.fileno())


@contextmanager
def busy(folder: Path) -> Iterator[None]:
    writer = Process(target=keep_writing, args=(folder / "load",), daemon=True)
    writer.start()
    try:
        yield
    finally:
        writer.kill()
        writer.join()


def seconds(runs: int, workers: int, path: Path | None) -> float:
    start = time.perf_counter()
    experiments.run(vineda.UMDA(10), PROBLEM, runs, workers=workers, path=path, progress=False)
    taken = time.perf_counter() - start
    if path:
        assert experiments.load(path).summary()[0]["runs"] == runs
        path.unlink()
    return taken


def main() -> None:
    """Print the times as a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--disks", nargs="+", choices=["idle", "busy"], default=["idle", "busy"])
    parser.add_argument("--folder")
    args, table = parser.parse_args(), experiments.Table()
    with tempfile.TemporaryDirectory(dir=args.folder) as name:
        for disk, workers in product(args.disks, args.workers):
            with busy(Path(name)) if disk == "busy" else nullcontext():
                times = [
                    [seconds(args.runs, workers, path) for path in (None, Path(name, "s.sqlite"))]
                    for _ in range(args.repeats)
                ]
            plain, stored = map(statistics.median, zip(*times, strict=True))
            ratio = statistics.median(b / a for a, b in times)
            figures = {"seconds_without": plain, "with_a_path": stored, "ratio": ratio}
            table.append({"disk": disk, "workers": workers, **figures})
    print(table.to_markdown(), end="")


if __name__ == "__main__":
    main()
