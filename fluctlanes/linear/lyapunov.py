"""Solves dC/dt = A C + C Aᴴ + B for stacks of small matrices, with the stack's axes first.

SciPy solves one matrix at a time, and a sum over modes needs tens of thousands. It also loses a
slow rate beside a very fast one, as when changes take almost no time. Here exp(At) is kept as
exp(At) − 1, and reached by doubling a short step, which loses nothing.
"""

from __future__ import annotations

import math

import numpy as np

_DIRECT = 7  # the largest size at which one linear system, of cost size⁶, beats doubling
_HELD = 2**21  # numbers in the linear systems solved at once
_SUMMED_AT_ONCE = 256  # matrices, which then stay in the cache
_SHORT_STEP = 1 / 16  # |A| h, at most
_TERMS = 9  # of a Taylor series over such a step; the next is below 1e-18
_MOST_DOUBLINGS = 200  # which span rates that differ by 1e60
_DECAYED = 1e-8  # a factor that enters squared


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def stationary(drift: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """C with A C + C Aᴴ + B = 0, for stable A as (k, a, b) and Hermitian B as (..., k, a, b)."""
    size = drift.shape[-1]
    noise = np.broadcast_to(noise, np.broadcast_shapes(drift.shape, noise.shape))
    solve, chunk = (_direct, _HELD // size**4) if size <= _DIRECT else (_summed, _SUMMED_AT_ONCE)
    parts = [
        solve(drift[i : i + chunk], noise[..., i : i + chunk, :, :])
        for i in range(0, len(drift), chunk)
    ]
    return np.concatenate(parts, -3)


def _direct(drift: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """With A = P + iQ, the real Z = Re C + Im C obeys P Z + Z Pᵀ + Q Zᵀ − Zᵀ Qᵀ = −Re B − Im B."""
    count, size = drift.shape[:2]
    system = np.zeros((count, size, size, size, size))
    for i in range(size):  # first, so that large and equal wave speeds cancel before all else
        system[:, :, i, i, :] += drift.imag
        system[:, i, :, :, i] -= drift.imag
    for i in range(size):
        system[:, :, i, :, i] += drift.real
        system[:, i, :, i, :] += drift.real
    sides = np.moveaxis((noise.real + noise.imag).reshape(-1, count, size**2), 0, -1)
    solved = np.linalg.solve(system.reshape(count, size**2, size**2), -sides)
    z = np.moveaxis(solved, -1, 0).reshape(noise.shape)
    return (z + adjoint(z)) / 2 + 0.5j * (z - adjoint(z))


def _summed(drift: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Smith's method: Cayley's transform makes it a geometric series, which doubling sums."""
    unit, h = np.eye(drift.shape[-1]), 1 / np.abs(drift).sum(-1).max(-1)[:, None, None]
    inverse = np.linalg.inv(unit - h * drift)
    change, total = 2 * h * inverse @ drift, 2 * h * inverse @ noise @ adjoint(inverse)
    for _ in range(_MOST_DOUBLINGS):
        step = unit + change
        if np.abs(step).max() < _DECAYED:
            break
        total, change = total + step @ total @ adjoint(step), _doubled(change)
    return total


def _doubled(change: np.ndarray) -> np.ndarray:
    """e^{2Ah} − 1 from e^{Ah} − 1. Kept without the 1, slow rates survive any number of these."""
    return 2 * change + change @ change


def _first_step(drift: np.ndarray, times: np.ndarray, rate: float) -> tuple[np.ndarray, int]:
    """A step as (time, 1, ...) that Taylor's series can take, and how often to double it."""
    norm = max(np.abs(drift).sum(-1).max(initial=0), rate)
    doublings = math.ceil(math.log2(max(norm * times.max() / _SHORT_STEP, 1)))
    return np.ldexp(times, -doublings).reshape(-1, *(1,) * drift.ndim), doublings


def _short_change(scaled: np.ndarray) -> np.ndarray:
    """e^{Ah} − 1 from Ah, by Horner's rule."""
    change = scaled / _TERMS
    for n in range(_TERMS - 1, 0, -1):
        change = (scaled + scaled @ change) / n
    return change


def propagator(drift: np.ndarray, times: np.ndarray) -> np.ndarray:
    """e^{At}, as (time, ..., a, b)."""
    h, doublings = _first_step(drift, times, 0.0)
    change = _short_change(h * drift)
    for _ in range(doublings):
        change = _doubled(change)
    return np.eye(drift.shape[-1]) + change


def in_time(
    drift: np.ndarray, noise: np.ndarray, times: np.ndarray, rates: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """C(t) from C(0) = 0, as (time, ..., a, b), and ∫ e^{ν(t−s)} C(s) ds for each ν in `rates`.

    Unlike C∞ − e^{At} C∞ e^{Aᴴt}, this needs no stationary state and cancels nothing. What
    overflows is returned as infinity or NaN.
    """
    rates = np.zeros(0) if rates is None else rates
    h, doublings = _first_step(drift, times, np.abs(rates).max(initial=0))
    nu, scaled = rates.reshape(-1, *(1,) * h.ndim), h * drift
    change = _short_change(scaled)

    # Over the first step, both are Taylor series. `total` is C, and `past` its weighted integral.
    term = np.broadcast_to(h * noise, scaled.shape)
    past_term = np.zeros_like(nu * term)
    total, past = term, past_term
    for n in range(2, _TERMS + 2):
        past_term = h * (nu * past_term + term) / n
        term = scaled @ term / n
        term = term + adjoint(term)
        total, past = total + term, past + past_term

    # Then C(2h) = C(h) + e^{Ah} C(h) e^{Aᴴh}, and likewise for the integral.
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            step = np.eye(drift.shape[-1]) + change
            back = adjoint(step)
            past = np.exp(nu * h) * past + np.expm1(nu * h) / nu * total + step @ past @ back
            total = total + step @ total @ back
            change, h = _doubled(change), 2 * h
    return total, past
