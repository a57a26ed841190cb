import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from scipy import optimize

import vineda

DATA = Path(__file__).parent / "data"
ROTATIONS = (0, 90, 180, 270)
KINDS = [("normal", 0), ("student", 0), ("frank", 0)] + [
    (family, rotation) for family in ("clayton", "gumbel") for rotation in ROTATIONS
]
# With `shifted` on [-5, 5]³ and seed 0, these made the sample checkpoints of version 2.
PHASES = {
    "mixed": dict(integrality=[1, 0, 1]),
    "grid": dict(integrality=True),
    "constrained": dict(
        constraints=optimize.NonlinearConstraint(np.prod, 1, 2, keep_feasible=True)
    ),
    "noisy": dict(noisy=True),
    "tree": dict(method=vineda.EDA(model=vineda.parts.Memory(full_up_to=1))),
}


def shifted(x):
    return vineda.benchmarks.rastrigin(x - 1.2)


def copula_of(kind, strength, negative=False, df=4.5):
    family, rotation = kind
    is_negative = rotation in (90, 270) if family in ("clayton", "gumbel") else negative
    tau = -strength if is_negative else strength
    return vineda.PairCopula.from_tau(family, tau, df if family == "student" else None, rotation)


def random_copula(rng, strongest=0.5):
    kind = KINDS[rng.integers(len(KINDS))]
    return copula_of(kind, rng.uniform(0.05, strongest), rng.random() < 0.5, rng.uniform(2.5, 20))


def random_vine(rng, dim, trees=None):
    """A random R-vine. Its structure comes from fitting noise."""
    noise = rng.random((20, dim))
    shape = vineda.Vine.fit(noise, "r", truncation=None, max_trees=trees, alpha=0)
    edges = [[(*rng.permutation(edge[:2]), random_copula(rng)) for edge in t] for t in shape.trees]
    return vineda.Vine(edges, dim)


def dependent_data(rng, rows, dim):
    return rng.standard_t(4, (rows, dim)) @ rng.normal(size=(dim, dim))


class Recorded:
    """An objective that keeps every point that it is called with."""

    def __init__(self, fun):
        self.fun, self.calls = fun, []

    def __call__(self, x):
        self.calls.append(x.copy())
        return self.fun(x)

    @property
    def points(self):
        return np.array(self.calls)


def start_script(code, folder, *arguments):
    (folder / "script.py").write_text(textwrap.dedent(code), encoding="utf-8")
    command = [sys.executable, "script.py", *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, text=True, **pipes)


def run_script(code, folder, *arguments, status=0):
    process = start_script(code, folder, *arguments)
    output, errors = process.communicate(timeout=120)
    assert process.returncode == status, errors
    return output


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@dataclass
class Shrinking(vineda.parts.Proposer):
    """A user's own proposer, which the sample checkpoints named "own" hold."""

    task: vineda.parts.Task
    mean: np.ndarray
    age: int = 0

    @classmethod
    def start(cls, task):
        return cls(task, task.space.init_upper / 2)

    def propose(self, n, rng):
        return self.mean + rng.standard_normal((n, self.task.space.dim)) * 0.8**self.age

    def observe(self, told, rng):
        self.mean, self.age = told.selected.points.mean(axis=0), self.age + 1

    def verdict(self):
        return "tired" if self.age == 12 else None


# With `shifted` on [-5, 5]³ and seed 0, these made the sample checkpoints that have a journal. Each
# run was broken off at its 200th evaluation.
JOURNALED = {
    "gceda": vineda.GCEDA(30),
    "own": vineda.EDA(12, model=Shrinking, restarts=vineda.parts.Restarts(redraw=False)),
    "default": "auto",
}
