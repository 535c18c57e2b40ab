"""What a simulation costs, in nanoseconds of one core. This is the only model of that.

It sets default durations, how often observers look, how long a thread works between checks for
Ctrl-C, and the order of a sweep's points. No mean depends on it. The figures are rounded from
`python -m benchmarks particles spde`, and need only be right to a factor of two.
"""

from __future__ import annotations

import functools
import math

from ..model import Model
from ..model import road as roads
from ..model.kernels import shape_of

SECOND = 1e9

# For each vehicle, in the engine for the exponential kernel on the paper's road:
_SERIES_STEP = 2.5
_SERIES_SNAPSHOT = 4.0
_EXACT_CHANGE = 50.0  # one lane change, apart from driving every vehicle up to it
# For each vehicle, in the general engine:
_SORTING = 2.0
_SPEED_BY_RECURRENCE = 5.0
_SPEED_BY_TABLE = 8.0  # and 1 for each lane, and the next for each neighbour in range
_NEIGHBOUR = 2.0
_SNAPSHOT_BY_RECURRENCE = 10.0
_GAINS_BY_RECURRENCE = 8.0  # what a snapshot of an informed road adds
# In both:
_STEP_OVERHEAD = 100.0  # for a step, however few the vehicles
_ATTEMPT = 40.0  # one attempted move
_REDRAW = 20.0  # drawing one vehicle's state afresh
# In the SDE, for each state and point of the grid, which has about 3.5 for each mode:
_GRID_POINT = 6.0
_POINTS_PER_MODE = 3.5

_NEGLIGIBLE_TAIL = 1e-8  # of a kernel's area, which the sum over neighbours leaves out


def has_series_engine(model: Model, method: str) -> bool:
    """Whether the particles' driving is solved by its Taylor series, which is the fastest way."""
    return model.kernel == "exponential" and method != "euler" and roads.of(model).plain


def _neighbours(model: Model) -> float:
    """How many vehicles of its own lane are within the kernel's range of a vehicle."""
    reach = min(2 * math.pi, model.alpha * shape_of(model.kernel).reach(_NEGLIGIBLE_TAIL))
    return reach / (2 * math.pi) * model.vehicles / model.lanes


@functools.lru_cache(maxsize=64)
def vehicle_step(model: Model, method: str) -> float:
    """Driving one vehicle for one step."""
    if has_series_engine(model, method):
        return _SERIES_STEP
    speed = _SPEED_BY_RECURRENCE
    if model.kernel != "exponential":
        speed = _SPEED_BY_TABLE + model.lanes + _NEIGHBOUR * _neighbours(model)
    evaluations = 2 if method == "split" else 1
    return evaluations * speed + _SORTING


def vehicle_time(model: Model, method: str, dt: float, attempts: float, redrawn: bool) -> float:
    """Driving one vehicle for a unit of time, in which it makes so many `attempts` to move.

    If its state is `redrawn` at each step, the attempts are not followed one by one.
    """
    if method == "exact":
        return _SERIES_STEP / dt + (_EXACT_CHANGE + _SERIES_STEP * model.vehicles) * attempts
    if redrawn:
        return (vehicle_step(model, method) + _REDRAW) / dt
    return vehicle_step(model, method) / dt + _ATTEMPT * attempts


def vehicle_snapshot(model: Model, method: str) -> float:
    """Showing one vehicle to the observers."""
    if has_series_engine(model, method):
        return _SERIES_SNAPSHOT
    informed = roads.of(model).informed
    if model.kernel == "exponential":
        return _SNAPSHOT_BY_RECURRENCE + (_GAINS_BY_RECURRENCE if informed else 0.0)
    # Each of a vehicle's two moves looks at the neighbours in every lane.
    gains = 2 * _NEIGHBOUR * model.lanes * _neighbours(model) if informed else 0.0
    return vehicle_step(model, "euler") + gains


def particle_step(model: Model, method: str = "split") -> float:
    """One step of one replica of the particles."""
    return model.vehicles * vehicle_step(model, method) + _STEP_OVERHEAD


def particle_time(model: Model, dt: float, vehicle_time: float) -> float:
    """A unit of time of one replica of the particles, from that of one vehicle."""
    return model.vehicles * vehicle_time + _STEP_OVERHEAD / dt


def sde_step(model: Model, modes: int) -> float:
    """One step of one replica of the SDE."""
    return _GRID_POINT * _POINTS_PER_MODE * (modes + 1) * roads.of(model).states + _STEP_OVERHEAD
