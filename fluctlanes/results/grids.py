"""The wavenumbers, lags and bins on which a result is given."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..errors import InputError
from ..messages import Message, Quantity
from ..model import Model, road
from ..model.parameters import scales_of
from . import automatic, texts
from .automatic import default_modes
from .inputs import in_model_units
from .spacing import as_typed

#: The most lags or edges in a list. Each is held for every mode, lane, block and replica.
MAX_POINTS = 4096
#: The most modes that the theory and the moments report unasked, which keeps them instant.
_MOST_DEFAULT_MODES = 4096


class _Axis(NamedTuple):
    """What may be listed for one option."""

    option: str
    entries: str  # what they are, in words
    fewest: int
    low: float
    high: float
    remark: str = ""  # on that range


_LAGS = _Axis("lags", "times", 1, 0.0, automatic.LONGEST_LAG)
_DISTANCES = _Axis(
    "distances", "edges of bins", 2, 0.0, 2 * math.pi, "That is once round the ring."
)
_SPEEDS = _Axis("speeds", "edges of bins", 2, -1e15, 1e15)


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
                coords[dim] = as_typed((edges[1:] + edges[:-1]) / 2)
                coords |= {f"{dim}_low": (dim, edges[:-1]), f"{dim}_high": (dim, edges[1:])}
        return coords

    def longest_lag(self) -> float:
        return 0.0 if self.lags is None else float(self.lags[-1])

    def floats(self, model: Model, modes: int) -> int:
        """How many numbers one copy of the answers holds."""
        in_a_lane = 0
        if self.lags is not None:  # a real and an imaginary part for each mode
            in_a_lane += 2 * (modes + 1) * self.lags.size
        if self.distances is not None:  # the pairs with each lane, and the headways
            in_a_lane += (model.lanes + 1) * self.distances.size
        if self.speeds is not None:
            in_a_lane += self.speeds.size
        return model.lanes * in_a_lane


def reported_modes(model: Model, modes: int | None, per_mode: int) -> int:
    """The checked `modes` option of a deterministic solver that holds so many numbers a mode."""
    if modes is None:
        modes = min(default_modes(model), _MOST_DEFAULT_MODES)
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
    """Each is None, "auto" (or True), or rising numbers. Automatic lags fit `duration`.

    Numbers that have a `units` attribute are read in those units.
    """
    with texts.errors_in(scales_of(model)):
        given = in_model_units(
            model, lags=lags, distances=distances, speeds=speeds, duration=duration
        )
        return _resolved(model, *given)


def _resolved(model: Model, lags: Any, distances: Any, speeds: Any, duration: Any) -> Request:
    longest = math.inf if duration is None else checks.positive("duration", duration) / 2
    request = Request(
        automatic.lags(model, longest) if _is_automatic(lags) else _listed(lags, _LAGS),
        automatic.distances(model) if _is_automatic(distances) else _listed(distances, _DISTANCES),
        automatic.speeds(model) if _is_automatic(speeds) else _listed(speeds, _SPEEDS),
    )
    fastest = float(road.of(model).free_speed.max())
    if request.speeds is not None and request.speeds[0] > fastest:
        raise InputError(
            Message(
                "speeds start at {first:g|speeds}, but no vehicle is faster than "
                "{fastest:g|speeds}.",
                first=request.speeds[0],
                fastest=fastest,
            ),
            "Give lower ones. In the model's units the mean free speed is 1.",
        )
    return request


def _is_automatic(value: Any) -> bool:
    return value is True or (isinstance(value, str) and value.lower() == "auto")


def _listed(value: Any, axis: _Axis) -> np.ndarray | None:
    """The numbers that were given, checked; None if nothing was asked for."""
    if value is None or value is False:
        return None
    if isinstance(value, range):  # which may be too long to hold
        value = value[: MAX_POINTS + 1]
    array = np.zeros(0)
    if not isinstance(value, str):
        array = np.atleast_1d(checks.real_array(axis.option, value))
    if array.ndim > 1 or not axis.fewest <= array.size <= MAX_POINTS:
        raise InputError(
            f"{axis.option} is {checks.brief(value)}, but must be 'auto', or {axis.fewest} to "
            f"{MAX_POINTS} rising {axis.entries}, such as [0, 0.25, 0.5]."
        )

    def quantity(number: float, form: str = "g") -> Message:
        return Message.from_parts([Quantity(float(number), form, axis.option)])

    outside = array[(array < axis.low) | (array > axis.high * (1 + 1e-12))]
    if outside.size:
        problem = Message(
            "{option} holds {given}, but each must be from {low} to {high}.",
            option=axis.option,
            given=quantity(outside[0]),
            low=quantity(axis.low),
            high=quantity(axis.high, ".7g"),
        )
        raise InputError(problem, axis.remark)
    falls = np.flatnonzero(np.diff(array) <= 0)
    if falls.size:
        problem = Message(
            "{option} has {later} after {earlier}, but must rise.",
            option=axis.option,
            later=quantity(array[falls[0] + 1]),
            earlier=quantity(array[falls[0]]),
        )
        raise InputError(problem, "Sort it, and give each value once.")
    return array + 0.0  # a copy, in which −0 has become 0


def check_duration(request: Request, duration: float) -> None:
    if request.longest_lag() > duration / 2:
        problem = Message(
            "lags reach {longest:g|lags}, but must be at most half of duration = "
            "{duration:g|duration}.",
            longest=request.longest_lag(),
            duration=duration,
        )
        raise InputError(problem, "Run for longer, or ask for shorter lags.")


def covariance_fits(model: Model, modes: int, notes: list[str], copies: int = 1) -> bool:
    """Nobody asks for the lanes' covariance, so it gives way, with a note, where it is huge."""
    size = np.dtype(complex).itemsize * copies * model.lanes**2 * (modes + 1)
    if size <= checks.MAX_BYTES / 4:  # the rest is for what was asked for
        return True
    notes.append(
        f"lane_covariance is left out: for {model.lanes} lanes and {modes} modes it would take "
        "too much memory. Ask for fewer modes to get it."
    )
    return False
