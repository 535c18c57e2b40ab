"""A run's schedule, and the lengths that follow from the model's own time scales."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .. import checks, linear
from ..errors import InputError
from ..messages import Message
from ..model import Model
from ..model import road as roads
from . import cost, statistics

#: How many times its memory a run must measure, over all replicas, for a sound error bar. With 16
#: in each batch, neighbouring batches are nearly independent; `test_calibration.py` tests this run.
SUFFICIENT = 16 * statistics.BATCHES

#: Burn-ins, in units of the memory. A variance relaxes twice as fast as its wave, so a smooth start
#: is then forgotten to e⁻¹². Any other start may be far from stationary, and gets longer.
SMOOTH_BURN_IN = 6
_ROUGH_BURN_IN = 8
# The same, in units of the time that the total density's longest wave takes. It holds a few per
# cent of the slow-down at most, and a smooth start only lacks it.
_SMOOTH_WAVE_TIMES = 2.5
_ROUGH_WAVE_TIMES = 5
# On a long ring that would take ages. This many damping times leave only the waves that are over
# 400 kernels long, and `sizing` waits longer if the error bar would show them.
_DAMPING_TIMES = 2000

# A default run measures for this many memories in each replica, unless that costs more than this.
_USUAL_MEMORIES = 1000
_USUAL_COST = 2 * cost.SECOND
_MARGIN = 1.25  # above SUFFICIENT, for a default run that is cut down to save time
_FEWEST_MEMORIES = 10  # in each replica, or the burn-in would be most of the cost
_STEPS_WITHOUT_NOISE = 100
_SPANS_PER_LAG = 8  # a default run is this many times as long as its longest lag

ROUNDING = 1e-9  # the relative difference below which two times count as equal


class Schedule(NamedTuple):
    dt: float
    burn_in: float
    duration: float
    save_every: float | None

    def saves(self) -> int:
        """How many frames are saved, the first at the end of the burn-in."""
        if self.save_every is None:
            return 0
        return int(self.duration / self.save_every + ROUNDING) + 1

    def times(self, frames: int) -> np.ndarray:
        """The first frames' times as one would type them: 0.3, not 3 × 0.1."""
        every = self.save_every or 0.0
        for exact in (Fraction(f"{every:.12g}"), Fraction(every).limit_denominator(10**6)):
            if math.isclose(exact, every, rel_tol=4e-16):
                return np.array([i * exact.numerator / exact.denominator for i in range(frames)])
        return every * np.arange(frames)


def memory(model: Model, dt: float = 0.0) -> float:
    """How long a run remembers: the model's mixing time, or a step; 0 if there is no noise."""
    return max(linear.mixing_time(model), dt) if roads.of(model).mixes else 0.0


def is_sufficient(measured: float, memory: float) -> bool:
    """Whether this time, over all replicas, is long enough for a sound error bar."""
    return measured >= SUFFICIENT * memory * (1 - ROUNDING)


def has_unlike_vehicles_without_moves(model: Model) -> bool:
    """Whether there is no noise, and yet an even start is not steady, since states share a lane."""
    road = roads.of(model)
    return not road.mixes and (road.weights[road.occupied] > 0).sum(0).max() > 1


def default_burn_in(
    model: Model, dt: float, smooth: bool, linearised: bool | None = False
) -> float:
    """Long enough for the lanes to mix, and for the total density's waves to settle.

    From a `smooth` start those waves only have to build up. In `linearised` equations they get no
    noise at all on the paper's road.
    """
    lanes = memory(model, dt)
    undriven = smooth and linearised and roads.of(model).plain
    wave = 0.0 if undriven else linear.longest_wave_time(model)
    if not smooth or has_unlike_vehicles_without_moves(model):
        return round_up(max(_ROUGH_BURN_IN * lanes, _ROUGH_WAVE_TIMES * wave))
    if not lanes:
        return 0.0
    on_a_long_ring = _DAMPING_TIMES / (linear.fastest_damping(model) + 1 / lanes)
    return round_up(max(SMOOTH_BURN_IN * lanes, min(_SMOOTH_WAVE_TIMES * wave, on_a_long_ring)))


def default_duration(
    model: Model, dt: float, replicas: int, step_cost: float, longest_lag: float
) -> float:
    """Long enough for sound error bars, and longer while that is cheap."""
    for_lags = round_up(_SPANS_PER_LAG * longest_lag)
    remembered = memory(model, dt)
    if not remembered:
        unsteady = has_unlike_vehicles_without_moves(model)
        for_waves = round_up(_FEWEST_MEMORIES * linear.longest_wave_time(model)) if unsteady else 0
        return max(_STEPS_WITHOUT_NOISE * dt, for_waves, for_lags)
    shortest = remembered * max(_MARGIN * SUFFICIENT / replicas, _FEWEST_MEMORIES)
    affordable = _USUAL_COST / (replicas * step_cost) * dt
    return max(round_up(max(shortest, min(_USUAL_MEMORIES * remembered, affordable))), for_lags)


def round_up(value: float) -> float:
    """To two significant figures, for defaults that read well."""
    if value <= 0:
        return 0.0
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{math.ceil(value / 10**exponent - ROUNDING)}e{exponent}")


def checked_schedule(
    dt: float, burn_in: float, duration: float, save_every: float | None
) -> Schedule:
    burn_in = checks.number("burn_in", burn_in)
    duration = checks.positive("duration", duration)
    if duration < ROUNDING * burn_in:
        raise InputError(
            Message(
                "duration is {duration:g|duration}, which rounding would lose beside burn_in = "
                "{burn_in:g|burn_in}.",
                duration=duration,
                burn_in=burn_in,
            ),
            "Run for longer.",
        )
    if save_every is not None:
        save_every = checks.positive("save_every", save_every)
        if save_every > duration * (1 + ROUNDING):
            raise InputError(
                Message(
                    "save_every is {every:g|save_every}, longer than duration = "
                    "{duration:g|duration}.",
                    every=save_every,
                    duration=duration,
                ),
                "Save more often or run longer.",
            )
    return Schedule(dt, burn_in, duration, save_every)


def shorter_run(schedule: Schedule, fewer: str) -> Message:
    """The remedy for a run that could never finish."""
    return Message(
        "Shorten duration ({duration:g|duration}) or burn_in ({burn_in:g|burn_in}), or use fewer "
        "{fewer} or replicas.",
        duration=schedule.duration,
        burn_in=schedule.burn_in,
        fewer=fewer,
    )


def length_notes(model: Model, dt: float, measured: np.ndarray) -> list[str]:
    """A warning, if replicas that `measured` for these times are too short for error bars."""
    if has_unlike_vehicles_without_moves(model):
        return [
            Message(
                "Nobody makes a move on this road, so nothing is random. The averages may depend "
                "on the start, and their error bars show only how they vary in time.",
                kind="no_noise",
            )
        ]
    remembered = memory(model, dt)
    if is_sufficient(measured.sum(), remembered):
        return []
    return [
        Message(
            "The run is too short for its own error bars, which may be too small: its memory lasts "
            "{memory:.3g|time}, so with {replicas} replica(s) duration should be at least "
            "{needed:g|duration}, not {measured:.3g|duration}.",
            kind="too_short",
            memory=remembered,
            replicas=measured.size,
            needed=round_up(SUFFICIENT * remembered / measured.size),
            measured=measured.mean(),
        )
    ]
