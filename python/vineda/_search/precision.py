"""When two values count as the same."""

import math
from typing import NamedTuple

from vineda._archive.population import Population
from vineda._storage.codec import saved

# Values are the same within this share of the first ones' spread, or of their own size.
RESOLUTION, SAME = 1e-14, 1e-10
# Values that differ by noise alone spread over fewer standard deviations than this.
NOISE_BAND = 8.0


@saved
class Precision(NamedTuple):
    # Values within the resolution are the same, even next to zero. A wide first box would make it
    # too coarse to tell right from wrong, so it has a limit.
    resolution: float = 0.0
    coarsest: float = 1e-3
    noise: float = 0.0
    # The relative gain that does not matter to the user.
    ftol: float = 0.0

    def resolved(self, spread: float) -> "Precision":
        """The first spread of values that any search sees sets the resolution."""
        if self.resolution or not spread < math.inf:
            return self
        return self._replace(resolution=min(RESOLUTION * spread, self.coarsest))

    def at_least(self, resolution: float) -> "Precision":
        return self._replace(resolution=max(self.resolution, resolution))

    def with_noise(self, noise: float) -> "Precision":
        return self if noise == self.noise else self._replace(noise=noise)

    def are_same(self, a: Population, b: Population) -> bool:
        (_, a_violation, a_value), (_, b_violation, b_value) = a.key(0), b.key(0)
        if a_violation or b_violation:
            return math.isclose(a_violation, b_violation, rel_tol=SAME)
        tolerance = self.resolution + NOISE_BAND * self.noise
        return math.isclose(a_value, b_value, rel_tol=max(SAME, self.ftol), abs_tol=tolerance)

    def beats(self, new: Population, old: Population) -> bool:
        return new.key(0) < old.key(0) and not self.are_same(new, old)
