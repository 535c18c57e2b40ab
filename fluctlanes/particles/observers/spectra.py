"""The lanes' spectra ⟨|ξ_k|²⟩, and their covariances ⟨ξ^I_k conj(ξ^J_k)⟩.

Each mode of the spectrum has its own control variate, used where it pays. With Z_k the vector of
the states' Fourier sums, it is the expected rate of change of G = Z_kᴴ X_k Z_k:

    𝓛G = 2 Re(Z_kᴴ X_k 𝓛Z_k) + Σ_moves (how often it happens) × e_moveᵀ X_k e_move.

X_k comes from `linear.control`, and e_move is what the move does to the states' counts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import linear, results
from ...ensemble import control_fit, cost, statistics
from ...ensemble.jit import inlined, vectorised
from ...model import road as roads
from ...results import Variables, grids
from ..engine.snapshots import Snapshots
from ..plan import Plan
from . import base, fourier_sums
from .base import Exits, Samples
from .control_table import MAX_TABLE

# Nobody asked for the spectrum, so it may add only this much to the run's time; and less if it
# is only that of k = 0.
_SHARE_OF_TIME, _SHARE_WITHOUT_WAVES = 0.08, 0.02
# Its cost, in Fourier sums: the control needs a weighted one too, and informed moves one each.
_SUMS_WITH_CONTROL, _SUMS_FOR_INFORMED_MOVES = 1.5, 3
_OVERHEAD = 6  # nanoseconds a vehicle


class Scratch(NamedTuple):
    # Sums over the samples since the last flush
    products: np.ndarray  # (lane, other lane, k): Z^I conj(Z^J); with one other lane, just itself
    changes: np.ndarray  # (a, b, k): conj(Z^a) 𝓛Z^b; empty without the control
    fluxes: np.ndarray  # (move,): how often it happens
    # For one sample
    sums: np.ndarray  # (state, k): Z
    rates: np.ndarray  # (state, k): 𝓛Z
    leaving: np.ndarray  # (k,): Z of one state, weighted by the willingness to make one move
    unused: np.ndarray  # (k,)
    lanes: np.ndarray  # (lane, k): Z
    work: np.ndarray


class Spectra(base.Observer):
    def __init__(self, plan: Plan, control: base.Observer | None) -> None:
        super().__init__(plan)
        model, size, road = plan.model, plan.modes + 1, roads.of(plan.model)
        self._controlled = bool(control) and model.lanes * size * road.states**2 <= MAX_TABLE
        if self._controlled:
            forms = linear.control.for_spectra(model, np.arange(size))  # X as (lane, k, a, b)
            self._per_move = np.einsum("ta,jkab,tb->jkt", road.jumps, forms.real, road.jumps)
            self._forms = np.moveaxis(forms, 1, -1)

        copies = plan.blocks[0] * plan.blocks[1]
        self._all_pairs = grids.covariance_fits(model, plan.modes, self.notes, copies)
        other_lanes = model.lanes if self._all_pairs else 1
        self._samples = np.zeros(plan.blocks)
        self._products = np.zeros((*plan.blocks, model.lanes, other_lanes, size), complex)
        self._controls = np.zeros((*plan.blocks, model.lanes, size))
        self._road = base.exits_of(plan), road.weights, fourier_sums.uniform_counts(model)

        sums = 1.0
        if self._controlled:
            sums = _SUMS_WITH_CONTROL + (_SUMS_FOR_INFORMED_MOVES if road.informed else 0)
        products = road.states**2 * size / model.vehicles
        self.cost = _OVERHEAD + sums * fourier_sums.cost(plan.modes) + products
        if not control:  # whose snapshots it would share
            self.cost += cost.vehicle_snapshot(model, plan.method)
        self.sample_within(_SHARE_OF_TIME if plan.modes else _SHARE_WITHOUT_WAVES, control)

    def new_scratch(self) -> Scratch:
        road, size = roads.of(self.plan.model), self.plan.modes + 1
        return Scratch(
            products=np.zeros(self._products.shape[2:], complex),
            changes=np.zeros((road.states if self._controlled else 0, road.states, size), complex),
            fluxes=np.zeros(road.rates.size),
            sums=np.zeros((road.states, size), complex),
            rates=np.zeros((road.states, size), complex),
            leaving=np.zeros(size, complex),
            unused=np.zeros(size, complex),
            lanes=np.zeros((self.plan.model.lanes, size), complex),
            work=fourier_sums.workspace(),
        )

    def observe(self, samples: Samples) -> None:
        _observe(samples.snapshots, samples.rows, samples.willingness(), *self._road, self.scratch)
        self._samples[samples.replica, samples.block] += samples.rows.size

    def flush(self, replica: int, block: int) -> None:
        scratch = self.scratch
        self._products[replica, block] += scratch.products
        if self._controlled:
            between_moves = 2 * np.einsum("jabk,abk->jk", self._forms, scratch.changes).real
            self._controls[replica, block] += between_moves + self._per_move @ scratch.fluxes
        scratch.products[:] = scratch.changes[:] = scratch.fluxes[:] = 0

    def estimates(self, lane_share: np.ndarray) -> Variables:
        if not self._samples.any():
            return {}
        model, lanes = self.plan.model, np.arange(self.plan.model.lanes)
        products = self._products.copy()
        excess = fourier_sums.excess_counts(model, lane_share)
        mean_squared = np.outer(excess, excess) if self._all_pairs else excess[:, None] ** 2
        products[..., 0] -= self._samples[..., None, None] * mean_squared
        products *= fourier_sums.scale(model)

        squares = products[:, :, lanes, lanes if self._all_pairs else 0].real
        controls = fourier_sums.scale(model) * self._controls
        if not roads.of(model).informed:  # then it would give just the theory's value, and no check
            controls[..., 0] = 0
        plain = statistics.estimate(squares, self._samples)
        controlled = statistics.estimate(squares + controls, self._samples)
        pays = control_fit.is_clearly_better(controlled, than=plain)
        spectrum, error = np.where(pays, controlled, plain)

        variables = results.labelled("spectrum", spectrum, error)
        if self._all_pairs:
            mean, errors = statistics.complex_estimate(products, self._samples)
            mean[lanes, lanes], errors[lanes, lanes] = spectrum, error
            variables |= results.labelled("lane_covariance", mean, errors)
        return variables


@vectorised
def _observe(
    snapshots: Snapshots,
    rows: np.ndarray,
    willingness: np.ndarray,
    exits: Exits,
    weights: np.ndarray,
    uniform_counts: np.ndarray,
    scratch: Scratch,
) -> None:
    sums, rates, lanes = scratch.sums, scratch.rates, scratch.lanes
    controlled, other_lanes = len(scratch.changes) > 0, scratch.products.shape[1]
    for sample in range(rows.size):
        fourier_sums.of_states(snapshots, rows[sample], controlled, sums, rates, scratch.work)
        if controlled:
            _rates_of_change(snapshots, rows[sample], willingness[sample], exits, scratch)
        for state in range(len(sums)):
            sums[state, 0] -= uniform_counts[state]
        for a in range(len(scratch.changes)):
            for b in range(len(sums)):
                fourier_sums.add_products(rates[b], sums[a], scratch.changes[a, b])

        fourier_sums.to_lanes(sums, weights, lanes)
        for lane in range(len(lanes)):
            for other in range(other_lanes):
                partner = lanes[other if other_lanes > 1 else lane]
                fourier_sums.add_products(lanes[lane], partner, scratch.products[lane, other])


@inlined
def _rates_of_change(
    snapshots: Snapshots, row: int, willingness: np.ndarray, exits: Exits, scratch: Scratch
) -> None:
    """Turn `scratch.rates` from the sums weighted by the deficits into 𝓛Z."""
    sums, rates, leaving = scratch.sums, scratch.rates, scratch.leaving
    for state in range(len(sums)):  # driving turns each vehicle's phase
        for k in range(leaving.size):
            rates[state, k] *= 1j * k
    for state in range(len(sums)):  # a move takes its term from one state's sum to another's
        start, stop = snapshots.first[row, state], snapshots.first[row, state + 1]
        for exit_ in range(exits.move.shape[1]):
            if exits.move[state, exit_] < 0:
                continue
            if willingness.size:
                x, g = snapshots.x[row, start:stop], willingness[exit_, start:stop]
                fourier_sums.of_vehicles(x, g, scratch.unused, leaving, scratch.work)
            for k in range(leaving.size):
                flux = exits.rate[state, exit_] * (
                    leaving[k] if willingness.size else sums[state, k]
                )
                rates[state, k] -= flux
                rates[exits.target[state, exit_], k] += flux
                if k == 0:
                    scratch.fluxes[exits.move[state, exit_]] += flux.real
