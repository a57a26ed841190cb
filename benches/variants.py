"""The default method, and the variants of it that show what each part gives."""

from dataclasses import replace

import vineda
from task import Task
from vineda import parts

AUTO = vineda.EDA(
    model=parts.Memory(wary=True, full_up_to=200),
    selection=parts.Truncation(0.5),
    restarts=parts.Portfolio(surrogate=True),
    stopping=(),
    project=True,
    skip_repeats=True,
    detect_noise=True,
)
ALONE = replace(AUTO, restarts=parts.Restarts())
REFIT = vineda.EDA(60, restarts=parts.Restarts(), stopping=())

VARIANTS: dict[str, str | vineda.EDA] = {
    "vineda": "auto",
    "auto-1": "auto-1",
    "auto-2": "auto-2",
    "no-descent": replace(AUTO, restarts=parts.Portfolio(surrogate=True, descent=False)),
    "no-climb": replace(AUTO, restarts=parts.Portfolio(surrogate=True, climb=False)),
    "no-redraw": replace(AUTO, restarts=parts.Portfolio(surrogate=True, redraw=False)),
    "no-local": replace(AUTO, restarts=parts.Portfolio(surrogate=True, local=False)),
    "no-growth": replace(AUTO, restarts=parts.Portfolio(surrogate=True, growth=1)),
    "no-tree": replace(AUTO, model=parts.Memory(tree=False)),
    "eager-tree": replace(AUTO, model=parts.Memory()),
    "no-probe": replace(AUTO, probe_bounds=False),
    "no-detection": replace(AUTO, detect_noise=False),
    "model-alone": ALONE,
    "tree-alone": replace(ALONE, model=parts.Memory(full_up_to=1)),
    "refit-normal": replace(REFIT, model=parts.Refit("normal", "normal")),
    "refit-vine": replace(REFIT, model=parts.Refit("normal", "r")),
    "refit-kernel-vine": replace(REFIT, model=parts.Refit("kernel", "r")),
}


def run_variant(name: str, task: Task) -> vineda.Result:
    """Minimise with one of the variants."""
    return vineda.minimize(
        task.fun,
        task.bounds,
        method=VARIANTS[name],
        seed=task.seed,
        max_evals=task.budget,
        target=task.target,
        x0=task.x0,
        integrality=task.integrality,
        constraints=list(task.constraints) or None,
    )
