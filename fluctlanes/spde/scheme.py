"""The coefficients of one step of exponential Heun, for du = (Λ u + N(u)) dt + noise:

    predicted = e^{Λh} u + h φ₁(Λh) N + noise,        u' = predicted + h φ₂(Λh) (N' − N).

N' is taken at the prediction and used again as the next step's N, so a step needs one batch of
transforms each way. What is kept is carry = predicted − h φ₂ N, and u' = carry + h φ₂ N'.

The noise's strength is that of the state expected at the middle of the step. It does not depend
on the step's own noise, so the reading is Itô's. Where the noise changes its own strength, that
would lose half a step's worth of skewness, so half of the last step's noise stands in. That
makes the state there too variable, and what this adds to an informed move's flux is taken off.
"""

from __future__ import annotations

import itertools

import numpy as np
import pyfftw

from ..linear import lyapunov
from .layout import Layout
from .loops import Program

_ROUNDING = 1e-13  # of a variance, beside the largest
Product = tuple[np.ndarray, np.ndarray, np.ndarray]  # rows (block, i) += matrix @ rows (block, j)


def program(layout: Layout, dt: float) -> Program:
    parts = _exponentials(dt * layout.drift, np.array([1, 0.5]), 2)
    (decay, half_decay), (first, half_first), (second, _) = parts
    correct = dt * second @ layout.force
    whole, half = covariance(layout, dt, dt / 2)
    kicks, extra = _noise(layout, dt, first, whole)
    excess = (1.5**2 - 1) * half_decay @ whole @ lyapunov.adjoint(half_decay) - half
    unit = np.broadcast_to(np.eye(decay.shape[-1]), decay.shape)

    counter = itertools.count()

    def rows(matrix: np.ndarray, axis: int, sparse: bool = False) -> np.ndarray:
        """Numbers for the matrix's rows or columns, as (block, i); −1 for one that is left out."""
        used = np.asarray(matrix.any((0, 5 - axis))).T | (not sparse)
        numbers = np.full(used.shape, -1)
        numbers[used] = list(itertools.islice(counter, used.sum()))
        return numbers.T

    # The order matters: the engine keeps the first three, and moves runs of them as one. The grid
    # has every row even where a weak kernel makes it 0, but some lane modes have no part in noise.
    modal = decay.shape[1] > 1
    carry, factors, middles = rows(unit, 2), rows(layout.factors, 2), rows(layout.middles, 2, modal)
    forces, noises = rows(layout.force, 3), rows(layout.kicks, 3, modal)
    probed, _ = rows(layout.force, 3), rows(layout.kicks, 3, modal)
    extras, state, shown, pushed = rows(extra, 3, True), rows(unit, 2), rows(unit, 2), rows(unit, 2)

    def show(out: np.ndarray, matrix: np.ndarray, source: np.ndarray) -> list[Product]:
        """From blocks of coordinates over to states."""
        basis = layout.basis.reshape(len(layout.basis), len(out), -1).swapaxes(0, 1)
        return [(np.tile(out.ravel(), (len(out), 1)), basis @ matrix, source)]

    stages = [
        [  # PREDICT
            (state, decay, carry),
            (state, dt * first @ layout.force + decay @ correct, forces),
            (state, kicks, noises),
            (state, extra, extras),
        ],
        [  # SPREAD
            (carry, unit, state),
            (carry, -correct, forces),
            (factors, layout.factors, state),
            (middles, layout.middles @ half_decay, state),
            (middles, dt * layout.middles @ half_first @ layout.force, forces),
            (middles, layout.middles @ half_decay @ kicks / 2, noises),
            (middles, layout.middles @ half_decay @ extra / 2, extras),
        ],
        [(state, unit, carry), (state, correct, forces), *show(shown, unit, state)],  # CORRECT
        [(factors, layout.factors, state), (middles, layout.middles, state)],  # LOAD
        show(pushed, layout.force, forces),  # SHOW_FORCE
        show(pushed, layout.force, probed),  # SHOW_PROBED
    ]
    terms = [_terms(stage) for stage in stages]
    return Program(
        np.concatenate([links for links, _ in terms]),
        pyfftw.byte_align(np.concatenate([coefficients for _, coefficients in terms]), 64),
        np.cumsum([0, *(len(links) for links, _ in terms)]),
        layout.scatter(excess[:, 0]),
        carry.size,
        int((factors >= 0).sum() + (middles >= 0).sum()),
        int((forces >= 0).sum() + (noises >= 0).sum()),
        int((extras >= 0).sum()),
    )


def _terms(products: list[Product]) -> tuple[np.ndarray, np.ndarray]:
    """The entries that are not 0: (row, source, whether it is the row's first), and (2, k)."""
    links, values = [], []
    for out, matrix, source in products:
        block, i, j = np.nonzero(matrix.any(0))
        links.append(np.column_stack([out[block, i], source[block, j], 0 * i]))
        values.append(matrix[:, block, i, j].T)
    joined, half = np.concatenate(links), np.concatenate(values).astype(complex)
    joined[np.unique(joined[:, 0], return_index=True)[1], 2] = 1
    whole = np.concatenate([half[:, :0:-1].conj(), half], 1)  # for k = −M ... M
    coefficients = np.zeros((len(whole), 2, width(whole.shape[1])))
    coefficients[..., : whole.shape[1]] = np.stack([whole.real, whole.imag], 1)
    return joined, coefficients


def width(size: int) -> int:
    """Rows are padded to whole vectors of the processor."""
    return -(-size // 8) * 8


def _exponentials(drift: np.ndarray, times: np.ndarray, order: int) -> list[np.ndarray]:
    """e^{Λt}, t φ₁(Λt) and t² φ₂(Λt) up to this order, from one larger exponential."""
    size = drift.shape[-1]
    larger = np.eye((order + 1) * size, k=size) + np.zeros((*drift.shape[:2], 1, 1), complex)
    larger[..., :size, :size] = drift
    return np.split(lyapunov.propagator(larger, times)[..., :size, :], order + 1, -1)


def mean_step(layout: Layout, times: np.ndarray) -> list[np.ndarray]:
    """What takes u and what takes N to the state expected each short time later."""
    return _exponentials(layout.drift, times, 1)


def covariance(layout: Layout, *times: float) -> np.ndarray:
    """What the noise of uniform flow builds up in each time, under the linear part alone."""
    return lyapunov.in_time(layout.drift, layout.variance, np.array(times))[0]


def _noise(
    layout: Layout, dt: float, first: np.ndarray, whole: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What multiplies the grid's noise, and what multiplies further deviates for each mode.

    Together they give uniform flow the covariance that the linear part leaves it, at any step.
    """
    if whole.shape[-1] == 1 and layout.kicks.size:  # a lone mode needs only the right modulus
        scale = np.sqrt(whole.real / np.where(layout.variance > 0, layout.variance, 1))
        return scale * np.exp(0.5j * dt * layout.drift.imag) * layout.kicks, 0 * whole
    # The grid carries each channel's increment; the rest is independent of those increments.
    carried = np.sqrt(dt) * first @ layout.carried
    values, vectors = np.linalg.eigh(np.nan_to_num(whole - carried @ lyapunov.adjoint(carried)))
    kept = values > _ROUNDING * np.abs(whole).max((-2, -1))[..., None]
    root = vectors * np.sqrt(np.where(kept, values, 0))[..., None, :] @ lyapunov.adjoint(vectors)
    if root.shape[-1] > 1:
        root[0] = root[0].real - root[0].real.mean(-2, keepdims=True)  # no vehicle is lost
    return np.sqrt(dt) * first @ layout.kicks, root
