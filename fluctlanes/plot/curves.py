"""The paper's curves: a sweep of particles as points, and the theory as lines."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import linear
from ..errors import InputError
from ..model import MAX_RATE, RULES, Model, road
from ..results import reading, selection, units
from . import inputs, labels, overlay, style

SIZE = (5.6, 4.6)
_BEYOND = 4  # a line outruns the slowest and the fastest rate by this factor
_LIMIT: dict[str, Any] = {"lw": 0.9, "ls": ":"}
# Wide and pale, so that it shows from under the line of a high rate.
_FAST: dict[str, Any] = {"color": "#c4c4c4", "lw": 5, "zorder": 1}


def velocities(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The mean velocity against the rate of lane changing, with the theory.

    On the paper's road it adds the exact limits, and the refined theory if the kernel has one.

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
        for method, line in _theories(curve, "rate", rates, "velocity").items():
            overlay.line(ax, rates, line, method, colour)
        style.points(ax, curve.rate, curve.velocity, curve.velocity_stderr, index, label)
        _limits(ax, curve, rates, colour)
    _finish(ax, result, "velocity $V$")
    return ax


def lane_velocities(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each lane's velocity against the rate of lane changing, with the lines of `velocities`.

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
    result, _ = inputs.require_curves(result, needed, "rate", most_axes=1)
    ax, model = style.axes(ax, SIZE), reading.model_at(result)
    rates = _rate_axis(ax, result)
    theories = _theories(result, "rate", rates, "lane_velocity")
    is_symmetric = _is_the_papers_road(result, rates)
    lanes = [lane for lane in np.atleast_1d(result.lane).tolist() if lane < model.lanes]
    for lane in lanes:
        own = result.sel(lane=lane) if result.lane.ndim else result
        label = _lane_label(lane, model.lanes) if is_symmetric else f"lane {lane}"
        mirror = model.lanes - 1 - lane
        looks: dict[str, Any] = {"ms": 7}
        if is_symmetric and mirror < lane and mirror in lanes:
            # It has its mirror image's lines, and fits inside that one's markers.
            looks = {"ms": 2.5, "mfc": None, "zorder": 3}
        else:
            for method, lines in theories.items():
                overlay.line(ax, rates, lines[:, lane], method, style.colour(lane))
        measured = own.rate, own.lane_velocity, own.lane_velocity_stderr
        style.points(ax, *measured, lane, label, **looks)
    _limits(ax, result, rates, style.BLACK)
    _finish(ax, result, "velocity of each lane")
    return ax


def _lane_label(lane: int, lanes: int) -> str:
    if lanes > 2 and lane in (0, lanes - 1):
        return f"lane {lane} (side)"
    if lanes > 2 and 2 * lane == lanes - 1:
        return f"lane {lane} (middle)"
    return f"lane {lane}"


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
    ax, physical = style.axes(ax, SIZE), units.of(result)
    fewest, most = int(result.vehicles.min()), int(result.vehicles.max())
    counts = np.unique(np.linspace(fewest, most, _line_points(result)).round().astype(int))
    # With physical units, the density is per km, and so the flow is per hour.
    ring = physical.length_km if physical else 2 * math.pi
    fast_roads = {}  # the curves of several rates share one
    for index, (label, curve) in enumerate(curves):
        model = reading.model_at(curve)
        lane_length = ring * model.lanes
        line = _theories(curve, "vehicles", counts, "velocity")["theory"]
        densities, density = counts / lane_length, curve.vehicles / lane_length
        overlay.line(ax, densities, densities * line, "theory", style.colour(index))
        flow, stderr = density * curve.velocity, density * curve.velocity_stderr
        style.points(ax, density, flow, stderr, index, label)
        if road.of(model).plain:
            no_rules = dict.fromkeys(RULES, 0.0)
            fast_roads[model.replace(road=None, rate=MAX_RATE, **no_rules)] = densities
    overlay.key_to_lines(ax)
    for model, densities in fast_roads.items():
        predicted, exact = units.factor(result, "velocity") * _fast_velocities(model, counts)
        ax.plot(densities, densities * predicted, **_FAST)
        ax.plot(densities, densities * exact, color=style.BLACK, **_LIMIT)
    if fast_roads:
        ax.plot([], label=r"linear theory, $\lambda\to\infty$", **_FAST)
        ax.plot([], color=style.BLACK, label=r"exact, $\lambda\to\infty$", **_LIMIT)
    if physical:
        ax.set(xlabel="density in a lane (vehicles/km)", ylabel="flow in a lane (vehicles/h)")
    else:
        ax.set(xlabel=r"density in a lane, $\rho = N/2\pi L$", ylabel=r"flow $\rho V$")
    _caption(ax, result)
    return ax


def _fast_velocities(model: Model, counts: np.ndarray) -> np.ndarray:
    """The linear theory's velocity and the exact one as the rate tends to ∞, as (2, count)."""
    found = np.full((2, counts.size), np.nan)
    for index, count in enumerate(counts):
        if theory := overlay.predicted(model, {"vehicles": count}, modes=0):
            exact = theory.equispaced_velocity - theory.slowdown_fast_limit
            found[:, index] = theory.velocity, exact
    return found


def _curves(result: xr.Dataset, along: str) -> tuple[xr.Dataset, list[tuple[str, xr.Dataset]]]:
    """The sweep, and its part for each value of its other axis, with a label."""
    result, axes = inputs.require_curves(result, ["velocity_stderr", "velocity"], along, 2)
    other = next((name for name in axes if name != along), None)
    if other is None:
        return result, [(overlay.simulator(result), result)]
    parts = [result.isel({other: index}) for index in range(result.sizes[other])]
    return result, [(labels.place(part, other), part) for part in parts]


def _line_points(result: xr.Dataset) -> int:
    """The points of a theory's line, each of which costs more off the paper's road."""
    return 25 if selection.leaves_plain_road(result) else 40


def _theories(
    result: xr.Dataset, parameter: str, values: np.ndarray, name: str
) -> dict[str, np.ndarray]:
    """A velocity along one parameter by each theory, in the result's units; NaN where it fails."""
    model, factor = reading.model_at(result), units.factor(result, name)
    predictions = [
        overlay.predicted(model, {parameter: value}, modes=0)
        for value in values / units.factor(result, parameter)
    ]
    shape = (model.lanes,) if name == "lane_velocity" else ()
    lines = overlay.lines(predictions, name, shape)
    return {method: factor * line for method, line in lines.items()}


def _rate_axis(ax: Axes, result: xr.Dataset) -> np.ndarray:
    """Make the axis logarithmic, and return rates for a line that outruns the points."""
    positive = result.rate.values[result.rate.values > 0]
    low, high = (positive.min(), positive.max()) if positive.size else (1, 1)
    rates = np.geomspace(low / _BEYOND, high * _BEYOND, _line_points(result))
    text = labels.with_unit(result, r"rate of lane changing $\lambda$", "rate")
    ax.set(xscale="log", xlim=(rates[0], rates[-1]), xlabel=text)
    return rates


def _is_the_papers_road(result: xr.Dataset, rates: np.ndarray) -> bool:
    """Whether it is so all along the axis, with changes in proportion to `rate`.

    A declared road may be the paper's at only one rate, or use `rate` in another way.
    """
    model, per_rate = reading.model_at(result), []
    for rate in rates[[0, -1]] / units.factor(result, "rate"):
        try:
            arrays = road.of(model.replace(rate=rate))
        except InputError:
            return False
        per_rate.append(arrays.rates.max(initial=0) / rate if arrays.plain else np.nan)
    return math.isclose(per_rate[0], per_rate[1])


def _limits(ax: Axes, result: xr.Dataset, rates: np.ndarray, colour: str) -> None:
    """V* across the axes, and on the paper's road each exact limit along its own third of them."""
    model, factor = reading.model_at(result), units.factor(result, "velocity")
    star = linear.equispaced_velocity(model)
    ax.axhline(factor * star, **style.GUIDE)
    if _is_the_papers_road(result, rates):
        theory, third = overlay.predicted(model, {"rate": 0.0}, modes=0), rates.size // 3
        for name, end in (("slow", rates[:third]), ("fast", rates[-third:])):
            limit = star - float(theory.get(f"slowdown_{name}_limit", np.nan))
            ax.plot(end, np.full(third, factor * limit), color=colour, **_LIMIT)


def _finish(ax: Axes, result: xr.Dataset, ylabel: str) -> None:
    overlay.key_to_lines(ax)
    if any(line.get_linestyle() == _LIMIT["ls"] for line in ax.lines):
        ax.plot([], color=style.BLACK, label=r"exact, $\lambda\to0^+$ and $\infty$", **_LIMIT)
    ax.plot([], label=labels.EVENLY_SPACED, **style.GUIDE)
    ax.set_ylabel(labels.with_unit(result, ylabel, "velocity"))
    _caption(ax, result)


def _caption(ax: Axes, result: xr.Dataset) -> None:
    style.legend_below(ax)
    labels.title(ax, result, "bars are 95% intervals")
