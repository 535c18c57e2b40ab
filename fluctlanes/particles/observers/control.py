"""The lanes' lags and shares with the control variate 𝓛G of `linear.control`, at O(N log N).

G is taken as a function of the vehicles spread on a grid by cubic splines. That is not quite the
theory's G, but any G will do so long as its 𝓛G is exact, and this one's is. The grid's offset
differs from look to look, so a move's own term in 𝓛G can be taken as its mean over the offset.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ... import linear
from ...ensemble.jit import inlined, vectorised
from ...model import Model
from ...model import road as roads
from ...results import Variables
from .. import snapshots, steps
from ..plan import Plan
from ..snapshots import Snapshots
from . import amplitudes, base

MAX_TABLE = 5e6  # complex numbers in the X_k of all means
_EXACT = 64  # wavenumbers with an X_k of their own; beyond, bands of them share one
_ROOT_TWO = math.sqrt(2)


class Table(NamedTuple):
    points: int  # of the grid
    edges: np.ndarray  # of the bands of k
    forms: np.ndarray  # (mean, a, b, band): X, for k and −k, on the grid's transforms
    moves: np.ndarray  # (mean, move): what one move adds to G, apart from the terms in X d


def _grid_points(model: Model) -> int:
    """Fine beside the kernel, and little coarser than a lane's comb of vehicles, which aliases."""
    n = model.vehicles / model.lanes
    wanted = max(min(1.2 * 2 * math.pi * linear.peak(model) / model.alpha, 8 * n), 0.6 * n, 16)
    return min(odd * 2 ** math.ceil(math.log2(wanted / odd)) for odd in (1, 3, 5))


def _bands(model: Model) -> int:
    """As many as are useful, or as fit in memory."""
    road = roads.of(model)
    useful = _EXACT + 50 * math.log(max(_grid_points(model) / 2 / _EXACT, 1))
    return int(min(useful, MAX_TABLE / (model.lanes * (1 + road.informed) * road.states**2)))


def available(model: Model) -> bool:
    return (
        roads.of(model).mixes
        and model.beta > 0
        and _bands(model) >= 16
        and linear.has_theory(model)
    )


@functools.lru_cache(maxsize=4)
def table(model: Model) -> Table:
    road, points, bands = roads.of(model), _grid_points(model), _bands(model)
    own = min(_EXACT, points // 2, bands if bands >= min(_EXACT, points // 2) else bands // 2)
    shared = np.geomspace(own, points // 2, max(bands - own, 1) + 1).round()
    edges = np.union1d(np.arange(own), shared).astype(np.int64)

    k = np.arange(points // 2)
    # A lone vehicle's |transform|², averaged over the offset: the spline's autocorrelation.
    angle = 2 * np.pi * k / points
    power = (1208 + 1191 * np.cos(angle) + 120 * np.cos(2 * angle) + np.cos(3 * angle)) / 2520
    middle = (edges[1:] + edges[:-1] - 1) / 2
    undo = np.where(middle, 2, 1) / np.sinc(middle / points) ** 8 / model.vehicles**2
    means = model.lanes * (1 + road.informed)
    forms = np.moveaxis(linear.control.for_means(model, middle, means), 1, -1) * undo

    alone = forms.real @ np.add.reduceat(power, edges[:-1])
    moves = np.einsum("ta,oab,tb->ot", road.jumps, alone, road.jumps)
    moves += linear.means.weights(model).linear[:means] @ road.jumps.T / model.vehicles
    return Table(points, edges, np.ascontiguousarray(forms), moves)


class Scratch(NamedTuple):
    looks: np.ndarray  # (1,)
    plain: np.ndarray  # (2, state): Σ (V* − v), and the count
    fluxes: np.ndarray  # (move,)
    rates: np.ndarray  # (a, b, band): Σ conj(transform of a) × the drift of that of b
    grids: np.ndarray  # (look, 2, state, point): the density, and its drift
    work: np.ndarray  # (2 + exit, point + 4)


class Control(base.Observer):
    """`sums` holds each lane's lag and then share, as (replica, block, 2 × lane)."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        model, road = plan.model, roads.of(plan.model)
        self._table, self._moves = table(model), base.move_table(model)
        self._background = amplitudes.background(model)
        self.counts, self.sums = np.zeros(plan.blocks), np.zeros((*plan.blocks, 2 * model.lanes))

        per_point = 2 * road.states + 0.3 * road.states**2
        self.cost = steps.snapshot_cost(model, plan.method) + 4 + 6 * road.informed
        self.cost += per_point * self._table.points / model.vehicles
        # Looks an interval h apart add about (h / memory)² / 15 to the variance, and `balanced` / h
        # to the time.
        memory = 1 / (linear.mixing_rates(model)[0] + steps.flattening(model))
        balanced = self.cost / plan.pace
        wanted = max((7.5 * balanced * memory**2) ** (1 / 3), balanced / 2)
        self.interval = base.dividing_a_batch(plan, wanted)

    def new_scratch(self) -> Scratch:
        model, points = self.plan.model, self._table.points
        road = roads.of(model)
        return Scratch(
            np.zeros(1),
            np.zeros((2, road.states)),
            np.zeros(road.rates.size),
            np.zeros(self._table.forms.shape[1:], complex),
            np.zeros((snapshots.capacity(model), 2, road.states, points)),
            np.zeros((2 + self._moves[0].shape[1], points + 4)),
        )

    def observe(self, shots: Snapshots, rows: np.ndarray, first: int, replica: int) -> None:
        scratch, offset = self.scratch, (first * _ROOT_TWO + replica * base.GOLDEN) % 1
        _spread(shots, rows, offset, base.willingness(shots, rows), *self._moves, scratch)
        waves = np.fft.rfft(scratch.grids[: rows.size])
        _add_rates(waves, self._background, self._table.edges, scratch.rates)

    def flush(self, replica: int, block: int) -> None:
        looks, plain, fluxes, rates = self.scratch[:4]
        model, (_, _, forms, moves) = self.plan.model, self._table
        sums = self.sums[replica, block]
        sums += (plain @ roads.of(model).weights).ravel() / model.vehicles
        sums[: len(forms)] += 2 * np.einsum("oabk,abk->o", forms, rates).real + moves @ fluxes
        self.counts[replica, block] += looks[0]
        looks[0] = plain[:] = fluxes[:] = rates[:] = 0

    def estimates(self, shares: np.ndarray) -> Variables:
        return {}


@inlined
def _spline(x: float) -> tuple[np.uint64, float, float, float, float, float]:
    """The first of four grid points, how far beyond it x is, and their weights."""
    point = np.uint64(np.int64(x))
    f = x - np.int64(x)
    square, rest = f * f, 1 - f
    last, first = square * f * (1 / 6), rest * rest * rest * (1 / 6)
    second = 2 / 3 - square + 3 * last
    return point, f, first, second, 1 - first - second - last, last


@inlined
def _add(row: np.ndarray, point: np.uint64, a: float, b: float, c: float, d: float) -> None:
    row[point] += a
    row[point + np.uint64(1)] += b
    row[point + np.uint64(2)] += c
    row[point + np.uint64(3)] += d


@inlined
def _spread_state(
    x: np.ndarray, lag: np.ndarray, willing: np.ndarray, offset: float, work: np.ndarray
) -> float:
    """Fill `work` with the density, its change by driving, and the willing; return Σ lag."""
    points = work.shape[1] - 4
    for row in range(2 + len(willing)):
        for i in range(points + 4):
            work[row, i] = 0.0
    scale, total = points / (2 * math.pi) * (1 - 1e-15), 0.0
    for i in range(x.size):
        point, f, a, b, c, d = _spline(max(x[i] * scale, 0.0) + offset)
        _add(work[0], point, a, b, c, d)
        # The cubic's slope is the difference of two quadratic splines.
        speed = -lag[i] * scale
        first, last = 0.5 * speed * (1 - f) * (1 - f), 0.5 * speed * f * f
        middle = speed - first - last
        _add(work[1], point, -first, first - middle, middle - last, last)
        for choice in range(len(willing)):
            g = willing[choice, i]
            _add(work[2 + choice], point, g * a, g * b, g * c, g * d)
        total += lag[i]
    for row in range(2 + len(willing)):
        for i in range(4):
            work[row, i] += work[row, points + i]
    return total


@vectorised
def _spread(
    shots: Snapshots,
    rows: np.ndarray,
    offset: float,
    willing: np.ndarray,
    exits: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    scratch: Scratch,
) -> None:
    work, points = scratch.work, scratch.grids.shape[-1]
    for look, row in enumerate(rows):
        density, drift = scratch.grids[look, 0], scratch.grids[look, 1]
        for state in range(len(drift)):
            for i in range(points):
                drift[state, i] = 0.0
        for state in range(len(drift)):
            start, stop = shots.bounds[row, state], shots.bounds[row, state + 1]
            x, lag = shots.x[row, start:stop], shots.lag[row, start:stop]
            shift = (offset + look * _ROOT_TWO) % 1
            scratch.plain[0, state] += _spread_state(
                x, lag, willing[look, :, start:stop], shift, work
            )
            scratch.plain[1, state] += stop - start
            own = drift[state]
            for i in range(points):
                density[state, i] = work[0, i]
                own[i] += work[1, i]
            for choice in range(exits.shape[1]):
                if exits[state, choice] >= 0:
                    source, rate = work[2 + choice if willing.size else 0], rates[state, choice]
                    other, total = drift[targets[state, choice]], 0.0
                    for i in range(points):
                        own[i] -= rate * source[i]
                        other[i] += rate * source[i]
                        total += source[i]
                    scratch.fluxes[exits[state, choice]] += rate * total
    scratch.looks[0] += rows.size


@vectorised
def _add_rates(
    waves: np.ndarray, background: np.ndarray, edges: np.ndarray, out: np.ndarray
) -> None:
    own = 0
    while own + 1 < edges.size and edges[own + 1] == own + 1:
        own += 1
    for look in range(len(waves)):
        for a in range(len(out)):
            density = waves[look, 0, a]
            density[0] -= background[a]
            for b in range(len(out)):
                drift, sums = waves[look, 1, b], out[a, b]
                for k in range(own):
                    sums[k] += density[k].conjugate() * drift[k]
                for band in range(own, sums.size):
                    total = 0j
                    for k in range(np.uint64(edges[band]), np.uint64(edges[band + 1])):
                        total += density[k].conjugate() * drift[k]
                    sums[band] += total
