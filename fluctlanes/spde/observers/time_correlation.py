"""Each lane's modes' correlation in time, ⟨ξ_k(t + lag) conj(ξ_k(t))⟩.

Now and then the lanes' modes are kept as an *origin*, and later ones are multiplied with it. A lag
is so many steps, and a part s of one more. Noise that comes in that part is independent of the
origin, so the state expected at its end serves as well as the state itself:

    ⟨d(t + s)⟩ = e^{Λs} d + s φ₁(Λs) N.

So any lag is met exactly. Origins are far fewer than the samples of the spectrum, so the result is
the correlation coefficient that they give, times that spectrum.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import linear, results
from ...ensemble import statistics, timing
from ...ensemble.jit import compiled, inlined
from ...model import road as roads
from ...results import Variables
from ..engine import linear_part
from ..engine.snapshots import Snapshots
from ..plan import ROUNDING, Plan
from . import base
from .base import Samples, SpectrumSums

#: The most origins that wait at once for their longest lag. It bounds the memory.
MOST_ORIGINS = 128
# Origins are this many steps apart for each lag, which keeps their cost to half that of the steps
# (`python -m benchmarks correlations`). A short run gets at least so many all the same.
_STEPS_PER_LAG = 2
_FEWEST_ORIGINS = 64
_NEGLIGIBLE = 1e-14  # a weight of d or N that is only rounding error


class LagTable(NamedTuple):
    """The lags, of which the first is 0."""

    origins_apart: int  # in steps
    whole_steps: np.ndarray  # (lag,)
    after_origin: np.ndarray  # (lag,): those, modulo `origins_apart`
    # (lag, lane, term, k): what takes each state's d, and then each one's N, to the lane's mode
    weights: np.ndarray
    is_used: np.ndarray  # (lag, lane, term): whether that is not 0


class TimeCorrelation(base.Observer):
    def __init__(self, plan: Plan, lags: np.ndarray) -> None:
        super().__init__(plan)
        self.needs_nonlinear = True
        self._asked, self._lags = lags.size, np.union1d(0.0, lags)
        self._table = table = _lag_table(plan, self._lags)
        modes = (plan.model.lanes, plan.equations.modes + 1)
        waiting = table.whole_steps[-1] // table.origins_apart + 1
        self._origins = np.zeros((plan.replicas, waiting, *modes), complex)  # conjugated

        # By batch, not by block: there are many lags, and working them up takes time.
        batches = statistics.batches_per_replica(plan.replicas)
        self._blocks_in_batch = statistics.blocks_per_replica(plan.replicas) // batches
        self._counts = np.zeros((plan.replicas, batches, self._lags.size))
        self._sums = np.zeros((*self._counts.shape, *modes), complex)

    def steps(self, first: int, last: int) -> np.ndarray:
        steps = np.arange(first, min(last, self.plan.whole_steps) + 1)
        return steps[np.isin(steps % self._table.origins_apart, self._table.after_origin)]

    def observe(self, samples: Samples) -> None:
        steps, own = samples.steps[samples.steps <= self.plan.whole_steps], samples.replicas
        _correlate(
            samples.snapshots,
            steps,
            self.plan.block_of(steps) // self._blocks_in_batch,
            self._table,
            np.zeros(self._sums.shape[-1], complex),
            self._origins[own],
            self._sums[own],
            self._counts[own],
        )

    def estimates(self, spectrum: SpectrumSums) -> Variables:
        if not self._counts[..., -1].any():
            self.notes.append("The run stopped before its longest lags, so those are NaN.")
        first_blocks = np.arange(0, spectrum.time.shape[1], self._blocks_in_batch)
        by_batch = SpectrumSums(*(np.add.reduceat(array, first_blocks, 1) for array in spectrum))
        sums = self._scaled_to(by_batch) * self._to_vehicles_on_road()
        mean, error = statistics.complex_estimate(sums[:, :, -self._asked :], by_batch.time)
        return results.labelled(
            "time_correlation", np.moveaxis(mean, 0, -1), np.moveaxis(error, 0, -1)
        )

    def _scaled_to(self, spectrum: SpectrumSums) -> np.ndarray:
        """Batch sums (replica, batch, lag, lane, k) of the coefficient ρ times the spectrum S.

        With C(lag) the mean product and ρ = C(lag)/C(0), they scatter as that does to first order:

            δ(ρS) = ρ δS + (S/C(0)) [δC(lag) − ρ δC(0)].
        """
        counts, total_time = self._counts[..., None, None], spectrum.time.sum()
        with np.errstate(invalid="ignore"):
            product = self._sums.sum((0, 1)) / counts.sum((0, 1))
            deviations = (self._sums - product * counts) / counts.sum((0, 1))  # each batch's δC
        at_lag_0 = np.where(product[0].real > 0, product[0].real, np.inf)
        coefficient = product / at_lag_0
        of_coefficient = (deviations - coefficient * deviations[:, :, :1].real) / at_lag_0
        mean_spectrum = spectrum.sums.sum((0, 1)) / total_time
        return coefficient * spectrum.sums[:, :, None] + total_time * mean_spectrum * of_coefficient

    def _to_vehicles_on_road(self) -> np.ndarray:
        """The phase (lag, 1, k) that undoes the moving frame, and a density's slowing of itself."""
        equations = self.plan.equations
        turning = equations.frame_speed() * np.outer(np.arange(equations.modes + 1), self._lags)
        of_vehicles = linear.self_phase(equations.model, equations.modes, self._lags)
        return (np.exp(-1j * turning) * of_vehicles).T[:, None]


def _lag_table(plan: Plan, lags: np.ndarray) -> LagTable:
    dt = plan.schedule.dt
    whole_steps = np.floor(lags / dt * (1 + ROUNDING)).astype(int)
    affordable = max(plan.stride, _STEPS_PER_LAG * lags.size)
    apart = min(affordable, plan.whole_steps // _FEWEST_ORIGINS)
    apart = max(apart, math.ceil(whole_steps[-1] / (MOST_ORIGINS - 1)), 1)

    rests = lags - whole_steps * dt
    rests[rests <= timing.ROUNDING * dt] = 0.0
    linear_terms, lanes = linear_part.of(plan.equations), roads.of(plan.model).weights.T
    propagators = linear_terms.propagators(rests, 1 if plan.equations.exact else 2)
    weights = np.concatenate([lanes @ linear_terms.in_states(each) for each in propagators], -1)
    weights = np.ascontiguousarray(np.moveaxis(weights, 1, -1))
    is_used = np.abs(weights).max(-1) > _NEGLIGIBLE
    return LagTable(apart, whole_steps, whole_steps % apart, weights, is_used)


@inlined
def _expect(
    weights: np.ndarray, is_used: np.ndarray, d: np.ndarray, nonlinear: np.ndarray, out: np.ndarray
) -> None:
    """One lane's modes at the end of one lag."""
    for k in range(out.size):
        out[k] = 0
    for term in range(len(weights)):
        if is_used[term]:
            values = d[term] if term < len(d) else nonlinear[term - len(d)]
            for k in range(out.size):
                out[k] += weights[term, k] * values[k]


@compiled
def _correlate(
    snapshots: Snapshots,
    steps: np.ndarray,
    batches: np.ndarray,
    lags: LagTable,
    later: np.ndarray,
    origins: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    replicas, waiting, lanes, size = origins.shape
    for r in range(replicas):
        for look in range(steps.size):
            step, batch = steps[look], batches[look]
            d, nonlinear = snapshots.d[r, look], snapshots.nonlinear[r, look]
            after_origin = step % lags.origins_apart
            for lag in range(lags.whole_steps.size):
                if lags.after_origin[lag] != after_origin or lags.whole_steps[lag] > step:
                    continue
                slot = (step - lags.whole_steps[lag]) // lags.origins_apart % waiting
                counts[r, batch, lag] += 1
                for lane in range(lanes):
                    origin, out = origins[r, slot, lane], sums[r, batch, lag, lane]
                    _expect(lags.weights[lag, lane], lags.is_used[lag, lane], d, nonlinear, later)
                    if lag == 0:  # this step is a new origin
                        for k in range(size):
                            origin[k] = later[k].conjugate()
                    for k in range(size):
                        out[k] += later[k] * origin[k]
