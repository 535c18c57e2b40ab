"""Each mode's correlation with itself a lag later.

The looks come in bursts. A burst has a run of origins, and a look at every lag after each, so any
lags are met exactly; evenly spaced ones share their looks. Only one burst's origins are kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import linear, results
from ...ensemble.jit import vectorised
from ...model import road as roads
from ...results import Variables
from .. import steps
from ..plan import Plan
from ..snapshots import Snapshots
from . import amplitudes, base

_MOST_ORIGINS = 256
_SHARE = 0.35  # of the run's time


class Burst(NamedTuple):
    offsets: np.ndarray  # of each look, from the burst's start
    origin: np.ndarray  # which origin each look is, or −1
    bounds: np.ndarray  # where each look's pairs begin in the next two
    earlier: np.ndarray  # the origin of each pair
    lag: np.ndarray  # the index of its lag


def burst(lags: np.ndarray, spacing: float, longest: float) -> Burst:
    """Origins this far apart for twice the longest lag, but so that it lasts at most `longest`."""
    count = int(np.clip(min(2 * lags[-1], longest - lags[-1]) / spacing, 1, _MOST_ORIGINS))
    times = spacing * np.arange(count)[:, None] + np.r_[0.0, lags]
    # Times that differ only by rounding are one look.
    _, first, look = np.unique(
        np.round(times / (times.max() or 1) * 2**40 + 0.3), return_index=True, return_inverse=True
    )
    look = look.reshape(times.shape)
    origin = np.full(first.size, -1)
    origin[look[:, 0]] = np.arange(count)
    order = np.argsort(look[:, 1:], axis=None, kind="stable")
    bounds = np.searchsorted(look[:, 1:].ravel()[order], np.arange(first.size + 1))
    return Burst(times.ravel()[first], origin, bounds, *np.divmod(order, lags.size))


def _best_burst(lags: np.ndarray, affordable: float, period: float, longest: float) -> Burst:
    """One that the run can pay for in each `period`, at a look in every `affordable` of time."""
    gaps = np.diff(lags, prepend=0.0)
    gap = gaps[gaps > 0].min(initial=lags[-1] or affordable)
    sparse = max(affordable, lags[-1] / _MOST_ORIGINS)
    spacing = gap / max(1, gap // sparse)
    shared = burst(lags, spacing, min(longest, spacing * period / affordable))
    if shared.offsets.size <= 0.7 * shared.lag.size:
        return shared
    return burst(lags, max(affordable * lags.size, sparse), longest)


class Scratch(NamedTuple):
    counts: np.ndarray  # (lag,)
    products: np.ndarray  # (lag, lane, k)
    sums: np.ndarray  # (2, state, k)
    lanes: np.ndarray  # (lane, k)
    work: np.ndarray


class Delays(base.Observer):
    def __init__(self, plan: Plan, control: base.Observer | None) -> None:
        super().__init__(plan)
        assert plan.request.lags is not None
        model, self._lags = plan.model, plan.request.lags
        shape, batch = (model.lanes, plan.modes + 1), base.batch_length(plan)
        each = steps.snapshot_cost(model, plan.method) + amplitudes.cost(plan.modes)
        longest = max(batch / 4, min(2 * self._lags[-1], 0.75 * plan.schedule.duration))
        allowed = _SHARE * self.pace_beside(control)
        self._burst = _best_burst(self._lags, each / allowed, max(batch, longest), longest)
        looks, pairs = self._burst.offsets.size, self._burst.lag.size
        self._origins = np.zeros((plan.replicas, self._burst.origin.max() + 1, *shape), complex)
        self._counts = np.zeros((*plan.blocks, self._lags.size))
        self._products = np.zeros((*self._counts.shape, *shape), complex)
        self._constants = roads.of(model).weights, amplitudes.background(model)

        self.cost = each + 0.5 * pairs / looks * shape[0] * shape[1] / model.vehicles
        # A burst starts at any phase of the step, and ends before the next begins. Error bars
        # need one in every other batch at least.
        self._jitter = min(plan.schedule.dt, plan.schedule.duration / 4)
        shortest = (float(self._burst.offsets[-1]) + self._jitter) * (1 + 1e-6)
        self._period = max(min(looks * self.cost / allowed, 2 * batch), shortest)

    @property
    def looks(self) -> float:
        return self._burst.offsets.size / self._period

    def times(self, first: int, count: int) -> np.ndarray:
        index, look = np.divmod(np.arange(first, first + count), self._burst.offsets.size)
        starts = index * self._period
        phase = ((0.5 + index * base.GOLDEN) * self._jitter - starts) % self._jitter
        return starts + phase + self._burst.offsets[look]

    def new_scratch(self) -> Scratch:
        shape, states = self._products.shape[2:], roads.of(self.plan.model).states
        return Scratch(
            np.zeros(shape[0]),
            np.zeros(shape, complex),
            np.zeros((2, states, shape[2]), complex),
            np.zeros(shape[1:], complex),
            np.zeros((4, amplitudes.BLOCK)),
        )

    def observe(self, shots: Snapshots, rows: np.ndarray, first: int, replica: int) -> None:
        origins = self._origins[replica]
        _observe(shots, rows, first, self._burst, origins, *self._constants, self.scratch)

    def flush(self, replica: int, block: int) -> None:
        counts, products = self.scratch[:2]
        if counts.any():
            self._counts[replica, block] += counts
            self._products[replica, block] += products
            counts[:] = products[:] = 0

    def estimates(self, shares: np.ndarray) -> Variables:
        model, products = self.plan.model, self._products
        products[..., 0] -= self._counts[..., None] * amplitudes.offsets(model, shares) ** 2
        k = np.arange(products.shape[-1])
        on_road = np.exp(-1j * linear.equispaced_velocity(model) * self._lags[:, None, None] * k)
        products *= amplitudes.scale(model) * on_road
        if not (reached := self._counts.any((0, 1))).all():
            self.notes.append(
                f"The run ended before lag {self._lags[~reached][0]:g}, so the time correlation "
                "is undefined (NaN) from there on."
            )
        mean, error = (np.moveaxis(a, 0, -1) for a in base.complex_estimate(products, self._counts))
        return results.labelled("time_correlation", mean, error)


@vectorised
def _observe(
    shots: Snapshots,
    rows: np.ndarray,
    first: int,
    burst: Burst,
    origins: np.ndarray,
    weights: np.ndarray,
    background: np.ndarray,
    scratch: Scratch,
) -> None:
    sums, lanes = scratch.sums[0], scratch.lanes
    for i, row in enumerate(rows):
        amplitudes.of_states(shots, row, False, sums, scratch.sums[1], scratch.work)
        for state in range(len(sums)):
            sums[state, 0] -= background[state]
        look = (first + i) % burst.offsets.size
        now = origins[burst.origin[look]] if burst.origin[look] >= 0 else lanes
        amplitudes.of_lanes(sums, weights, now)
        for pair in range(burst.bounds[look], burst.bounds[look + 1]):
            earlier, out = origins[burst.earlier[pair]], scratch.products[burst.lag[pair]]
            scratch.counts[burst.lag[pair]] += 1
            for lane in range(len(now)):
                amplitudes.add_products(now[lane], earlier[lane], out[lane])
