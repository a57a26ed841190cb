"""The vine engine beside pyvinecopulib, whole runs, scaling and threads.

Run ``python benches/engine.py [section ...]`` on an otherwise idle machine. The two libraries
take turns on the same data, with one thread each. Every figure is a median, of CPU time unless
threads are compared.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyvinecopulib as pv

import vineda
from vineda import _core
from vineda.experiments import Problem, Table

Rows = Iterator[dict[str, Any]]
FAMILY = pv.BicopFamily
THEIR_PAPER_FAMILIES = [
    FAMILY.indep,
    FAMILY.gaussian,
    FAMILY.student,
    FAMILY.clayton,
    FAMILY.gumbel,
]


def in_turn(
    *works: Callable[[], object], repeats: int = 7, clock: Callable[[], float] = time.process_time
) -> list[float]:
    seconds: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, times in zip(works, seconds, strict=True):
            start = clock()
            work()
            times.append(clock() - start)
    return [statistics.median(times) for times in seconds]


def heavy_tailed(rows: int, dim: int) -> np.ndarray:
    """Ranks of a multivariate t with 4 degrees of freedom and a random, full correlation."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, dim + 3)) @ rng.normal(size=(dim + 3, dim)) / np.sqrt(dim)
    x += rng.normal(size=(rows, 1)) * rng.uniform(0.5, 1.5, dim)
    return vineda.pseudo_observations(x / np.sqrt(rng.chisquare(4, (rows, 1))))


def products(vine: vineda.Vine) -> int:
    return sum(edge.copula.family == "product" for tree in vine.trees for edge in tree)


def on_level(level: str, work: Callable[[], object]) -> None:
    _core.set_simd_level(level)
    work()
    _core.set_simd_level(_core.simd_levels()[0])


def pairs() -> Rows:
    points = np.asfortranarray(np.random.default_rng(0).random((50_000, 2)))
    rows = []
    for family, *parameters in [
        ("normal", 0.6),
        ("student", 0.6, 4.5),
        ("clayton", 2),
        ("gumbel", 2),
        ("frank", 5),
    ]:
        ours = vineda.PairCopula(family, *parameters)
        theirs = vineda.Vine([[(1, 0, ours)]]).to_pyvinecopulib().get_pair_copula(0, 0)
        for mine, other in [(ours.h, theirs.hfunc2), (ours.h_inverse, theirs.hinv2)]:
            work = partial(mine, *points.T)
            a, b, c = in_turn(work, partial(other, points), partial(on_level, "portable", work))
            scale = 1e9 / len(points)
            rows.append(
                {
                    "function": f"{family} {mine.__name__}",
                    "vineda_ns": a * scale,
                    "pyvinecopulib_ns": b * scale,
                    "ratio": b / a,
                    "portable_over_simd": c / a,
                }
            )
    yield from rows
    means = {key: statistics.geometric_mean(row[key] for row in rows) for key in list(rows[0])[1:]}
    yield {"function": "geometric mean", **means}


def their_fit(u: np.ndarray, normal_only: bool = False) -> Callable[[], Any]:
    families = THEIR_PAPER_FAMILIES[:2] if normal_only else THEIR_PAPER_FAMILIES
    controls = pv.FitControlsVinecop(family_set=families, parametric_method="itau", num_threads=1)
    return partial(pv.Vinecop.from_data, np.asfortranarray(u), controls=controls)


def vines() -> Rows:
    """R-vine against R-vine. ``alpha=1`` skips the independence test and fits every edge."""
    for dim, rows, normal_only in [
        (10, 60, False),
        (10, 300, False),
        (10, 600, False),
        (50, 300, False),
        (10, 300, True),
    ]:
        u = heavy_tailed(rows, dim)
        theirs = their_fit(u, normal_only)
        families = ["normal"] if normal_only else vineda.PAPER_FAMILIES
        ours = partial(vineda.Vine.fit, u, "r", families=families, truncation=None)
        counts = products(ours()), products(vineda.Vine.from_pyvinecopulib(theirs()))
        a, b, c = in_turn(ours, theirs, partial(ours, alpha=1), repeats=3 if dim > 10 else 9)
        yield {
            "work": f"fit {dim} x {rows}" + ", normal only" * normal_only,
            **versus(a, b),
            "product_edges": " / ".join(map(str, counts)),
            "ratio_every_edge": b / c,
        }
    model = their_fit(heavy_tailed(300, 10))()
    works = (partial(vine.sample, 1000) for vine in (vineda.Vine.from_pyvinecopulib(model), model))
    yield {"work": "sample 1,000", **versus(*in_turn(*works, repeats=15))}


def versus(ours: float, theirs: float) -> dict[str, float]:
    return {"vineda_ms": 1e3 * ours, "pyvinecopulib_ms": 1e3 * theirs, "ratio": theirs / ours}


def likelihood() -> Rows:
    for dim, rows in [(10, 300), (10, 2000), (25, 600)]:
        train, held_out = np.split(heavy_tailed(rows + 20_000, dim), [rows])
        train = vineda.pseudo_observations(train)
        ours = partial(vineda.Vine.fit, train, "r", truncation=None)
        fits = {
            "vineda": ours,
            "vineda, by AIC": partial(ours, criterion="aic"),
            "vineda, by AIC, every edge": partial(ours, criterion="aic", alpha=1),
        }
        for library, fit in {**fits, "pyvinecopulib": their_fit(train)}.items():
            yield {
                "data": f"{dim} x {rows}",
                "fit": library,
                "ms": 1e3 * in_turn(fit, repeats=3)[0],
                "held-out_log-density": f"{fit().logpdf(held_out).mean():.3f}",
            }


def runs() -> Rows:
    """The R figures are copulaedas 1.4.3's stated baseline. They are not measured here."""
    mixed = ["normal", "clayton", "gumbel"]
    for label, method, name, baseline in [
        (
            "CVEDA, normal copulas",
            vineda.CVEDA(319, families=["normal"], truncation=None),
            "summation_cancellation",
            117,
        ),
        (
            "CVEDA, normal + Clayton + Gumbel",
            vineda.CVEDA(188, families=mixed, truncation=None),
            "sphere",
            11.7,
        ),
        ("GCEDA, kernel margins", vineda.GCEDA(259, "kernel"), "sphere", 8.3),
        ("UMDA, kernel margins", vineda.UMDA(82, "kernel"), "sphere", 2.3),
    ]:
        works = [partial(Problem.benchmark(name).solve, method, seed) for seed in range(9)]
        seconds = statistics.median(in_turn(*works, repeats=3))
        evals = statistics.median(work().nfev for work in works)
        yield {
            "run": label,
            "function": name,
            "population": method.population,
            "evals": evals,
            "seconds": seconds,
            "R_baseline": baseline,
        }


def peak_bytes() -> int:
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def print_fit_memory(path: str, order: str, trees: str) -> None:
    u = np.load(path)
    vineda.Vine.fit(u[:50, :4], alpha=1)
    before = peak_bytes()
    vineda.Vine.fit(u, "d", truncation=None, alpha=1, order=order, max_trees=int(trees))
    print((peak_bytes() - before) / u.nbytes)


def scale() -> Rows:
    """D-vines with every edge fitted. Memory is the rise of a fresh process's peak, on Linux."""
    cases = [(rows, 10, 9, "greedy") for rows in (600, 6000, 60_000)]
    cases += [(600, dim, 3, order) for order in ("random", "greedy") for dim in (10, 100, 1000)]
    for rows, dim, trees, order in cases:
        u = heavy_tailed(rows, dim)
        fit = partial(
            vineda.Vine.fit, u, "d", truncation=None, alpha=1, order=order, max_trees=trees, seed=0
        )
        vine = fit()
        fitting, sampling = in_turn(fit, partial(vine.sample, rows), repeats=3)
        cells, memory = rows * sum(map(len, vine.trees)), None
        if sys.platform == "linux":
            with tempfile.NamedTemporaryFile(suffix=".npy") as file:
                np.save(file.name, u)
                memory = float(
                    subprocess.check_output(
                        [sys.executable, __file__, "--memory", file.name, order, str(trees)]
                    )
                )
        yield {
            "rows": rows,
            "variables": dim,
            "trees": trees,
            "order": order,
            "fit_ms": 1e3 * fitting,
            "fit_ns_per_row_and_edge": 1e9 * fitting / cells,
            "sample_ns_per_row_and_edge": 1e9 * sampling / cells,
            "memory_over_data": memory,
        }


def with_threads(count: int, work: Callable[[], object]) -> None:
    vineda.set_num_threads(count)
    work()
    vineda.set_num_threads(1)


def threads() -> Rows:
    vine = vineda.Vine.fit(heavy_tailed(300, 10), "r", truncation=None)
    works = {
        f"fit {dim} x {rows:,}": partial(
            vineda.Vine.fit, heavy_tailed(rows, dim), "r", truncation=None
        )
        for dim, rows in [(10, 60), (10, 300), (50, 3000), (10, 60_000)]
    }
    works |= {f"sample {rows:,}": partial(vine.sample, rows) for rows in (100, 1000, 300_000)}
    for name, work in works.items():
        both = (partial(with_threads, count, work) for count in (1, 2))
        one, two = in_turn(*both, clock=time.perf_counter)
        yield {
            "work": name,
            "one_thread_ms": 1e3 * one,
            "two_threads_ms": 1e3 * two,
            "speed-up": one / two,
        }


def main() -> None:
    vineda.set_num_threads(1)
    if sys.argv[1:2] == ["--memory"]:
        return print_fit_memory(*sys.argv[2:])
    sections = {f.__name__: f for f in (pairs, vines, likelihood, runs, scale, threads)}
    print(f"vineda {vineda.__version__} ({_core.simd_level()}), pyvinecopulib {pv.__version__}")
    for name in sys.argv[1:] or sections:
        print(f"\n{name}\n\n{Table(sections[name]()).to_markdown()}", end="", flush=True)


if __name__ == "__main__":
    main()
