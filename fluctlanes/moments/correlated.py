"""Covariances on the comb background, one residue class of k at a time.

In each class and lane mode, dC/dt = A C + C Aᴴ + b bᴴ λμ/(2π²L), where A is the class's
transport matrix minus λμ.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .. import checks, linear
from ..errors import InputError, UnstableError
from ..linear import comb, lyapunov
from ..messages import Message
from ..model import Model, road
from ..model.kernels import shape_of

MAX_CLASS = 2000


class ResidueClass(NamedTuple):
    residue: int
    transport: np.ndarray
    forcing: np.ndarray  # b
    readout: Callable[[np.ndarray], np.ndarray]  # k -> rows that give ξ_k from the class's state


def _cutoff_free(model: Model, n: int, residues: range) -> Iterator[ResidueClass]:
    """The state is a tooth's weight W and displacement U, with ξ_k = W − ikU."""
    shape = shape_of(model.kernel)
    if shape.steps.size:
        raise InputError(
            f"The cutoff-free system needs the kernel's derivative, but {model.kernel!r} has a "
            f"step at s = {shape.steps[0]:.6g}. Use the truncated system, with cutoff=M."
        )
    c, ring = linear.contact(model), 2 * np.pi / model.alpha
    gaps = np.arange(1, n + 1) * ring / n
    # Σ_j g(jh) z^j for every class at once; the tooth at j = n belongs at index 0.
    push, pull = (
        n * np.fft.ifft(np.roll(c * shape.periodised(gaps, ring, slope), 1))
        for slope in (False, True)
    )
    for r in residues:
        coupling, spring = c * shape.at_zero / 2 + push[r], (pull[r] - pull[0]) / model.alpha
        yield ResidueClass(
            r,
            np.array([[0, 0], [-coupling, -spring]]),
            np.array([1.0, 0.0]),
            lambda k: np.stack([np.ones(k.shape), -1j * k], -1),
        )


def _truncated(model: Model, n: int, residues: range, cutoff: int) -> Iterator[ResidueClass]:
    """The state is every ξ_k of the class with |k| <= cutoff."""
    size = 2 * cutoff // n + 1
    if size > MAX_CLASS:
        raise InputError(
            f"cutoff = {cutoff} couples {size} modes in each class; the limit is {MAX_CLASS}. "
            f"Use a cutoff below {MAX_CLASS * n // 2}, or none."
        )
    table = linear.coefficients(model, np.arange(-cutoff, cutoff + 1))
    drag = table[cutoff % n :: n].sum()
    for r in residues:
        k = np.arange((r + cutoff) % n - cutoff, cutoff + 1, n)
        tooth = k[:, None] - k
        coupling = table[np.clip(tooth, -cutoff, cutoff) + cutoff] + table[k + cutoff]
        coupling = np.where(np.abs(tooth) <= cutoff, coupling, 0) - drag * np.eye(k.size)

        def readout(wanted: np.ndarray, k: np.ndarray = k) -> np.ndarray:
            return (wanted[..., None] == k).astype(complex)

        yield ResidueClass(r, 1j * k[:, None] / model.lanes * coupling, np.ones(k.size), readout)


def covariances(
    model: Model, modes: int, cutoff: int | None, times: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """⟨ξ_k conj(ξ_l)⟩ and ⟨|ξ_l|²⟩ for each k and partner l, as (time, lane mode, k, shift).

    They are in units of 1/(4π²L). Without `times`, the time axis holds the stationary state.
    """
    n = comb.teeth(model)
    rates = linear.mixing_rates(model)
    least = 1e-10 * linear.fastest_damping(model)
    if times is None and road.of(model).mixes and rates[0] < least:
        raise InputError(
            Message(
                "rate is {rate:g|rate}, so low that rounding would swamp the correlations.",
                rate=model.rate,
            ),
            Message(
                "Use at least {enough:.2g|rate}, or leave correlations out.",
                enough=1.1 * model.rate * least / rates[0],
            ),
        )
    shape = (1 if times is None else times.size, rates.size, modes + 1, comb.shifts(n, modes).size)
    state = 2 if cutoff is None else min(2 * cutoff // n + 1, MAX_CLASS)
    floats = 10 * np.prod(shape, dtype=float) + 32 * shape[0] * state**2 + 8 * n
    checks.memory("The cross-mode covariances", floats, "Ask for fewer modes or times.")
    partners = comb.partners(n, modes)
    residues = range(min(n, modes + 1))
    classes = (
        _cutoff_free(model, n, residues)
        if cutoff is None
        else _truncated(model, n, residues, cutoff)
    )
    cross, partner_variance = np.zeros(shape, complex), np.zeros(shape)
    growing = []
    for r, transport, forcing, readout in classes:
        own, other = readout(np.arange(r, modes + 1, n)), readout(partners[r::n])
        for a, rate in enumerate(rates if rates.any() else ()):
            drift = transport - rate * np.eye(len(transport))
            noise = 2 * rate * np.outer(forcing, forcing).astype(complex)
            if times is not None:
                solution = lyapunov.in_time(drift, noise, times)[0]
            elif np.linalg.eigvals(drift).real.max() < 0:
                solution = scipy.linalg.solve_continuous_lyapunov(drift, -noise)[None]
            else:
                solution = np.full((1, *drift.shape), np.inf)
            if not np.abs(solution).max() < 1e150:
                growing.append(r)
                break
            right = np.einsum("tij,kpj->tkpi", solution, other.conj())
            cross[:, a, r::n] = np.einsum("ki,tkpi->tkp", own, right)
            partner_variance[:, a, r::n] = np.einsum("kpi,tkpi->tkp", other, right).real
    if growing:
        listed = ", ".join(map(str, growing[:10])) + (", ..." if len(growing) > 10 else "")
        raise UnstableError(
            f"The comb background is unstable: modes k = {listed} (mod {n}) grow without bound. "
            "moments.evolve follows them for a short time; the particle simulator still runs."
        )
    return cross, partner_variance
