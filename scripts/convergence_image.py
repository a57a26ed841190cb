"""Redraw docs/images/convergence.png: 30 runs of each method on Summation Cancellation."""

from pathlib import Path

import matplotlib.pyplot as plt

import vineda
from vineda import experiments, plots

METHODS = {
    "auto": "auto",
    "GCEDA": vineda.GCEDA(325),
    "CVEDA": vineda.CVEDA(319, families=["normal"], truncation=None),
    "UMDA": vineda.UMDA(320),
}

if __name__ == "__main__":
    problem = experiments.Problem.benchmark("summation_cancellation", max_evals=50_000)
    figure, ax = plt.subplots(layout="constrained")
    plots.convergence(experiments.run(METHODS, problem, runs=30), ax=ax)
    ax.set_title("Summation Cancellation")
    figure.savefig(Path(__file__).parents[1] / "docs/images/convergence.png")
