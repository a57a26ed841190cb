"""Points with what their evaluations gave."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from vineda._problem.outputs import Outputs, Reading, Readings
from vineda._support.checks import Array

T = TypeVar("T")


class Evaluated(NamedTuple):
    """The values have the user's sign, and are NaN after a failure. The dicts go by position."""

    numbers: Array
    values: Array
    errors: Mapping[int, str] = {}
    outputs: Mapping[int, Outputs] = {}

    @classmethod
    def of(cls, numbers: Array, readings: Readings, errors: Mapping[int, str]) -> "Evaluated":
        if isinstance(readings, np.ndarray):
            return cls(numbers, readings, errors)
        if Outputs not in set(map(type, readings)):
            return cls(numbers, np.array(readings, np.float64), errors)
        outputs = {k: one for k, one in enumerate(readings) if isinstance(one, Outputs)}
        values = [one.value if isinstance(one, Outputs) else one for one in readings]
        return cls(numbers, np.array(values, np.float64), errors, outputs)

    @property
    def readings(self) -> list[Reading]:
        return [self.outputs.get(k, value) for k, value in enumerate(self.values.tolist())]

    @property
    def all_outputs(self) -> list[Outputs | None]:
        """Those of each point, and None where its evaluation failed."""
        plain, places = Outputs(0.0), range(len(self.values))
        return [self.outputs.get(k, None if k in self.errors else plain) for k in places]

    def take(self, places: Sequence[int]) -> "Evaluated":
        numbers, values = self.numbers[list(places)], self.values[list(places)]
        return Evaluated(numbers, values, moved(self.errors, places), moved(self.outputs, places))


def moved(entries: Mapping[int, T], places: Iterable[int]) -> dict[int, T]:
    """The entries at these places, by their new positions."""
    if not entries:
        return {}
    return {new: entries[old] for new, old in enumerate(places) if old in entries}
