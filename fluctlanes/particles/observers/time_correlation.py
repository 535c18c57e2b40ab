"""Each lane's ⟨ξ_k(t + lag) conj(ξ_k(t))⟩, on the road.

A time t from which the lags are counted is an *origin*. The samples come in *bursts*: a run of
evenly spaced origins, and a sample at every lag after each. So any lags are met exactly, and evenly
spaced ones share their samples. Only one burst's origins are kept at a time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import linear, results
from ...ensemble import cost, statistics
from ...ensemble.jit import vectorised
from ...messages import Message
from ...model import road as roads
from ...results import Variables
from ..engine.snapshots import Snapshots
from ..plan import Plan
from . import base, fourier_sums
from .base import Samples

_MOST_ORIGINS = 256  # of a burst, to bound the memory
_SHARE_OF_TIME = 0.35  # it has no control variate, and so needs more samples than the spectrum
_WORTH_SHARING = 0.7  # samples for each pair, below which close origins beat independent ones
_PRODUCT = 0.5  # nanoseconds, for one mode of one pair


class Burst(NamedTuple):
    """A *pair* is an origin and the sample that is one of the lags after it."""

    times: np.ndarray  # (sample,): from the burst's start
    origin: np.ndarray  # (sample,): which origin it is, or −1
    first_pair: np.ndarray  # (sample + 1,): where the pairs that it completes begin
    pair_origin: np.ndarray  # (pair,)
    pair_lag: np.ndarray  # (pair,): the index of its lag


def _burst(lags: np.ndarray, spacing: float, longest: float) -> Burst:
    """Origins this far apart for twice the longest lag, but so that it lasts at most `longest`."""
    origins = int(np.clip(min(2 * lags[-1], longest - lags[-1]) / spacing, 1, _MOST_ORIGINS))
    times = spacing * np.arange(origins)[:, None] + np.r_[0.0, lags]
    # Times that differ only by rounding are one sample. The 0.3 keeps simple fractions off a tie.
    rounded = np.round(times / (times.max() or 1) * 2**40 + 0.3)
    _, distinct, sample = np.unique(rounded, return_index=True, return_inverse=True)
    sample = sample.reshape(times.shape)

    origin = np.full(distinct.size, -1)
    origin[sample[:, 0]] = np.arange(origins)
    completed_by = sample[:, 1:].ravel()
    order = np.argsort(completed_by, kind="stable")
    first_pair = np.searchsorted(completed_by[order], np.arange(distinct.size + 1))
    return Burst(times.ravel()[distinct], origin, first_pair, *np.divmod(order, lags.size))


def _best_burst(lags: np.ndarray, affordable: float, period: float, longest: float) -> Burst:
    """One that the run can pay for in each `period`, at a sample in every `affordable` of time."""
    gaps = np.diff(lags, prepend=0.0)
    gap = gaps[gaps > 0].min(initial=lags[-1] or affordable)
    closest = max(affordable, lags[-1] / _MOST_ORIGINS)
    spacing = gap / max(1, gap // closest)  # which divides the gap, so that samples coincide
    if gaps.max() > 1.5 * gap and closest > gap:
        # Automatic lags double their steps, so origins on a coarser step share the later ones.
        spacing *= 2 ** math.ceil(math.log2(closest / gap))
    shared = _burst(lags, spacing, min(longest, spacing * period / affordable))
    if shared.times.size <= _WORTH_SHARING * shared.pair_lag.size:
        return shared
    return _burst(lags, max(affordable * lags.size, closest), longest)


class Scratch(NamedTuple):
    sums: np.ndarray  # (state, k)
    unused: np.ndarray  # (state, k)
    lanes: np.ndarray  # (lane, k)
    work: np.ndarray


class TimeCorrelation(base.Observer):
    def __init__(self, plan: Plan, control: base.Observer | None, lags: np.ndarray) -> None:
        super().__init__(plan)
        model, schedule, batch = plan.model, plan.schedule, base.batch_length(plan)
        self._lags = lags
        self._road = roads.of(model).weights, fourier_sums.uniform_counts(model)

        # A burst lasts a quarter of a batch. Long lags need more, but it must end within the run.
        longest = max(batch / 4, min(2 * lags[-1], 0.75 * schedule.duration))
        sample_cost = cost.vehicle_snapshot(model, plan.method) + fourier_sums.cost(plan.modes)
        budget = _SHARE_OF_TIME * base.run_cost_rate(plan, control)
        self._burst = _best_burst(lags, sample_cost / budget, max(batch, longest), longest)
        samples, pairs = self._burst.times.size, self._burst.pair_lag.size
        shape = model.lanes, plan.modes + 1
        self.cost = sample_cost + _PRODUCT * pairs / samples * shape[0] * shape[1] / model.vehicles

        # A burst starts at any phase of the step, and ends before the next begins. Error bars need
        # one in every other batch at least.
        self._jitter = min(schedule.dt, schedule.duration / 4)
        shortest = (float(self._burst.times[-1]) + self._jitter) * (1 + 1e-6)
        self._period = max(min(samples * self.cost / budget, 2 * batch), shortest)

        self._origins = np.zeros((plan.replicas, self._burst.origin.max() + 1, *shape), complex)
        self._counts = np.zeros((*plan.blocks, lags.size))
        self._products = np.zeros((*self._counts.shape, *shape), complex)

    @property
    def frequency(self) -> float:
        return self._burst.times.size / self._period

    def times(self, first: int, count: int) -> np.ndarray:
        burst, sample = np.divmod(np.arange(first, first + count), self._burst.times.size)
        starts = burst * self._period
        phase = ((0.5 + burst * base.GOLDEN) * self._jitter - starts) % self._jitter
        return starts + phase + self._burst.times[sample]

    def new_scratch(self) -> Scratch:
        model, size = self.plan.model, self.plan.modes + 1
        sums, unused = np.zeros((2, roads.of(model).states, size), complex)
        return Scratch(
            sums, unused, np.zeros((model.lanes, size), complex), fourier_sums.workspace()
        )

    def observe(self, samples: Samples) -> None:
        here = samples.replica, samples.block
        _observe(
            samples.snapshots,
            samples.rows,
            samples.number,
            self._burst,
            *self._road,
            self.scratch,
            self._origins[samples.replica],
            self._counts[here],
            self._products[here],
        )

    def estimates(self, lane_share: np.ndarray) -> Variables:
        model, products = self.plan.model, self._products
        excess = fourier_sums.excess_counts(model, lane_share)
        products[..., 0] -= self._counts[..., None] * excess**2
        # The snapshots are in the frame that moves at V*.
        k = np.arange(products.shape[-1])
        on_road = np.exp(-1j * linear.equispaced_velocity(model) * self._lags[:, None, None] * k)
        products *= fourier_sums.scale(model) * on_road

        reached = self._counts.any((0, 1))
        if not reached.all():
            self.notes.append(
                Message(
                    "The run ended before lag {lag:g|lag}, so the time correlation is undefined "
                    "(NaN) from there on.",
                    lag=self._lags[~reached][0],
                )
            )
        mean, error = statistics.complex_estimate(products, self._counts)
        return results.labelled(
            "time_correlation", np.moveaxis(mean, 0, -1), np.moveaxis(error, 0, -1)
        )


@vectorised
def _observe(
    snapshots: Snapshots,
    rows: np.ndarray,
    number: int,
    burst: Burst,
    weights: np.ndarray,
    uniform_counts: np.ndarray,
    scratch: Scratch,
    origins: np.ndarray,
    counts: np.ndarray,
    products: np.ndarray,
) -> None:
    """`origins` is (origin, lane, k), `counts` is (lag,) and `products` is (lag, lane, k)."""
    sums = scratch.sums
    for i in range(rows.size):
        fourier_sums.of_states(snapshots, rows[i], False, sums, scratch.unused, scratch.work)
        for state in range(len(sums)):
            sums[state, 0] -= uniform_counts[state]
        sample = (number + i) % burst.times.size
        now = origins[burst.origin[sample]] if burst.origin[sample] >= 0 else scratch.lanes
        fourier_sums.to_lanes(sums, weights, now)
        for pair in range(burst.first_pair[sample], burst.first_pair[sample + 1]):
            earlier, lag = origins[burst.pair_origin[pair]], burst.pair_lag[pair]
            counts[lag] += 1
            for lane in range(len(now)):
                fourier_sums.add_products(now[lane], earlier[lane], products[lag, lane])
