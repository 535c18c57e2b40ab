"""Figures of what a vehicle finds around it: its neighbours, its headway and its speed."""

from __future__ import annotations

import numpy as np
import scipy  # which loads its slow parts only when they are used
import xarray as xr
from matplotlib.axes import Axes

from .. import linear
from ..model import Model, road
from ..results import selection, units
from . import overlay, style


def pair_correlation(
    result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None
) -> Axes:
    """The density ahead of a vehicle, in its own lane and the next, with the theory.

    Of a validation, the theory and the particles are shown.

    Parameters
    ----------
    result : xarray.Dataset
        From a run with `distances`.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The vehicle's lane. The default is the first.

    Examples
    --------
    >>> ax = fl.plot.pair_correlation(fl.theory.predict(fl.Model(), distances="auto"))
    """
    remedy = "Run predict, a simulator or validate with distances='auto'."
    style.require_one(result, "pair_correlation", ["distance"], remedy)
    result = selection.trimmed(result)
    pairs = overlay.lane_pairs(result.pair_correlation, lane)
    runs = selection.levels(result)
    if "theory" not in runs:
        edges = np.union1d(result.distance_low, result.distance_high)
        runs = overlay.with_theory(
            result, modes=0, distances=edges / units.factor(result, "distance")
        )
    runs, ax = overlay.principal(runs), style.axes(ax)
    for index, (label, own) in enumerate(pairs.items()):
        for level, run in runs.items():
            part = overlay.quantity(run, "pair_correlation", own)
            overlay.draw(ax, part, level, color=style.colour(index), label=None)
        overlay.key(ax, {label: {"color": style.colour(index)}})
    overlay.level_key(ax, runs)
    ax.axhline(1, color="#bbbbbb", lw=0.6, zorder=0)
    ax.set_ylabel("pair correlation $g(r)$")
    return _finish(ax, result, "distance ahead $r$", "distance")


def headways(result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None) -> Axes:
    """The distribution of the gap to the next vehicle in a lane.

    The linear theory predicts none. The figure shows the two extremes at the lane's density
    instead: evenly spaced vehicles, and vehicles placed at random.

    Parameters
    ----------
    result : xarray.Dataset
        From the particles, with `distances`.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The default is the first.

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(), duration=50, distances="auto", seed=1)
    >>> ax = fl.plot.headways(run)
    """
    remedy = "Run the particles with distances='auto'."
    style.require_one(result, "headway_density", ["distance"], remedy)
    run, ax = _histogram(result, "headway_density", lane, ax)
    if "lane_share" in run:
        vehicles = selection.model_at(result).vehicles * float(run.lane_share)
        gap = 2 * np.pi * units.factor(result, "distance") / vehicles if vehicles else np.nan
        r = np.linspace(0, float(run.distance.max()), 200)
        ax.plot(r, np.exp(-r / gap) / gap, color="black", lw=1.3, label="placed at random")
        ax.axvline(gap, label="evenly spaced", **style.GUIDE)
    return _finish(ax, result, f"headway in {style.which(run)}", "distance")


def speeds(result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None) -> Axes:
    """The distribution of a vehicle's speed in a lane, with the linear theory's Gaussian.

    Parameters
    ----------
    result : xarray.Dataset
        From the particles, with `speeds`.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The default is the first.

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(m=4), duration=50, speeds="auto", seed=1)
    >>> ax = fl.plot.speeds(run)
    """
    style.require_one(result, "speed_density", ["speed"], "Run the particles with speeds='auto'.")
    run, ax = _histogram(result, "speed_density", lane, ax)
    if "lane" in run.coords and (theory := overlay.theory_for(result, modes=0)):
        mean = float(theory.lane_velocity.sel(lane=run.lane.item()))
        width = _speed_scatter(selection.model_at(result), run.lane.item())
        if width := width * units.factor(result, "speed"):
            v = np.linspace(float(run.speed.min()), float(run.speed.max()), 300)
            gaussian = np.exp(-(((v - mean) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
            ax.plot(v, gaussian, color="black", lw=1.3, label="theory")
        ax.axvline(float(theory.equispaced_velocity), label="evenly spaced, $V^*$", **style.GUIDE)
    return _finish(ax, result, f"speed in {style.which(run)}", "speed")


def _speed_scatter(model: Model, lane: int) -> float:
    """The theory's standard deviation of the speed in a lane: that of K⋆φ, summed over modes."""
    k = np.union1d(np.arange(32), np.geomspace(32, 1e4 * max(1, 1 / model.alpha), 200).round())
    felt = road.of(model).slowing[lane]
    power = np.abs(linear.coefficients(model, k)) ** 2 * (felt @ linear.covariance(model, k) @ felt)
    return float(
        np.sqrt(max(8 * np.pi**2 / model.vehicles * scipy.integrate.trapezoid(power.real, k), 0))
    )


def _histogram(
    result: xr.Dataset, name: str, lane: int | None, ax: Axes | None
) -> tuple[xr.Dataset, Axes]:
    runs = selection.levels(style.pick(selection.trimmed(result), lane=lane))
    run, ax = runs.get("particles", next(iter(runs.values()))), style.axes(ax)
    overlay.draw(ax, overlay.quantity(run, name, run[name]), "particles")
    ax.set_ylabel(style.label(result, "probability density", name))
    return run, ax


def _finish(ax: Axes, result: xr.Dataset, text: str, along: str) -> Axes:
    ax.set_xlabel(style.label(result, text, along))
    style.legend(ax)
    style.title(ax, result)
    return ax
