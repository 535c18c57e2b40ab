"""What fluctuations do to the mean speeds and shares: sums of the covariances over all modes.

A lane's *lag* is Σ (V* − v) over its vehicles, divided by N. The lags add up to the road's
slow-down, and a lane's own slow-down is its lag over its share of the vehicles.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..model import road as roads
from . import covariances, kernel, lane_basis, lyapunov, series, system

#: (A_k, K_k) -> 4π² tr(R_k C_k) of k and −k together, as (o, k)
Traces = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Means(NamedTuple):
    lag: np.ndarray  # ([time,] lane)
    share: np.ndarray  # ([time,] lane)
    notes: tuple[str, ...] = ()


class Weights(NamedTuple):
    """Each mean o (the lanes' lags, then their shares) in terms of the fluctuations.

    With d_k = 2πξ_k/√N, its stationary value is uniform + own + Σ_k ⟨d_kᴴ R_k d_k⟩ over all k,
    where R_k = K_k first + |K_k|² second. A smooth density lacks `own`, which is there because a
    vehicle does not sense itself.
    """

    uniform: np.ndarray  # (o,)
    direct: np.ndarray  # (o, a): its change with each state's share
    linear: np.ndarray  # (o, a): ℓ, with A_0ᵀ ℓ = −direct on Σ d = 0
    first: np.ndarray  # (o, a, b)
    second: np.ndarray  # (o, a, b)
    own: np.ndarray  # (o,)

    def matrices(self, coefficients: np.ndarray) -> np.ndarray:
        """The Hermitian part of R_k for these K_k, as (o, k, a, b)."""
        each = coefficients[:, None, None]
        both = each * self.first[:, None] + np.abs(each) ** 2 * self.second[:, None]
        return (both + lyapunov.adjoint(both)) / 2


def _lags(model: Model) -> np.ndarray:
    """How far each state's speed in uniform flow is below that of equally filled lanes."""
    return 1 - model.beta / (2 * np.pi * model.lanes) - roads.uniform_flow(model).speeds


def uniform_slowdown(model: Model) -> float:
    """The part of the slow-down that uniform flow has too."""
    if roads.of(model).plain:
        return 0.0
    value = float(roads.uniform_flow(model).shares @ _lags(model))
    return value if abs(value) > 1e-15 else 0.0


def _crowding(model: Model) -> np.ndarray:
    """The part of `first` that vehicles slowing one another give."""
    road = roads.of(model)
    lags = road.weights.T[:, :, None] * road.slowing
    return np.concatenate([lags, 0 * lags])


def _through_shares(model: Model, linear: np.ndarray) -> tuple[np.ndarray, ...]:
    """`first`, `second` and `own` from the moves that fluctuations bias; ℓ is (..., a)."""
    road, flow = roads.of(model), roads.uniform_flow(model)
    worth, sources = linear @ road.jumps.T * road.rates, np.eye(road.states)[road.source]
    shares = flow.shares[road.source]
    first = -(sources.T * (worth * flow.slope)[..., None, :]) @ road.sensing
    second = (road.sensing.T * (worth * flow.curvature * shares / 2)[..., None, :]) @ road.sensing
    own = worth @ (flow.slope * shares * (sources * road.sensing).sum(1))
    return first, second, own * kernel.coefficient_sum(model)


@functools.lru_cache(maxsize=8)
def weights(model: Model) -> Weights:
    road, shares = roads.of(model), roads.uniform_flow(model).shares
    lanes, lags = road.weights.T, _lags(model) * (not road.plain)
    crowded = model.beta / (2 * np.pi) * (lanes * shares) @ road.slowing
    direct = np.concatenate([lanes * lags + crowded, lanes])
    linear = np.zeros_like(direct)
    if road.mixes:
        linear = np.linalg.solve(system.pinned_drift(model, 0).real.T, -direct.T).T
    first, second, own = _through_shares(model, linear)
    uniform = np.concatenate([lanes @ (shares * lags), lanes @ shares])
    return Weights(uniform, direct, linear, _crowding(model) + first, second, own)


def _pair(
    first: np.ndarray, second: np.ndarray, coefficients: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """tr(R_k C_k) of k and −k together, as (..., o, k), for C as (..., k, a, b)."""

    def trace(matrices: np.ndarray) -> np.ndarray:
        flat = covariance.reshape(*covariance.shape[:-2], -1).swapaxes(-1, -2)
        return matrices.reshape(*matrices.shape[:-2], -1) @ flat

    # C at −k is the transpose of C at k.
    waves = coefficients * trace(first.swapaxes(-1, -2)) + coefficients.conj() * trace(first)
    return waves + 2 * np.abs(coefficients) ** 2 * trace(second)


def resolved(model: Model, covariance: np.ndarray) -> np.ndarray:
    """What modes k = 0 ... M, with C as (..., k, a, b), add to each mean o, as (..., o)."""
    table, k = weights(model), np.arange(covariance.shape[-3])
    terms = _pair(table.first, table.second, kernel.coefficients(model, k), covariance).real
    return 4 * np.pi**2 / model.vehicles * terms @ np.where(k, 1, 0.5)


def share_shifts(model: Model, k: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """δp of each state, from modes k that each stand for so many modes, k and −k counted once."""
    linear = -np.linalg.inv(system.pinned_drift(model, 0).real)
    first, second, own = _through_shares(model, linear)
    terms = _pair(first, second, kernel.coefficients(model, k), covariances.covariance(model, k))
    return own + 4 * np.pi**2 / model.vehicles * terms.real @ counts


def stationary(model: Model) -> Means:
    """In closed form where there is one."""
    if roads.of(model).plain and roads.of(model).mixes and model.kernel == "exponential":
        return _of_lane_modes(model, lane_basis.exponential_sums(model), 0.0)
    return summed(model)


@functools.lru_cache(maxsize=32)
def summed(model: Model) -> Means:
    """The stationary means, by summing over the modes."""
    system.require_stable(model)
    return _plain(model, None) if roads.of(model).plain else _general(model, None)


def in_time(model: Model, times: np.ndarray) -> Means:
    """From a start in uniform flow without fluctuations."""
    system.require_stable(model)
    if roads.of(model).plain:  # a few times at once: each holds thousands of terms of the sum
        groups = np.array_split(times, min(times.size, -(-times.size * model.lanes // 512)))
        parts = [_plain(model, group) for group in groups]
    else:
        parts = [_general(model, time) for time in times[:, None]]
    lags, shares, notes = zip(*parts, strict=True)
    return Means(np.concatenate(lags), np.concatenate(shares), max(notes))


def _plain(model: Model, times: np.ndarray | None) -> Means:
    def response(damping: np.ndarray) -> np.ndarray:
        return lane_basis.response(model, damping, times)

    def terms(k: np.ndarray) -> np.ndarray:
        coefficients = kernel.coefficients(model, k) / model.vehicles
        # Rounding can leave a marginal mode a hair below zero; growth is refused elsewhere.
        damping = np.maximum(k * coefficients.imag * model.vehicles, 0) / model.lanes
        return 2 * coefficients.real * (response(damping) - far)

    # Taking out the response at k = infinity leaves terms that fall much faster than 1/k².
    far = response(np.array([kernel.far_coefficient(model) / model.lanes]))
    start = kernel.coefficient_sum(model) * far + terms(np.zeros(1)) / 2
    return _of_lane_modes(model, *series.sum_from_one(terms, start[..., 0]))


def _of_lane_modes(model: Model, sums: np.ndarray, error: float) -> Means:
    lag = sums @ lane_basis.modes(model)[1][:, 1:].T ** 2 / model.lanes
    return Means(lag, np.full(lag.shape, 1 / model.lanes), series.shortfall(error, 1e-8))


def _general(model: Model, time: np.ndarray | None) -> Means:
    """Stationary, or at one time."""
    values = weights(model).uniform
    notes: tuple[str, ...] = ()
    if roads.of(model).mixes:
        traces, own = _stationary_traces(model) if time is None else _traces_at(model, time)
        # As on the plain road, the part that stays as k → ∞ is summed in closed form. With a K_k
        # this small, only the term of first order in it counts.
        far = traces(covariances.far_drift(model), np.full(1, 1e-30 + 0j)) * 1e30

        def terms(k: np.ndarray) -> np.ndarray:
            coefficients = kernel.coefficients(model, k)
            whole = traces(system.pinned_drift(model, k), coefficients)
            return (whole - far * coefficients.real) / model.vehicles

        start = (far * kernel.coefficient_sum(model) + terms(np.zeros(1)))[:, 0] / 2
        tolerance, work = (1e-8, 3e7) if time is None else (1e-6, 3e6)
        sums, error = series.sum_from_one(
            terms,
            start,
            tolerance,
            budget=max(work / roads.of(model).states ** 3, 12_000),
            scale=np.abs(start).max() + 1e-290,
            beyond=10 * covariances.slipping_wavenumber(model),
        )
        values, notes = (
            values + own + sums,
            notes + series.shortfall(error, max(1e-5, 100 * tolerance)),
        )
    lag, share = values.reshape(2, -1) if time is None else values.reshape(2, 1, -1)
    return Means(lag, share, notes)


def _stationary_traces(model: Model) -> tuple[Traces, np.ndarray]:
    table, noise = weights(model), system.noise(model)

    def traces(drift: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        covariance = lyapunov.stationary(drift, 4 * np.pi**2 * noise)
        return _pair(table.first, table.second, coefficients, covariance).real

    return traces, table.own


def _traces_at(model: Model, time: np.ndarray) -> tuple[Traces, np.ndarray]:
    """The shares trail what drives them, each eigenvector of A_0 at its own rate."""
    crowding, noise = _crowding(model), system.noise(model)
    rates, vectors = np.linalg.eig(system.pinned_drift(model, 0).real)
    parts = (weights(model).direct @ vectors).T[:, :, None] * np.linalg.inv(vectors)[:, None]
    first, second, own = _through_shares(model, parts)
    driven = np.abs(first).any((1, 2, 3))
    rates, first, second, own = rates[driven], first[driven], second[driven], own[driven]

    def traces(drift: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        now, past = lyapunov.in_time(drift, 4 * np.pi**2 * noise, time, rates)
        total = _pair(crowding, 0 * crowding, coefficients, now[0])
        for j in range(rates.size):
            total += _pair(first[j], second[j], coefficients, past[j, 0])
        return total.real

    return traces, (np.expm1(rates * time) / rates @ own).real
