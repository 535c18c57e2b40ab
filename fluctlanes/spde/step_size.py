"""The time step. The linear part is exact, so only the terms left over limit it."""

from __future__ import annotations

import functools
import math

import numpy as np

from .. import checks, linear
from ..ensemble.timing import Schedule
from ..errors import InputError
from ..messages import Message
from ..model import road
from . import layout, scheme
from .equations import Equations, fragility

_PROBED = 512  # modes from which the scales are estimated


@functools.lru_cache(maxsize=16)
def _spread(equations: Equations) -> tuple[float, float]:
    """The standard deviations that noise gives a density and a speed, in the linear theory."""
    if equations.linear or not equations.noisy:
        return 0.0, 0.0
    model, described = equations.model, road.of(equations.model)
    parts = layout.of(equations, equations.transform_size())
    k = np.unique(np.geomspace(1, equations.modes + 1, _PROBED).round().astype(int)) - 1
    with np.errstate(all="ignore"):
        (blocks,) = scheme.covariance(
            parts._replace(drift=parts.drift[k]), 10 * linear.mixing_time(model)
        )

    def deviation(rows: np.ndarray, factor: np.ndarray) -> float:
        split = (rows @ parts.basis).reshape(len(rows), blocks.shape[1], -1)
        power = np.einsum("abi,kbij,abj->ak", split, blocks.real, split)
        # Modes that grow do not get far beyond those of vehicles placed at random.
        most = rows**2 @ road.uniform_flow(model).shares / model.vehicles
        power = np.fmin(power, most[:, None]).max(0) * factor
        return math.sqrt(2 * np.interp(np.arange(equations.modes + 1), k, power).sum())

    return (
        deviation(np.eye(described.states), np.ones(k.size)),
        deviation(described.slowing, np.abs(linear.coefficients(model, k)) ** 2),
    )


def explicit_rate(equations: Equations, state: np.ndarray) -> float:
    """How fast the explicitly treated terms typically act, about this d as (state, k)."""
    model, k = equations.model, np.arange(equations.modes + 1)
    described, kernel = road.of(model), linear.coefficients(model, k)
    if equations.linear:
        state = np.tile(equations.teeth(), (described.states, 1))
    fields = [state, kernel * (described.slowing @ state)]
    sizes = np.abs(np.fft.irfft(fields, equations.grid_size(), norm="forward")).max((1, 2))
    density, speed = sizes + 2 * np.array(_spread(equations))
    # An informed move's rate departs from its linear part as the differences of speed grow.
    sensing = np.abs(described.sensing).max(1, initial=0)
    swing = np.minimum(sensing * speed, 1)
    feedback = sensing * np.abs(kernel).max() * (density + swing / model.lanes)
    moving = 2 * (described.rates * (swing + feedback)).max(initial=0)
    return float(equations.modes * speed + density * np.abs(k * kernel).max() + moving)


@functools.lru_cache(maxsize=16)
def _fastest(equations: Equations) -> float:
    """The linear part's fastest rate, but for that of arrivals, which few vehicles await."""
    model = equations.model
    k = np.unique(np.linspace(0, equations.modes, _PROBED).round())
    drift = linear.drift(model, k, equations.frame_speed())[:, : model.lanes, : model.lanes]
    if road.of(model).plain:
        return float(np.abs(drift[:, 0].sum(-1)[:, None] - linear.lane_basis.rates(model)).max())
    return float(np.abs(drift).sum(-1).max())


def _wavering(equations: Equations) -> float:
    """How fast the noise adds to the variance of an informed move's z."""
    model, sensing = equations.model, road.of(equations.model).sensing
    kernel = np.abs(linear.coefficients(model, np.arange(equations.modes + 1))) ** 2
    felt = (sensing @ linear.noise(model) * sensing).sum(1).max(initial=0)
    return float(8 * np.pi**2 / model.vehicles * felt * kernel.sum())


def is_long(equations: Equations, dt: float) -> bool:
    """Whether a wave can forget much in one step, so that the deviates' shape would show."""
    return equations.linear or dt * _fastest(equations) > 0.5


def default_step(equations: Equations, rate: float) -> float:
    model, fastest = equations.model, _fastest(equations)
    if not rate:  # exact at any step, which then only sets how often to sample
        dt = linear.mixing_time(model) if equations.noisy else 1 / (fastest or 1.0)
    else:
        dt = (0.33 if equations.noisy else 0.2) / max(rate, math.sqrt(rate * fastest))
    if equations.comb and rate and equations.noisy:
        # Here the explicit terms are not a small correction, so they must follow the mixing.
        dt = min(dt, 0.12 / linear.mixing_rates(model)[-1])
    if speed := _spread(equations)[1]:
        # Now and then a lane's density dips below zero, and the dip deepens until the speeds in
        # it rival the mean slowing. The equations recover, but only if the step resolves that.
        burst = np.clip(model.beta / (2 * math.pi * model.lanes), 3 * speed, 5 * speed)
        dt = min(dt, 0.24 / (equations.modes * burst * (1 + fragility(model) / 2)))
    return float(f"{min(dt, 1e6):.2g}")


def resolve(equations: Equations, start: np.ndarray, dt: float | None) -> float:
    """The checked step; by default, the longest that is surely stable and good to about 0.1%."""
    rate = explicit_rate(equations, start)
    default = safe = default_step(equations, rate)
    if equations.noisy and not equations.linear:
        # Fast lane changes leave the control so little noise that a far smaller bias would show.
        accurate = 0.15 / (max(_fastest(equations), _wavering(equations)) or 1e-300)
        # A kernel shorter than the spacing makes the nonlinear terms, and so their error, larger.
        reach = min(1.0, equations.model.m / linear.peak(equations.model))
        default = float(f"{max(min(accurate, safe) * math.sqrt(reach), safe / 4):.2g}")
    dt = default if dt is None else checks.positive("dt", dt)
    if dt * rate > 2:
        raise InputError(
            Message(
                "dt is {dt:g|dt}, which is unstable: with modes = {modes} it must be well below "
                "{limit:.2g|dt}.",
                dt=dt,
                modes=equations.modes,
                limit=2 / rate,
            ),
            Message("Leave it out to get {default:g|dt} or less.", default=default),
        )
    return dt


def following(equations: Equations, duration: float) -> float:
    """How often to sample a run that is not stationary, for its time average to be right.

    The trapezium rule then errs by at most this share of whatever relaxes meanwhile, however fast.
    """
    share = 2e-3 if equations.noisy else 1e-4
    return max(
        math.sqrt(6 * share * duration / (_fastest(equations) or 1e-300)), 2 * share * duration
    )


def stride(
    equations: Equations, schedule: Schedule, stationary: bool, control: bool, blocks: int
) -> int:
    """Steps between samples: a fraction of the mixing time, and one in every block."""
    if not equations.noisy:
        return 1
    interval = min(0.3 * linear.mixing_time(equations.model), schedule.duration / blocks)
    if not stationary:
        interval = min(interval, following(equations, schedule.duration))
    steps = max(1, min(round(interval / schedule.dt), 16))
    if control:  # a sample costs about a step, and what noise the control leaves is slow
        steps = min(max(round(1.5 * steps), 8), round(schedule.duration / schedule.dt) // blocks)
    return max(steps, 1)


def fit(schedule: Schedule) -> Schedule:
    """Shorten dt to divide `save_every`, or else `duration`."""
    unit = schedule.save_every or schedule.duration
    return schedule._replace(dt=unit / math.ceil(unit / schedule.dt * (1 - 1e-12)))
