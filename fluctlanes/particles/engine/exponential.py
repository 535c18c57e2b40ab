"""The fast engine: `split` and `exact`, for the exponential kernel on the paper's road.

Vehicle i is slowed by c exp(−gap/α) for each vehicle j ahead in its lane, where α is the kernel's
length, β its area, and c = β/(Nα). With y = exp(−x/α), that slowing is c (Sy)_i / y_i, where (Sy)_i
= Σ y_j over those ahead. So between lane changes, in the frame moving at the equispaced speed V*, y
obeys a *linear* equation:

    dy/dt = (c/α) (S − q) y,        deficit_i = V* − v_i = c ((Sy)_i / y_i − q).

Here q = 1/(exp(1/m) − 1) is Sy/y on an equispaced lane, whose gaps are α/m. One *pass* drives every
vehicle for a time t, by the Taylor series of exp((c/α)(S − q)t) up to S⁶. Going backwards along a
lane, each Sᵖy is a running sum of the one before, so a pass costs O(N) and needs no exponentials.

`split` makes all of a step's lane changes at its middle, which is Strang's splitting. `exact` stops
at each attempt to change. `cells` says how y is stored.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ... import linear
from ...ensemble import elementary
from ...ensemble.jit import compiled_with_generator, inlined, internal, vectorised
from ...model import Model
from . import cells as storage
from . import moves
from .cells import Cells
from .moves import Attempts
from .records import mutable
from .snapshots import Snapshots, Totals

_HORIZON = 26.0  # in α: a vehicle further ahead slows its follower by under 1e-11 c
# The longest pass, in units of α/(c × the largest Sy/y). The first term left out is then under
# 1.5⁷/7! = 0.3% in the densest cluster, which only a jam reaches, or 3e-10 for `exact`.
_SPAN_OF_SPLIT, _SPAN_OF_EXACT = 1.5, 0.15
_PASSES_PER_CHECK = 64  # of the densest cluster, which takes a pass itself and changes slowly
_PASSES_PER_CHANGE = 16  # a lane change costs as much as driving one vehicle so many times


class Driving(NamedTuple):
    alpha: float
    braking: float  # c/α
    equispaced_sum: float  # q
    dt: float  # 0 if event-driven
    span: float
    # `now`; the rounds of lane changes so far, as `steps`; the `longest_pass` that is allowed; and
    # the `passes_to_check` that again
    clock: Any
    vehicle_time: np.ndarray  # (lane,): ∫ count dt


class Engine:
    """One replica. `engine.Engine` describes its methods."""

    def __init__(
        self, model: Model, x: np.ndarray, attempts: Attempts, rng: np.random.Generator, dt: float
    ) -> None:
        self._attempts, self._rng = attempts, rng
        self._cells = storage.prepare(model, x, attempts.state)
        self._driving = Driving(
            alpha=model.alpha,
            braking=linear.contact(model) / model.alpha,
            equispaced_sum=1 / math.expm1(min(1 / model.m, 700)),  # beyond, exp overflows
            dt=dt,
            span=_SPAN_OF_SPLIT if dt else _SPAN_OF_EXACT,
            clock=mutable(now=0.0, steps=0, longest_pass=0.0, passes_to_check=0),
            vehicle_time=np.zeros(model.lanes),
        )

    @property
    def now(self) -> float:
        return float(self._driving.clock["now"])

    def advance(self, end: float, budget: int, times: np.ndarray, snapshots: Snapshots) -> int:
        parts = self._driving, self._cells, self._attempts, self._rng
        return _advance(*parts, end, budget, times, snapshots)

    def totals(self) -> Totals:
        cells = self._cells
        depth = [storage.depths(cells, lane)[1].sum() for lane in range(cells.counts.size)]
        lost = self._driving.alpha * (cells.carried + depth)
        return Totals(lost, self._driving.vehicle_time.copy())

    def positions(self) -> np.ndarray:
        x = np.empty(self._attempts.state.size)
        for lane in range(self._cells.counts.size):
            vehicles, depth = storage.depths(self._cells, lane)
            x[vehicles] = 2 * np.pi - self._driving.alpha * depth
        return x

    def states(self) -> np.ndarray:
        return self._attempts.state


@compiled_with_generator
def _advance(
    driving: Driving,
    cells: Cells,
    attempts: Attempts,
    rng: np.random.Generator,
    end: float,
    budget: int,
    times: np.ndarray,
    snapshots: Snapshots,
) -> int:
    clock, dt = driving.clock, driving.dt
    taken: Any = np.int64(0)  # a literal 0 would have the helpers compiled twice
    while (clock.now < end or taken < times.size) and budget > 0:
        if clock.passes_to_check <= 0:
            clock.longest_pass = _longest_pass(driving, cells)
            clock.passes_to_check = _PASSES_PER_CHECK

        # Drive up to whatever comes first.
        change_time = (clock.steps + 0.5) * dt if dt else attempts.progress.next_time
        snapshot_time = times[taken] if taken < times.size else np.inf
        until = min(end, change_time, snapshot_time, clock.now + clock.longest_pass)
        _drive(driving, cells, until - clock.now)
        clock.now = until
        clock.passes_to_check -= 1
        budget -= 1

        if until >= snapshot_time:
            _take_snapshot(driving, cells, snapshots, taken)
            taken += 1
        if until >= change_time:  # make all the changes up to the step's end
            clock.steps += 1
            count = moves.draw(attempts, rng, clock.steps * dt if dt else until)
            storage.change_lanes(cells, attempts.movers[:count], attempts.state)
            budget -= _PASSES_PER_CHANGE * count // attempts.state.size
    return taken


@inlined
def _drive(driving: Driving, cells: Cells, time: float) -> None:
    """One pass: y becomes Σ b_p Sᵖy, for p = 0 ... 6.

    With a = ct/α, the series of exp(a(S − q)) regrouped in powers of S has b_p = aᵖ/p! × e_{6−p},
    where e_n is the series of exp(−aq) up to order n. It leaves an equispaced lane exactly still.
    """
    a = driving.braking * time
    z = -a * driving.equispaced_sum
    e1 = 1 + z
    e2 = e1 + z**2 * (1 / 2)
    e3 = e2 + z**3 * (1 / 6)
    e4 = e3 + z**4 * (1 / 24)
    e5 = e4 + z**5 * (1 / 120)
    b0 = e5 + z**6 * (1 / 720)
    b1 = a * e5
    b2 = a**2 * (1 / 2) * e4
    b3 = a**3 * (1 / 6) * e3
    b4 = a**4 * (1 / 24) * e2
    b5 = a**5 * (1 / 120) * e1
    b6 = a**6 * (1 / 720)
    to_next_cell = 1 / cells.y_limit  # y is relative to its own cell's front
    for lane in range(cells.counts.size):
        s1, s2, s3, s4, s5, s6 = _sums_for_leader(cells, lane)  # Sy, S²y, ... S⁶y
        for bucket in range(lane * cells.cells, (lane + 1) * cells.cells):
            for slot in range(cells.start[bucket], cells.stop[bucket]):
                y = cells.y[slot]
                cells.y[slot] = b6 * s6 + b5 * s5 + b4 * s4 + b3 * s3 + b2 * s2 + b1 * s1 + b0 * y
                # The vehicle behind has this one ahead of it too.
                s1, s2, s3, s4, s5, s6 = s1 + y, s2 + s1, s3 + s2, s4 + s3, s5 + s4, s6 + s5
            s1, s2, s3 = s1 * to_next_cell, s2 * to_next_cell, s3 * to_next_cell
            s4, s5, s6 = s4 * to_next_cell, s5 * to_next_cell, s6 * to_next_cell
        storage.cross_borders(cells, lane)
        driving.vehicle_time[lane] += cells.counts[lane] * time


@inlined
def _sums_for_leader(cells: Cells, lane: int) -> tuple[float, ...]:
    """Sy, S²y, ... S⁶y for the lane's first vehicle, which follows the lane's own rear."""
    to_next_cell = 1 / cells.y_limit
    first_in_range = max(0, cells.cells - math.ceil(_HORIZON / cells.width))
    s1 = s2 = s3 = s4 = s5 = s6 = 0.0
    for bucket in range(lane * cells.cells + first_in_range, (lane + 1) * cells.cells):
        for slot in range(cells.start[bucket], cells.stop[bucket]):
            s1, s2, s3, s4, s5, s6 = s1 + cells.y[slot], s2 + s1, s3 + s2, s4 + s3, s5 + s4, s6 + s5
        s1, s2, s3 = s1 * to_next_cell, s2 * to_next_cell, s3 * to_next_cell
        s4, s5, s6 = s4 * to_next_cell, s5 * to_next_cell, s6 * to_next_cell

    ring = cells.cells * cells.width
    if ring < _HORIZON:
        # Later laps matter too. Passing n vehicles adds (n choose j) s_{p−j} to s_p, and a lap
        # shrinks all by exp(−ring). The sums that a lap maps to themselves follow one by one.
        n = float(cells.counts[lane])
        later_laps = 1 / math.expm1(ring)  # exp(−ring) + exp(−2 ring) + ...
        c1 = n * later_laps
        c2 = c1 * (n - 1) / 2
        c3 = c2 * (n - 2) / 3
        c4 = c3 * (n - 3) / 4
        c5 = c4 * (n - 4) / 5
        s1 += later_laps * s1
        s2 += later_laps * s2 + c1 * s1
        s3 += later_laps * s3 + c1 * s2 + c2 * s1
        s4 += later_laps * s4 + c1 * s3 + c2 * s2 + c3 * s1
        s5 += later_laps * s5 + c1 * s4 + c2 * s3 + c3 * s2 + c4 * s1
        s6 += later_laps * s6 + c1 * s5 + c2 * s4 + c3 * s3 + c4 * s2 + c5 * s1
    return s1, s2, s3, s4, s5, s6


@internal
def _longest_pass(driving: Driving, cells: Cells) -> float:
    """The series converges like (a u)ᵖ/p!, where u bounds Sy/y. So a jam needs short passes."""
    densest = max(
        driving.equispaced_sum, 1.0
    )  # one lane change can put a vehicle right behind another
    for lane in range(cells.counts.size):
        ahead = _sums_for_leader(cells, lane)[0]
        for bucket in range(lane * cells.cells, (lane + 1) * cells.cells):
            for slot in range(cells.start[bucket], cells.stop[bucket]):
                densest = max(densest, ahead / cells.y[slot])
                ahead += cells.y[slot]
            ahead /= cells.y_limit
    return driving.span / (driving.braking * densest) if driving.braking else np.inf


@internal
def _take_snapshot(driving: Driving, cells: Cells, snapshots: Snapshots, row: int) -> None:
    """The row first gets y and Sy, which are then converted in a loop that vectorises."""
    y, ahead_of_each, cell_depth = snapshots.x[row], snapshots.deficit[row], cells.scratch_values
    to_next_cell = 1 / cells.y_limit
    i = np.uint64(0)
    for lane in range(cells.counts.size):
        ahead = _sums_for_leader(cells, lane)[0]
        for cell in range(cells.cells):
            bucket = lane * cells.cells + cell
            for slot in range(cells.start[bucket], cells.stop[bucket]):
                y[i] = cells.y[slot]
                ahead_of_each[i] = ahead
                cell_depth[i] = cell * cells.width
                ahead += y[i]
                i += storage.ONE
            ahead *= to_next_cell
        snapshots.first[row, lane + 1] = i
    _to_position_and_deficit(driving, y, ahead_of_each, cell_depth)


@vectorised
def _to_position_and_deficit(
    driving: Driving, y: np.ndarray, ahead: np.ndarray, cell_depth: np.ndarray
) -> None:
    """In place: y becomes x, and Sy becomes the deficit."""
    contact = driving.braking * driving.alpha
    for i in range(y.size):
        ahead[i] = contact * (ahead[i] / y[i] - driving.equispaced_sum)
        y[i] = 2 * math.pi - driving.alpha * (cell_depth[i] + elementary.log(y[i]))
