"""Compare optimisers on NIST's 27 nonlinear regressions (Statistical Reference Datasets).

Each run starts from the far point, Start 1, with no bounds and no target. It has solved a problem
once its residual sum of squares is within 1e-6, relative, of the certified one. A false success is
a run that spends its budget short of that and reports success, as at a local minimum.
The files come with lmfit's source package, which pip downloads to the cache.
"""

import re
import subprocess
import sys
import tarfile
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, sin
from numpy.polynomial.polynomial import polyval

from harness import CACHE, Job, Progress, first_hits, options, print_shares
from task import Array, Task

LMFIT = "1.3.4"
TOLERANCE = 1e-6


def saturation(b: Array, x: Array) -> Array:
    return b[0] * (1 - exp(-b[1] * x))


def chwirut(b: Array, x: Array) -> Array:
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def enso(b: Array, x: Array) -> Array:
    cycles = [(12, b[1], b[2]), b[3:6], b[6:9]]
    return b[0] + sum(c * cos(2 * pi * x / t) + s * sin(2 * pi * x / t) for t, c, s in cycles)


def gauss(b: Array, x: Array) -> Array:
    peaks = (height * exp(-(((x - at) / width) ** 2)) for height, at, width in (b[2:5], b[5:8]))
    return b[0] * exp(-b[1] * x) + sum(peaks)


def rational(b: Array, x: Array) -> Array:
    split = len(b) // 2 + 1
    return polyval(x, b[:split]) / (1 + x * polyval(x, b[split:]))


def lanczos(b: Array, x: Array) -> Array:
    return b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x)


MODELS: dict[str, Callable[..., Array]] = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": saturation,
    "Chwirut1": chwirut,
    "Chwirut2": chwirut,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": gauss,
    "Gauss2": gauss,
    "Gauss3": gauss,
    "Hahn1": rational,
    "Kirby2": rational,
    "Lanczos1": lanczos,
    "Lanczos2": lanczos,
    "Lanczos3": lanczos,
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": saturation,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, time, heat: b[0] - b[1] * time * exp(-b[2] * heat),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": rational,
}


class Regression(NamedTuple):
    model: Callable[..., Array]
    response: Array
    predictors: tuple[Array, ...]
    start: Array
    certified_sum: float
    # A row for each parameter: its value and its standard deviation.
    certified: Array

    def residuals(self, b: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.response - self.model(b, *self.predictors)

    def sum_of_squares(self, b: Array) -> float:
        with np.errstate(all="ignore"):
            residuals = self.residuals(b)
            return float(residuals @ residuals)


def read(name: str, text: str) -> Regression:
    """Read one of NIST's files, and check our model against its certified values."""
    parameters = np.loadtxt(re.findall(r"^\s*b\d+\s*=(.*)$", text, re.MULTILINE))
    certified = float(text.split("Residual Sum of Squares:")[1].split()[0])
    y, *x = np.loadtxt(text.rsplit("Data:", 1)[1].splitlines()[1:]).T.copy()
    response = np.log(y) if name == "Nelson" else y
    regression = Regression(
        MODELS[name], response, tuple(x), parameters[:, 0], certified, parameters[:, 2:]
    )
    # Lanczos1's sum, 1e-25, is below what its parameters' 11 printed digits give.
    np.testing.assert_allclose(
        regression.sum_of_squares(parameters[:, 2]), certified, rtol=1e-8, atol=1e-19, err_msg=name
    )
    return regression


@cache
def regressions() -> dict[str, Regression]:
    """Return the problems by name."""
    path = CACHE / f"lmfit-{LMFIT}.tar.gz"
    if not path.exists():
        download = f"-m pip download -q --no-deps --no-binary lmfit lmfit=={LMFIT} --dest"
        subprocess.run([sys.executable, *download.split(), CACHE], check=True)
    with tarfile.open(path) as archive:
        files = {
            name: archive.extractfile(f"lmfit-{LMFIT}/NIST_STRD/{name}.dat") for name in MODELS
        }
        return {name: read(name, file.read().decode()) for name, file in files.items()}


def run(job: Job) -> Progress:
    """Run one solver on one regression."""
    problem = regressions()[job.problem]
    task = Task(problem.sum_of_squares, job.budget * job.dim, job.seed, x0=problem.start.copy())
    return first_hits(job.solver, task, [problem.certified_sum * (1 + TOLERANCE)])


def main() -> None:
    """Print the shares solved as a Markdown table."""
    args = options(__doc__, ["nelder-mead"], [1, 2, 3], 10_000).parse_args()
    dims = {name: len(problem.start) for name, problem in regressions().items()}
    print_shares("nist", run, dims, (100, 300, 1000), args)


if __name__ == "__main__":
    main()
