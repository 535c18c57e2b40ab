"""The time step: its default, its limit, and what a step costs."""

from __future__ import annotations

import math

import numpy as np

from .. import checks, linear
from ..errors import InputError
from ..kernels import shape_of
from ..model import Model
from . import neighbours

ORDER = {"split": 2, "euler": 1}
_BIAS = 0.0015  # what the default step aims for, as a share of the slow-down


def stiffness(model: Model) -> float:
    """The fastest rate at which gaps relax: that of short waves, or of one close pair."""
    shape = shape_of(model.kernel)
    s = np.linspace(shape.edges[:-1], shape.edges[1:], 16).ravel()
    step = 0.1 / shape.peak  # a finite difference stays finite at a step or a cusp
    slope = np.abs(shape.value(s + step) - shape.value(s)).max() / step
    return max(linear.fastest_damping(model), linear.contact(model) / model.alpha * float(slope))


def splitting_bias(model: Model, dt: float) -> float:
    """The linear theory's estimate of how much too low `split` puts the slow-down.

    A wave that mixes at rate r and flattens at rate γ comes out low by r γ dt²/3, or by
    γ dt if lanes mix fully within a step.
    """
    mixing, flattening = _rates(model)
    return flattening * dt * min(mixing * dt / 3, 1)


def _rates(model: Model) -> tuple[float, float]:
    """The fastest mixing, and the damping averaged over the waves that carry the slow-down."""
    if not linear.mixing_time(model):
        return 0.0, 0.0
    mixing, fastest = float(linear.mixing_rates(model)[-1]), linear.fastest_damping(model)
    # With m < 1 a close pair relaxes faster than any wave, and sets the pace.
    return mixing, stiffness(model) / (1 + math.sqrt(1 + fastest / mixing))


def default_step(model: Model, method: str) -> float:
    mixing, flattening = _rates(model)
    if not stiffness(model):
        return 1e-3 if method == "euler" else 0.5 / mixing if mixing else 1.0
    if model.kernel == "exponential":
        dt = 0.5 / stiffness(model)
    else:
        dt = min(0.1 / linear.fastest_damping(model), 0.25 / stiffness(model))
    if mixing:
        dt = min(dt, max(math.sqrt(3 * _BIAS / (mixing * flattening)), _BIAS / flattening))
    if method == "euler":
        dt = min(dt, 1e-3)
    return float(f"{min(dt, 1e6):.2g}")


def resolve(model: Model, method: str, dt: float | None) -> tuple[float, list[str]]:
    """The checked step and any warning about it. For `exact` it only sets time scales."""
    default = default_step(model, method)
    if dt is None:
        return default, []
    dt = checks.positive("dt", dt)
    if method == "exact":
        raise InputError(f"dt is {dt:g}, but method 'exact' takes no step. Leave dt out.")
    if dt * stiffness(model) > 2:
        raise InputError(
            f"dt is {dt:g}, which is unstable: gaps relax at rate "
            f"{stiffness(model):.3g}, so it must "
            f"be below {2 / stiffness(model):.3g}. Leave it out to get {default:g}."
        )
    if splitting_bias(model, dt) > 0.02:
        return dt, [
            f"dt = {dt:g} may bias the slow-down by about {splitting_bias(model, dt):.0%}. "
            f"The default is {default:g}; check_step=True measures the bias."
        ]
    return dt, []


def cost(model: Model, method: str) -> float:
    """Nanoseconds a vehicle for one step, roughly. Only schedules depend on it."""
    if model.kernel == "exponential":
        return 20.0 if method == "euler" else 2.5
    in_range = neighbours.reach(model) / (2 * math.pi) * model.vehicles / model.lanes
    return (2 if method == "split" else 1) * (8 + model.lanes + 2 * in_range)
