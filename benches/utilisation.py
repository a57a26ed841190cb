"""Measure how busy 8 workers are when one evaluation in ten takes 25 times as long.

Evaluations sleep, so the machine needs no 8 cores. Busy is the time spent in the objective, over 8
times the time from the first evaluation's start to the last one's end.
"""

import argparse
import tempfile
import time
import zlib
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from distributed import Client

import vineda
from harness import print_header, print_row
from task import Array, box

WORKERS, DIM = 8, 10
KINDS = {
    "processes": lambda: nullcontext(WORKERS),
    "ThreadPoolExecutor": lambda: ThreadPoolExecutor(WORKERS),
    "ProcessPoolExecutor": lambda: ProcessPoolExecutor(WORKERS),
    "Dask": lambda: Client(
        n_workers=2, threads_per_worker=WORKERS // 2, host="127.0.0.1", dashboard_address=None
    ),
}


def simulation(x: Array, seconds: float, log: Path) -> float:
    """Sleep, and note from when to when."""
    start = time.time()
    time.sleep(seconds * (25 if zlib.crc32(x.tobytes()) % 10 == 0 else 1))
    with log.open("a") as file:
        file.write(f"{start} {time.time()}\n")
    return vineda.benchmarks.rosenbrock(x)


def busy(workers: object, asynchronous: bool, seconds: float, evals: int) -> float:
    """Return the share of the workers' time that one run spends in the objective."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "times")
        options = {"workers": workers, "asynchronous": asynchronous, "max_evals": evals}
        vineda.minimize(simulation, box(DIM), args=(seconds, log), seed=0, **options)
        starts, ends = np.loadtxt(log).T
    return (ends - starts).sum() / (WORKERS * (ends.max() - starts.min()))


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=0.05, help="of a quick evaluation")
    parser.add_argument("--evals", type=int, default=600)
    args = parser.parse_args()
    print_header("Workers", "By generations", "Asynchronous")
    for name, make in KINDS.items():
        with make() as workers:
            shares = [busy(workers, mode, args.seconds, args.evals) for mode in (False, True)]
        print_row(name, *(f"{share:.0%}" for share in shares))


if __name__ == "__main__":
    main()
