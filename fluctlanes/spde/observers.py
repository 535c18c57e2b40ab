"""What is measured while a run goes.

An observer names the steps that it wants to see, and takes snapshots at those and maybe others. It
holds the sums of all replicas, by block of time; each batch writes only its own rows.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..ensemble import statistics
from ..ensemble.jit import inlined, vectorised
from ..linear import comb
from ..model import road
from .equations import channels
from .loops import Snapshots
from .plan import Plan


class Observer(Protocol):
    def wanted(self, first: int, last: int) -> np.ndarray:
        """Which of the steps from `first` to `last`, both included."""

    def take(self, rows: slice, steps: np.ndarray, seen: Snapshots) -> None: ...


def multiples(period: int, first: int, last: int, offset: int = 0) -> np.ndarray:
    return np.arange(first + (offset - first) % period, last + 1, period)


def block_shape(plan: Plan) -> tuple[int, int]:
    return plan.replicas, statistics.blocks_per_replica(plan.replicas)


def block_of(plan: Plan, steps: np.ndarray) -> np.ndarray:
    return steps * block_shape(plan)[1] // (plan.last_step() + 1)


def on_road(plan: Plan, modes: np.ndarray, time: np.ndarray) -> np.ndarray:
    """(..., state, k) out of the moving frame; `time` counts the burn-in, and is (...)."""
    turning = plan.solved().frame_speed() * np.arange(modes.shape[-1])
    return modes * np.exp(-1j * turning * time[..., None, None])


class Samples:
    """A base for time averages, by the trapezium rule."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def wanted(self, first: int, last: int) -> np.ndarray:
        end = self._plan.last_step()
        return np.r_[multiples(self._plan.stride, first, last), [end] * (last == end)].astype(int)

    def _weights(self, steps: np.ndarray) -> np.ndarray:
        plan, stride = self._plan, self._plan.stride
        span = plan.time(steps + stride) - plan.time((steps - 1) // stride * stride)
        return span / 2 * ((steps % stride == 0) | (steps == plan.last_step()))


class Moments(Samples):
    """Time integrals of the state and its square, and of what their rates of change need.

    A Hermitian matrix is held as the real one that is its real plus its imaginary part.
    """

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        model, lead = plan.equations.model, block_shape(plan)
        states, size = road.of(model).states, plan.solved().modes + 1
        self.covariance = np.zeros((*lead, states, states, size))  # d dᴴ
        self.forced = np.zeros((*lead, states * plan.control, states, size))  # N dᴴ + d Nᴴ
        self._small = np.zeros((*lead, 2 + 2 * states + channels(model).moves.size))
        self.time, self.clipped = self._small[..., 0], self._small[..., 1]
        # d and N at k = 0, and each channel's variance
        self.mean, self.force, self.variance = np.split(
            self._small[..., 2:], [states, 2 * states], -1
        )

    def take(self, rows: slice, steps: np.ndarray, seen: Snapshots) -> None:
        sums = self.covariance[rows], self.forced[rows], self._small[rows]
        _add_moments(seen, self._weights(steps), block_of(self._plan, steps), *sums)


@inlined
def _add_product(weight: float, x: np.ndarray, y: np.ndarray, out: np.ndarray) -> None:
    """Add the real and the imaginary part of x conj(y)."""
    for k in range(out.size):
        a, b = x[k], y[k]
        out[k] += weight * (a.real * (b.real - b.imag) + a.imag * (b.real + b.imag))


@vectorised
def _add_moments(
    seen: Snapshots,
    weights: np.ndarray,
    blocks: np.ndarray,
    covariance: np.ndarray,
    forced: np.ndarray,
    small: np.ndarray,
) -> None:
    states, controlled = covariance.shape[2], forced.shape[2] > 0
    for r in range(len(covariance)):
        for mark in range(weights.size):
            weight, block, state, force = (
                weights[mark],
                blocks[mark],
                seen.state[r, mark],
                seen.force[r, mark],
            )
            if weight == 0:
                continue
            sums = small[r, block]
            sums[0] += weight
            sums[1] += weight * seen.clipped[r, mark]
            for c in range(seen.variance.shape[2]):
                sums[2 + 2 * states + c] += weight * seen.variance[r, mark, c]
            for a in range(states):
                sums[2 + a] += weight * state[a, 0].real
                if controlled:
                    sums[2 + states + a] += weight * force[a, 0].real
                for b in range(states):
                    _add_product(weight, state[a], state[b], covariance[r, block, a, b])
                    if controlled:
                        _add_product(weight, force[a], state[b], forced[r, block, a, b])
                        _add_product(weight, state[a], force[b], forced[r, block, a, b])


class CrossModes(Samples):
    """On a comb, the time integral of d_k conj(d_partner), as (..., lane, k, shift)."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        model = plan.equations.model
        self._partners = comb.partners(comb.teeth(model), plan.equations.modes)
        self.sums = np.zeros((*block_shape(plan), model.lanes, *self._partners.shape), complex)

    def take(self, rows: slice, steps: np.ndarray, seen: Snapshots) -> None:
        weights, blocks = self._weights(steps), block_of(self._plan, steps)
        modes, state = self._plan.equations.modes, seen.state
        conjugates = np.concatenate([state[..., :0:-1], state.conj(), 0 * state[..., :1]], -1)
        for shift, partners in enumerate(self._partners.T):
            others = conjugates[..., np.where(np.abs(partners) <= modes, partners + modes, -1)]
            for block in np.unique(blocks):
                here = blocks == block
                self.sums[rows, block, ..., shift] += np.einsum(
                    "m,rmjk,rmjk->rjk", weights[here], state[:, here], others[:, here]
                )


class Frames:
    """The state at every multiple of save_every."""

    def __init__(self, plan: Plan) -> None:
        schedule, states = plan.schedule, road.of(plan.equations.model).states
        self._between = round((schedule.save_every or schedule.duration) / schedule.dt)
        self._plan, self._saved = plan, np.zeros(plan.replicas, int)
        shape = plan.replicas, schedule.saves(), states, plan.equations.modes + 1
        self._frames = np.zeros(shape, complex)

    def wanted(self, first: int, last: int) -> np.ndarray:
        return multiples(self._between, first, last)

    def take(self, rows: slice, steps: np.ndarray, seen: Snapshots) -> None:
        here = (steps % self._between == 0) & (steps // self._between < self._frames.shape[1])
        self._frames[rows, steps[here] // self._between] = seen.state[:, here]
        self._saved[rows] += here.sum()

    def states(self) -> np.ndarray:
        """d on the road, as (replica, time, state, k), as far as every replica has come."""
        schedule, count = self._plan.schedule, self._saved.min()
        return on_road(
            self._plan, self._frames[:, :count], schedule.burn_in + schedule.times(count)
        )


class Extremes(Samples):
    """How far each replica's waves come, to judge whether they were resolved."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        states, size = road.of(plan.equations.model).states, plan.equations.modes + 1
        self.largest = np.zeros((plan.replicas, states, size), complex)
        self.roughness, self.range = np.zeros((2, plan.replicas))

    def take(self, rows: slice, steps: np.ndarray, seen: Snapshots) -> None:
        states = np.concatenate([self.largest[rows, None], seen.state[:, ::-8]], 1)
        sizes = np.abs(states)
        self.largest[rows] = states[np.arange(len(states)), sizes.sum((2, 3)).argmax(1)]
        for held, values in zip((self.roughness, self.range), roughness(sizes), strict=True):
            held[rows] = np.maximum(held[rows], values.max(1))


def roughness(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From |d| as (..., state, k): the top quarter of the modes added up, and a density's range.

    The first is about the ripple that the cutoff leaves beside a step, and above the error of any
    smoother density. The second is twice the standard deviation, which the range is never below.
    """
    top = sizes[..., (3 * sizes.shape[-1] + 1) // 4 :]
    return 2 * top.sum(-1).max(-1), 2 * np.sqrt(2 * (sizes[..., 1:] ** 2).sum(-1).max(-1))
