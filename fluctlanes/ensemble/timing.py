"""The run lengths that follow from the model's time scales, and when to distrust a run."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .. import checks, linear
from ..errors import InputError
from ..model import Model, road

#: Mixing times that all replicas together need for a trustworthy error bar: 16 a batch.
SUFFICIENT = 512


class Schedule(NamedTuple):
    dt: float
    burn_in: float
    duration: float
    save_every: float | None

    def saves(self) -> int:
        """How many frames are saved, the first at the end of the burn-in."""
        return 0 if self.save_every is None else int(self.duration / self.save_every + 1e-9) + 1

    def times(self, frames: int) -> np.ndarray:
        """The first frames' labels as one would type them: 0.3, not 3 × 0.1."""
        every = self.save_every or 0.0
        for exact in (Fraction(f"{every:.12g}"), Fraction(every).limit_denominator(10**6)):
            if math.isclose(exact, every, rel_tol=4e-16):
                return np.array([i * exact.numerator / exact.denominator for i in range(frames)])
        return every * np.arange(frames)


def mixing_time(model: Model, dt: float = 0.0) -> float:
    """How long a run remembers: the model's mixing time, or a step; 0 if there is no noise."""
    return max(linear.mixing_time(model), dt) if road.of(model).mixes else 0.0


def default_burn_in(
    model: Model, dt: float, smooth: bool, linearised: bool | None = False
) -> float:
    """Six mixing times, or as long as the total density needs.

    From a `smooth` start the total density's waves only have to build up, and the longest
    ones, which take ages on a long ring, then carry under 0.1% of the slow-down. In `linearised`
    equations they get no noise at all on the paper's road.
    """
    quiet = smooth and linearised and road.of(model).plain
    lanes, wave = mixing_time(model, dt), 0.0 if quiet else linear.longest_wave_time(model)
    if not smooth:
        return round_up(max(8 * lanes, 5 * wave))
    if not lanes:
        return 0.0
    enough = 2000 / (linear.fastest_damping(model) + 1 / lanes)
    return round_up(max(6 * lanes, min(2.5 * wave, enough)))


def default_duration(model: Model, dt: float, replicas: int, step_cost: float) -> float:
    """Long enough for good error bars, and up to 1000 mixing times while that is cheap."""
    mixing = mixing_time(model, dt)
    if not mixing:
        return 100 * dt
    affordable = 2e9 / (replicas * step_cost) * dt
    return round_up(
        max(mixing * max(1.25 * SUFFICIENT / replicas, 10), min(1000 * mixing, affordable))
    )


def round_up(value: float) -> float:
    """To two significant figures, for defaults that read well."""
    if value <= 0:
        return 0.0
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{math.ceil(value / 10**exponent - 1e-9)}e{exponent}")


def checked_schedule(
    dt: float, burn_in: float, duration: float, save_every: float | None
) -> Schedule:
    burn_in, duration = checks.number("burn_in", burn_in), checks.positive("duration", duration)
    if duration < 1e-9 * burn_in:
        raise InputError(
            f"duration is {duration:g}, which rounding would lose beside burn_in = {burn_in:g}. "
            "Run for longer."
        )
    if save_every is not None:
        save_every = checks.positive("save_every", save_every)
        if save_every > duration * (1 + 1e-9):
            raise InputError(
                f"save_every is {save_every:g}, longer than duration = {duration:g}. "
                "Save more often or run longer."
            )
    return Schedule(dt, burn_in, duration, save_every)


def run_notes(
    model: Model, schedule: Schedule, measured: np.ndarray, precision: float, fresh: bool
) -> list[str]:
    """Warnings about a run that measured for these times, to this relative precision."""
    mixing = mixing_time(model, schedule.dt)
    if not mixing:
        return []
    notes = []
    if measured.sum() < SUFFICIENT * mixing * (1 - 1e-9):
        needed = round_up(SUFFICIENT * mixing / measured.size)
        notes.append(
            f"The run is too short for its own error bars, which may be too small: its memory "
            f"lasts {mixing:.3g}, so with {measured.size} replica(s) duration should be at least "
            f"{needed:g}, not {measured.mean():.3g}."
        )
    share = -math.expm1(-2 * measured.mean() / mixing) * mixing / (2 * measured.mean())
    bias = share * math.exp(-2 * schedule.burn_in / mixing)
    if fresh and bias > precision > 0:
        notes.append(
            f"burn_in = {schedule.burn_in:g} is too short for a stationary average: the start may "
            f"bias it by about {100 * bias:.2g}%, more than its error bar. Use at least "
            f"{round_up(6 * mixing):g}."
        )
    return notes


def interrupted_note(schedule: Schedule, measured: np.ndarray) -> str:
    return (
        f"Interrupted: this result is incomplete, with {measured.mean() / schedule.duration:.2%} "
        "of the duration measured."
    )
