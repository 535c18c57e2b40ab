"""The observer of each lane's modes' correlation in time.

Now and then the state is kept as an origin, and later ones are multiplied with it. A lag is so many
steps and part of one. Noise that comes in that part is independent of the origin, so the state
expected at its end serves as well as the state itself, and any lag is met exactly.
"""

from __future__ import annotations

import math

import numpy as np

from .. import linear
from ..ensemble import statistics
from ..ensemble.jit import inlined, vectorised
from ..model import road
from . import observers, scheme
from .layout import Layout
from .loops import Snapshots
from .plan import Plan

ORIGINS = 128  # the most that wait at once
_EFFORT = 2  # steps between origins for each lag, which keeps their cost to half that of the steps


class Lagged:
    def __init__(self, plan: Plan, layout: Layout, lags: np.ndarray) -> None:
        self._plan, self.lags = plan, np.union1d(0.0, lags)
        dt, lanes = plan.schedule.dt, road.of(plan.equations.model).weights.T
        self._steps = np.floor(self.lags / dt * (1 + 1e-12)).astype(int)
        cheap = min(max(plan.stride, _EFFORT * self.lags.size), plan.whole_steps() // 64)
        self._spacing = max(cheap, math.ceil(self._steps[-1] / (ORIGINS - 1)), 1)

        # Each lane's mode at the lag, from d and then N at the step before: (lag, lane, row, k)
        blocks = layout.basis.reshape(len(layout.basis), layout.drift.shape[1], -1)
        rests = np.where(self.lags - self._steps * dt > 1e-9 * dt, self.lags - self._steps * dt, 0)
        parts = scheme.mean_step(layout, rests)[: 1 if plan.equations.exact else 2]
        left = np.tensordot(lanes, blocks, 1)
        self._ahead = np.concatenate(
            [np.einsum("jgi,tkgih,agh->tjak", left, part, blocks, optimize=True) for part in parts],
            2,
        ).copy()
        self._used = np.abs(self._ahead).max(-1) > 1e-14

        # Whole batches, not blocks: there are many lags, and working them up takes time.
        size = plan.equations.modes + 1
        lead = plan.replicas, statistics.batches_per_replica(plan.replicas)
        self.merged = observers.block_shape(plan)[1] // lead[1]
        waiting = self._steps[-1] // self._spacing + 1
        self._origins = np.zeros((plan.replicas, waiting, len(lanes), size), complex)
        self.sums = np.zeros((*lead, self.lags.size, len(lanes), size), complex)
        self.counts = np.zeros((*lead, self.lags.size))

    def wanted(self, first: int, last: int) -> np.ndarray:
        steps = np.arange(first, min(last, self._plan.whole_steps()) + 1)
        return steps[np.isin(steps % self._spacing, self._steps % self._spacing)]

    def take(self, rows: slice, steps: np.ndarray, seen: Snapshots) -> None:
        steps = steps[steps <= self._plan.whole_steps()]
        _correlate(
            seen,
            steps,
            observers.block_of(self._plan, steps) // self.merged,
            self._spacing,
            self._steps,
            self._steps % self._spacing,
            self._ahead,
            self._used,
            np.zeros(self.sums.shape[-1], complex),
            self._origins[rows],
            self.sums[rows],
            self.counts[rows],
        )

    def factor(self) -> np.ndarray:
        """What takes `sums` from the moving frame to the vehicles on the road, as (lag, 1, k)."""
        equations = self._plan.equations
        turning = equations.frame_speed() * np.outer(np.arange(equations.modes + 1), self.lags)
        phase = np.exp(-1j * turning) * linear.self_phase(
            equations.model, equations.modes, self.lags
        )
        return phase.T[:, None]


@inlined
def _expect(
    ahead: np.ndarray, used: np.ndarray, state: np.ndarray, force: np.ndarray, out: np.ndarray
) -> None:
    for k in range(out.size):
        out[k] = 0
    for a in range(len(ahead)):
        if used[a]:
            weights, row = ahead[a], state[a] if a < len(state) else force[a - len(state)]
            for k in range(out.size):
                out[k] += weights[k] * row[k]


@vectorised
def _correlate(
    seen: Snapshots,
    steps: np.ndarray,
    blocks: np.ndarray,
    spacing: int,
    lags: np.ndarray,
    phases: np.ndarray,
    ahead: np.ndarray,
    used: np.ndarray,
    later: np.ndarray,
    origins: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    waiting, lanes = origins.shape[1], origins.shape[2]
    for r in range(len(sums)):
        for mark in range(steps.size):
            step, state, force = steps[mark], seen.state[r, mark], seen.force[r, mark]
            phase = step % spacing
            for lag in range(lags.size):
                if phases[lag] != phase or lags[lag] > step:
                    continue
                slot = (step - lags[lag]) // spacing % waiting
                counts[r, blocks[mark], lag] += 1
                for lane in range(lanes):
                    origin, out = origins[r, slot, lane], sums[r, blocks[mark], lag, lane]
                    _expect(ahead[lag, lane], used[lag, lane], state, force, later)
                    if lag == 0:
                        for k in range(out.size):
                            origin[k] = later[k].conjugate()
                    for k in range(out.size):
                        out[k] += later[k] * origin[k]
