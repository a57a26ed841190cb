"""`Vine.select` beside pyvinecopulib's defaults on real tables, its families, and 10⁶ rows.
Also the margins alone, categories, and quantile regression beside its `VineRegressor`.

Run ``python benches/real_tables.py [section ...]``. A table is split into three folds, and for a
vine turned into ranks. A score is the mean log-density of the held-out rows. Times are CPU seconds
on one thread, with the two libraries taking turns.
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
import pandas as pd
import pyvinecopulib as pv
from pyvinecopulib.sklearn import VineRegressor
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


def splits(x: Any, seed: int = 1) -> Iterator[tuple[Any, Any]]:
    rows = np.random.default_rng(seed).permutation(len(x))
    for held_out in np.array_split(rows, 3):
        yield x.take(np.setdiff1d(rows, held_out), axis=0), x.take(held_out, axis=0)


def folds(x: np.ndarray, seed: int = 1) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for train, held_out in splits(vineda.pseudo_observations(x), seed):
        yield np.asfortranarray(train), held_out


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
    parts = [[fold for seed in range(2) for fold in folds(x, seed)] for x in tables().values()]

    def scores(names: list[str]) -> np.ndarray:
        select = partial(vineda.Vine.select, families=names)
        return np.array([np.mean([select(a).logpdf(b).mean() for a, b in s]) for s in parts])

    paper, every = scores(PAPER), scores(PAPER + ADDED)
    for name in [*ADDED, "bb6"]:
        others = PAPER + [other for other in ADDED if other != name]
        last = every - scores(others) if name in ADDED else scores([*others, name]) - every
        gains = {"to_the_paper's": scores([*PAPER, name]) - paper, "to_all_others": last}
        yield {"family": name} | {k: f"{g.mean():.3f} ({g.max():.3f})" for k, g in gains.items()}


def margins() -> Rows:
    """The score per column, over two splits."""
    for name, x in tables().items():
        logs = [vineda.SmoothMargins(a).logpdf(b) for seed in range(2) for a, b in splits(x, seed)]
        yield {"table": name, "score": f"{np.vstack(logs).mean():.4f}"}


def categories() -> Rows:
    """A column of labels as a category, and as the numbers that stand for them."""
    rng = np.random.default_rng(0)
    group = rng.integers(0, 6, 1500)
    cases = {
        "Iris": datasets.load_iris(return_X_y=True),
        "Wine": datasets.load_wine(return_X_y=True),
        "Six normal groups": (rng.normal(rng.normal(0, 5, (6, 3))[group]), group),
    }
    for name, (x, labels) in cases.items():
        table = pd.DataFrame(x).add_prefix("x").assign(label=labels)
        scores = {}
        for dtype in ("int", "category"):
            fit = partial(vineda.JointModel.fit, discrete=["label"])
            logs = [fit(a).logpdf(b) for a, b in splits(table.astype({"label": dtype}))]
            scores[dtype] = f"{np.hstack(logs).mean():.2f}"
        yield {"table": name, **scores}


def regression() -> Rows:
    """The mean pinball loss of three quantiles of the diabetes table's target."""
    table, q = datasets.load_diabetes(as_frame=True).frame, np.array([0.1, 0.5, 0.9])
    known = list(table.columns.drop("target"))

    def ours(train: Any, columns: list[str] = known, **options: Any) -> Callable[[Any], Any]:
        model = vineda.JointModel.fit(train[[*columns, "target"]], **options)
        return lambda rows: model.quantile("target", q, given=rows)

    def theirs(train: Any, columns: list[str] = known) -> Callable[[Any], Any]:
        model = VineRegressor(mean=False, quantiles=q).fit(train[columns], train.target)
        return lambda rows: model.predict(rows[columns])

    smooth = [name for name in known if name != "s4"]
    fits = {
        "default": ours,
        "first": partial(ours, first=known),
        "VineRegressor": theirs,
        "first, without s4": partial(ours, columns=smooth, first=smooth),
        "VineRegressor, without s4": partial(theirs, columns=smooth),
    }
    ours(table)(table[:9])  # Imports are not timed.
    totals = {name: np.zeros(3) for name in fits}
    for train, held_out in splits(table):
        for name, fit in fits.items():
            predict, fitting = timed(partial(fit, train))
            found, predicting = timed(partial(predict, held_out))
            errors = held_out.target.to_numpy()[:, None] - found
            totals[name] += [np.maximum(q * errors, (q - 1) * errors).mean(), fitting, predicting]
    for name, (loss, *seconds) in totals.items():
        fit_ms, predict_ms = (round(1e3 * total / 3) for total in seconds)
        yield {"fit": name, "loss": f"{loss / 3:.2f}", "fit_ms": fit_ms, "predict_ms": predict_ms}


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
    sections = {f.__name__: f for f in (scale, peer, families, margins, categories, regression)}
    for name in sys.argv[1:] or sections:
        print(f"\n{name}\n\n{Table(sections[name]()).to_markdown()}", end="", flush=True)


if __name__ == "__main__":
    main()
