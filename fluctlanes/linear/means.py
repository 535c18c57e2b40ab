"""The mean loss and share of each state: the sums of `response` over all modes.

The terms fall only like 1/k², since the covariance C_k tends to a limit C_∞ while K_k falls like
1/k. So the part with C_∞ is summed in closed form, as Σ_k K_k is known, and only the rest
numerically:

    Σ_k tr(R_k C_k) = far × Σ_k K_k + Σ_k [tr(R_k C_k) − far × Re K_k],     far = lim tr(R_k C_k)/Re
    K_k.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..model import road as roads
from . import covariances, kernel, lane_basis, lyapunov, response, series, stability, system

#: From A_k and K_k, to 4π² tr(R_k C_k) of k and −k together, as (o, k)
Traces = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Accuracy(NamedTuple):
    """Of a sum over modes. `test_roads_plain.py` compares each with a plain sum."""

    aim: float
    promise: float  # a sum that falls short of this brings a warning
    work: float  # terms × states³ that it may take: about a second


_STATIONARY = Accuracy(aim=1e-8, promise=1e-5, work=3e7)
_IN_TIME = Accuracy(aim=1e-6, promise=1e-4, work=3e6)  # each term costs ten times as much
_PROMISE_ON_PAPERS_ROAD = 1e-8
_FEWEST_TERMS = 12_000  # enough for a dozen octaves, however many the states
_SLIPS = 10  # times the slipping wavenumber, below which a sum may only seem to have converged
_TIMES_AND_LANES_AT_ONCE = 512  # each holds thousands of terms


class Means(NamedTuple):
    loss: np.ndarray  # ([time,] state)
    share: np.ndarray  # ([time,] state)
    notes: tuple[str, ...] = ()


def stationary(model: Model) -> Means:
    """In closed form where there is one."""
    if roads.of(model).plain and roads.of(model).mixes and model.kernel == "exponential":
        return _of_lane_modes(model, lane_basis.exponential_sums(model), 0.0)
    return summed(model)


@functools.lru_cache(maxsize=32)
def summed(model: Model) -> Means:
    """The stationary means, by summing over the modes."""
    stability.require_stable(model)
    return _on_papers_road(model, None) if roads.of(model).plain else _on_any_road(model, None)


def in_time(model: Model, times: np.ndarray) -> Means:
    """From a start in uniform flow without fluctuations."""
    stability.require_stable(model)
    if roads.of(model).plain:
        groups = min(times.size, -(-times.size * model.lanes // _TIMES_AND_LANES_AT_ONCE))
        parts = [_on_papers_road(model, some) for some in np.array_split(times, groups)]
    else:
        parts = [_on_any_road(model, time) for time in times]
    losses, shares, notes = zip(*parts, strict=True)
    return Means(np.vstack(losses), np.vstack(shares), max(notes))


def share_shifts(model: Model, k: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """δp of each state, from modes k that each stand for so many modes, k and −k counted once."""
    shifted = response.through_shares(model, -np.linalg.inv(system.pinned_drift(model, 0).real))
    coefficients, covariance = kernel.coefficients(model, k), covariances.covariance(model, k)
    terms = response.traces(shifted.first, shifted.second, coefficients, covariance)
    return shifted.own + 4 * np.pi**2 / model.vehicles * terms.real @ counts


def _on_papers_road(model: Model, times: np.ndarray | None) -> Means:
    """Each lane mode by itself: Σ_k Re K_k R_k / N, with R its relative spectrum."""
    far_damping = np.array([kernel.far_coefficient(model) / model.lanes])
    far = lane_basis.relative_spectrum(model, far_damping, times)

    def terms(k: np.ndarray) -> np.ndarray:
        coefficients = kernel.coefficients(model, k)
        # Rounding can leave a marginal mode a hair below zero; growth is refused elsewhere.
        damping = np.maximum(k * coefficients.imag, 0) / model.lanes
        excess = lane_basis.relative_spectrum(model, damping, times) - far
        return 2 * coefficients.real / model.vehicles * excess

    start = kernel.coefficient_sum(model) * far + terms(np.zeros(1)) / 2
    return _of_lane_modes(model, *series.sum_from_one(terms, start[..., 0]))


def _of_lane_modes(model: Model, sums: np.ndarray, error: float) -> Means:
    loss = sums @ lane_basis.modes(model).vectors[:, 1:].T ** 2 / model.lanes
    share = np.full(loss.shape, 1 / model.lanes)
    return Means(loss, share, series.shortfall(error, _PROMISE_ON_PAPERS_ROAD))


def _on_any_road(model: Model, time: float | None) -> Means:
    """Stationary, or at one time."""
    road, uniform = roads.of(model), response.of(model).uniform
    if not road.mixes:
        loss, share = (uniform + response.own_size(model)).reshape(2, -1)
        return Means(loss, share)
    traces, own = _stationary_traces(model) if time is None else _traces_at(model, time)
    far = _far_limit(model, traces)

    def terms(k: np.ndarray) -> np.ndarray:
        coefficients = kernel.coefficients(model, k)
        whole = traces(system.pinned_drift(model, k), coefficients)
        return (whole - far * coefficients.real) / model.vehicles

    start = (far * kernel.coefficient_sum(model) + terms(np.zeros(1)))[:, 0] / 2
    accuracy = _STATIONARY if time is None else _IN_TIME
    sums, error = series.sum_from_one(
        terms,
        start,
        accuracy.aim,
        budget=max(accuracy.work / road.states**3, _FEWEST_TERMS),
        scale=np.abs(start).max() + series.TINY,
        beyond=_SLIPS * covariances.slipping_wavenumber(model),
    )
    loss, share = (uniform + own + sums).reshape(2, -1)
    return Means(loss, share, series.shortfall(error, accuracy.promise))


def _far_limit(model: Model, traces: Traces) -> np.ndarray:
    """lim tr(R_k C_k) / Re K_k as k → ∞, for k and −k together.

    The term of second order in K_k drops out, which a tiny real K_k achieves.
    """
    tiny = 1e-30
    return traces(covariances.far_drift(model), np.array([tiny + 0j])) / tiny


def _stationary_traces(model: Model) -> tuple[Traces, np.ndarray]:
    """With the means' `own` terms."""
    means, noise = response.of(model), 4 * np.pi**2 * system.noise(model)

    def traces(drift: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        covariance = lyapunov.stationary(drift, noise)
        return response.traces(means.first, means.second, coefficients, covariance).real

    return traces, means.own


def _traces_at(model: Model, time: float) -> tuple[Traces, np.ndarray]:
    """The same at one time.

    The crowding follows the covariance at once. The shares trail what drives them: each eigenvector
    of A_0, with the rate ν, responds to ∫ exp(ν(t − s)) C(s) ds.
    """
    crowding, noise = response.crowding(model), 4 * np.pi**2 * system.noise(model)
    rates, vectors = np.linalg.eig(system.pinned_drift(model, 0).real)
    on_eigenvectors = (response.of(model).direct @ vectors).T[:, :, None]
    first, second, own = response.through_shares(
        model, on_eigenvectors * np.linalg.inv(vectors)[:, None]
    )
    driven = np.abs(first).any((1, 2, 3))
    rates, first, second, own = rates[driven], first[driven], second[driven], own[driven]

    def traces(drift: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        now, past = lyapunov.in_time(drift, noise, np.array([time]), rates)
        total = response.traces(crowding, np.zeros_like(crowding), coefficients, now[0])
        for j in range(rates.size):
            total += response.traces(first[j], second[j], coefficients, past[j, 0])
        return total.real

    return traces, (np.expm1(rates * time) / rates @ own).real + response.own_size(model)
