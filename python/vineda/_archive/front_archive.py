"""The archive of a run with several objectives."""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any

import numpy as np

from vineda import _core
from vineda._archive.archive import BEST, IMPROVING, LATEST, VIOLATION, Archive
from vineda._archive.dominance import is_usable, thinned
from vineda._archive.rows import Ids, Mask, Rows
from vineda._problem.domain import Domain
from vineda._problem.objectives import UNNAMED, Objectives
from vineda._problem.outputs import Outputs
from vineda._problem.results import moved
from vineda._support.checks import Array


class FrontArchive(Archive):
    """Its rows carry their objectives as `Rows.residuals`, and its front is a view of the table."""

    def __init__(self, domain: Domain, has_cache: bool) -> None:
        super().__init__(domain, has_cache)
        assert isinstance(domain.reader, Objectives)
        self.reader, self.names = domain.reader, domain.reader.names
        # For `front` to go on from: its last call's layout, row count, places and objectives.
        self._seen: tuple[int, int, Ids, Array] | None = None

    def residuals(self, outputs: Mapping[int, Outputs], count: int) -> Array | None:
        """The objectives to minimise. NaN where a row has none."""
        known = {k: one.named for k, one in outputs.items() if self.reader.column in one.named}
        if not known:
            return None
        names = self.names or self.reader.names_in(next(iter(known.values())))
        if not self.reader.names:
            last, beyond = names[-1], (*UNNAMED, None)[len(names)]
            for named in known.values():
                if last not in named or beyond in named:
                    raise ValueError(
                        f"fun returned {len(names)} objectives at one point and "
                        f"{len(self.reader.names_in(named))} at another; return equally many "
                        "everywhere, with NaN for any that is missing"
                    )
        self.names, table = names, np.full((count, len(names)), np.nan)
        table[list(known)] = list(map(itemgetter(*names), known.values()))
        return np.asarray(table * self.reader.signs(len(names)))

    def objectives(self, rows: Rows) -> Array:
        """The objectives to minimise, with no columns until a result has shown their number."""
        if rows.residuals is not None:
            return rows.residuals
        return np.full((rows.size, len(self.names)), np.nan)

    def front(self) -> tuple[Ids, Array]:
        """The places and the objectives of the feasible rows that no other dominates."""
        start, places, front = 0, np.empty(0, np.int64), np.empty((0, len(self.names)))
        if self._seen and self._seen[0] == self.layouts and len(self._seen[2]):
            _, start, places, front = self._seen
        new, found = self._usable(np.arange(start, self.count))
        if len(new):
            both = np.vstack([front, found]) if len(front) else found
            kept = _core.non_dominated(both, len(front))
            places, front = np.append(places, new)[kept], both[kept]
        self._seen = self.layouts, self.count, places, front
        return places, front

    def lay_out(self, table: Array, errors: Any, outputs: Mapping[int, Outputs]) -> None:
        super().lay_out(table, errors, outputs)
        self.residuals(outputs, len(table))

    def _lacks_value(self, places: Ids) -> Mask:
        found = self.residuals(moved(self.outputs, places.tolist()), len(places))
        if found is None:
            return np.ones(len(places), bool)
        return np.asarray(np.isnan(found).any(axis=1))

    def _usable(self, places: Ids) -> tuple[Ids, Array]:
        found = self.residuals(moved(self.outputs, places.tolist()), len(places))
        found = np.empty((len(places), 0)) if found is None else found
        is_good = is_usable(found, self.table[places, VIOLATION])
        return places[is_good], found[is_good]

    def _thin(self) -> None:
        """Keeps a thinned front, and the latest rows but for those that would then join it."""
        (places, front), most = self.front(), self._most_rows
        kept = thinned(front, int((BEST + IMPROVING) * most))
        latest = np.arange(self.count - int(LATEST * most), self.count)
        if len(kept) < len(front):
            good, found = self._usable(latest)
            is_exposed = [not (front[kept] <= row).all(axis=1).any() for row in found]
            latest = np.setdiff1d(latest, good[is_exposed])
        rows = np.unique(
            np.concatenate([places[kept], latest, self.evaluations.order[:1][: not len(front)]])
        )
        self.lay_out(*self.evaluations.take(rows)[:3])
