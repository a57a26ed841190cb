"""Compare the optimisers' own time per evaluation.

Both take turns on a badly conditioned quadratic in [-5, 5]^d, with one thread, for 300 d
evaluations. The objective's own time is subtracted, and each figure is the median of five runs.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import statistics
import time

import numpy as np

import vineda
from harness import first_hits
from sparse import quadratic
from task import Task, box


def microseconds(solver: str, dim: int, seed: int) -> float:
    fun, inside, calls = quadratic("chain", dim, seed), 0.0, 0

    def timed(x: np.ndarray) -> float:
        nonlocal inside, calls
        start = time.perf_counter()
        value = fun(x)
        inside, calls = inside + time.perf_counter() - start, calls + 1
        return value

    start = time.perf_counter()
    first_hits(solver, Task(timed, 300 * dim, seed, box(dim)), [-np.inf])
    return 1e6 * (time.perf_counter() - start - inside) / calls


def main() -> None:
    vineda.set_num_threads(1)
    print("| d | vineda, µs | pycma, µs | Ratio |\n|---|---|---|---|")
    for dim in (10, 40):
        runs = [[microseconds(s, dim, seed) for s in ("vineda", "ipop")] for seed in range(1, 6)]
        ours, theirs = map(statistics.median, zip(*runs, strict=True))
        print(f"| {dim} | {ours:.1f} | {theirs:.1f} | {theirs / ours:.1f} |", flush=True)


if __name__ == "__main__":
    main()
