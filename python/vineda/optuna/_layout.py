"""A study's search space, as its trials show it: ranges that vary, and conditional parameters."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial

from vineda._problem.kinds import Real
from vineda.optuna._space import at_share, levels, to_param, to_share, to_value, variable

Point: TypeAlias = dict[str, Any]
Ranges: TypeAlias = dict[str, BaseDistribution]
# A range depends on other parameters if it changes this often within so many trials, or changes
# back. Any other has been moved by hand, and the search follows it.
CHANGES, WITHIN = 3, 12
# Only a parameter with at most so many values is taken to switch others on.
MOST_LEVELS = 64


@dataclass
class Layout:
    # Each parameter's latest distribution, in the order in which they were first suggested.
    ranges: Ranges = field(default_factory=dict)
    # The trials at which a range changed, with the one before.
    changes: dict[str, list[tuple[int, BaseDistribution]]] = field(default_factory=dict)
    # These parameters are searched as a share of whatever range a trial has.
    relative: set[str] = field(default_factory=set)
    # A parameter's parent and its values that switch it off, or None if no parent explains it.
    conditions: dict[str, tuple[str, frozenset[int]] | None] = field(default_factory=dict)
    constraints: list[str] = field(default_factory=list)

    def bounds(self) -> dict[str, Any]:
        bounds: dict[str, Any] = {}
        for name, of in self.ranges.items():
            when = None
            if condition := self.conditions.get(name):
                parent, off = condition
                when = {
                    label(parent): [k for k in levels(self.ranges[parent]) or () if k not in off]
                }
            bounds[label(name)] = (
                Real(0, 1, when=when) if name in self.relative else variable(of, when)
            )
        return bounds

    def learn(self, trial: FrozenTrial, ranges: Ranges, is_complete: bool) -> bool:
        """Returns whether the trial shows that the layout must change."""
        has_changed = False
        for name, of in ranges.items():
            before = self.ranges.get(name)
            if before == of or name in self.relative:
                continue
            self.ranges[name], has_changed = of, True
            if before is not None and not isinstance(of, CategoricalDistribution):
                changes = self.changes.setdefault(name, [])
                changes.append((trial.number, before))
                is_often = sum(number > trial.number - WITHIN for number, _ in changes) >= CHANGES
                if is_often or any(of == earlier for _, earlier in changes):
                    self.relative.add(name)
        new = [name for name in constraints_of(trial) if name not in self.constraints]
        self.constraints += new
        explained = (name for name in self.ranges if self.conditions.get(name, True))
        is_surprise = is_complete and any(
            self._is_on(name, trial) != (name in trial.params) for name in explained
        )
        return has_changed or bool(new) or is_surprise

    def infer_conditions(self, complete: list[FrozenTrial]) -> None:
        """A parent comes earlier, and none of its values has been seen both with and without."""
        self.conditions, parents = {}, list[str]()
        for name, of in self.ranges.items():
            if not all(name in trial.params for trial in complete):
                self.conditions[name] = next(
                    filter(None, (self._condition(name, p, complete) for p in parents)), None
                )
            if (
                name not in self.relative
                and len(levels(of) or range(MOST_LEVELS + 1)) <= MOST_LEVELS
            ):
                parents.append(name)
                parents.sort(
                    key=lambda parent: not isinstance(self.ranges[parent], CategoricalDistribution)
                )

    def param(self, name: str, point: Point, of: BaseDistribution) -> Any:
        """The point's parameter in a trial's own range."""
        value, known = point[label(name)], self.ranges[name]
        if name in self.relative:
            return at_share(value, of)
        if to_value(param := to_param(value, known), of) is not None:
            return param if of == known else to_param(to_value(param, of), of)
        return at_share(to_share(param, known) or 0.0, of)

    def gave(self, point: Point, trial: FrozenTrial, name: str) -> bool:
        return label(name) in point and bool(
            self.param(name, point, trial.distributions[name]) == trial.params[name]
        )

    def point(self, trial: FrozenTrial, asked: Point, defaults: Point | None) -> Point | None:
        """None if a parameter is outside today's range, or is missing and has no default."""
        point = {}
        for name, of in self.ranges.items():
            if name not in trial.params:
                value = asked.get(label(name), defaults and defaults[label(name)])
                if value is None and not self._is_on(name, trial):
                    continue
            elif self.gave(asked, trial, name):
                value = asked[label(name)]
            elif name in self.relative:
                value = to_share(trial.params[name], trial.distributions[name])
            else:
                value = to_value(trial.params[name], of)
            if value is None:
                return None
            point[label(name)] = value
        return point

    def _is_on(self, name: str, trial: FrozenTrial) -> bool:
        if not (condition := self.conditions.get(name)):
            return True
        parent, off = condition
        return (
            parent in trial.params
            and to_value(trial.params[parent], self.ranges[parent]) not in off
        )

    def _condition(
        self, name: str, parent: str, complete: list[FrozenTrial]
    ) -> tuple[str, frozenset[int]] | None:
        seen: dict[bool, set[Any]] = {True: set(), False: set()}
        for trial in complete:
            if parent in trial.params:
                seen[name in trial.params].add(to_value(trial.params[parent], self.ranges[parent]))
            elif name in trial.params:
                return None
        on, off = seen[True] - {None}, seen[False] - {None}
        return (parent, frozenset(off)) if on and off and not on & off else None


def label(name: str) -> str:
    """No parameter's name can clash with an output's."""
    return f"parameter {name}"


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    """Optuna has had them since its release 5."""
    return getattr(trial, "constraints", {})
