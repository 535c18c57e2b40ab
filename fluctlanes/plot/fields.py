"""Pictures of a run's frames over position and time: a density, or the vehicles' paths."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from .. import checks
from ..model import is_declared, road
from ..results import reading, units
from . import frames, inputs, labels, style

TRACES_SIZE = (7.0, 4.6)
#: A density's mean of cos x must pass this to count as a bump near 0. Less than this is rounding.
_OFF_CENTRE = 1e-6
_STRIPES = 8  # round the ring
_STATE_COLOURS = (style.SKY, style.VERMILION, style.GREEN, style.PURPLE, style.ORANGE, style.BLUE)


def space_time(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    lane: int | None = None,
    replica: int | None = None,
) -> Axes:
    """One lane's density over position and time.

    Without noise, a bump that starts near x = 0 is drawn whole, on an axis from −π to π.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.spde.simulate`, with ``save_every`` or without noise.
    ax : matplotlib.axes.Axes, optional
    lane, replica : int, optional
        The default is the first of each.

    Examples
    --------
    >>> flow = fl.spde.simulate(fl.Model(), noise=False, initial=lambda x: np.exp(np.cos(x)))
    >>> ax = fl.plot.space_time(flow)
    """
    remedy = "Run the SDE with save_every, or with noise=False."
    result = inputs.require_one(result, "density", ["time", "x"], remedy)
    lane = inputs.lane_to_show(result, lane)
    density = inputs.pick(result.density, lane=lane, replica=replica).dropna("time", how="all")
    if not reading.options_at(result).get("noise", True):
        density = _with_its_bump_whole(density, frames.ring_length(result))
    ax = style.axes(ax)
    mesh = ax.pcolormesh(
        density.x,
        density.time,
        density.transpose("time", "x"),
        cmap="cividis",
        shading="nearest",
        rasterized=True,
    )
    text = labels.with_unit(result, f"density of {labels.which(density)}", "density")
    ax.figure.colorbar(mesh, ax=ax, label=text)
    ax.set_xlabel(labels.with_unit(result, "position $x$", "x"))
    ax.set_ylabel(labels.with_unit(result, "time $t$", "time"))
    labels.title(ax, result)
    return ax


def _with_its_bump_whole(density: xr.DataArray, ring: float) -> xr.DataArray:
    """The ring has to be cut somewhere: at 0 or half way round, whichever is emptier at first."""
    x, first = density.x.values, density.isel(time=0).values
    covers_the_ring = np.isclose(np.ptp(x) * x.size, ring * (x.size - 1))
    nearness_to_zero = np.cos(2 * np.pi * x / ring) @ first / first.sum()
    if not covers_the_ring or not nearness_to_zero > _OFF_CENTRE:
        return density
    return density.assign_coords(x=(x + ring / 2) % ring - ring / 2).sortby("x")


def traces(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    lane: int | None = None,
    vehicle: int | None = None,
    replica: int | None = None,
    by_speed: bool = False,
    moving_frame: bool = False,
) -> Axes:
    """The vehicles' paths in one lane, over stripes that move at V*.

    One vehicle is highlighted; its path is dotted while it is in another lane. A vehicle astride
    two lanes is in both. On a declared road, each state has its own colour.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.particles.simulate`, with ``save_every``.
    ax : matplotlib.axes.Axes, optional
    lane, vehicle, replica : int, optional
        The default is the first of each.
    by_speed : bool
        Colour each path by its mean speed from one frame to the next, and leave out the stripes.
    moving_frame : bool
        Draw x − V* t, so that a vehicle at V* has a flat path, and a slower one sinks.

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(), duration=9, save_every=0.1, replicas=32, seed=1)
    >>> ax = fl.plot.traces(run, vehicle=7)
    >>> ax = fl.plot.traces(run, by_speed=True, moving_frame=True)
    """
    by_speed = checks.flag("by_speed", by_speed)
    moving_frame = checks.flag("moving_frame", moving_frame)
    remedy = "Run the particles with save_every."
    result = inputs.require_one(result, ["position", "vehicle_lane"], ["time", "vehicle"], remedy)
    if "lane" not in result.coords:  # as when only the frames were kept
        result = result.assign_coords(lane=range(reading.model_at(result).lanes))
    lane = int(inputs.pick(result.lane, lane=inputs.lane_to_show(result, lane)))
    vehicles = frames.of_vehicles(result, replica, moving_frame)
    vehicles["in_lane"] = _in_lane(result, vehicles, lane)
    chosen = inputs.pick(vehicles, vehicle=vehicle)

    ax, ring = style.axes(ax, TRACES_SIZE), frames.ring_length(result)
    time = vehicles.time.values
    if by_speed:
        _paths_by_speed(ax, result, vehicles, lane)
    else:
        _stripes(ax, time, 0.0 if moving_frame else frames.frame_speed(result), ring)
        for colour, (label, drawn) in zip(
            _STATE_COLOURS, _groups(result, vehicles, lane).items(), strict=False
        ):
            ax.plot(*_broken(vehicles.position.where(drawn), ring), c=colour, lw=0.6, label=label)
    inside = _broken(chosen.position.where(chosen.in_lane), ring)
    ax.plot(*inside, color=style.BLACK, lw=1.8, label=labels.which(chosen, "vehicle"))
    whole = np.column_stack(_broken(chosen.position, ring))
    away = "the same, in another lane"
    ax.add_collection(LineCollection([whole], color=style.BLACK, lw=1, ls=":", label=away))

    ax.set(xlim=time[[0, -1]], xlabel=labels.with_unit(result, "time $t$", "time"))
    ax.set(ylim=(0, ring), ylabel=frames.position_label(result, moving_frame))
    if not units.of(result):
        ax.set_yticks([0, np.pi, 2 * np.pi], ["0", r"$\pi$", r"$2\pi$"])
    style.legend_below(ax)
    labels.title(ax, result)
    return ax


def _in_lane(result: xr.Dataset, vehicles: xr.Dataset, lane: int) -> xr.DataArray:
    if "state" not in vehicles:
        return vehicles.lane == lane
    return frames.by_state(vehicles, road.of(reading.model_at(result)).weights[:, lane]) > 0


def _groups(result: xr.Dataset, vehicles: xr.Dataset, lane: int) -> dict[str, xr.DataArray]:
    """The frames to draw in each colour, under its label: a declared road's states, or else all."""
    model = reading.model_at(result)
    arrays = road.of(model)
    states = np.flatnonzero((arrays.weights[:, lane] > 0) & arrays.occupied)
    if not is_declared(model) or "state" not in vehicles or states.size > len(_STATE_COLOURS):
        return {f"in lane {lane}": vehicles.in_lane}
    groups = {}
    for state in states:
        in_state = vehicles.state == state
        # A path goes on until the next frame, so that it has no gap where its state changes.
        drawn = (in_state | in_state.shift(time=1, fill_value=False)) & vehicles.in_lane
        groups[f"{labels.literal(arrays.names[state])}, in lane {lane}"] = drawn
    return groups


def _stripes(ax: Axes, time: np.ndarray, slope: float, ring: float) -> None:
    period = ring / _STRIPES
    ends = time[[0, -1]]
    travel = slope * ends
    first, last = -(travel.max() // period) - 1, _STRIPES - travel.min() // period
    stripes = []
    for start in period * np.arange(first, last):
        lower_edge = np.column_stack([ends, start + travel])
        stripes.append([*lower_edge, *lower_edge[::-1] + np.array([0, period / 2])])
    ax.add_collection(PolyCollection(stripes, color="#e2e2e2", lw=0, label="moving at $V^*$"))


def _paths_by_speed(ax: Axes, result: xr.Dataset, vehicles: xr.Dataset, lane: int) -> None:
    """Each step from one frame to the next is a segment with its own colour."""
    x = vehicles.position.where(vehicles.in_lane).values
    points = np.stack(np.broadcast_arrays(vehicles.time.values[:, None], x), axis=-1)
    is_drawn = np.abs(np.diff(x, axis=0)) < frames.ring_length(result) / 2
    segments = np.stack([points[:-1][is_drawn], points[1:][is_drawn]], axis=1)
    speeds = vehicles.speed.values[:-1][is_drawn]
    colours = frames.speed_colours(result, speeds)
    # As an image, since a PDF or SVG of so many segments would be slow to open.
    paths = LineCollection(
        list(segments), array=speeds, lw=1.2, capstyle="round", rasterized=True, **colours
    )
    ax.add_collection(paths)
    text = labels.with_unit(result, f"speed in lane {lane}", "speed")
    ax.figure.colorbar(paths, ax=ax, label=text, extend="both")


def _broken(position: xr.DataArray, ring: float) -> tuple[np.ndarray, np.ndarray]:
    """Paths (time[, vehicle]) as one line, with a gap after each and where it crosses x = 0."""
    x = position.values.reshape(position.time.size, -1)
    ends_here = np.abs(np.diff(x, axis=0, append=np.nan)) > ring / 2
    ends_here[-1] = True
    gaps = np.flatnonzero(ends_here.T) + 1
    time = np.tile(position.time.values, x.shape[1])
    return np.insert(time, gaps, np.nan), np.insert(x.T.ravel(), gaps, np.nan)
