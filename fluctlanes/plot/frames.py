"""Reads the frames that `save_every` recorded, from the roadside or in the frame that moves at V*.

All is in the result's own units. In the moving frame a position is x − V* t, round the ring.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Normalize

from .. import linear
from ..model import road
from ..results import reading, units
from . import inputs, labels

#: The per cent of speeds at each end that the colours leave out, lest a few set the whole scale.
_EXTREME_SPEEDS = 1
#: The least range of the colours, as a share of the free speed. Less than this is rounding.
_LEAST_SPEED_RANGE = 1e-3


def ring_length(result: xr.Dataset) -> float:
    return 2 * np.pi * units.factor(result, "position")


def frame_speed(result: xr.Dataset) -> float:
    """V*, in the result's units of position per unit of its time."""
    star = linear.equispaced_velocity(reading.model_at(result))
    return star * units.factor(result, "position") / units.factor(result, "time")


def position_label(result: xr.Dataset, moving_frame: bool) -> str:
    text = "position in the moving frame, $x - V^*t$" if moving_frame else "position $x$"
    return labels.with_unit(result, text, "position")


def of_vehicles(result: xr.Dataset, replica: int | None, moving_frame: bool) -> xr.Dataset:
    """One replica's `position`, `speed` and `lane`, and `state` if it is known, as (time, vehicle).

    A frame's speed is the mean until the next frame, and is always that seen from the roadside.
    """
    arrays = road.of(reading.model_at(result))
    held = [name for name in ("position", "vehicle_lane", "vehicle_state") if name in result]
    saved = inputs.pick(result[held], replica=replica).dropna("time", how="all")
    saved = saved.reset_coords(drop=True)  # such as a selected lane, whose name is used here
    saved = saved.sortby("time").transpose("time", "vehicle")
    ring, star = ring_length(result), frame_speed(result)
    moving = (saved.position - star * saved.time) % ring

    # Laps are not recorded. Between two frames, nobody gains or loses half a lap on V*.
    gained = (moving.diff("time", label="lower") + ring / 2) % ring - ring / 2
    speed = star + gained / saved.time.diff("time", label="lower")
    speed = speed.reindex(time=saved.time, method="ffill")
    to_speed = units.factor(result, "speed") * units.factor(result, "time")
    frames = xr.Dataset(
        {
            "position": moving if moving_frame else saved.position,
            "speed": speed * to_speed / units.factor(result, "position"),
            "lane": saved.vehicle_lane,
        }
    )
    if "vehicle_state" in saved:
        frames["state"] = saved.vehicle_state
    elif arrays.states_are_lanes:
        frames["state"] = saved.vehicle_lane
    return frames


def by_state(frames: xr.Dataset, values: np.ndarray) -> xr.DataArray:
    """For each vehicle in each frame, the value that belongs to its state; NaN if it is masked."""
    states = frames.state.fillna(0).values.astype(int)
    return frames.state.copy(data=values[states]).where(frames.state.notnull())


def speed_colours(result: xr.Dataset, speeds: np.ndarray) -> dict[str, Any]:
    """Matplotlib's keywords that colour these speeds, with the slowest darkest."""
    speeds = speeds[np.isfinite(speeds)]
    low, high = np.percentile(
        speeds if speeds.size else 0, [_EXTREME_SPEEDS, 100 - _EXTREME_SPEEDS]
    )
    missing = max(_LEAST_SPEED_RANGE * units.factor(result, "speed") - (high - low), 0)
    return {"cmap": "viridis", "norm": Normalize(low - missing / 2, high + missing / 2)}
