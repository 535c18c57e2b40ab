"""Figures of what a vehicle finds around it: its neighbours, its headway and its speed."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import linear
from ..model import Model, road
from ..results import reading, scatter, selection, units
from . import overlay, style

#: Points of a smooth curve in each bin, so that it resolves whatever the bins do.
_POINTS_IN_A_BIN = 6
#: Mean headways to show, at least. Of vehicles placed at random, 0.03% have a longer one.
_SHOWN_HEADWAYS = 8
#: The share of the headways that may lie outside the bins, which moves their mean by about as much.
_MOST_MISSING = 0.01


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
    result = style.require_one(result, "pair_correlation", ["distance"], remedy)
    pairs = overlay.lane_pairs(result.pair_correlation, lane)
    runs = selection.levels(result)
    if "theory" not in runs and {"distance_low", "distance_high"} <= set(result.variables):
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
    instead: evenly spaced vehicles, and vehicles placed at random. A vehicle astride two lanes is
    a neighbour in both, in the histogram and in these guides.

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
    result = style.require_one(result, "headway_density", ["distance"], remedy)
    run, ax = _histogram(result, "headway_density", lane, ax)
    model = reading.known_model(result)
    if model and "lane" in run.coords and "lane_share" in run and run.lane_share > 0:
        _headway_guides(ax, run, model, units.factor(result, "distance"))
    return _finish(ax, result, f"headway in {style.which(run)}", "distance")


def _headway_guides(ax: Axes, run: xr.Dataset, model: Model, size: float) -> None:
    chance = _chance_to_fill(model, run.lane.item(), float(run.lane_share))
    gap = _mean_headway(model.vehicles, chance) * size
    # A run does not record how many were astride. Its histogram does, if it holds nearly all.
    if road.of(model).states > model.lanes and (measured := _measured_headway(run)):
        chance = min(chance * gap / measured, 1.0)
        gap = measured
    if model.vehicles > 1:
        r = _within_bins(run, "distance")
        density = _random_headways(model.vehicles, chance, r / size) / size
        ax.plot(r, density, color="black", lw=1.3, label="placed at random")
    ax.axvline(gap, label="evenly spaced", **style.GUIDE)
    left, right = ax.get_xlim()
    if right > _SHOWN_HEADWAYS * gap > left:  # the bins reach further for the pair correlation
        held = run.distance.where(run.headway_density > 0).max()
        ax.set_xlim(max(left, -gap / 4), np.fmax(float(held), _SHOWN_HEADWAYS * gap))


def _measured_headway(run: xr.Dataset) -> float | None:
    """The histogram's own mean, unless its bins miss too much or are too wide to give it."""
    if "distance_low" not in run.coords or "distance_high" not in run.coords:
        return None
    widths = run.distance_high - run.distance_low
    shares = run.headway_density * widths
    missing = 1 - float(shares.sum())
    mean = float((shares * run.distance).sum()) + missing * float(run.distance_high.max())
    return mean if missing < _MOST_MISSING and (shares * widths).sum() < mean / 2 else None


def _chance_to_fill(model: Model, lane: int, share: float) -> float:
    """That a given vehicle is in the lane, or astride it. In `share`, one astride counts half."""
    uniform_share = road.uniform_flow(model).shares @ road.of(model).weights[:, lane]
    if not uniform_share:
        return share
    return min(share * scatter.presence(model)[lane] / uniform_share, 1.0)


def _mean_headway(vehicles: int, chance: float) -> float:
    """A lane's headways add up to the ring, except while the lane is empty."""
    return 2 * np.pi * (1 - (1 - chance) ** vehicles) / (vehicles * chance)


def _random_headways(vehicles: int, chance: float, r: np.ndarray) -> np.ndarray:
    """The density of the nearest of the other vehicles. On a long ring it is an exponential."""
    per_length, others = chance / (2 * np.pi), vehicles - 1
    return others * per_length * (1 - per_length * r).clip(min=0) ** (others - 1)


def speeds(result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None) -> Axes:
    """The distribution of a vehicle's speed in a lane, with the linear theory's Gaussian.

    Where changes take time, the theory has one Gaussian for the vehicles in the lane, and one for
    those astride it. A line marks the lane's mean speed if all vehicles were evenly spaced.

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
    remedy = "Run the particles with speeds='auto'."
    result = style.require_one(result, "speed_density", ["speed"], remedy)
    run, ax = _histogram(result, "speed_density", lane, ax)
    model = reading.known_model(result)
    if model and "lane" in run.coords:
        _speed_guides(ax, result, run, model)
    return _finish(ax, result, f"speed in {style.which(run)}", "speed")


def _speed_guides(ax: Axes, result: xr.Dataset, run: xr.Dataset, model: Model) -> None:
    lane, size = run.lane.item(), units.factor(result, "speed")
    flow = road.uniform_flow(model)
    in_lane = flow.shares * road.of(model).weights[:, lane]
    if not in_lane.any():
        return
    states = np.flatnonzero(in_lane)
    weights = in_lane[states] / in_lane.sum()
    theory = overlay.theory_for(result, modes=0)
    if theory and (widths := size * linear.speed_scatter(model)[states]).all():
        offsets = flow.speeds[states] - weights @ flow.speeds[states]
        means = float(theory.lane_velocity.sel(lane=lane)) + size * offsets
        v = _within_bins(run, "speed")
        gaussians = np.exp(-(((v[:, None] - means) / widths) ** 2) / 2) / widths
        ax.plot(v, gaussians @ weights / np.sqrt(2 * np.pi), color="black", lw=1.3, label="theory")
    evenly = size * weights @ scatter.evenly_spaced_speeds(model)[states]
    label = "evenly spaced, $V^*$" if road.of(model).plain else "evenly spaced"
    ax.axvline(evenly, label=label, **style.GUIDE)


def _within_bins(run: xr.Dataset, dim: str) -> np.ndarray:
    """Where to draw a curve over a histogram's bins."""
    edges = np.union1d(run.get(f"{dim}_low", run[dim]), run.get(f"{dim}_high", run[dim]))
    places = np.linspace(0, edges.size - 1, _POINTS_IN_A_BIN * (edges.size - 1) + 1)
    return np.interp(places, np.arange(edges.size), edges)


def _histogram(
    result: xr.Dataset, name: str, lane: int | None, ax: Axes | None
) -> tuple[xr.Dataset, Axes]:
    runs = selection.levels(style.pick(result, lane=lane))
    run, ax = runs.get("particles", next(iter(runs.values()))), style.axes(ax)
    overlay.draw(ax, overlay.quantity(run, name, run[name]), "particles")
    ax.set_ylabel(style.label(result, "probability density", name))
    return run, ax


def _finish(ax: Axes, result: xr.Dataset, text: str, along: str) -> Axes:
    ax.set_xlabel(style.label(result, text, along))
    style.legend(ax)
    style.title(ax, result)
    return ax
