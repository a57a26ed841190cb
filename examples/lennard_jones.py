"""Find the most stable cluster of seven Lennard-Jones atoms.

It is a pentagonal bipyramid with the energy −16.505384, among three other stable shapes and many
loose ones. Moving or turning the cluster changes nothing, so six of the 21 directions are flat.
"""

import numpy as np
from numpy.typing import NDArray

import vineda

ATOMS = 7
FIRST, SECOND = np.triu_indices(ATOMS, 1)


def energy(batch: NDArray[np.float64]) -> NDArray[np.float64]:
    atoms = batch.reshape(len(batch), ATOMS, 3)
    with np.errstate(divide="ignore"):  # Two atoms may meet in a corner of the box.
        attraction = ((atoms[:, FIRST] - atoms[:, SECOND]) ** 2).sum(axis=2) ** -3
    return 4 * (attraction * (attraction - 1)).sum(axis=1)


result = vineda.minimize(
    energy, [(-1.5, 1.5)] * (3 * ATOMS), vectorized=True, max_evals=30_000, seed=0
)
found_at = result.history.nfev[result.history.fun < result.fun + 1e-6][0]
print(f"energy {result.fun:.6f}, first within 1e-6 after {found_at:,} evaluations")
print(result.x.reshape(ATOMS, 3).round(3))
