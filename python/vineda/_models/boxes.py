"""A vine within boxes, one per row: its mean density there, and samples.

A side of a box is a point, an interval or all of [0, 1]. The core turns uniforms into points of
the box with importance weights. Averaging those integrates, and Metropolis steps on them sample.
"""

import math
import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from vineda import _core
from vineda._support import checks
from vineda._support.checks import Array

Index: TypeAlias = NDArray[np.intp]

COPIES = 8
CELLS_PER_CALL = 1 << 20
FEWEST_CHAINS = 512
STEPS_PER_ROUND = 24
MAX_ROUNDS = 40
# What a box leaves of a variable. Sorted by these, the known variables are sampled first.
POINT, INTERVAL, FREE = 0.0, 1.0, 2.0


def starting_with(kernel: _core.VineKernel, rank: Array) -> _core.VineKernel:
    """The same vine, sampled by rising ``rank`` as far as its trees allow."""
    return kernel.reordered(sorted(kernel.order(), key=rank.tolist().__getitem__))


def _log_sums(kernel: _core.VineKernel, lower: Array, upper: Array, points: Array) -> Array:
    """Per row and copy, the logarithm of the summed weights of (copies, m, d) uniforms."""
    flat = points.reshape(-1, points.shape[-1])
    sums, step = np.empty((len(lower), len(points))), max(CELLS_PER_CALL // flat.size, 1)
    for start in range(0, len(lower), step):
        low, high = (ends[start : start + step].repeat(len(flat), 0) for ends in (lower, upper))
        logs = kernel.within(low, high, np.tile(flat, (len(low) // len(flat), 1)))[:, -1]
        logs = logs.reshape(-1, *points.shape[:2])
        top = logs.max(axis=2)
        sums[start : start + step] = top + np.log(np.exp(logs - top[..., None]).sum(axis=2))
    return sums


def integrate(
    kernel: _core.VineKernel,
    lower: Array,
    upper: Array,
    allowed: Callable[[Index, Array], Array | float],
    sizes: tuple[int, int],
) -> tuple[Array, Array]:
    """The logarithm of the mean density over each box, and three standard errors relative to it.

    Independently shifted copies of Sobol' points double in number, between ``sizes``, until a
    row's error is within ``allowed(rows, logarithms)``. The shifts are the same in every call.
    """
    from scipy.stats import qmc

    order = kernel.order()
    shifts = np.random.default_rng(0).random((COPIES, 1, len(order)))
    sobol = qmc.Sobol(len(order), scramble=False)
    sums, rows = np.full((len(lower), COPIES), -np.inf), np.arange(len(lower))
    logs, errors = np.zeros((2, len(lower)))
    count = 0
    while len(rows) and COPIES * count < sizes[1]:
        points = sobol.random(count or sizes[0] // COPIES)[:, np.argsort(order)]
        count += len(points)
        # Folding makes the integrand periodic, so that a shift costs no accuracy.
        folded = abs(2 * ((points + shifts) % 1) - 1)
        sums[rows] = np.logaddexp(sums[rows], _log_sums(kernel, lower[rows], upper[rows], folded))
        top = sums[rows].max(axis=1)
        copies = np.exp(sums[rows] - top[:, None])
        logs[rows] = top + np.log(copies.mean(axis=1) / count)
        errors[rows] = 3 * copies.std(axis=1, ddof=1) / copies.mean(axis=1) / math.sqrt(COPIES)
        rows = rows[errors[rows] > allowed(rows, logs[rows])]
    return logs, errors


def constraints(lower: Array, upper: Array) -> Array:
    """Per variable: POINT or FREE if it is that in every row, and otherwise INTERVAL."""
    is_free = ((lower == 0) & (upper == 1)).all(axis=0)
    return np.where((lower == upper).all(axis=0), POINT, np.where(is_free, FREE, INTERVAL))


def latent(kernel: _core.VineKernel, kinds: Array) -> list[int]:
    """The variables on which a draw's weight depends: all but points, before the last that is
    constrained."""
    order = kernel.order()
    last = max((index for index, k in enumerate(order) if kinds[k] != FREE), default=0)
    return [k for k in order[:last] if kinds[k] != POINT]


def alike(lower: Array, upper: Array) -> list[Index]:
    """The rows, in groups that have the same `constraints`."""
    kinds = np.packbits(np.hstack([lower < upper, (lower == 0) & (upper == 1)]), axis=1)
    group = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
    ends = np.bincount(group).cumsum()
    return np.split(np.argsort(group, kind="stable"), ends[:-1]) if len(group) else []


class _Chains:
    """One Markov chain per box. Its state is the normal scores of the uniforms that matter."""

    def __init__(
        self, kernel: _core.VineKernel, lower: Array, upper: Array, rng: np.random.Generator
    ) -> None:
        self._kernel, self._lower, self._upper, self._rng = kernel, lower, upper, rng
        self._active = latent(kernel, constraints(lower, upper))
        self._uniforms = rng.random(lower.shape)
        self.state = np.zeros((len(lower), len(self._active)))
        self.log_weights = total = np.full(len(lower), -np.inf)
        if self._active:  # The start is one of a few draws, picked by weight.
            for _ in range(COPIES):
                state = rng.standard_normal(self.state.shape)
                logs = self._draw(state)[:, -1]
                total = np.logaddexp(total, logs)
                self._accept(state, logs, logs - total)

    def _draw(self, state: Array) -> Array:
        self._uniforms[:, self._active] = _core.normal_cdf(np.ascontiguousarray(state))
        return self._kernel.within(self._lower, self._upper, self._uniforms)

    def _accept(self, state: Array, logs: Array, log_chance: Array) -> Array:
        moves = log_chance >= -self._rng.standard_exponential(len(logs))
        self.state = np.where(moves[:, None], state, self.state)
        self.log_weights = np.where(moves, logs, self.log_weights)
        return moves.astype(float)

    def _proposal(self, scores: Array, least: float, fresh: float) -> tuple[Array, Array]:
        """A Crank-Nicolson step of random length, and how much of ``scores`` it keeps."""
        power = (self._rng.random((len(scores), 1)) - fresh).clip(0) / (1 - fresh)
        kept = np.sqrt(1 - least ** (2 * power))
        return kept * scores + least**power * self._rng.standard_normal(scores.shape), kept[:, 0]

    def plain_step(self) -> None:
        """Moves some variables by a step that leaves the unweighted law unchanged."""
        chosen = self._rng.random(self.state.shape) < max(0.5, 1 / len(self._active))
        state = np.where(chosen, self._proposal(self.state, 0.02, 0.3)[0], self.state)
        logs = self._draw(state)[:, -1]
        self._accept(state, logs, logs - self.log_weights)

    def fitted_steps(self, features: Array, count: int) -> Array:
        """Steps around a normal law fitted to all chains. Returns what each keeps of its start."""
        centre = features @ np.linalg.lstsq(features, self.state, rcond=1e-9)[0]
        residuals = self.state - centre
        values, vectors = np.linalg.eigh(residuals.T @ residuals / len(centre))
        scale, memory = np.sqrt(values.clip(1e-14)), np.ones(len(centre))
        for step in range(count):
            if step % 3 == 0:
                self.plain_step()
                continue
            old = (self.state - centre) @ vectors / scale
            new, kept = self._proposal(old, 0.1, 0.5)
            state = centre + (new * scale) @ vectors.T
            logs = self._draw(state)[:, -1]
            balance = (new**2 - old**2 - state**2 + self.state**2).sum(axis=1) / 2
            memory *= 1 - (1 - kept) * self._accept(state, logs, logs - self.log_weights + balance)
        return memory

    def points(self) -> Array:
        return np.ascontiguousarray(self._draw(self.state)[:, :-1])


def guess(kernel: _core.VineKernel, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """A point of each box, from about its conditional law, at a fixed cost."""
    chains = _Chains(starting_with(kernel, constraints(lower, upper)), lower, upper, rng)
    for _ in range(2 * COPIES if chains.state.size else 0):
        chains.plain_step()
    return chains.points()


def sample(kernel: _core.VineKernel, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """A point of each box, from its conditional law.

    The draw is exact if only points come before the last variable that is constrained. Otherwise
    the chains run until their log-weights have stopped drifting and they have forgotten that time.
    """
    n, kinds = len(lower), constraints(lower, upper)
    checks.room_for(14 * lower.size, f"a conditional sample of n={n:,}", "draw it in parts")
    kernel = starting_with(kernel, kinds)
    rest = np.trim_zeros(kinds[kernel.order()], "f")
    if not n or (rest[1:] == FREE).all():
        return np.ascontiguousarray(kernel.within(lower, upper, rng.random(lower.shape))[:, :-1])
    rows = np.arange(max(n, FEWEST_CHAINS)) % n
    chains, memory = _Chains(kernel, lower[rows], upper[rows], rng), np.ones(len(rows))
    middles = (lower + upper)[rows][:, kinds != FREE] / 2
    scores = _core.normal_quantile(np.ascontiguousarray(middles))
    features = np.column_stack([np.ones(len(rows)), scores])
    for _ in range(MAX_ROUNDS):
        before = chains.log_weights
        memory *= chains.fitted_steps(features, STEPS_PER_ROUND)
        gain = chains.log_weights - before
        if np.tanh(gain).mean() > 0.005 + 2 * np.tanh(gain).std() / math.sqrt(len(rows)):
            memory[:] = 1
        elif memory.mean() < 0.02:
            break
    else:
        warnings.warn(
            "the conditional sample has not settled and may be off; fit the model with the given "
            "variables in `first` to draw it exactly",
            RuntimeWarning,
            stacklevel=3,
        )
    return chains.points()[:n]
