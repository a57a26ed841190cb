"""What the archive suggests of constraints that only an evaluation can tell."""

from collections.abc import Callable

import numpy as np

from vineda._archive.archive import Archive
from vineda._support.checks import Array

# The fit takes these many rows for each of its coefficients, from among the latest.
ROWS_PER_TERM, LATEST = 4, 2000
# A point must be inside the limits by these many standard deviations of the fit's errors.
MARGIN = 2.0


def interpolated_feasibility(archive: Archive, centre: Array) -> Callable[[Array], bool]:
    """Whether a point meets the constraints, by a linear fit to the rows nearest to ``centre``."""
    domain, constraints = archive.domain, archive.domain.constraints
    if constraints.first is constraints:
        return lambda point: True
    rows = archive.rows(np.arange(max(archive.count - LATEST, 0), archive.count))
    rows = rows.take(np.isfinite(rows.constraints).all(axis=1))
    if not rows.constraints.size:
        return lambda point: False
    scale = np.where(domain.scale > 0, domain.scale, 1.0)
    offsets = (rows.population.points - centre) / scale
    near = np.square(offsets).sum(axis=1).argsort()[: ROWS_PER_TERM * (len(centre) + 1)]
    design = np.column_stack([np.ones(len(near)), offsets[near]])
    fit = np.linalg.lstsq(design, rows.constraints[near], rcond=None)[0]
    margin = MARGIN * (design @ fit - rows.constraints[near]).std(axis=0)

    def is_feasible(point: Array) -> bool:
        levels = fit[0] + (point - centre) / scale @ fit[1:]
        return not constraints.excess(np.array([levels - margin, levels + margin])).any()

    return is_feasible
