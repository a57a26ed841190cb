"""Random mixes of the features, on convex problems whose least feasible value is 1."""

import math
import zlib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import settings
from scipy.optimize import LinearConstraint, NonlinearConstraint

import vineda
from vineda import Choice, Integer, Real

# Each kind of variable, and the values that its optimum may have.
KINDS = {
    "real": (Real(-3, 7), [-3, -1.234, 0, 2.5, 6.9]),
    "log": (Real(1e-4, 10, log=True), [3e-4, 0.0123, 10]),
    "step": (Real(0.1, 2.1, step=0.25), [0.1, 0.85, 1.6]),
    "integer": (Integer(-4, 20), [-4, 0, 7, 19]),
    "log integer": (Integer(1, 40, log=True), [1, 6, 30]),
    "choice": (Choice(["a", "b", "c"]), ["a", "b", "c"]),
}
NOISE = 0.01
# Methods and budgets. The surrogate is slow, so the longest runs do without it.
RUNS = [("auto", 9), ("auto", 30), ("auto", 60), ("auto", 150), ("auto-2", 150), ("auto-2", 400)]


class PowerCut(BaseException):
    pass


def share(kind, value):
    """How far through its range a value is."""
    low, high, value = (math.log(v) if kind.log else v for v in (kind.low, kind.high, value))
    return (value - low) / (high - low)


class Mix:
    """A problem, and a way to run it."""

    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self._draw_variables()
        self.is_fit, self.has_outputs = self.chance(0.3), self.chance(0.5)
        self.sign = -1 if not self.is_fit and self.chance(0.3) else 1
        self.noise = NOISE * self.chance(0.2)
        self.failure = self.pick([None, None, None, "nan", "raise"])
        self.constraint = self.pick([None] * 3 + ["function", "kept", "linear", "limit"])
        if not self.ordered or (self.constraint == "linear" and not self.linear):
            self.constraint = None
        self.is_late = not self.is_fit and self.chance(0.3)
        self.batch = self.pick([None, None, 3, 8])
        self.method, self.budget = self.pick(RUNS)
        self.earlier, self.resumes = self.pick([None, None, "table", "log"]), self.chance(0.3)
        self.noisy = self.pick([None, bool(self.noise)])
        self.calls, self.cut_at = [], math.inf

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def _draw_variables(self):
        kinds = [self.pick(["real", *KINDS]) for _ in range(self.rng.integers(1, 5))]
        self.space = {f"{kind} {k}": KINDS[kind][0] for k, kind in enumerate(kinds)}
        self.best = {f"{kind} {k}": self.pick(KINDS[kind][1]) for k, kind in enumerate(kinds)}
        self.ordered = [name for name in self.space if not name.startswith("choice")]
        self.linear = [name for name in self.ordered if not name.startswith("log")]
        count = len(self.ordered)
        self.matrix = 3 * np.eye(count) + self.rng.uniform(-1, 1, (count, count))
        # The constraint is that a weighted sum is no less than at the optimum.
        self.weights = {name: self.rng.uniform(-0.5, 0.5) for name in self.linear or self.ordered}
        if self.chance(0.35):
            self.space["mode"] = Choice(["off", "on"])
            self.space["child"] = Real(0, 1, step=self.pick([None, 0.1]), when={"mode": "on"})
            self.best |= self.pick([{"mode": "off"}, {"mode": "on", "child": 0.7}])

    def offset(self, point, name):
        return share(self.space[name], point[name]) - share(self.space[name], self.best[name])

    def slack(self, point):
        # The optimum is feasible despite rounding.
        return 1e-9 + sum(w * self.offset(point, name) for name, w in self.weights.items())

    def residuals(self, point):
        coupled = self.matrix @ [self.offset(point, name) for name in self.ordered]
        choices = [name for name, kind in self.space.items() if isinstance(kind, Choice)]
        wrong = [0.5 * (point[name] != self.best[name]) for name in choices]
        last = 1 + (self.slack(point) if self.constraint else 0)
        return np.array([*coupled, *wrong, point.get("child", 0.7) - 0.7, last])

    def value(self, point):
        return float(np.square(self.residuals(point)).sum())

    def fails(self, point):
        """A third of the poor points do."""
        return self.failure and self.value(point) > 1.5 and label(point) % 3 == 0

    def __call__(self, point):
        if len(self.calls) >= self.cut_at:
            raise PowerCut
        self.calls.append(dict(point))
        if self.fails(point) and self.failure == "raise" and not self.is_late:
            raise RuntimeError("no convergence")
        residuals = self.residuals(point) * (math.nan if self.fails(point) else 1)
        residuals[-1] += self.noise / 2 * self.rng.standard_normal()
        main = residuals if self.is_fit else self.sign * float(np.square(residuals).sum())
        if not (self.has_outputs or self.constraint == "limit"):
            return main
        key = "residuals" if self.is_fit else "value"
        return {key: main, "slack": self.slack(point), "label": label(point)}

    def options(self):
        options = {"seed": self.seed, "max_evals": self.budget, "noisy": self.noisy}
        options["method"] = self.method
        if self.constraint == "limit":
            options["limits"] = {"slack": (0, None)}
        elif self.constraint == "linear":
            row = [self.weights.get(name, 0) for name in self.space]
            row = [
                w and w / (k.high - k.low) for w, k in zip(row, self.space.values(), strict=True)
            ]
            low = sum(w * self.best[name] for w, name in zip(row, self.space, strict=True) if w)
            options["constraints"] = LinearConstraint([row], low - 1e-9, np.inf)
        elif self.constraint:
            is_kept = self.constraint == "kept"
            options["constraints"] = NonlinearConstraint(
                self.slack, 0, np.inf, keep_feasible=is_kept
            )
        return options

    def run(self, **more):
        options = self.options() | more
        if self.is_late:
            return self._run_late(options)
        options |= {"batch": self.batch, "on_error": "skip" if self.failure else "raise"}
        plain = vineda.minimize if self.sign > 0 else vineda.maximize
        return (vineda.least_squares if self.is_fit else plain)(self, self.space, **options)

    def _run_late(self, options):
        """Results come back in any order, and a tenth of them never."""
        sense = "min" if self.sign > 0 else "max"
        optimizer, out = vineda.Optimizer(self.space, sense=sense, **options), []
        while not optimizer.stop:
            out += optimizer.ask((self.batch or 1) - len(out))
            if out and (point := out.pop(self.rng.integers(len(out)))) and self.chance(0.9):
                optimizer.tell([point], [self(point)])
        return optimizer.result

    def check_point(self, point):
        assert point.keys() == self.space.keys() - {"child" * (point.get("mode") == "off")}
        for name, value in point.items():
            if isinstance(kind := self.space[name], Choice):
                assert value in kind.options
                continue
            assert kind.low <= value <= kind.high
            assert type(value) is (int if isinstance(kind, Integer) else float)
            if step := getattr(kind, "step", None):
                assert value == round(kind.low + step * round((value - kind.low) / step), 2)
        if self.constraint == "kept":
            assert self.slack(point) >= 0

    def check_answer(self, result):
        if not math.isfinite(result.fun):
            assert not result.success
            assert all(map(self.fails, self.calls))
            return
        point, fun = result.params, self.sign * result.fun
        true = self.value(point)
        assert point in self.calls
        assert not self.fails(point)
        if self.constraint and abs(self.slack(point)) > 1e-12:
            assert result.feasible == (self.slack(point) > 0)
        if self.has_outputs:
            assert result.outputs["label"] == label(point)
        if "a model's rough estimate" in result.message:
            assert not result.success
        else:
            assert fun == pytest.approx(true, rel=1e-12, abs=6 * self.noise)
        if not self.noise:
            assert not result.noisy
            valid = [p for p in self.calls if not self.fails(p)]
            valid = [p for p in valid if not self.constraint or self.slack(p) > 1e-12]
            assert not valid or (result.feasible and true <= min(map(self.value, valid)) + 1e-12)
        if result.success:
            assert result.feasible
            assert true - 1 < 1e-6 + 3 * self.noise


def label(point):
    return zlib.crc32(repr(sorted(point.items())).encode())


@pytest.mark.parametrize("seed", range(settings.default.max_examples // 2))
def test_a_mix(seed, tmp_path):
    mix, options = Mix(seed), {}
    if mix.earlier:
        first = mix.run(max_evals=8, seed=seed + 1, log=tmp_path / "log.csv")
        options["evaluated"] = tmp_path / "log.csv" if mix.earlier == "log" else first.evaluations
    given = len(mix.calls)
    if mix.resumes:
        # Without this, resuming would repeat a few evaluations to check the objective.
        options |= {"checkpoint": tmp_path / "run.json", "same_problem": True}
        mix.budget = min(mix.budget, 120)
        mix.cut_at = given + mix.rng.integers(mix.budget)
        with suppress(PowerCut):
            mix.run(**options)
        mix.cut_at = math.inf
    result = mix.run(**options)
    for point in mix.calls:
        mix.check_point(point)
    assert len(mix.calls) - given == result.nfev <= mix.budget
    assert len(result.evaluations["value"]) == len(mix.calls)
    mix.check_answer(result)
