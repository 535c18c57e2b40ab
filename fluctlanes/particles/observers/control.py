"""Each state's loss of speed and share, sharpened by the control variate, at O(N log N) a sample.

For any function G of the state, its expected rate of change 𝓛G has the stationary mean zero. So
F + 𝓛G estimates the mean of F without bias. With the G of `control_table`,

    𝓛G = 2 Re Σ_k Z_kᴴ X_k 𝓛Z_k + Σ_moves (how often it happens) × per_move.

Z is the transform of the density on the grid, and 𝓛Z that of the density's expected rate of change,
by driving and by moves.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import linear
from ...ensemble import cost
from ...ensemble.jit import inlined, vectorised
from ...model import road as roads
from ...results import Variables
from ..engine import snapshots as buffers
from ..engine.snapshots import Snapshots
from ..plan import Plan
from . import base, control_table, fourier_sums
from .base import Exits, Samples

_OFFSET_STEP = math.sqrt(2)  # of the grid, between samples; irrational, so that none repeats
_SPLINE = 4  # grid points that one vehicle is spread over

# Nanoseconds: for each vehicle, and more for its moves on an informed road; for each point of each
# state's transforms; and for each point of each pair of states.
_SPREADING, _SPREADING_MOVES, _TRANSFORM, _PRODUCT = 4, 6, 2, 0.3


class Scratch(NamedTuple):
    # Sums over the samples since the last flush
    deficits: np.ndarray  # (state,): Σ (V* − v)
    counts: np.ndarray  # (state,)
    fluxes: np.ndarray  # (move,): how often it happens
    products: np.ndarray  # (a, b, band): conj(Z^a) 𝓛Z^b
    # For one buffer of samples
    density: np.ndarray  # (sample, state, point)
    change: np.ndarray  # (sample, state, point): its expected rate of change
    # For one state of one sample, with room for a spline that passes the ring's end
    own_density: np.ndarray  # (point + 4,)
    driving: np.ndarray  # (point + 4,): the density's rate of change by driving
    willing: np.ndarray  # (exit, point + 4): the density weighted by each move's willingness


class Control(base.Observer):
    """Its sums are of F + 𝓛G, where F is a state's Σ (V* − v)/N, or its share of the vehicles."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        model, road = plan.model, roads.of(plan.model)
        self._table, self._exits = control_table.of(model), base.exits_of(plan)
        self._uniform_counts = fourier_sums.uniform_counts(model)
        self.samples = np.zeros(plan.blocks)
        self.loss = np.zeros((*plan.blocks, road.states))
        self.share = np.zeros((*plan.blocks, road.states))

        per_point = _TRANSFORM * road.states + _PRODUCT * road.states**2
        self.cost = cost.vehicle_snapshot(model, plan.method) + _SPREADING
        self.cost += _SPREADING_MOVES if road.informed else 0
        self.cost += per_point * self._table.points / model.vehicles
        self.interval = base.dividing_a_batch(plan, self._best_interval())

    def _best_interval(self) -> float:
        """The interval h between samples at which variance × time is least.

        What the control leaves is correlated over a time τ. If that decayed as an exponential, even
        samples would add (h/τ)²/12 to its variance; we take 1/15, as the optimum is flat. Sampling
        also adds b/h to the time, where b is the interval at which it costs as much as the steps
        do. The sum is least at h³ = 7.5 b τ².
        """
        model = self.plan.model
        correlation_time = 1 / (linear.mixing_rates(model)[0] + linear.typical_damping(model))
        break_even = self.cost / self.plan.cost_rate
        best = (7.5 * break_even * correlation_time**2) ** (1 / 3)
        return max(best, break_even / 2)  # samples may at most triple the time

    def new_scratch(self) -> Scratch:
        model, points = self.plan.model, self._table.points
        road = roads.of(model)
        density, change = np.zeros((2, buffers.capacity(model), road.states, points))
        return Scratch(
            deficits=np.zeros(road.states),
            counts=np.zeros(road.states),
            fluxes=np.zeros(road.rates.size),
            products=np.zeros(self._table.forms.shape[1:], complex),
            density=density,
            change=change,
            own_density=np.zeros(points + _SPLINE),
            driving=np.zeros(points + _SPLINE),
            willing=np.zeros((road.exits.shape[1], points + _SPLINE)),
        )

    def observe(self, samples: Samples) -> None:
        scratch, rows = self.scratch, samples.rows
        offset = (samples.number * _OFFSET_STEP + samples.replica * base.GOLDEN) % 1
        _spread(samples.snapshots, rows, offset, samples.willingness(), self._exits, scratch)
        sums = np.fft.rfft(scratch.density[: rows.size])
        sums[..., 0] -= self._uniform_counts
        rates = np.fft.rfft(scratch.change[: rows.size])
        _add_products(sums, rates, self._table.band_edges, scratch.products)
        self.samples[samples.replica, samples.block] += rows.size

    def flush(self, replica: int, block: int) -> None:
        model, scratch, table = self.plan.model, self.scratch, self._table
        road = roads.of(model)
        change_of_g = (
            2 * (table.forms.reshape(len(table.forms), -1) @ scratch.products.ravel()).real
        )
        change_of_g += table.per_move @ scratch.fluxes
        self.loss[replica, block] += scratch.deficits / model.vehicles + change_of_g[: road.states]
        self.share[replica, block] += scratch.counts / model.vehicles
        if road.informed:
            self.share[replica, block] += change_of_g[road.states :]
        scratch.deficits[:] = scratch.counts[:] = scratch.fluxes[:] = scratch.products[:] = 0

    def estimates(self, lane_share: np.ndarray) -> Variables:
        return {}  # `summary` combines its sums with the engine's


@vectorised
def _spread(
    snapshots: Snapshots,
    rows: np.ndarray,
    first_offset: float,
    willingness: np.ndarray,
    exits: Exits,
    scratch: Scratch,
) -> None:
    """Fill `scratch.density` and `scratch.change`, and add to its deficits, counts and fluxes."""
    states, points = scratch.density.shape[1:]
    for sample in range(rows.size):
        row, offset = rows[sample], (first_offset + sample * _OFFSET_STEP) % 1
        density, change = scratch.density[sample], scratch.change[sample]
        for state in range(states):
            _clear(change[state])
        for state in range(states):
            start, stop = snapshots.first[row, state], snapshots.first[row, state + 1]
            x, deficit = snapshots.x[row, start:stop], snapshots.deficit[row, start:stop]
            g = willingness[sample, :, start:stop]
            scratch.deficits[state] += _spread_state(x, deficit, g, offset, scratch)
            scratch.counts[state] += stop - start
            own_change = change[state]
            for i in range(points):
                density[state, i] = scratch.own_density[i]
                own_change[i] += scratch.driving[i]

            for exit_ in range(exits.move.shape[1]):
                if exits.move[state, exit_] < 0:
                    continue
                movers = scratch.willing[exit_] if willingness.size else scratch.own_density
                move_rate, target_change = (
                    exits.rate[state, exit_],
                    change[exits.target[state, exit_]],
                )
                total = 0.0
                for i in range(points):
                    own_change[i] -= move_rate * movers[i]
                    target_change[i] += move_rate * movers[i]
                    total += movers[i]
                scratch.fluxes[exits.move[state, exit_]] += move_rate * total


@inlined
def _spread_state(
    x: np.ndarray, deficit: np.ndarray, willingness: np.ndarray, offset: float, scratch: Scratch
) -> float:
    """Fill `own_density`, `driving` and `willing` from one state's vehicles. Returns Σ deficit."""
    density, driving, willing = scratch.own_density, scratch.driving, scratch.willing
    _clear(density)
    _clear(driving)
    for exit_ in range(len(willingness)):
        _clear(willing[exit_])

    to_points = (density.size - _SPLINE) / (2 * math.pi) * (1 - 1e-15)  # 2π must stay on the grid
    total = 0.0
    for i in range(x.size):
        place = max(x[i] * to_points, 0.0) + offset
        point, f = np.uint64(np.int64(place)), place - np.int64(place)
        # The cubic B-spline's weights at four points, for a vehicle f beyond the first.
        a, d = (1 - f) * (1 - f) * (1 - f) * (1 / 6), f * f * f * (1 / 6)
        b = 2 / 3 - f * f + 3 * d
        c = 1 - a - b - d
        _add(density, point, a, b, c, d)
        # Their rates of change, as f grows at this speed, are differences of a quadratic spline's.
        speed = -deficit[i] * to_points
        first, last = 0.5 * speed * (1 - f) * (1 - f), 0.5 * speed * f * f
        middle = speed - first - last
        _add(driving, point, -first, first - middle, middle - last, last)
        for exit_ in range(len(willingness)):
            g = willingness[exit_, i]
            _add(willing[exit_], point, g * a, g * b, g * c, g * d)
        total += deficit[i]

    _wrap_round(density)
    _wrap_round(driving)
    for exit_ in range(len(willingness)):
        _wrap_round(willing[exit_])
    return total


@inlined
def _clear(grid: np.ndarray) -> None:
    for i in range(grid.size):
        grid[i] = 0.0


@inlined
def _add(grid: np.ndarray, point: np.uint64, a: float, b: float, c: float, d: float) -> None:
    grid[point] += a
    grid[point + np.uint64(1)] += b
    grid[point + np.uint64(2)] += c
    grid[point + np.uint64(3)] += d


@inlined
def _wrap_round(grid: np.ndarray) -> None:
    for i in range(_SPLINE):
        grid[i] += grid[grid.size - _SPLINE + i]


@vectorised
def _add_products(sums: np.ndarray, rates: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    """Add conj(Z^a_k) 𝓛Z^b_k, from two arrays (sample, state, k), to out[a, b, band of k]."""
    single = 0  # the first bands hold one k each, and that loop vectorises
    while single + 1 < edges.size and edges[single + 1] == single + 1:
        single += 1
    for sample in range(len(sums)):
        for a in range(len(out)):
            for b in range(len(out)):
                left, right, bands = sums[sample, a], rates[sample, b], out[a, b]
                for k in range(single):
                    bands[k] += left[k].conjugate() * right[k]
                for band in range(single, bands.size):
                    total = 0j
                    for k in range(np.uint64(edges[band]), np.uint64(edges[band + 1])):
                        total += left[k].conjugate() * right[k]
                    bands[band] += total
