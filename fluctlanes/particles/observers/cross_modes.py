"""Correlations between different modes of one lane, and how much is left of its comb.

A lane of n equispaced vehicles is a *comb*, whose *teeth* are the modes k = ±n, ±2n, ... It links
mode k to each *partner* l = k − pn, where p is the *shift*. On a ring nothing pins the comb, so a
plain average of ξ_k conj(ξ_l) vanishes. It is taken in the frame of the lane's own comb instead:
with θ = arg φ_n at that instant,

    mode_covariance = ⟨ξ_k conj(ξ_l) exp(−ipθ)⟩,        comb_order = ⟨|φ_n|⟩/⟨φ_0⟩.

Each mode is turned into that frame as u_k = ξ_k exp(−iθ ⌊k/n⌋), so the first is ⟨u_k conj(u_l)⟩. A
tooth has a mean there, which is taken off.
"""

from __future__ import annotations

import numpy as np

from ... import results
from ...ensemble import cost, statistics
from ...ensemble.jit import compiled
from ...linear import comb
from ...results import Variables
from ..engine.snapshots import Snapshots
from ..plan import Plan
from . import base, fourier_sums
from .base import Samples

_SHARE_OF_TIME = 0.5  # the correlations are small, and have no control variate
_PRODUCT = 15  # nanoseconds that NumPy takes for one pair of modes


class CrossModes(base.Observer):
    """It is for the paper's road, whose states are its lanes."""

    def __init__(self, plan: Plan, control: base.Observer | None) -> None:
        super().__init__(plan)
        model = plan.model
        self._n = comb.teeth(model)
        partners = comb.partners(self._n, plan.modes)  # (k, shift)

        # Every mode that is needed, negative ones too, and where each k and partner is among them
        self._modes = np.union1d(partners, self._n)
        self._own = np.searchsorted(self._modes, np.arange(plan.modes + 1))
        self._partner = np.searchsorted(self._modes, partners)
        # The density is real, so only k ≥ 0 is summed, in runs of consecutive k.
        self._summed = np.unique(np.abs(self._modes))
        breaks = np.flatnonzero(np.diff(self._summed) > 1) + 1
        self._run_edges = np.r_[0, breaks, self._summed.size]

        by_lane = (*plan.blocks, model.lanes)
        self._samples = np.zeros(plan.blocks)
        self._products = np.zeros((*by_lane, *partners.shape), complex)  # u_k conj(u_l)
        self._squares = np.zeros((*by_lane, self._modes.size))  # |u|²
        self._sums = np.zeros((*by_lane, self._modes.size), complex)  # u
        self._first_tooth = np.zeros(by_lane)  # |A_n|
        self._vehicles = np.zeros(by_lane)

        products = _PRODUCT * model.lanes * (partners.size + 2 * self._modes.size) / model.vehicles
        self.cost = fourier_sums.cost(self._summed.size) + products
        if not control:  # whose snapshots it would share
            self.cost += cost.vehicle_snapshot(model, plan.method)
        self.sample_within(_SHARE_OF_TIME, control)

    def new_scratch(self) -> np.ndarray:
        return fourier_sums.workspace()

    def observe(self, samples: Samples) -> None:
        shape = samples.rows.size, self.plan.model.lanes, self._summed.size
        sums = np.empty(shape, complex)  # Z_k
        _sum(samples.snapshots, samples.rows, self._summed, self._run_edges, self.scratch, sums)
        first_tooth = sums[..., np.searchsorted(self._summed, self._n)]
        here = samples.replica, samples.block
        self._samples[here] += samples.rows.size
        self._first_tooth[here] += np.abs(first_tooth).sum(0)
        self._vehicles[here] += sums[..., 0].real.sum(0)

        sums[..., 0] -= self._n
        u = sums[..., np.searchsorted(self._summed, np.abs(self._modes))]
        np.conjugate(u, out=u, where=self._modes < 0)
        turns, turn_of_mode = np.unique(self._modes // self._n, return_inverse=True)
        u *= np.exp(-1j * np.angle(first_tooth)[..., None] * turns)[..., turn_of_mode]
        conjugate = u.conj()
        own, partner = u[..., self._own], conjugate[..., self._partner]
        self._products[here] += np.einsum("sjk,sjkp->jkp", own, partner)
        self._squares[here] += np.einsum("sjm,sjm->jm", u, conjugate).real
        self._sums[here] += u.sum(0)

    def estimates(self, lane_share: np.ndarray) -> Variables:
        if not self._samples.any():  # interrupted before its first sample
            return {}
        # Only a tooth has a mean. With it taken off, Σ (u − mean) conj(u' − mean') has four terms.
        samples, sums = self._samples, self._sums
        mean = np.where(self._modes % self._n == 0, sums.sum((0, 1)) / samples.sum(), 0)
        own_mean, partner_mean = mean[..., self._own, None], mean[..., self._partner].conj()
        products = self._products + samples[..., None, None, None] * own_mean * partner_mean
        products -= own_mean * sums[..., self._partner].conj()
        products -= sums[..., self._own, None] * partner_mean
        variance = self._squares.sum((0, 1)) / samples.sum() - np.abs(mean) ** 2

        covariance, error = statistics.complex_estimate(products, samples)
        variances = variance[..., self._own], variance[..., self._partner]
        correlation = comb.correlation(covariance, *variances)
        # An upper estimate, the error of the whole complex number. Noise also makes a modulus too
        # large, by about this much where the truth is 0.
        correlation_error = comb.correlation(np.minimum(np.abs(error), 1e100), *variances)
        correlation_error[..., comb.shifts(self._n, self.plan.modes) == 0] = 0
        scale = fourier_sums.scale(self.plan.model)
        scaled_error = (scale * error.view(float)).view(complex)  # part by part, as one may be inf
        return {
            **results.labelled("mode_covariance", scale * covariance, scaled_error),
            **results.labelled("mode_correlation", correlation, correlation_error),
            **results.labelled(
                "comb_order", *statistics.estimate(self._first_tooth, self._vehicles)
            ),
        }


@compiled
def _sum(
    snapshots: Snapshots,
    rows: np.ndarray,
    modes: np.ndarray,
    run_edges: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out`, as (sample, lane, mode), with the Fourier sums."""
    for sample in range(rows.size):
        row = rows[sample]
        for lane in range(out.shape[1]):
            x = snapshots.x[row, snapshots.first[row, lane] : snapshots.first[row, lane + 1]]
            for run in range(run_edges.size - 1):
                start, stop = run_edges[run], run_edges[run + 1]
                fourier_sums.from_mode(x, modes[start], out[sample, lane, start:stop], work)
