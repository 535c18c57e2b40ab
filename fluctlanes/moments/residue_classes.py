"""The linear system about the comb of equispaced vehicles, which has n teeth in each lane.

The teeth couple each mode k to k ± n, k ± 2n and so on: its *residue class*. In a lane mode that
mixes at the rate λμ, a class has a vector y of variables, which obeys

    dy = (T − λμ) y dt + b × noise,        ξ_k = readout(k) · y.

T is the *transport*, as (variable, variable), and b the *forcing*, as (variable,). One noise drives
the whole class. What the variables are depends on whether the modes have a cutoff.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .. import linear
from ..errors import InputError
from ..model import Model
from ..model.kernels import shape_of

#: The most variables in a class. Solving it costs their cube, and there are up to n classes.
MAX_VARIABLES = 2000


class ResidueClass(NamedTuple):
    residue: int  # k mod n
    transport: np.ndarray
    forcing: np.ndarray
    readout: Callable[[np.ndarray], np.ndarray]  # from k as (...) to rows as (..., variable)


def variables(n: int, cutoff: int | None) -> int:
    """The most variables that any class has."""
    if cutoff is None:
        return 2
    count = 2 * cutoff // n + 1
    if count > MAX_VARIABLES:
        raise InputError(
            f"cutoff = {cutoff} couples {count} modes in each class; the limit is {MAX_VARIABLES}.",
            f"Use a cutoff below {MAX_VARIABLES * n // 2}, or none.",
        )
    return count


def require_no_steps(model: Model) -> None:
    """Without a cutoff, a displaced tooth feels the kernel's slope."""
    steps = shape_of(model.kernel).steps
    if steps.size:
        raise InputError(
            f"The cutoff-free system needs the kernel's derivative, but {model.kernel!r} has a "
            f"step at s = {steps[0]:.6g}.",
            "Use the truncated system, with cutoff=M.",
        )


def cutoff_free(model: Model, n: int, residues: range) -> Iterator[ResidueClass]:
    """The variables are the teeth's weight W and displacement D, with ξ_k = W − ikD.

    The noise drives W alone. With the gaps d_j = 2πj/n, at which a vehicle slows another by
    c f(d_j/α), transport gives dD/dt = −F_k W − E_k D, where

        F_k = c f(0)/2 + c Σ_{j≥1} f(d_j/α) exp(ik d_j),
        E_k = (c/α) Σ_{j≥1} f'(d_j/α) (exp(ik d_j) − 1).
    """
    require_no_steps(model)
    shape = shape_of(model.kernel)
    contact = linear.contact(model)
    ring = 2 * np.pi / model.alpha  # this and the gaps are in units of α
    gaps = np.arange(1, n + 1) * ring / n
    of_values = _sum_over_teeth(contact * shape.periodised(gaps, ring))
    of_slopes = _sum_over_teeth(contact * shape.periodised(gaps, ring, slope=True))
    for residue in residues:
        slowing = contact * shape.at_zero / 2 + of_values[residue]  # F_k
        stiffness = (of_slopes[residue] - of_slopes[0]) / model.alpha  # E_k
        yield ResidueClass(
            residue,
            transport=np.array([[0, 0], [-slowing, -stiffness]]),
            forcing=np.array([1.0, 0.0]),
            readout=_weight_and_displacement,
        )


def _sum_over_teeth(terms: np.ndarray) -> np.ndarray:
    """Σ_j terms_j exp(ik d_j) for k = 0 ... n − 1, from the terms at j = 1 ... n."""
    return terms.size * np.fft.ifft(np.roll(terms, 1))  # the tooth at j = n has the phase of j = 0


def _weight_and_displacement(k: np.ndarray) -> np.ndarray:
    return np.stack([np.ones(k.shape), -1j * k], axis=-1)


def truncated(model: Model, n: int, residues: range, cutoff: int) -> Iterator[ResidueClass]:
    """The variables are the class's own ξ_k with |k| ≤ cutoff, and the noise drives them alike.

    With the sum over the teeth that have |np| ≤ cutoff, transport gives

        dξ_k/dt = (ik/L) Σ_p [(K_np + K_{k−np}) ξ_{k−np} − K_np ξ_k].
    """
    kept = np.arange(-cutoff, cutoff + 1)
    table = linear.coefficients(model, kept)

    def coefficient(k: np.ndarray) -> np.ndarray:
        return table[np.clip(k, -cutoff, cutoff) + cutoff]

    of_all_teeth = table[kept % n == 0].sum()
    for residue in residues:
        modes = np.arange((residue + cutoff) % n - cutoff, cutoff + 1, n)
        tooth = modes[:, None] - modes  # np, which takes the column's mode to the row's
        coupling = np.where(np.abs(tooth) <= cutoff, coefficient(tooth) + coefficient(modes), 0)
        coupling -= of_all_teeth * np.eye(modes.size)
        yield ResidueClass(
            residue,
            transport=1j * modes[:, None] / model.lanes * coupling,
            forcing=np.ones(modes.size),
            readout=functools.partial(_picked_from, modes),
        )


def _picked_from(modes: np.ndarray, k: np.ndarray) -> np.ndarray:
    """A k beyond the cutoff gets a row of zeros."""
    return (k[..., None] == modes).astype(complex)
