"""Fit the Lotka-Volterra equations to counts of prey, and plot how the rates hang together.

The counts are simulated with 5% noise, so the true rates are the known answer. The plot goes to
ode_fit.png and needs matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import odeint

import vineda
from vineda import plots

SPACE = {"birth": (0.1, 2), "predation": (0.05, 1), "death": (0.1, 2), "conversion": (0.02, 1)}
TRUE_RATES = {"birth": 1.1, "predation": 0.4, "death": 0.4, "conversion": 0.1}
TIMES = np.linspace(0, 20, 41)


def log_prey(p: dict[str, float], times: NDArray[np.float64] = TIMES) -> NDArray[np.float64]:
    """In logarithms, neither species can turn negative."""

    def slopes(state: NDArray[np.float64], time: float) -> list[float]:
        prey, predators = np.exp(state)
        return [p["birth"] - p["predation"] * predators, p["conversion"] * prey - p["death"]]

    return odeint(slopes, np.log([10, 5]), times, rtol=1e-10, atol=1e-10, mxstep=5000)[:, 0]


observed = log_prey(TRUE_RATES) + 0.05 * np.random.default_rng(0).standard_normal(len(TIMES))
fit = vineda.least_squares(lambda p: log_prey(p) - observed, SPACE, ftol=1e-6, seed=0)
print(f"{fit.message} It took {fit.nfev:,} evaluations.")
for (name, rate), error in zip(fit.params.items(), fit.stderr, strict=True):
    print(f"{name:>10} = {rate:.4f} +- {error:.4f}, truly {TRUE_RATES[name]}")

figure, (curve, tree) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
dense = np.linspace(0, 20, 401)
curve.plot(TIMES, np.exp(observed), "o", label="observed")
curve.plot(dense, np.exp(log_prey(fit.params, dense)), label="fitted")
curve.set(xlabel="time", ylabel="prey")
curve.legend()
errors = vineda.NormalCopula(fit.covariance / np.outer(fit.stderr, fit.stderr), list(SPACE))
plots.vine_tree(errors, ax=tree).set_title("the strongest dependences of the errors, with τ")
figure.savefig("ode_fit.png", dpi=100)
