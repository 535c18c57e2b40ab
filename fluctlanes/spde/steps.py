"""The time step. The linear part is exact, so only the terms left over limit it."""

from __future__ import annotations

import math

import numpy as np

from .. import checks, linear
from ..ensemble import timing
from ..errors import InputError
from . import scheme
from .scheme import Equations


def _spread(equations: Equations) -> tuple[float, float]:
    """The standard deviations that noise gives the density and the speed, in the linear theory."""
    if equations.linear or not equations.edges():
        return 0.0, 0.0
    model, k = equations.model, np.arange(equations.modes + 1)
    mixing = linear.mixing_rates(model)[:, None]
    response = mixing / (mixing + np.abs(linear.damping(model, k)))
    power = 2 * linear.lane_basis.spectrum(model, response).max(0) / model.vehicles
    slowing = 2 * np.pi * np.abs(linear.coefficients(model, k))
    return math.sqrt(power.sum()), math.sqrt(power @ slowing**2)


def explicit_rate(equations: Equations, start: np.ndarray) -> float:
    """How fast the explicitly treated terms typically act, from a start δφ as (lane, k)."""
    k, points = np.arange(equations.modes + 1), scheme.grid_size(equations)
    slowing = 2 * np.pi * linear.coefficients(equations.model, k)
    if equations.linear:
        sizes = np.abs(scheme.background(equations, points)[:2]).max(1)
    else:
        sizes = np.abs(np.fft.irfft([start, slowing * start], points, norm="forward")).max((1, 2))
    density, speed = sizes + 2 * np.array(_spread(equations))
    return float(equations.modes * speed + density * np.abs(k * slowing).max())


def default_step(equations: Equations, rate: float) -> float:
    model = equations.model
    fastest = float(np.abs(scheme.generator(equations)).max())
    if not rate:  # exact at any step, which then only sets how often to sample
        mixing = timing.mixing_time(model) if equations.edges() else 0.0
        dt = mixing / 4 or 1 / (fastest or 1.0)
    else:
        dt = (0.33 if equations.edges() else 0.2) / max(rate, math.sqrt(rate * fastest))
    if equations.comb and rate and equations.edges():
        # Here the explicit terms are not a small correction, so they must follow the mixing.
        dt = min(dt, 0.12 / linear.mixing_rates(model)[-1])
    if speed := _spread(equations)[1]:
        # Now and then a lane's density dips below zero, and the dip deepens until the speeds in
        # it rival the mean slowing. The equations recover, but only if the step resolves that.
        burst = np.clip(model.beta / (2 * math.pi * model.lanes), 3 * speed, 5 * speed)
        dt = min(dt, 0.24 / (equations.modes * burst))
    return float(f"{min(dt, 1e6):.2g}")


def resolve(equations: Equations, start: np.ndarray, dt: float | None) -> float:
    rate = explicit_rate(equations, start)
    if dt is None:
        return default_step(equations, rate)
    dt = checks.positive("dt", dt)
    if dt * rate > 2:
        raise InputError(
            f"dt is {dt:g}, which is unstable: with modes = {equations.modes} it must be well "
            f"below {2 / rate:.2g}. Leave it out to get {default_step(equations, rate):g}."
        )
    return dt
