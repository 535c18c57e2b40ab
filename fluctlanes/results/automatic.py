"""The lags and bins that "auto" stands for, from the model's own scales."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import linear
from ..model import Model, road
from . import lines, scatter, spacing

#: Steps in the life of the longest wave, and of any that outlasts it, which draw a smooth curve.
_STEPS_IN_A_LIFE = 20
#: How far a wave may decay, or turn against another, in a step. Straight lines between the lags
#: then give the height of its peak in S(k, ω) to 0.6²/12, which is 3%.
_CHANGE_IN_A_STEP = 0.6
#: A low peak beside a tall one may change by more for the same error in S, but by at most this.
_MOST_CHANGE_IN_A_STEP = 1.4
#: Radians that a wave may turn on the road in a step: safely under the π at which it would alias.
_TURN_IN_A_STEP = 2.0
#: The shortest wave whose phase is followed, which is the particles' default for `modes`.
_FOLLOWED_MODES = 128
#: Even lags share a simulator's looks, so they are kept up to this many. Each lag costs time and
#: memory in every mode, which sets the limit on uneven ones.
_MOST_EVEN_LAGS = 96
_MOST_LAGS = 256
#: A simulator runs for eight times the longest lag. Waves that outlast the lanes' mixing are
#: followed until lag × vehicles × fastest rate reaches this, about 4e9 vehicle-steps of a run.
_AFFORDABLE = 2e7
#: The longest lag over the first, which a simulator's clock can still tell apart.
_WIDEST_RANGE = 1e9
#: The longest lag that may be given at all.
LONGEST_LAG = 1e15
#: The share of a limit that the lags aim at, since their last step ends a little beyond its aim.
_ROOM_FOR_A_STEP = 0.9

#: Bins in a mean headway, and in a kernel's width, which show the hole ahead of a vehicle.
_BINS_IN_A_LENGTH = 4
#: The most in a mean headway, however nearly equal the headways are.
_MOST_BINS_IN_A_HEADWAY = 32
#: The bins reach this many kernel widths, and this many mean headways. Of vehicles placed at
#: random, exp(−6) = 0.25% have a longer headway.
_KERNEL_WIDTHS = 4
_HEADWAYS = 6
#: The fewest bins that make a histogram, the most that are even, and the most of all.
_FEWEST_DISTANCES = 24
_FEWEST_SPEEDS = 40
_MOST_EVEN_BINS = 128
_MOST_BINS = 512
#: The speeds' bins reach this many standard deviations, outside which a Gaussian has 0.05%.
_DEVIATIONS = 3.5
#: They reach further by this share of what one vehicle at contact takes off a speed.
_CLOSE_BEHIND = 0.5
#: And at least this far, in free speeds, so that vehicles that all have one speed get bins too.
_LEAST_REACH = 1e-6
#: How far a free vehicle's speed may be above its free speed, through rounding.
_ROUNDING = 1e-9
#: Bins for each lane's own peak, where the lanes' speeds differ: about three in a deviation.
_FEWEST_SPEEDS_IN_A_PEAK = 24
#: Just under the free speed, a bin is the slowing of uniform flow divided by this.
_BINS_IN_THE_SLOWING = 50


def lags(model: Model, longest: float = math.inf) -> np.ndarray:
    """Until every wave has all but gone, in steps that follow each wave for as long as it lasts."""
    k = _sampled_modes(model)
    waves = lines.expected(model, k) or _rough_lines(model, k)
    life = lines.LIFETIMES / np.where(waves.weight > 0, waves.decay, np.nan)  # (lane, line, k)

    # The transform takes out the turning of one line, so the others' must be followed against it.
    beat = waves.frequency - waves.main_frequency()[:, None]
    beat = np.where(k <= default_modes(model), beat, 0)
    low_peak = np.maximum(waves.heights(), (_CHANGE_IN_A_STEP / _MOST_CHANGE_IN_A_STEP) ** 2)
    changing = _while_alive(
        life, _CHANGE_IN_A_STEP / np.sqrt(low_peak), np.hypot(waves.decay, beat)
    )
    turning = _while_alive(life, _TURN_IN_A_STEP, np.abs(waves.frequency) * _followed(model, k))
    first_step = min(changing.step.min(), turning.step.min(initial=math.inf))

    longest = min(longest, LONGEST_LAG, _WIDEST_RANGE * first_step)
    span = min(_span(model, np.nanmax(life)), _ROOM_FOR_A_STEP * longest)
    lives = np.array([min(_first_life(model), span), span])
    essential = spacing.together(
        changing,
        spacing.needs(0, lives, lives / _STEPS_IN_A_LIFE),
        spacing.needs(0, 0, first_step),  # from which the transform counts the later turns
    )
    # Following every turn makes the plainest picture, but a wave may turn thousands of times.
    everything = spacing.together(essential, turning)
    affordable_in_full = spacing.uneven_points(0, span, everything, _MOST_LAGS) is not None
    wanted = everything if affordable_in_full else essential
    found = spacing.points(0, span, wanted, _MOST_EVEN_LAGS, _MOST_LAGS)
    return found[found <= longest]


def _first_life(model: Model) -> float:
    """How long the longest wave of the difference between lanes lasts."""
    return lines.LIFETIMES / (_mixing_rate(model) + abs(float(linear.damping(model, 1))) or 1.0)


def _span(model: Model, longest_life: float) -> float:
    """Differences between lanes are followed to their end, and slower waves if affordable."""
    fastest_rate = _mixing_rate(model) + linear.fastest_damping(model) or 1.0
    affordable = _AFFORDABLE / (model.vehicles * fastest_rate)
    mixed = lines.LIFETIMES * linear.mixing_time(model)
    return max(_first_life(model), mixed, min(longest_life, affordable))


def default_modes(model: Model) -> int:
    """n/2, the shortest wave that a lane of n vehicles can carry."""
    return max(1, model.vehicles // (2 * model.lanes))


def _sampled_modes(model: Model) -> np.ndarray:
    """Every long wave, and short ones out to where the damping has reached its limit."""
    carried = default_modes(model)
    shortest = max(carried, 10 * linear.peak(model) / model.alpha, 16)
    k = np.r_[np.arange(16), np.geomspace(16, shortest, 32), carried, min(carried, _FOLLOWED_MODES)]
    return np.unique(k.round())


def _followed(model: Model, k: np.ndarray) -> np.ndarray:
    return k <= min(default_modes(model), _FOLLOWED_MODES)


def _rough_lines(model: Model, k: np.ndarray) -> lines.Lines:
    """Where the theory has none: a wave in each state, that decays or grows as on a plain road."""
    rate = _mixing_rate(model) + np.abs(linear.damping(model, k))
    slowing = (model.beta / (2 * math.pi) + linear.coefficients(model, k).real) / model.lanes
    free = np.unique(road.of(model).free_speed)[:, None] + linear.self_speed(model)
    frequency = k * (free - slowing)
    decay = np.broadcast_to(np.maximum(rate, rate[1] or 1.0), frequency.shape)
    return lines.Lines(decay, frequency, np.eye(len(free))[..., None] * np.ones(k.size))


def _while_alive(life: np.ndarray, change: ArrayLike, rate: np.ndarray) -> spacing.Needs:
    """Steps in which each line, changing at its rate, changes by this much."""
    life, change, rate = np.broadcast_arrays(life, change, rate)
    counts = np.isfinite(life) & (rate > 0)
    return spacing.needs(0, life[counts], change[counts] / rate[counts])


def _mixing_rate(model: Model) -> float:
    return 1 / (linear.mixing_time(model) or math.inf)


def distances(model: Model) -> np.ndarray:
    """Fine enough for the hole ahead of a vehicle, and out to the emptiest lane's long headways."""
    ring, width = 2 * math.pi, model.alpha / linear.peak(model)
    headways = ring / np.maximum(model.vehicles * scatter.presence(model), 1)  # each lane's mean
    span = min(max(_KERNEL_WIDTHS * width, _HEADWAYS * headways.max()), ring)
    wanted = spacing.together(
        spacing.needs(0, span, span / _FEWEST_DISTANCES),
        spacing.needs(0, _KERNEL_WIDTHS * width, width / _BINS_IN_A_LENGTH),
        spacing.needs(0, 2 * headways, headways / _bins_in_a_headway(model)),
    )
    edges = spacing.points(0, span, wanted, _MOST_EVEN_BINS, _MOST_BINS)
    if edges[-1] > ring:  # the last bin ends at the longest headway that there can be
        edges = np.append(edges[:-1], ring)
    return edges


def _bins_in_a_headway(model: Model) -> float:
    """More where the headways are nearly equal, because driving evens them out between changes."""
    stirring = 2 * float(linear.fluxes(model).sum())  # a change disturbs two headways
    evening = linear.fastest_damping(model) / 2  # the mean over the waves that a lane can carry
    if not stirring:
        return _MOST_BINS_IN_A_HEADWAY
    # The share of headways that are disturbed is about the width of their peak, which gets 2 bins.
    disturbed = stirring / (stirring + evening)
    return float(np.clip(2 / disturbed, _BINS_IN_A_LENGTH, _MOST_BINS_IN_A_HEADWAY))


def _deviations(model: Model) -> np.ndarray:
    """Of each state's speed. Unstable flow has no theory, and may scatter as if at random."""
    if linear.has_theory(model):
        return linear.speed_scatter(model)
    return scatter.random_deviations(model)


def speeds(model: Model) -> np.ndarray:
    """Round the speed of every state, as far as its vehicles scatter."""
    free, uniform = road.of(model).free_speed, road.uniform_flow(model).speeds
    # The mean lies between that of evenly spaced vehicles and that of vehicles placed at random.
    evenly = scatter.evenly_spaced_speeds(model)
    disordered = np.minimum(uniform + linear.self_speed(model), evenly)
    # The theory's Gaussian misses the few who have just come up close behind another.
    contact = linear.contact(model) * linear.peak(model)
    reach = _DEVIATIONS * _deviations(model) + _CLOSE_BEHIND * contact
    reach = np.maximum(reach, _LEAST_REACH)
    lows = disordered - reach
    highs = np.minimum(evenly + reach, free + _ROUNDING)
    low, high = lows.min(), highs.max()
    wanted = spacing.together(
        spacing.needs(low, high, (high - low) / _FEWEST_SPEEDS),
        spacing.needs(lows, highs, (highs - lows) / _FEWEST_SPEEDS_IN_A_PEAK),
    )
    # With a kernel under half a spacing wide, most vehicles are hardly slowed at all.
    slowing = (free - uniform).max()
    if model.m / linear.peak(model) < 0.5 and slowing > _LEAST_REACH:
        nearly_free = spacing.needs(free, free, slowing / _BINS_IN_THE_SLOWING)
        wanted = spacing.together(wanted, nearly_free)
    return spacing.points(low, high, wanted, _MOST_EVEN_BINS, _MOST_BINS)
