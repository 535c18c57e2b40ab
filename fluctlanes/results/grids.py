"""The wavenumbers, lags and bins on which a result is given."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .. import checks, linear
from ..errors import InputError
from ..model import Model, road

MAX_POINTS = 4096  # of each list


class Request(NamedTuple):
    """Each is None unless it was asked for."""

    lags: np.ndarray | None = None
    distances: np.ndarray | None = None  # the edges of bins
    speeds: np.ndarray | None = None  # the edges of bins

    def options(self) -> dict[str, list[float]]:
        """What to record, so that the run can be repeated."""
        return {name: v.tolist() for name, v in self._asdict().items() if v is not None}

    def coordinates(self) -> dict[str, Any]:
        coords: dict[str, Any] = {} if self.lags is None else {"lag": self.lags}
        for dim, edges in (("distance", self.distances), ("speed", self.speeds)):
            if edges is not None:
                coords[dim] = _as_typed((edges[1:] + edges[:-1]) / 2)
                coords |= {f"{dim}_low": (dim, edges[:-1]), f"{dim}_high": (dim, edges[1:])}
        return coords

    def longest_lag(self) -> float:
        return 0.0 if self.lags is None else float(self.lags[-1])

    def floats(self, model: Model, modes: int) -> int:
        """How many numbers one copy of the answers holds."""
        lags, distances, speeds = (0 if v is None else v.size for v in self)
        return model.lanes * (2 * (modes + 1) * lags + (model.lanes + 1) * distances + speeds)


def default_modes(model: Model) -> int:
    """n/2, the shortest wave that a lane of n vehicles can carry."""
    return max(1, model.vehicles // (2 * model.lanes))


def reported_modes(model: Model, modes: int | None, per_mode: int) -> int:
    """The checked `modes` option of a deterministic solver that holds so many numbers a mode."""
    if modes is None:
        modes = min(default_modes(model), 4096)
    modes = checks.count("modes", modes, 0, checks.MAX_MODES)
    checks.memory(
        f"The result with modes = {modes}", per_mode * (modes + 1), "Ask for fewer modes."
    )
    return modes


def resolve(
    model: Model,
    lags: Any = None,
    distances: Any = None,
    speeds: Any = None,
    duration: float | None = None,
) -> Request:
    """Each is None, "auto" (or True), or rising numbers. Automatic lags fit `duration`."""
    longest = math.inf if duration is None else checks.positive("duration", duration) / 2
    kinds = (
        ("lags", lags, functools.partial(_automatic_lags, longest=longest), 1, 0.0, 1e15),
        ("distances", distances, _automatic_distances, 2, 0.0, 2 * math.pi),
        ("speeds", speeds, _automatic_speeds, 2, -1e15, 1e15),
    )
    resolved: list[np.ndarray | None] = []
    for name, value, automatic, *limits in kinds:
        if value is True or (isinstance(value, str) and value.lower() == "auto"):
            resolved.append(automatic(model))
        else:
            resolved.append(
                None if value is None or value is False else _listed(name, value, *limits)
            )
    request, fastest = Request(*resolved), float(road.of(model).free_speed.max())
    if request.speeds is not None and request.speeds[0] > fastest:
        raise InputError(
            f"speeds start at {request.speeds[0]:g}, but no vehicle is faster than {fastest:g}. "
            "Give them in the model's units, in which the mean free speed is 1."
        )
    return request


def _listed(name: str, value: Any, least: float, low: float, high: float) -> np.ndarray:
    what = "times" if name == "lags" else "edges of bins"
    allowed = f"must be 'auto', or {least} to {MAX_POINTS} rising {what}"
    if isinstance(value, range) and len(value) > MAX_POINTS:
        value = value[: MAX_POINTS + 1]
    array = np.zeros(0) if isinstance(value, str) else np.atleast_1d(checks.real_array(name, value))
    if array.ndim > 1 or not least <= array.size <= MAX_POINTS:
        raise InputError(f"{name} is {checks.brief(value)}, but {allowed}, such as [0, 0.25, 0.5].")
    if (outside := array[(array < low) | (array > high * (1 + 1e-12))]).size:
        raise InputError(
            f"{name} holds {outside[0]:g}, but each must be from {low:g} to {high:.7g}."
            + (" That is once round the ring." if name == "distances" else "")
        )
    if (fall := np.flatnonzero(np.diff(array) <= 0)).size:
        raise InputError(
            f"{name} has {array[fall[0] + 1]:g} after {array[fall[0]]:g}, but must rise. "
            "Sort it, and give each value once."
        )
    return array + 0.0


def check_duration(request: Request, duration: float) -> None:
    if request.longest_lag() > duration / 2:
        raise InputError(
            f"lags reach {request.longest_lag():g}, but must be at most half of duration = "
            f"{duration:g}. Run for longer, or ask for shorter lags."
        )


def covariance_fits(model: Model, modes: int, notes: list[str], copies: int = 1) -> bool:
    """Nobody asks for the lanes' covariance, so it gives way, with a note, where it is huge."""
    if 16 * copies * model.lanes**2 * (modes + 1) <= checks.MAX_BYTES / 4:
        return True
    notes.append(
        f"lane_covariance is left out: for {model.lanes} lanes and {modes} modes it would take "
        "too much memory. Ask for fewer modes to get it."
    )
    return False


def _as_typed(values: np.ndarray) -> np.ndarray:
    """Without the last bits of rounding, so that 3 × 0.1 is selected as 0.3."""
    return np.array([float(f"{value:.13g}") for value in values])


def _round_down(value: float) -> float:
    scale = 10.0 ** math.floor(math.log10(value))
    return (
        scale * max(step for step in (0, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8) if step * scale <= value)
        or value
    )


def _automatic_lags(model: Model, longest: float) -> np.ndarray:
    """Until the longest wave has all but gone, in steps that follow the short ones' phase."""
    decay = 1 / (linear.mixing_time(model) or math.inf) + abs(float(linear.damping(model, 1)))
    span = min(4 / (decay or 1.0), 0.9 * longest)
    k = np.array([1, min(default_modes(model), 128)])
    slowing = model.beta / (2 * math.pi) + linear.coefficients(model, k).real
    free = road.of(model).free_speed[:, None] + linear.self_speed(model)
    turning = np.abs(k * (free - slowing / model.lanes)).max()
    step = _round_down(max(min(span / 20, 2 / (turning or 1e-300)), span / 96))
    return _as_typed(step * np.arange(min(math.ceil(span / step - 1e-9), 96) + 1))


def _automatic_distances(model: Model) -> np.ndarray:
    """Fine enough for the hole round a vehicle, and out to several spacings and kernel lengths."""
    lengths = model.alpha / linear.peak(model), 2 * math.pi * model.lanes / model.vehicles
    thinnest = (road.uniform_flow(model).shares @ road.of(model).weights).min() * model.lanes
    span = min(max(4 * lengths[0], 6 * lengths[1] / max(thinnest, 0.2)), 2 * math.pi)
    width = _round_down(max(min(min(lengths) / 4, span / 24), span / 96))
    return _as_typed(width * np.arange(math.floor(span / width) + 1))


def _automatic_speeds(model: Model) -> np.ndarray:
    """From the fastest free speed down to well below the slowest state's mean."""
    flow, contact = road.uniform_flow(model), linear.contact(model) * linear.peak(model)
    fastest = float(road.of(model).free_speed.max())
    slowing = float((road.of(model).free_speed - flow.speeds).max())
    # Vehicles placed at random would scatter this much; those that keep their distance, less.
    mixing = 1 / (linear.mixing_time(model) or math.inf)
    kept = mixing / (mixing + linear.fastest_damping(model) / 2 or 1.0)
    spread = 3.5 * math.sqrt(kept * slowing * contact / 2) + 0.5 * contact or 0.1
    speeds = flow.speeds + linear.self_speed(model)
    low, high = min(speeds.min(), fastest) - spread, min(speeds.max() + spread, fastest)
    width = _round_down((high - low) / 40)
    return _as_typed(width * np.arange(math.floor(low / width), math.floor(high / width) + 2))
