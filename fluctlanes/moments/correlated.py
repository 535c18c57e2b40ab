"""The closure with cross-mode correlations: covariances about the comb of equispaced vehicles.

In each residue class and lane mode, the covariance C of the class's variables obeys

    dC/dt = A C + C Aᴴ + 2λμ b bᴴ,        A = T − λμ,

with the transport T and forcing b of `residue_classes`. C is *relative*: in units of 1/(4π²L), the
spectrum of vehicles placed at random. Each mode k has the *partners* l = k − n × shift. Arrays are
([time,] lane mode > 0, k, shift), with the time left out for the stationary state.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .. import checks, linear
from ..errors import InputError, UnstableError
from ..linear import comb, lyapunov
from ..messages import Message
from ..model import Model, road
from . import residue_classes
from .residue_classes import ResidueClass

# Mixing must be at least this share of the damping by transport, or it is lost in that one's
# rounding. `test_correlations_at_a_tiny_rate_are_right_or_refused` tries both sides of it.
_SLOWEST_MIXING = 1e-10
_ROUNDED_UP = 1.1  # a rate that is suggested to two digits must still be enough
_OVERFLOWED = 1e150  # a correlation multiplies two variances, and floats end near 1e308
# The floats held at once, as copies and complex parts: for each entry of the result, for each
# entry of a class's matrix while it is stepped in time, and for each tooth.
_FLOATS_AN_ENTRY, _FLOATS_A_MATRIX_ENTRY, _FLOATS_A_TOOTH = 10, 32, 8
_RESIDUES_LISTED = 10  # in a message


class Covariances(NamedTuple):
    cross: np.ndarray  # ⟨ξ_k conj(ξ_l)⟩
    of_partner: np.ndarray  # ⟨|ξ_l|²⟩


def covariances(
    model: Model, modes: int, cutoff: int | None, times: np.ndarray | None
) -> Covariances:
    """Stationary, or at these times after a start without fluctuations."""
    n = comb.teeth(model)
    if times is None:
        _require_enough_mixing(model)
    leading = () if times is None else times.shape
    rates = linear.mixing_rates(model)
    shape = (*leading, rates.size, modes + 1, comb.shifts(n, modes).size)
    _require_memory(shape, n, cutoff, times)

    residues = range(min(n, modes + 1))
    if cutoff is None:
        classes = residue_classes.cutoff_free(model, n, residues)
    else:
        classes = residue_classes.truncated(model, n, residues, cutoff)

    found = Covariances(np.zeros(shape, complex), np.zeros(shape))
    k, partners = np.arange(modes + 1), comb.partners(n, modes)
    growing = []
    for each in classes:
        if not rates.any():  # without lane changes there is no noise
            break
        members = slice(each.residue, None, n)
        own_rows, partner_rows = each.readout(k[members]), each.readout(partners[members])
        for lane_mode, rate in enumerate(rates):
            solution = _solved(each, rate, times)
            if solution is None:
                growing.append(each.residue)
                break
            with_partner = np.einsum("...ij,kpj->...kpi", solution, partner_rows.conj())
            cross = np.einsum("ki,...kpi->...kp", own_rows, with_partner)
            of_partner = np.einsum("kpi,...kpi->...kp", partner_rows, with_partner)
            found.cross[..., lane_mode, members, :] = cross
            found.of_partner[..., lane_mode, members, :] = of_partner.real
    if growing:
        raise _unstable(growing, n)
    return found


def _solved(each: ResidueClass, rate: float, times: np.ndarray | None) -> np.ndarray | None:
    """C as ([time,] variable, variable), or None if it grows without bound."""
    drift = each.transport - rate * np.eye(len(each.transport))
    noise = 2 * rate * np.outer(each.forcing, each.forcing).astype(complex)
    if times is not None:
        solution, _ = lyapunov.in_time(drift, noise, times)
    elif np.linalg.eigvals(drift).real.max() < 0:
        solution = scipy.linalg.solve_continuous_lyapunov(drift, -noise)
    else:
        return None
    return solution if np.abs(solution).max() < _OVERFLOWED else None


def _require_enough_mixing(model: Model) -> None:
    if not road.of(model).mixes:
        return
    slowest = linear.mixing_rates(model).min()
    needed = _SLOWEST_MIXING * linear.fastest_damping(model)
    if slowest < needed:
        raise InputError(
            Message(
                "rate is {rate:g|rate}, so low that rounding would swamp the correlations.",
                rate=model.rate,
            ),
            Message(
                "Use at least {enough:.2g|rate}, or leave correlations out.",
                enough=_ROUNDED_UP * model.rate * needed / slowest,
            ),
        )


def _require_memory(
    shape: tuple[int, ...], n: int, cutoff: int | None, times: np.ndarray | None
) -> None:
    matrices = 1 if times is None else times.size
    floats = (
        _FLOATS_AN_ENTRY * np.prod(shape, dtype=float)
        + _FLOATS_A_MATRIX_ENTRY * matrices * residue_classes.variables(n, cutoff) ** 2
        + _FLOATS_A_TOOTH * n
    )
    checks.memory("The cross-mode covariances", floats, "Ask for fewer modes or times.")


def _unstable(residues: list[int], n: int) -> UnstableError:
    listed = ", ".join(map(str, residues[:_RESIDUES_LISTED]))
    if len(residues) > _RESIDUES_LISTED:
        listed += ", ..."
    return UnstableError(
        f"The comb background is unstable: modes k = {listed} (mod {n}) grow without bound.",
        "moments.evolve follows them for a short time; the particle simulator still runs.",
    )
