"""One record per generation."""

import math
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from vineda._support.checks import Array

# The generation, the evaluations, the best value so far, and the generation's median.
Record: TypeAlias = tuple[int, int, float, float]
MAX_RECORDS = 4096


@dataclass
class History:
    """It is thinned evenly whenever there would be too many records."""

    table: Array = field(default_factory=lambda: np.empty((0, 4)))
    count: int = 0
    stride: int = 1
    median: float = math.nan

    def add(self, record: Record) -> None:
        self.median = record[3]
        if (record[0] - 1) % self.stride:
            return
        if self.count in (len(self.table), MAX_RECORDS):
            # A new table, since earlier results still read the old one.
            step = 1 + (self.count >= MAX_RECORDS)
            kept = self.table[: self.count : step]
            self.table = np.vstack([kept, np.zeros((len(kept) + 16, 4))])
            self.count, self.stride = len(kept), step * self.stride
        self.table[self.count] = record
        self.count += 1
