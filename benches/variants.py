"""The default method, and the variants of it that show what each part gives."""

from dataclasses import replace

import vineda
from task import Task
from vineda import parts

AUTO = vineda.EDA(
    model=parts.Memory(), selection=parts.Truncation(0.5), restarts=parts.Restarts(), stopping=()
)
REFIT = replace(AUTO, population=60, selection=parts.Truncation(0.3))

VARIANTS: dict[str, str | vineda.EDA] = {
    "vineda": "auto",
    "no-tree": replace(AUTO, model=parts.Memory(tree=False)),
    "no-redraw": replace(AUTO, restarts=parts.Restarts(redraw=False)),
    "no-local": replace(AUTO, restarts=parts.Restarts(local=False)),
    "no-growth": replace(AUTO, restarts=parts.Restarts(growth=1)),
    "no-restarts": replace(AUTO, restarts=None),
    "no-probe": replace(AUTO, probe_bounds=False),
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
