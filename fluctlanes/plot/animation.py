"""Plays a run's frames: vehicles round their ring, or densities along it."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Annulus, Circle

from .. import checks, results
from ..model import is_declared, road
from ..results import reading, units
from . import frames, inputs, labels, style

#: Draws the frame at one of the saved times.
Update = Callable[[float], None]

#: Each takes about a tenth of a second to draw, and up to 0.1 MB in a notebook.
_MOST_FRAMES = 250
_FRAME_MILLISECONDS = 50
#: The ring's outer edge has radius 1. The road takes at most half of that, however many its lanes.
_LANE_WIDTH, _WIDEST_ROAD = 0.11, 0.5
_OUTER_EDGE_POINTS = 800  # the ring's circumference, in the points that markers are measured in
_REMEDY = "Run the particles or the SDE with save_every, or the SDE with noise=False."


class _Animation(FuncAnimation):
    """It plays in a notebook, and saves a GIF, with no program but Python."""

    def _repr_html_(self) -> str:
        with matplotlib.rc_context({"animation.embed_limit": math.inf}):  # or it may drop frames
            return self.to_jshtml(default_mode="loop")

    def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
        if writer is None and Path(filename).suffix.lower() == ".gif":
            writer = "pillow"
        super().save(filename, writer, *args, **options)


def animate(
    result: xr.Dataset,
    figure: Figure | None = None,
    *,
    replica: int | None = None,
    moving_frame: bool = False,
) -> FuncAnimation:
    """Play a run's frames: the vehicles round their ring, coloured by speed, or the densities.

    A notebook plays it, and its ``save`` writes a GIF. It shows 20 frames a second. Of a run with
    more than 250 frames, it shows every second, or third, and so on.

    Parameters
    ----------
    result : xarray.Dataset
        From either simulator with ``save_every``, or from the SDE without noise.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.
    replica : int, optional
        The default is the first.
    moving_frame : bool
        Watch from the frame that moves at V*, in which evenly spaced vehicles stand still.

    Returns
    -------
    matplotlib.animation.FuncAnimation

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(), duration=50, save_every=0.1, seed=1)
    >>> fl.plot.animate(run.sel(time=slice(0.3)), moving_frame=True).save("run.gif")
    """
    moving_frame = checks.flag("moving_frame", moving_frame)
    results.require(result, [], _REMEDY)
    if "density" in result and "position" not in result:
        result = inputs.require_one(result, "density", ["time", "x"], _REMEDY)
        size, prepare = (6.4, 4.2), _densities
    else:
        needed = ["position", "vehicle_lane"]
        result = inputs.require_one(result, needed, ["time", "vehicle"], _REMEDY)
        size, prepare = (6.0, 5.4), _vehicles
    figure = style.figure(figure, size)
    ax = figure.subplots()
    times, update = prepare(ax, result, replica, moving_frame)
    labels.title(ax, result, "seen from the frame that moves at $V^*$" if moving_frame else "")

    times = times[:: math.ceil(times.size / _MOST_FRAMES)]
    update(times[0])
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the axes would shift from one frame to the next
    style.close_in_notebook(figure)
    return _Animation(figure, update, times, interval=_FRAME_MILLISECONDS)


def _clock(result: xr.Dataset, times: np.ndarray) -> Callable[[float], str]:
    """Writes each time with just enough decimals to tell the frames apart."""
    step = np.diff(times).min() if times.size > 1 else 1.0
    decimals = max(0, math.ceil(-math.log10(step) - 1e-6))  # so that a step of 0.1 needs only one
    unit = units.suffix(result, "time", " {}")
    return lambda time: f"t = {time:.{decimals}f}{unit}"


def _vehicles(
    ax: Axes, result: xr.Dataset, replica: int | None, moving_frame: bool
) -> tuple[np.ndarray, Update]:
    model = reading.model_at(result)
    vehicles = frames.of_vehicles(result, replica, moving_frame)
    width = min(_LANE_WIDTH, _WIDEST_ROAD / model.lanes)
    _draw_road(ax, model.lanes, width)

    across = vehicles.lane
    if "state" in vehicles:  # one astride is drawn on the line between its lanes
        across = frames.by_state(vehicles, road.of(model).weights @ np.arange(model.lanes))
    radius = 1 - width * (model.lanes - 0.5 - across)
    angle = 2 * np.pi * vehicles.position / frames.ring_length(result)
    vehicles = vehicles.assign(right=radius * np.cos(angle), up=radius * np.sin(angle))

    colours = frames.speed_colours(result, vehicles.speed.values)
    spacing = _OUTER_EDGE_POINTS * model.lanes / model.vehicles
    diameter = np.clip(0.6 * spacing, 2, 8 * width / _LANE_WIDTH)
    classes = _classes(result, vehicles)
    dots = []
    for index, name in enumerate(classes):
        marker = style.marker(index)
        dots.append(ax.scatter([], [], diameter**2, [], marker=marker, lw=0, zorder=3, **colours))
        if len(classes) > 1:
            ax.plot([], marker, color=style.GREY, label=name)
    style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=2)
    text = labels.with_unit(result, "speed", "speed")
    ax.figure.colorbar(dots[0], ax=ax, label=text, shrink=0.75, extend="both")
    clock = _clock(result, vehicles.time.values)
    caption = ax.text(0, 0, "", ha="center", va="center", fontsize="large")

    def update(time: float) -> None:
        for drawn, members in zip(dots, classes.values(), strict=True):
            now = members.sel(time=time)
            drawn.set_offsets(np.column_stack([now.right, now.up]))
            drawn.set_array(now.speed.fillna(colours["norm"].vmin))  # a lone frame has no speed
        caption.set_text(clock(time))

    return vehicles.time.values, update


def _classes(result: xr.Dataset, vehicles: xr.Dataset) -> dict[str, xr.Dataset]:
    """The vehicles of each class, such as cars and lorries, under the names of its states."""
    if "state" not in vehicles:
        return {"": vehicles}
    arrays = road.of(reading.model_at(result))
    its_class = frames.by_state(vehicles, arrays.vehicle_class).max("time")
    classes = {}
    for number in np.unique(its_class.dropna("vehicle")):
        names = [arrays.names[a] for a in np.flatnonzero(arrays.vehicle_class == number)]
        classes[labels.states(names)] = vehicles.isel(vehicle=(its_class == number).values)
    return classes


def _draw_road(ax: Axes, lanes: int, width: float) -> None:
    """Lane 0 is innermost, and the traffic goes anticlockwise."""
    inner_edge = 1 - lanes * width
    ax.add_patch(Annulus((0, 0), 1, lanes * width, color="#e9e9e9", lw=0))
    for lane in range(1, lanes):
        ax.add_patch(Circle((0, 0), inner_edge + lane * width, fill=False, color="white", lw=1.2))
    ax.text(0, inner_edge - 0.04, "← lane 0", ha="center", va="top", color=style.GREY)
    ax.set(xlim=(-1.02, 1.02), ylim=(-1.02, 1.02), aspect="equal")
    ax.set_axis_off()


def _densities(
    ax: Axes, result: xr.Dataset, replica: int | None, moving_frame: bool
) -> tuple[np.ndarray, Update]:
    model = reading.known_model(result)
    by_state = model is not None and is_declared(model) and "state_density" in result
    dim, name = ("state", "state_density") if by_state else ("lane", "density")
    density = inputs.pick(result[name], replica=replica).dropna("time", how="all").sortby("time")
    parts = [
        density.isel({dim: i}, missing_dims="ignore") for i in range(density.sizes.get(dim, 1))
    ]
    lines = [
        ax.plot(part.x, part.isel(time=0), color=style.colour(i), label=labels.which(part, dim))[0]
        for i, part in enumerate(parts)
    ]
    ring = frames.ring_length(result)
    drift = frames.frame_speed(result) if moving_frame else 0.0
    ax.set(
        xlim=(0, ring),
        ylim=(min(0, float(density.min())), 1.15 * float(density.max())),
        xlabel=frames.position_label(result, moving_frame),
        ylabel=labels.with_unit(result, "density", "density"),
    )
    style.legend(ax, loc="upper right", ncols=min(len(parts), 3))
    clock = _clock(result, density.time.values)
    caption = ax.text(0.02, 0.97, "", va="top", transform=ax.transAxes)

    def update(time: float) -> None:
        for line, part in zip(lines, parts, strict=True):
            x = (part.x.values - drift * time) % ring
            line.set_data(np.sort(x), part.sel(time=time).values[np.argsort(x)])
        caption.set_text(clock(time))

    return density.time.values, update
