"""The fast engine: `split` and `exact` for the exponential kernel on the paper's road.

Between lane changes, y = exp(−x/α) obeys the linear system dy/dt = (c/α)(S − σ) y in the frame
moving at V*, where S sums over the vehicles ahead and σ is its eigenvalue on an equispaced lane.
One pass over a lane applies the Taylor series of that flow to sixth order, with no exponentials.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .. import linear
from ..ensemble.jit import drawing, inlined, internal, vectorised
from ..model import Model
from . import cells as store
from . import changes as lane_changes
from . import elementary
from .cells import Cells
from .changes import Changes
from .snapshots import Snapshots

_HORIZON = 26.0  # in α: a vehicle further ahead slows its follower by under 1e-11 c
_REVIEW = 64  # passes between looks at the densest cluster


class Flow(NamedTuple):
    alpha: float
    rate: float  # c/α
    sigma: float
    dt: float  # 0 for event-driven
    span: float  # the most that one pass may cover, in units of the fastest local time scale
    clock: np.ndarray  # now, steps taken, longest pass allowed, passes until its review
    occupancy: np.ndarray  # ∫ count dt of each lane


class Engine:
    """One replica."""

    def __init__(self, model: Model, x: np.ndarray, changes: Changes, dt: float) -> None:
        self._changes = changes
        self._cells = store.prepare(model, x, changes.state)
        sigma = 1 / math.expm1(min(1 / model.m, 700))
        rate = linear.contact(model) / model.alpha
        span = 1.5 if dt else 0.15
        self._flow = Flow(model.alpha, rate, sigma, dt, span, np.zeros(4), np.zeros(model.lanes))

    @property
    def now(self) -> float:
        return float(self._flow.clock[0])

    def advance(
        self, rng: np.random.Generator, end: float, budget: int, times: np.ndarray, shots: Snapshots
    ) -> int:
        return _advance(self._flow, self._cells, self._changes, rng, end, budget, times, shots)

    def _depths(self, lane: int) -> np.ndarray:
        return self._cells.spare_y[: store.unpack(self._cells, lane)]

    def totals(self) -> np.ndarray:
        """For each lane, ∫ Σ (V* − v) dt up to a constant, and ∫ count dt."""
        depth = [self._depths(lane).sum() for lane in range(self._cells.length.size)]
        return np.array([self._flow.alpha * (self._cells.carried + depth), self._flow.occupancy])

    def positions(self) -> np.ndarray:
        """In the frame moving at V*."""
        x = np.empty(self._changes.state.size)
        for lane in range(self._cells.length.size):
            depth = self._depths(lane)
            x[self._cells.spare_vehicle[: depth.size]] = 2 * np.pi - self._flow.alpha * depth
        return x


@inlined
def _sums_at_front(cells: Cells, lane: int) -> tuple[float, ...]:
    """S y, S² y, ... S⁶ y for the lane's first vehicle, which follows the lane's own rear."""
    shrink = 1 / cells.top
    first = max(0, cells.per_lane - math.ceil(_HORIZON / cells.width))
    s1 = s2 = s3 = s4 = s5 = s6 = 0.0
    for bucket in range(lane * cells.per_lane + first, (lane + 1) * cells.per_lane):
        for slot in range(cells.start[bucket], cells.stop[bucket]):
            s1, s2, s3, s4, s5, s6 = s1 + cells.y[slot], s2 + s1, s3 + s2, s4 + s3, s5 + s4, s6 + s5
        s1, s2, s3 = s1 * shrink, s2 * shrink, s3 * shrink
        s4, s5, s6 = s4 * shrink, s5 * shrink, s6 * shrink
    ring = cells.per_lane * cells.width
    if ring < _HORIZON:
        # Later laps matter. A lap maps the sums by a Pascal matrix; solve for its fixed point.
        n = float(cells.length[lane])
        echo = 1 / math.expm1(ring)
        c1 = n * echo
        c2 = c1 * (n - 1) / 2
        c3 = c2 * (n - 2) / 3
        c4 = c3 * (n - 3) / 4
        c5 = c4 * (n - 4) / 5
        s1 += echo * s1
        s2 += echo * s2 + c1 * s1
        s3 += echo * s3 + c1 * s2 + c2 * s1
        s4 += echo * s4 + c1 * s3 + c2 * s2 + c3 * s1
        s5 += echo * s5 + c1 * s4 + c2 * s3 + c3 * s2 + c4 * s1
        s6 += echo * s6 + c1 * s5 + c2 * s4 + c3 * s3 + c4 * s2 + c5 * s1
    return s1, s2, s3, s4, s5, s6


@inlined
def _drive(flow: Flow, cells: Cells, time: float) -> None:
    # The series in S − σ, regrouped in powers of S. It leaves an equispaced lane exactly still.
    a = flow.rate * time
    z = -a * flow.sigma
    e1 = 1 + z
    e2 = e1 + z**2 * (1 / 2)
    e3 = e2 + z**3 * (1 / 6)
    e4 = e3 + z**4 * (1 / 24)
    e5 = e4 + z**5 * (1 / 120)
    b0, b1, b2 = e5 + z**6 * (1 / 720), a * e5, a**2 * (1 / 2) * e4
    b3, b4 = a**3 * (1 / 6) * e3, a**4 * (1 / 24) * e2
    b5, b6 = a**5 * (1 / 120) * e1, a**6 * (1 / 720)
    shrink = 1 / cells.top
    for lane in range(cells.length.size):
        s1, s2, s3, s4, s5, s6 = _sums_at_front(cells, lane)
        for bucket in range(lane * cells.per_lane, (lane + 1) * cells.per_lane):
            for slot in range(cells.start[bucket], cells.stop[bucket]):
                y = cells.y[slot]
                cells.y[slot] = b6 * s6 + b5 * s5 + b4 * s4 + b3 * s3 + b2 * s2 + b1 * s1 + b0 * y
                s1, s2, s3, s4, s5, s6 = s1 + y, s2 + s1, s3 + s2, s4 + s3, s5 + s4, s6 + s5
            s1, s2, s3 = s1 * shrink, s2 * shrink, s3 * shrink
            s4, s5, s6 = s4 * shrink, s5 * shrink, s6 * shrink
        store.settle(cells, lane)
        flow.occupancy[lane] += cells.length[lane] * time


@internal
def _longest_pass(flow: Flow, cells: Cells) -> float:
    """The series converges like (a u)ᵖ/p!, where u bounds Sy/y; a jam needs short passes."""
    densest = max(flow.sigma, 1.0)
    for lane in range(cells.length.size):
        ahead = _sums_at_front(cells, lane)[0]
        for bucket in range(lane * cells.per_lane, (lane + 1) * cells.per_lane):
            for slot in range(cells.start[bucket], cells.stop[bucket]):
                densest = max(densest, ahead / cells.y[slot])
                ahead += cells.y[slot]
            ahead /= cells.top
    return flow.span / (flow.rate * densest) if flow.rate else np.inf


@vectorised
def _unscale(flow: Flow, x: np.ndarray, lag: np.ndarray, fronts: np.ndarray) -> None:
    contact = flow.rate * flow.alpha
    for i in range(x.size):
        lag[i] = contact * (lag[i] / x[i] - flow.sigma)
        x[i] = 2 * math.pi - flow.alpha * (fronts[i] + elementary.log(x[i]))


@internal
def _snapshot(flow: Flow, cells: Cells, shots: Snapshots, row: int) -> None:
    x, lag, fronts, i = shots.x[row], shots.lag[row], cells.spare_y, np.uint64(0)
    shrink = 1 / cells.top
    for lane in range(cells.length.size):
        ahead = _sums_at_front(cells, lane)[0]
        for cell in range(cells.per_lane):
            bucket = lane * cells.per_lane + cell
            for slot in range(cells.start[bucket], cells.stop[bucket]):
                x[i], lag[i], fronts[i] = cells.y[slot], ahead, cell * cells.width
                ahead += x[i]
                i += store.ONE
            ahead *= shrink
        shots.bounds[row, lane + 1] = i
    _unscale(flow, x, lag, fronts)


@drawing
def _advance(
    flow: Flow,
    cells: Cells,
    changes: Changes,
    rng: np.random.Generator,
    end: float,
    budget: int,
    times: np.ndarray,
    shots: Snapshots,
) -> int:
    """Run until `end`, or until about `budget` passes are spent. Returns the snapshots taken."""
    now, steps, longest, review = flow.clock[0], flow.clock[1], flow.clock[2], flow.clock[3]
    taken: Any = np.int64(0)  # a literal 0 would have the helpers compiled twice
    while (now < end or taken < times.size) and budget > 0:
        if review <= 0:
            longest, review = _longest_pass(flow, cells), _REVIEW
        # Strang splitting: all the changes of a step happen at its middle.
        change_time = (steps + 0.5) * flow.dt if flow.dt else changes.next_attempt[0]
        shot_time = times[taken] if taken < times.size else np.inf
        target = min(end, change_time, shot_time, now + longest)
        _drive(flow, cells, target - now)
        now = target
        budget -= 1
        review -= 1
        if now >= shot_time:
            _snapshot(flow, cells, shots, taken)
            taken += 1
        if now >= change_time:
            steps += 1
            count = lane_changes.draw(changes, rng, steps * flow.dt if flow.dt else now)
            store.change_lanes(cells, changes.movers[:count], changes.state)
            budget -= 16 * count // changes.state.size
    flow.clock[0], flow.clock[1], flow.clock[2], flow.clock[3] = now, steps, longest, review
    return taken
