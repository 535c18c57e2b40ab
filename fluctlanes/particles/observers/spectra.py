"""The lanes' spectra and covariances, with a control variate for each mode where that pays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import linear, results
from ...ensemble import statistics
from ...ensemble.jit import inlined, vectorised
from ...model import road as roads
from ...results import Variables, grids
from .. import steps
from ..plan import Plan
from ..snapshots import Snapshots
from . import amplitudes, base
from .control import MAX_TABLE


class Scratch(NamedTuple):
    looks: np.ndarray  # (1,)
    products: np.ndarray  # (lane, other lane, k); with one other lane, just itself
    rates: np.ndarray  # (a, b, k): conj(sum of a) × the drift of that of b; empty without control
    fluxes: np.ndarray  # (move,)
    sums: np.ndarray  # (4, state, k)
    lanes: np.ndarray  # (lane, k)
    work: np.ndarray


class Spectra(base.Observer):
    def __init__(self, plan: Plan, control: base.Observer | None) -> None:
        super().__init__(plan)
        model, size, road = plan.model, plan.modes + 1, roads.of(plan.model)
        self._forms = None
        if control and model.lanes * size * road.states**2 <= MAX_TABLE:
            self._forms = linear.control.for_spectra(model, np.arange(size))
            sources = np.einsum("ta,jkab,tb->jkt", road.jumps, self._forms.real, road.jumps)
            self._forms, self._sources = np.moveaxis(self._forms, 1, -1), sources
        copies = plan.blocks[0] * plan.blocks[1]
        self._whole = grids.covariance_fits(model, plan.modes, self.notes, copies)
        self._looks = np.zeros(plan.blocks)
        others = model.lanes if self._whole else 1
        self._products = np.zeros((*plan.blocks, model.lanes, others, size), complex)
        self._drifts = np.zeros((*plan.blocks, model.lanes, size))
        self._constants = (*base.move_table(model), road.weights, amplitudes.background(model))

        passes = 1 if self._forms is None else 1.5 + 3 * road.informed
        self.cost = (
            6 + passes * amplitudes.cost(plan.modes) + road.states**2 * size / model.vehicles
        )
        if not control:  # whose snapshots it would share
            self.cost += steps.snapshot_cost(model, plan.method)
        self.look_for(0.08 if plan.modes else 0.02, control)

    def new_scratch(self) -> Scratch:
        road, (lanes, _, size) = roads.of(self.plan.model), self._products.shape[2:]
        return Scratch(
            np.zeros(1),
            np.zeros(self._products.shape[2:], complex),
            np.zeros((0 if self._forms is None else road.states, road.states, size), complex),
            np.zeros(road.rates.size),
            np.zeros((4, road.states, size), complex),
            np.zeros((lanes, size), complex),
            np.zeros((4, amplitudes.BLOCK)),
        )

    def observe(self, shots: Snapshots, rows: np.ndarray, first: int, replica: int) -> None:
        _observe(shots, rows, base.willingness(shots, rows), *self._constants, self.scratch)

    def flush(self, replica: int, block: int) -> None:
        looks, products, rates, fluxes = self.scratch[:4]
        if not looks[0]:
            return
        self._looks[replica, block] += looks[0]
        self._products[replica, block] += products
        if self._forms is not None:
            change = 2 * np.einsum("jabk,abk->jk", self._forms, rates).real
            self._drifts[replica, block] += change + self._sources @ fluxes
        looks[0] = products[:] = rates[:] = fluxes[:] = 0

    def estimates(self, shares: np.ndarray) -> Variables:
        if not self._looks.any():
            return {}
        model, lanes = self.plan.model, np.arange(self.plan.model.lanes)
        offsets, products = amplitudes.offsets(model, shares), self._products.copy()
        squares = np.outer(offsets, offsets) if self._whole else offsets[:, None] ** 2
        products[..., 0] -= self._looks[..., None, None] * squares
        products *= amplitudes.scale(model)

        plain = products[:, :, lanes, lanes * self._whole].real
        drifts = amplitudes.scale(model) * self._drifts
        if not roads.of(model).informed:  # there the control is the theory itself, and no check
            drifts[..., 0] = 0
        spectrum, error, _ = statistics.best_estimate(plain, plain + drifts, self._looks)
        variables: Variables = {
            "spectrum": (("lane", "k"), spectrum),
            "spectrum_stderr": (("lane", "k"), error),
        }
        if self._whole:
            mean, errors = base.complex_estimate(products, self._looks)
            mean[lanes, lanes], errors[lanes, lanes] = spectrum, error
            variables |= results.labelled("lane_covariance", mean, errors)
        return variables


@inlined
def _add_rates(
    shots: Snapshots,
    row: int,
    willing: np.ndarray,
    exits: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    scratch: Scratch,
) -> None:
    """Driving turns each vehicle's phase, and a move takes its term from one sum to another."""
    sums, drift, flux = scratch.sums[0], scratch.sums[1], scratch.sums[2, 0]
    for state in range(len(sums)):
        for k in range(flux.size):
            drift[state, k] *= 1j * k
    for state in range(len(sums)):
        start, stop = shots.bounds[row, state], shots.bounds[row, state + 1]
        for choice in range(exits.shape[1]):
            if exits[state, choice] < 0:
                continue
            if willing.size:
                x, each = shots.x[row, start:stop], willing[choice, start:stop]
                amplitudes.sum_waves(x, each, scratch.sums[3, 0], flux, scratch.work)
            for k in range(flux.size):
                moving = rates[state, choice] * (flux[k] if willing.size else sums[state, k])
                drift[state, k] -= moving
                drift[targets[state, choice], k] += moving
                if not k:
                    scratch.fluxes[exits[state, choice]] += moving.real


@vectorised
def _observe(
    shots: Snapshots,
    rows: np.ndarray,
    willing: np.ndarray,
    exits: np.ndarray,
    targets: np.ndarray,
    rates: np.ndarray,
    weights: np.ndarray,
    background: np.ndarray,
    scratch: Scratch,
) -> None:
    sums, drift, lanes = scratch.sums[0], scratch.sums[1], scratch.lanes
    for look, row in enumerate(rows):
        amplitudes.of_states(shots, row, len(scratch.rates) > 0, sums, drift, scratch.work)
        if len(scratch.rates):
            _add_rates(shots, row, willing[look], exits, targets, rates, scratch)
        for state in range(len(sums)):
            sums[state, 0] -= background[state]
        for a in range(len(scratch.rates)):
            for b in range(len(sums)):
                amplitudes.add_products(drift[b], sums[a], scratch.rates[a, b])
        amplitudes.of_lanes(sums, weights, lanes)
        others = scratch.products.shape[1]
        for a in range(len(lanes)):
            for b in range(others):
                amplitudes.add_products(
                    lanes[a], lanes[b if others > 1 else a], scratch.products[a, b]
                )
    scratch.looks[0] += rows.size
