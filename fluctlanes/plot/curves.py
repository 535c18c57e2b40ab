"""The paper's curves: a sweep of particles as points, and the theory as lines."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import linear
from ..model import MAX_RATE, road
from ..results import reading, selection, units
from . import overlay, style

SIZE = (5.6, 4.6)
_MARKERS = "osD^vP*"
_LIMIT: dict[str, Any] = {"lw": 0.9, "ls": ":"}
# Wide and pale, so that it shows from under the line of a high rate.
_FAST: dict[str, Any] = {"color": "#c4c4c4", "lw": 5, "zorder": 1}


def velocities(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The mean velocity against the rate of lane changing, with the theory and the exact limits.

    Parameters
    ----------
    result : xarray.Dataset
        A :func:`fluctlanes.sweep` of a simulator over ``rate``, and at most one other parameter,
        each of whose values gets a curve.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> grid = {"vehicles": [20, 50], "rate": [0.3, 1, 3]}
    >>> ax = fl.plot.velocities(fl.sweep(fl.particles.simulate, fl.Model(), grid, seed=1))
    """
    result, curves = _curves(result, "rate")
    ax = style.axes(ax, SIZE)
    for index, (label, curve) in enumerate(curves):
        colour, rates = style.colour(index), _rate_axis(ax, curve)
        ax.plot(rates, _predicted(curve, "rate", rates, "velocity"), color=colour, lw=1.2)
        points(ax, curve.rate, curve.velocity, curve.velocity_stderr, index, label or "simulation")
        _limits(ax, curve, rates, colour)
    _finish(ax, result, "velocity $V$")
    return ax


def lane_velocities(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each lane's velocity against the rate of lane changing, with the theory and the limits.

    Parameters
    ----------
    result : xarray.Dataset
        A :func:`fluctlanes.sweep` of a simulator over ``rate`` alone.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> run = fl.sweep(fl.particles.simulate, fl.Model(30, 3), {"rate": [0.3, 1, 3]}, seed=1)
    >>> ax = fl.plot.lane_velocities(run)
    """
    needed = ["velocity_stderr", "lane_velocity", "lane_velocity_stderr", "lane"]
    result, _ = style.swept(result, needed, "rate", most=1)
    ax, model = style.axes(ax, SIZE), reading.model_at(result)
    rates = _rate_axis(ax, result)
    lines = _predicted(result, "rate", rates, "lane_velocity")
    lanes = [lane for lane in np.atleast_1d(result.lane).tolist() if lane < model.lanes]
    for lane in lanes:
        mirror = model.lanes - 1 - lane
        twin = mirror < lane and mirror in lanes and road.of(model).plain
        if not twin:  # which has the same line, and fits inside the other's markers
            ax.plot(rates, lines[:, lane], color=style.colour(lane), lw=1.2)
        own = result.sel(lane=lane) if result.lane.ndim else result
        label = f"lane {lane}"
        if model.lanes > 2:
            label += " (side)" if 0 in (lane, mirror) else " (middle)" if lane == mirror else ""
        marks = {"ms": 2.5, "mfc": None, "zorder": 3} if twin else {"ms": 7}
        points(ax, own.rate, own.lane_velocity, own.lane_velocity_stderr, lane, label, **marks)
    _limits(ax, result, rates, "black")
    _finish(ax, result, "velocity of each lane")
    return ax


def fundamental_diagram(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Flow against density, with the theory at each rate, and both it and the exact limit at ∞.

    Parameters
    ----------
    result : xarray.Dataset
        A :func:`fluctlanes.sweep` of a simulator over ``vehicles``, and at most one other
        parameter. The paper's diagram holds ``alpha`` and ``beta0`` fixed.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> model = fl.Model(beta0=0.04, alpha=np.pi / 25)
    >>> grid = {"rate": [0, 1], "vehicles": [50, 150, 250]}
    >>> run = fl.sweep(fl.particles.simulate, model, grid, duration=50, seed=1)
    >>> ax = fl.plot.fundamental_diagram(run)
    """
    result, curves = _curves(result, "vehicles")
    ax = style.axes(ax, SIZE)
    ends = int(result.vehicles.min()), int(result.vehicles.max())
    counts = np.unique(np.linspace(*ends, _samples(result)).round().astype(int))
    # With physical units, the density is per km, and so the flow is per hour.
    ring = physical.length_km if (physical := units.of(result)) else 2 * math.pi
    fast = {}
    for index, (label, curve) in enumerate(curves):
        model = reading.model_at(curve)
        densities, density = (n / (ring * model.lanes) for n in (counts, curve.vehicles))
        flow = densities * _predicted(curve, "vehicles", counts, "velocity")
        ax.plot(densities, flow, color=style.colour(index), lw=1.2)
        flows = density * curve.velocity, density * curve.velocity_stderr
        points(ax, density, *flows, index, label or "simulation")
        if road.of(model).plain:
            fast[model.replace(rate=MAX_RATE)] = densities
    ax.plot([], color="#555555", lw=1.2, label="theory")
    for model, densities in fast.items():
        names = "equispaced_velocity", "slowdown", "slowdown_fast_limit"
        theories = [overlay.predicted(model, {"vehicles": count}, modes=0) for count in counts]
        star, predicted, exact = units.factor(result, "velocity") * np.array(
            [[theory.get(name, np.nan) for theory in theories] for name in names]
        )
        ax.plot(densities, densities * (star - predicted), **_FAST)
        ax.plot(densities, densities * (star - exact), color="black", **_LIMIT)
    if fast:
        ax.plot([], label=r"theory, $\lambda\to\infty$", **_FAST)
        ax.plot([], color="black", label=r"exact, $\lambda\to\infty$", **_LIMIT)
    if physical:
        ax.set(xlabel="density in a lane (vehicles/km)", ylabel="flow in a lane (vehicles/h)")
    else:
        ax.set(xlabel=r"density in a lane, $\rho = N/2\pi L$", ylabel=r"flow $\rho V$")
    _caption(ax, result)
    return ax


def _curves(result: xr.Dataset, along: str) -> tuple[xr.Dataset, list[tuple[str, xr.Dataset]]]:
    """The sweep, and its part for each value of its other axis, with a label."""
    result, axes = style.swept(result, ["velocity_stderr", "velocity"], along, most=2)
    other = next((name for name in axes if name != along), None)
    if other is None:
        return result, [("", result)]
    parts = [result.isel({other: index}) for index in range(result.sizes[other])]
    return result, [(style.place(part, other), part) for part in parts]


def _samples(result: xr.Dataset) -> int:
    """The points of a theory's line, which costs more off the paper's road."""
    return 25 if selection.leaves_plain_road(result) else 40


def _predicted(result: xr.Dataset, name: str, values: np.ndarray, quantity: str) -> np.ndarray:
    """The theory along one parameter, in the result's units. It has no line where it fails."""
    model = reading.model_at(result)
    line = np.full((len(values), *(model.lanes,) * quantity.startswith("lane_")), np.nan)
    for index, value in enumerate(values / units.factor(result, name)):
        line[index] = overlay.predicted(model, {name: value}, modes=0).get(quantity, np.nan)
    return line * units.factor(result, quantity)


def points(ax: Axes, x: Any, y: Any, stderr: Any, index: int, label: str, **marks: Any) -> None:
    marks = {"fmt": _MARKERS[index % len(_MARKERS)], "ms": 4, "mfc": "none", **marks}
    ax.errorbar(x, y, 1.96 * stderr, color=style.colour(index), label=label, **marks)


def _rate_axis(ax: Axes, result: xr.Dataset) -> np.ndarray:
    """Make the axis logarithmic, and return rates for a line that outruns the points."""
    positive = result.rate.values[result.rate.values > 0]
    low, high = (positive.min(), positive.max()) if positive.size else (1, 1)
    rates = np.geomspace(low / 4, 4 * high, _samples(result))
    text = style.label(result, r"rate of lane changing $\lambda$", "rate")
    ax.set(xscale="log", xlim=(rates[0], rates[-1]), xlabel=text)
    return rates


def _limits(ax: Axes, result: xr.Dataset, rates: np.ndarray, colour: str) -> None:
    """V* across the axes, and on the paper's road the exact limits at their own ends."""
    model, third = reading.model_at(result), rates.size // 3
    star = linear.equispaced_velocity(model) * units.factor(result, "velocity")
    ax.axhline(star, **style.GUIDE)
    if road.of(model).plain:
        for name, end in (("slow", rates[:third]), ("fast", rates[-third:])):
            limit = _predicted(result, "rate", np.zeros(1), f"slowdown_{name}_limit")
            ax.plot(end, np.full(third, star - limit), color=colour, **_LIMIT)


def _finish(ax: Axes, result: xr.Dataset, ylabel: str) -> None:
    limits = any(line.get_linestyle() == _LIMIT["ls"] for line in ax.lines)
    ax.plot([], color="#555555", lw=1.2, label="theory")
    ax.plot([], label="equispaced, $V^*$", **style.GUIDE)
    if limits:
        ax.plot([], color="black", label=r"exact, $\lambda\to0^+$ and $\infty$", **_LIMIT)
    ax.set_ylabel(style.label(result, ylabel, "velocity"))
    _caption(ax, result)


def _caption(ax: Axes, result: xr.Dataset) -> None:
    handles, labels = ax.get_legend_handles_labels()
    order = np.roll(np.arange(len(handles)), len(ax.containers))  # Matplotlib lists points last
    entries = [handles[i] for i in order], [labels[i] for i in order]
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 4}
    ax.legend(*entries, frameon=False, fontsize=8, columnspacing=1.2, **below)
    style.title(ax, result, "bars are 95% intervals")
