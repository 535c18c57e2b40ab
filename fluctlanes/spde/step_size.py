"""The longest time step that suits the equations, and how often a run is sampled.

The linear part is exact, so only the *explicit* terms, those left over, limit the step. The default
is the least of some limits that keep it stable, and of one that keeps its bias near 0.1% of the
slow-down. `ensemble.sizing` shortens it further if the run's error bar would show that.

The constants are judgements, and no theory. Of 150 random built-in models, the limit for the bias
set the step in a half, that for a dip in a third, and that for the explicit rate in a fifth. Eight
models with m from 0.5 to 4 all ran at the `stable` step; one diverged at twice that, and three at
four times. `test_default_sde_step_is_stable_and_its_bias_small` fails for steps that are too long.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .. import checks, linear
from ..ensemble import statistics
from ..ensemble.timing import Schedule
from ..errors import InputError
from ..messages import Message
from ..model import road as roads
from . import cutoff, noise_levels
from .equations import Equations, has_vehicles
from .plan import steps_to_cover

# dt × the explicit terms' rate:
_UNSTABLE = 2  # beyond this, they overshoot ever further
_WITH_NOISE = 0.33
# Without noise the path itself must be right. This left errors of 1e-5 of the density's range for
# three large waves; `test_the_step_follows_waves_that_grow` has a harder case.
_WITHOUT_NOISE = 0.2
# dt × the fastest mixing rate, on the comb, whose explicit terms are no small correction. With 20
# vehicles, `check_step` put the spectrum's bias at 0.06% with this limit, and 0.14% without.
_ON_COMB = 0.12
# dt × M × the speed in a deep dip, which is how far the shortest wave turns in a step there. At
# full risk of divergence the step is shorter by a further factor.
_IN_A_DIP = 0.24
_SHORTER_AT_FULL_RISK = 1.5
_LEAST_DIP, _MOST_DIP = 3, 5  # bounds on that speed, in standard deviations of the speed
# dt × the fastest linear rate, for the bias; but that shortens the step by at most this factor
_FOR_BIAS = 0.15
_MOST_SHORTER_FOR_BIAS = 4
_LONGEST = 1e6  # where nothing happens at all
# dt × the fastest linear rate, beyond which one step's noise is most of a wave
_LONG_STEP = 0.5

_TYPICAL_DEVIATIONS = 2  # a fluctuation of so many standard deviations is somewhere on most rings

# The trapezium rule's error in a transient, as a share of what relaxes. Noise hides a larger one.
_TRAPEZIUM_ERROR_WITH_NOISE, _TRAPEZIUM_ERROR = 2e-3, 1e-4
# Samples are this many mixing times apart, so that more of them would add little. They cost a small
# part of a step, so it gains nothing to put them more than 16 steps apart.
_SAMPLES_APART = 0.3
_LONGEST_STRIDE = 16
# With the control, a sample costs about a step, and the noise that it leaves is slow. So the stride
# is this many times as long, and at least 8. `python -m benchmarks precision` measures the outcome.
_LONGER_WITH_CONTROL = 1.5
_SHORTEST_WITH_CONTROL = 8


class Deviations(NamedTuple):
    """The standard deviations that noise gives, at a point, to the state that varies most."""

    density: float  # on the scale of d
    speed: float


@functools.lru_cache(maxsize=16)
def _deviations(equations: Equations) -> Deviations:
    if equations.linear or not equations.noisy:
        return Deviations(0.0, 0.0)
    road, levels = roads.of(equations.model), noise_levels.of(equations)
    of_density = levels.power(np.eye(road.states)).max(1)
    gains = np.abs(linear.coefficients(equations.model, levels.k)) ** 2
    of_speed = gains * levels.power(road.slowing[road.occupied]).max(1)
    return Deviations(levels.deviation(of_density)[-1], levels.deviation(of_speed)[-1])


def largest(ds: Iterable[np.ndarray]) -> np.ndarray:
    """Of several d, the one whose waves add up to the most."""
    return max(ds, key=lambda d: np.abs(d).sum())


def explicit_rate(equations: Equations, d: np.ndarray) -> float:
    """How fast the explicit terms typically act, about this d as (state, k)."""
    model, road, k = equations.model, roads.of(equations.model), np.arange(equations.modes + 1)
    kernel, deviations = linear.coefficients(model, k), _deviations(equations)
    if equations.linear:  # its explicit terms are products with the background, if any
        d = np.tile(equations.teeth(), (road.states, 1))

    def highest(modes: np.ndarray, deviation: float) -> float:
        on_grid = np.fft.irfft(modes, equations.grid_size(), norm="forward")
        return np.abs(on_grid).max() + _TYPICAL_DEVIATIONS * deviation

    density = highest(d, deviations.density)
    present = has_vehicles(model)
    speed = highest(kernel * (road.slowing[present] @ d), deviations.speed)
    # The excess speed carries the shortest wave along, and the excess density damps it.
    damping = density * road.size[present].max() * np.abs(k * kernel).max()
    of_transport = equations.modes * speed + damping

    # An informed move's rate departs from its linear part as z moves, until g saturates. It also
    # answers a change of density more or less strongly than in uniform flow.
    sensing = np.abs(road.sensing[:, present]).max(1)
    change_of_g = np.minimum(sensing * speed, 1)
    feedback = sensing * np.abs(kernel).max() * (density + change_of_g / model.lanes)
    of_each_move = (road.rates * (change_of_g + feedback))[present[road.source]]
    of_moves = 2 * of_each_move.max(initial=0)  # a move and its reverse
    return float(of_transport + of_moves)


@functools.lru_cache(maxsize=16)
def _fastest_linear_rate(equations: Equations) -> float:
    """A bound on it. It leaves out states in transit, which are brief but hold few vehicles."""
    model, road = equations.model, roads.of(equations.model)
    k = np.unique(np.linspace(0, equations.modes, noise_levels.SAMPLED_MODES).round())
    lasting = has_vehicles(model) & ~road.in_transit
    drift = linear.drift(model, k, equations.frame_speed())[:, lasting][:, :, lasting]
    if road.plain:  # the eigenvalues themselves: the total density's, less each lane mode's mixing
        of_total = drift[:, 0].sum(-1)
        return float(np.abs(of_total[:, None] - linear.lane_basis.rates(model)).max())
    return float(np.abs(drift).sum(-1).max())


def _diffusion_of_z(equations: Equations) -> float:
    """How fast the noise adds to the variance of z, for the informed move that feels it most."""
    model, road = equations.model, roads.of(equations.model)
    sensing = road.sensing[(road.rates > 0) & road.occupied[road.source]]
    of_each_mode = (sensing @ linear.noise(model) * sensing).sum(1).max(initial=0)
    gains = np.abs(linear.coefficients(model, np.arange(equations.modes + 1))) ** 2
    return float(4 * np.pi**2 / model.vehicles * of_each_mode * 2 * gains.sum())  # k and −k


def stable(equations: Equations, rate: float) -> float:
    """The longest step that is surely stable, if the explicit terms act at this rate."""
    model, fastest = equations.model, _fastest_linear_rate(equations)
    limits = [_LONGEST]
    if not rate:  # any step is exact, and it only sets how often to sample
        limits.append(linear.mixing_time(model) if equations.noisy else 1 / (fastest or 1.0))
    else:
        # If the linear part is the faster, the terms change at its rate, so a step's error goes as
        # the product of the two.
        effective = math.sqrt(rate * max(rate, fastest))
        limits.append((_WITH_NOISE if equations.noisy else _WITHOUT_NOISE) / effective)
        if equations.comb and equations.noisy:
            limits.append(_ON_COMB / linear.fastest_mixing(model))

    if deviation := _deviations(equations).speed:
        # Now and then a density dips below zero, and the dip deepens until the speeds in it rival
        # the mean slowing. The equations recover, but only if the step resolves that.
        least, most = _LEAST_DIP * deviation, _MOST_DIP * deviation
        speed = min(max(model.beta / (2 * math.pi * model.lanes), least), most)
        caution = 1 + (_SHORTER_AT_FULL_RISK - 1) * cutoff.risk_of_divergence(model)
        limits.append(_IN_A_DIP / (equations.modes * speed * caution))
    return float(f"{min(limits):.2g}")


def default(equations: Equations, d: np.ndarray) -> float:
    """For a run that starts at this d."""
    longest = stable(equations, explicit_rate(equations, d))
    if equations.linear or not equations.noisy:
        return longest
    # Fast moves leave the control so little noise that a far smaller bias would show.
    fastest = max(_fastest_linear_rate(equations), _diffusion_of_z(equations))
    accurate = min(_FOR_BIAS / fastest, longest) if fastest else longest
    # A kernel shorter than the spacing makes the nonlinear terms, and so their error, larger.
    accurate *= math.sqrt(min(1.0, cutoff.reach(equations.model)))
    return float(f"{max(accurate, longest / _MOST_SHORTER_FOR_BIAS):.2g}")


def checked(equations: Equations, d: np.ndarray, dt: float) -> float:
    dt, rate = checks.positive("dt", dt), explicit_rate(equations, d)
    if dt * rate > _UNSTABLE:
        raise InputError(
            Message(
                "dt is {dt:g|dt}, which is unstable: with modes = {modes} it must be well below "
                "{limit:.2g|dt}.",
                dt=dt,
                modes=equations.modes,
                limit=_UNSTABLE / rate,
            ),
            Message("Leave it out to get {default:g|dt} or less.", default=default(equations, d)),
        )
    return dt


def dividing(schedule: Schedule) -> Schedule:
    """With dt shortened to divide `save_every`, or else `duration`."""
    whole = schedule.save_every or schedule.duration
    return schedule._replace(dt=whole / steps_to_cover(whole, schedule.dt))


def needs_normal_deviates(equations: Equations, dt: float) -> bool:
    """Whether a wave can forget much in one step, so that the deviates' shape would show."""
    return equations.linear or dt * _fastest_linear_rate(equations) > _LONG_STEP


def for_a_transient(equations: Equations, duration: float) -> float:
    """How often to sample a run that is not stationary, for its time average to be right.

    With samples h apart, the trapezium rule's error in the mean of exp(−rate × t) is below
    rate h²/12T, and below h/2T however fast that is. The first gets a margin of two.
    """
    error = _TRAPEZIUM_ERROR_WITH_NOISE if equations.noisy else _TRAPEZIUM_ERROR
    fastest = _fastest_linear_rate(equations)
    if not fastest:
        return math.inf
    return max(math.sqrt(6 * error * duration / fastest), 2 * error * duration)


def stride(
    equations: Equations, schedule: Schedule, replicas: int, stationary: bool, control: bool
) -> int:
    """Steps between the samples of time averages. Every block gets one."""
    if not equations.noisy:
        return 1
    blocks = statistics.blocks_per_replica(replicas)
    interval = min(_SAMPLES_APART * linear.mixing_time(equations.model), schedule.duration / blocks)
    if not stationary:
        interval = min(interval, for_a_transient(equations, schedule.duration))
    steps = max(1, min(round(interval / schedule.dt), _LONGEST_STRIDE))
    if control:
        wanted = max(round(_LONGER_WITH_CONTROL * steps), _SHORTEST_WITH_CONTROL)
        steps = min(wanted, round(schedule.duration / schedule.dt) // blocks)
    return max(steps, 1)
