"""`Vine.select` beside pyvinecopulib's defaults on real tables, its families, and 10⁶ rows.

Run ``python benches/real_tables.py [section ...]``. A table is turned into ranks and split into
three folds. A score is the mean log-density of the held-out rows. Times are CPU seconds on one
thread, with the two libraries taking turns.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyvinecopulib as pv
from sklearn import datasets

import vineda
from vineda.experiments import Table

Rows = Iterator[dict[str, Any]]
PAPER = ["normal", "student", "clayton", "gumbel"]
ADDED = ["frank", "joe", "bb1", "bb7", "bb8", "tawn", "grid"]


def tables() -> dict[str, np.ndarray]:
    cancer = datasets.load_breast_cancer().data
    return {
        "Wine": datasets.load_wine().data,
        "Diabetes, without the binary column": np.delete(datasets.load_diabetes().data, 1, axis=1),
        "Breast cancer, columns 1-10": cancer[:, :10],
        "Breast cancer, columns 11-20": cancer[:, 10:20],
        "Breast cancer, columns 21-30": cancer[:, 20:],
        "Iris": datasets.load_iris().data,
        "Friedman 1": np.column_stack(datasets.make_friedman1(600, 5, noise=0.5, random_state=0)),
    }


def folds(x: np.ndarray, seed: int = 1) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    u = vineda.pseudo_observations(x)
    for held_out in np.array_split(np.random.default_rng(seed).permutation(len(u)), 3):
        yield np.asfortranarray(np.delete(u, held_out, axis=0)), u[held_out]


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def peer() -> Rows:
    fits = [partial(vineda.Vine.fit, structure="r"), vineda.Vine.select, pv.Vinecop.from_data]
    for name, x in tables().items():
        scores, seconds = np.zeros((2, 3))
        for train, held_out in folds(x):
            for k, fit in enumerate(fits):
                model, spent = timed(partial(fit, train))
                scores[k] += model.logpdf(held_out).mean() / 3
                seconds[k] += spent / 3
        yield {
            "table": name,
            "size": "{} x {}".format(*x.shape),
            **{k: f"{s:.2f}" for k, s in zip(["fit", "select", "peer"], scores, strict=True)},
            "select_ms": round(1e3 * seconds[1]),
            "time_ratio": round(seconds[2] / seconds[1]),
        }


def families() -> Rows:
    """What a family adds to the paper's, and to all the others, over two splits."""
    splits = [[fold for seed in range(2) for fold in folds(x, seed)] for x in tables().values()]

    def scores(names: list[str]) -> np.ndarray:
        select = partial(vineda.Vine.select, families=names)
        return np.array([np.mean([select(a).logpdf(b).mean() for a, b in s]) for s in splits])

    paper, every = scores(PAPER), scores(PAPER + ADDED)
    for name in [*ADDED, "bb6"]:
        others = PAPER + [other for other in ADDED if other != name]
        last = every - scores(others) if name in ADDED else scores([*others, name]) - every
        gains = {"to_the_paper's": scores([*PAPER, name]) - paper, "to_all_others": last}
        yield {"family": name} | {k: f"{g.mean():.3f} ({g.max():.3f})" for k, g in gains.items()}


def scale() -> Rows:
    """Ten heavy-tailed columns. Memory is the process's peak so far, so run this section alone."""
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(13, 10))
    for rows in (10**4, 10**5, 10**6):
        x = rng.normal(size=(rows, 13)) @ mixing / np.sqrt(rng.chisquare(4, (rows, 1)))
        model, fit = timed(partial(vineda.JointModel.fit, x))
        yield {
            "rows": rows,
            "JointModel.fit": fit,
            "Vine.select": timed(partial(vineda.Vine.select, vineda.pseudo_observations(x)))[1],
            "logpdf": timed(partial(model.logpdf, x))[1],
            "sample": timed(partial(model.sample, rows))[1],
            "peak_MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
        }


def main() -> None:
    vineda.set_num_threads(1)
    sections = {f.__name__: f for f in (scale, peer, families)}
    for name in sys.argv[1:] or sections:
        print(f"\n{name}\n\n{Table(sections[name]()).to_markdown()}", end="", flush=True)


if __name__ == "__main__":
    main()
