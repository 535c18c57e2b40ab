"""Bounds on the two biases that a simulation's error bar leaves out: its step's, and its start's.

Each is a share of the part of the slow-down that fluctuations cause. `sizing` keeps both below the
error bar. `test_bias.py` measures them again.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .. import linear
from ..model import Model
from ..model import road as roads
from ..model.kernels import shape_of
from .continuation import LINEAR_THEORY, Start

#: From a step, and the factor by which the control variate cut the error, to the bound on the bias.
StepBias = Callable[[float, float], float]

# The control cancels the bias as far as the linear theory is good, which its gain shows. On 60
# random models the particles kept at most 0.75 of their bias, and at most 3/√gain of it.
_LEFT_BY_CONTROL = 0.75
_LEFT_AT_UNIT_GAIN = 3.0
# Vehicles chatter about a step in the kernel. That gave up to 0.3% at the default dt.
_CHATTER = 0.003
# The largest bias of the SDE at its default step, on 45 random models, without the control's help.
# Scaled as dt², these held on 68 more at the longest stable step, which is up to 4 times as long.
_SDE_ON_PAPERS_ROAD = 0.0008
_SDE_ON_OTHER_ROADS = 0.0015
_SDE_WITHOUT_CONTROL = 0.002
# Those were reached once this much mixing happens in a step. With less, the bias is in proportion.
_SDE_FULL_MIXING = 0.03
# Where many vehicles are astride, the SDE has a bias of first order too. It was at most this
# times (share astride)² × (changes begun in a step), for shares from 0.15 to 0.92.
_SDE_ASTRIDE = 0.04
# What the total density's long waves reach through nonlinear terms, in units of the spectrum of
# vehicles placed at random, was at most 0.3/(1 + 2y)/√m. Here y is the ratio of mixing to damping,
# from 0.003 to 30, and m was from 0.5 to 4, on two and four lanes.
_LONG_WAVE_SPECTRUM = 0.3


def splitting(model: Model, dt: float) -> float:
    """The linear theory's estimate of the bias from taking turns to drive and to change lane.

    A wave that mixes at rate r and is damped at rate γ comes out low by r γ dt²/3, or by γ dt if
    the lanes mix fully within a step. A free speed that switches at rate r is held for a whole
    step, which scatters the vehicles too much, by (r dt)²/12.
    """
    mixed = linear.fastest_mixing(model) * dt
    of_waves = linear.typical_damping(model) * dt * min(mixed / 3, 1)
    return of_waves + (linear.speed_switching(model) * dt) ** 2 / 12


def _left_by_control(model: Model, gain: float) -> float:
    if gain <= 1:
        return 1.0
    if not roads.of(model).plain:  # most of the gain there is on the lanes' shares, and no guide
        return _LEFT_BY_CONTROL
    return min(_LEFT_BY_CONTROL, _LEFT_AT_UNIT_GAIN / math.sqrt(gain))


def of_particles(model: Model, method: str, default: float) -> StepBias:
    """The bound for the particles, whose default step is `default`."""

    def bound(dt: float, gain: float) -> float:
        if method == "exact":
            return 0.0
        bias = splitting(model, dt)
        if method == "euler":  # which follows a damped wave only to first order
            bias += linear.typical_damping(model) * dt
        chatter = _CHATTER * dt / default if shape_of(model.kernel).steps.size else 0.0
        return bias * _left_by_control(model, gain) + chatter

    return bound


def of_sde(model: Model, default: float) -> StepBias:
    """The bound for the nonlinear SDE, whose default step is `default`."""
    road, flow = roads.of(model), roads.uniform_flow(model)
    astride = float(flow.shares[road.in_transit].sum())
    fastest_start = float(road.rates[road.in_transit[road.target]].max(initial=0))
    mixing_share = min(linear.fastest_mixing(model) * default / _SDE_FULL_MIXING, 1)

    def bound(dt: float, gain: float) -> float:
        at_default = _SDE_ON_PAPERS_ROAD if road.plain else _SDE_ON_OTHER_ROADS
        at_default = (
            at_default * _left_by_control(model, gain) if gain > 1 else _SDE_WITHOUT_CONTROL
        )
        second_order = at_default * mixing_share * (dt / default) ** 2
        return second_order + _SDE_ASTRIDE * astride**2 * fastest_start * dt

    return bound


def of_exact_steps(dt: float, gain: float) -> float:
    """The bound for a scheme that is exact at any step."""
    return 0.0


def _mean_left(rate: np.ndarray | float, burn_in: float, duration: float) -> np.ndarray:
    """The mean of exp(−rate × t) over the measured time."""
    return np.exp(-rate * burn_in) * -np.expm1(-rate * duration) / (rate * duration)


def of_lanes_start(memory: float, burn_in: float, duration: float) -> float:
    """The bias while the differences between lanes, which last for `memory`, build up."""
    return float(_mean_left(2 / memory, burn_in, duration))


def of_long_waves_start(model: Model, start: Start, burn_in: float, duration: float) -> float:
    """The bias, as a velocity, while the total density's long waves build up or die down.

    Each wave k adds K_0 σ/NL to the slow-down, where σ is its spectrum in units of that of vehicles
    placed at random. It relaxes at k² times the rate of the longest, so on a long ring this bias
    falls only like 1/√time.
    """
    longest = linear.longest_wave_time(model)
    if not longest:
        return 0.0
    # Waves shorter than the kernel count for little, and those beyond the last have long relaxed.
    last = min(1 / model.alpha, math.sqrt(20 * longest / (burn_in + duration / 100)), 1e5)
    k = np.arange(1, last + 2)
    waves_left = 2 * _mean_left(2 * k**2 / longest, burn_in, duration).sum()  # k and −k
    spectrum = _spectrum_to_go(model, start)
    return float(model.beta / (2 * np.pi * model.vehicles * model.lanes) * spectrum * waves_left)


def _spectrum_to_go(model: Model, start: Start) -> float:
    """How far σ is from its stationary value: the linear theory's, and what nonlinear terms add."""
    road = roads.of(model)
    if not (start.smooth or start.kind == LINEAR_THEORY):
        return 1.0
    if not road.mixes:
        return 0.0
    mixing_over_damping = 1 / (linear.mixing_time(model) * linear.fastest_damping(model))
    spectrum = _LONG_WAVE_SPECTRUM / (1 + 2 * mixing_over_damping) / math.sqrt(max(model.m, 1))
    if start.smooth and not road.plain and linear.has_theory(model):  # each class has its own total
        covariance = linear.covariance(model, 1)[0].real
        spectrum += 4 * np.pi**2 * np.trace(road.conserved @ covariance @ road.conserved.T)
    return min(spectrum, 1.0)
