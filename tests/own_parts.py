"""The calls behind the sample studies with a user's own code, which every release can make."""

import numpy as np

import vineda
from vineda import experiments, parts

PROBLEMS = {"p": experiments.Problem(lambda x: ((x - 1) ** 2).sum(), [(-5, 5)] * 3, max_evals=300)}


def best(count):
    return lambda population, rng: population.take(np.arange(min(count, population.size)))


def algorithms(count=10):
    adaptive = dict(model=parts.Memory(), restarts=parts.Portfolio(), stopping=())
    return {
        "published": vineda.UMDA(30, selection=best(count)),
        "adaptive": vineda.EDA(30, selection=best(count), **adaptive),
        "auto": "auto",
    }
