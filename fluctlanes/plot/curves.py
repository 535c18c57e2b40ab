"""The paper's curves: a sweep of particles as points, and the theory as lines."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import results, theory
from ..errors import UnstableError
from ..model import MAX_RATE, Model
from . import style

SIZE = (5.6, 4.6)
_MARKERS = "osD^vP*"
_LIMIT: dict[str, Any] = {"lw": 0.9, "ls": ":"}
_STAR: dict[str, Any] = {"color": "#555555", "lw": 0.9, "ls": "--"}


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
    curves = list(_curves(result, "rate"))
    ax = style.axes(ax, SIZE)
    for index, (label, curve) in enumerate(curves):
        model, colour = style.model_at(curve), _colour(index)
        rates = _rate_axis(ax, curve)
        ax.plot(rates, _predicted(model, "rate", rates, "velocity"), color=colour, lw=1.2)
        _points(ax, curve.rate, curve.velocity, curve.velocity_stderr, index, label or "simulation")
        _limits(ax, model, rates, colour)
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
    style.swept(result, "velocity_stderr", "rate", most=1)
    ax, model = style.axes(ax, SIZE), style.model_at(result)
    rates = _rate_axis(ax, result)
    lines = _predicted(model, "rate", rates, "lane_velocity")
    lanes = [lane for lane in np.atleast_1d(result.lane).tolist() if lane < model.lanes]
    for lane in lanes:
        mirror = model.lanes - 1 - lane  # which has the same line
        if lane <= mirror or mirror not in lanes:
            ax.plot(rates, lines[:, lane], color=_colour(lane), lw=1.2)
        own = result.sel(lane=lane) if result.lane.ndim else result
        _points(ax, own.rate, own.lane_velocity, own.lane_velocity_stderr, lane, f"lane {lane}")
    _limits(ax, model, rates, "black")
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
    curves = list(_curves(result, "vehicles"))
    ax = style.axes(ax, SIZE)
    ends = int(result.vehicles.min()), int(result.vehicles.max())
    counts = np.unique(np.linspace(*ends, 60).round().astype(int))
    fast_models = {}
    for index, (label, curve) in enumerate(curves):
        model = style.model_at(curve)
        per_vehicle = 1 / (2 * math.pi * model.lanes)
        flow = per_vehicle * counts * _predicted(model, "vehicles", counts, "velocity")
        ax.plot(per_vehicle * counts, flow, color=_colour(index), lw=1.2)
        density = per_vehicle * curve.vehicles
        flows = density * curve.velocity, density * curve.velocity_stderr
        _points(ax, density, *flows, index, label or "simulation")
        fast_models[model.replace(rate=MAX_RATE)] = per_vehicle * counts
    for model, densities in fast_models.items():
        star, predicted, exact = (
            _predicted(model, "vehicles", counts, name)
            for name in ("equispaced_velocity", "slowdown", "slowdown_fast_limit")
        )
        ax.plot(densities, densities * (star - predicted), **_STAR)
        ax.plot(densities, densities * (star - exact), color="black", **_LIMIT)
    ax.plot([], color="#555555", lw=1.2, label="theory")
    ax.plot([], label=r"theory, $\lambda\to\infty$", **_STAR)
    ax.plot([], color="black", label=r"exact, $\lambda\to\infty$", **_LIMIT)
    ax.set(xlabel=r"density in a lane, $\rho = N/2\pi L$", ylabel=r"flow $\rho V$")
    _caption(ax, result)
    return ax


def _curves(result: xr.Dataset, along: str) -> Iterator[tuple[str, xr.Dataset]]:
    """The sweep's part for each value of its other parameter, with a label."""
    others = [name for name in style.swept(result, "velocity_stderr", along, 2) if name != along]
    if not others:
        yield "", result
    for name in others:
        for index, value in enumerate(result[name].values.tolist()):
            yield style.setting(name, value), result.isel({name: index})


def _predicted(model: Model, name: str, values: np.ndarray, quantity: str) -> np.ndarray:
    """The theory along one parameter. It has no line where uniform flow is unstable."""
    shape = (model.lanes,) if quantity.startswith("lane_") else ()
    line = np.full((len(values), *shape), np.nan)
    for index, value in enumerate(values):
        with results.quietly(), contextlib.suppress(UnstableError):
            line[index] = theory.predict(model.replace(**{name: value}), modes=0)[quantity]
    return line


def _colour(index: int) -> str:
    return style.COLOURS[index % len(style.COLOURS)]


def _points(ax: Axes, x: Any, y: Any, stderr: Any, index: int, label: str) -> None:
    marker = _MARKERS[index % len(_MARKERS)]
    ax.errorbar(
        x, y, 1.96 * stderr, fmt=marker, color=_colour(index), ms=4, mfc="none", label=label
    )


def _rate_axis(ax: Axes, result: xr.Dataset) -> np.ndarray:
    """Make the axis logarithmic, and return rates for a line that outruns the points."""
    positive = result.rate.values[result.rate.values > 0]
    low, high = (positive.min(), positive.max()) if positive.size else (1, 1)
    rates = np.geomspace(max(low / 4, 1e-30), min(4 * high, MAX_RATE), 60)
    ax.set(xscale="log", xlim=(rates[0], rates[-1]), xlabel=r"rate of lane changing $\lambda$")
    return rates


def _limits(ax: Axes, model: Model, rates: np.ndarray, colour: str) -> None:
    """V* across the axes, and the road's exact limits at their own ends."""
    star, slow, fast = (
        _predicted(model, "rate", np.zeros(1), name)[0]
        for name in ("equispaced_velocity", "slowdown_slow_limit", "slowdown_fast_limit")
    )
    ax.axhline(star, **_STAR)
    ax.plot(rates[:20], np.full(20, star - slow), color=colour, **_LIMIT)
    ax.plot(rates[-20:], np.full(20, star - fast), color=colour, **_LIMIT)


def _finish(ax: Axes, result: xr.Dataset, ylabel: str) -> None:
    ax.plot([], color="#555555", lw=1.2, label="theory")
    ax.plot([], label="equispaced, $V^*$", **_STAR)
    ax.plot([], color="black", label=r"exact, $\lambda\to0^+$ and $\infty$", **_LIMIT)
    ax.set_ylabel(ylabel)
    _caption(ax, result)


def _caption(ax: Axes, result: xr.Dataset) -> None:
    handles, labels = ax.get_legend_handles_labels()
    points = len(ax.containers)  # Matplotlib lists them last
    order = np.roll(np.arange(len(handles)), points)
    entries = [handles[i] for i in order], [labels[i] for i in order]
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 4}
    ax.legend(*entries, frameon=False, fontsize=8, columnspacing=1.2, **below)
    ax.set_title(f"{style.describe(result)}; bars are 95% intervals", fontsize="small")
