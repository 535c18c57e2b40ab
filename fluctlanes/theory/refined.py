"""The refined slow-down: an interpolation between the two exact limits, with no fitted constant.

It is for the paper's road and the exponential kernel. In the linear theory, driving damps the
difference between lanes, which takes overtaking. But the true slow-down reaches its fast limit as
soon as vehicles stop overtaking. So the damping is weakened by a factor P for how freely they
overtake, and both ends are tied to the exact limits.

Each lane mode has the scaled rate y = 2πLαλμ/β, and θ = √(y/(1 + y)). The ring is R = 2π/α kernels
long, and e(θ) = 2θ/(exp(Rθ) − 1). Lane J's slow-down is (c/2) Σ_μ U_Jμ² times

    θ + e(θ)                     in the linear theory, and
    ρ √(y/(y + P)) + r e(θ)      here, where

    P = (ρ/r)² x/(exp(x) − 1),       x = √(2Y/m) (Y/(1 + Y))^(5/4),       1/Y = (L/2) Σ_μ 1/y,
    r = slow limit × R/2u,           ρ = fast limit/u − r e(1),           u = (c/2)(1 − 1/L).

For large Y, 1/x is how far neighbours drift apart while a gap relaxes, in units of their spacing.
The form of x, with its power 5/4, was chosen by comparison with the particles; it is not derived.
"""

from __future__ import annotations

import math

import numpy as np

from .. import linear
from ..messages import Message
from ..model import Model, departures, road
from ..model.kernels import shape_of
from . import limits

_LARGEST_EXPONENT = 700  # beyond, exp overflows


def applies(model: Model) -> bool:
    """However the exponential was typed, it is known by its transform."""
    waves = np.geomspace(0.1, 100, 7)
    transform = shape_of(model.kernel).transform(waves)
    return road.of(model).plain and np.allclose(transform, 1 / (1 - 1j * waves), rtol=1e-8, atol=0)


def left_out(model: Model) -> list[str]:
    """Why it is not given for this model, if it is not."""
    if applies(model):
        return []
    return [
        Message(
            "The refined slow-down is left out: it is made for the paper's road and the "
            "exponential kernel, not for {what}.",
            what=f"kernel {model.kernel}" if road.of(model).plain else departures(model),
        )
    ]


def scaled_rates(model: Model) -> np.ndarray:
    """y of each lane mode but the total density: its mixing over the damping of short waves."""
    return linear.lane_basis.rates(model)[1:] / linear.fastest_damping(model)


def lane_slowdown(model: Model) -> np.ndarray:
    if not (road.of(model).mixes and model.beta):  # equal lanes then stay at V*
        return np.zeros(model.lanes)
    y, ring = scaled_rates(model), 2 * math.pi / model.alpha
    half_contact = linear.contact(model) / 2

    def ring_term(theta: np.ndarray | float) -> np.ndarray:
        return 2 * theta / np.expm1(np.minimum(ring * theta, _LARGEST_EXPONENT))

    u = half_contact * (1 - 1 / model.lanes)
    r = limits.slow(model) * ring / (2 * u)
    rho = limits.fast(model) / u - r * ring_term(1.0)

    mean_y = 2 / (model.lanes * (1 / y).sum())
    x = math.sqrt(2 * mean_y / model.m) * (mean_y / (1 + mean_y)) ** 1.25
    overtaking = x * math.exp(-x) / -math.expm1(-x) if x else 1.0  # x/(exp(x) − 1)
    # ρ √(y/(y + P)), multiplied out, since r and the overtaking can both underflow to 0.
    below = r**2 * y + rho**2 * overtaking
    mixed = np.sqrt(np.divide(r**2 * y, below, out=np.ones_like(y), where=below > 0))
    of_modes = rho * mixed + r * ring_term(np.sqrt(y / (1 + y)))
    return half_contact * linear.lane_basis.modes(model).vectors[:, 1:] ** 2 @ of_modes


def cautions(model: Model) -> list[str]:
    """A warning where it may be more than 3% off.

    The borders were drawn round the models that were so far off, among 580 random ones that were
    compared with the particles. They only place the warning. docs/validity.md has the errors, and
    `test_refined.py` checks them on others.
    """
    if not (road.of(model).mixes and model.beta):
        return []
    y, ring, m = scaled_rates(model).min(), 2 * math.pi / model.alpha, model.m
    if ring * math.sqrt(y) < 0.5:  # waves cross the whole ring between changes: the slow limit
        return []
    if m < 0.25:
        finding = "has not been tested below m = 0.25, and may be far off"
    elif y < 0.004 and ring * math.sqrt(y) > 3:
        finding = "can be over 10% off at such slow rates on a long ring"
    elif model.lanes > 2 and m < min(model.lanes / 4, 1.4) and y < 0.6:
        finding = "can be 3% to 15% too high with three or more lanes, at small m and slow rates"
    elif model.lanes == 2 and ring > 80 * min(1, math.sqrt(m)) and m < 4 and 0.004 <= y < 0.35 / m:
        finding = (
            "can be 3% to 6% too low on a long two-lane ring at slow rates, where the linear "
            "theory may be nearer"
        )
    else:
        return []
    return [Message(f"The refined slow-down is an interpolation. It {finding}.", kind="refined")]
