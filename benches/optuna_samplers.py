"""Compare Optuna's samplers with ours on the 24 BBOB functions in [-5, 5]^10, over 1,000 trials.

The score is the share of 51 log-spaced targets, from 1e2 to 1e-8 above the optimum, that a study
reaches. The peers' scores are cached. The times are the CPU time per trial of a whole study in
memory, on Rastrigin's function (f15), and are measured afresh.
"""

import argparse
import json
import time

import cocoex
import numpy as np
import optuna

from bbob import GAPS
from harness import CACHE, print_header, print_row
from vineda.optuna import Sampler

DIM, TRIALS, TIMED_FUNCTION = 10, 1000, 15
BUDGETS = (100, 300, 1000)
SAMPLERS = {
    "vineda": Sampler,
    "TPE": optuna.samplers.TPESampler,
    "CMA-ES": optuna.samplers.CmaEsSampler,
}


def gaps(sampler: str, function: int, instance: int) -> list[float]:
    """Return a study's distance from the optimum after each budget."""
    problem = cocoex.BareProblem("bbob", function, DIM, instance)
    study = optuna.create_study(sampler=SAMPLERS[sampler](seed=100 * instance + function))
    study.optimize(
        lambda trial: problem([trial.suggest_float(f"x{k}", -5, 5) for k in range(DIM)]), TRIALS
    )
    values = [trial.value - problem.best_value() for trial in study.get_trials(deepcopy=False)]
    return [min(values[:budget]) for budget in BUDGETS]


def cached_gaps(sampler: str, function: int, instance: int) -> list[float]:
    """Run a peer only if this release of Optuna has not done that study yet."""
    if sampler == "vineda":
        return gaps(sampler, function, instance)
    path = CACHE / f"optuna-{optuna.__version__}" / f"{sampler}-{function}-{instance}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(gaps(sampler, function, instance)))
    return json.loads(path.read_text())


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--instances", type=int, nargs="*", default=[6], help="none: times only")
    args = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    print_header("Sampler", *(f"{budget:,} trials" for budget in BUDGETS), "ms per trial")
    for sampler in args.samplers:
        found = [cached_gaps(sampler, f, i) for i in args.instances for f in range(1, 25)]
        shares = [
            f"{np.less_equal.outer(column, GAPS).mean():.3f}" for column in np.transpose(found)
        ]
        started = time.process_time()
        gaps(sampler, TIMED_FUNCTION, 6)
        seconds = time.process_time() - started
        print_row(sampler, *shares or [""] * len(BUDGETS), f"{1000 * seconds / TRIALS:.1f}")


if __name__ == "__main__":
    main()
