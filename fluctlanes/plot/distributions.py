"""Figures of what a vehicle finds around it: its neighbours, its headway and its speed."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import linear
from ..model import Model, is_declared, road
from ..results import reading, scatter, selection, units
from . import inputs, labels, overlay, style

#: Points of a smooth curve in each bin, so that it resolves whatever the bins do.
_POINTS_IN_A_BIN = 6
#: Mean headways to show, at least. Of vehicles placed at random, 0.03% have a longer one.
_SHOWN_HEADWAYS = 8
#: The share of the headways that may lie outside the bins, which moves their mean by about as much.
_MOST_MISSING = 0.01
_STATE_COLOURS = (style.BLUE, style.GREEN, style.PURPLE, style.SKY)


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
        The vehicle's lane. The default is the first in which vehicles come and go.

    Examples
    --------
    >>> ax = fl.plot.pair_correlation(fl.theory.predict(fl.Model(), distances="auto"))
    """
    remedy = "Run predict, a simulator or validate with distances='auto'."
    result = inputs.require_one(result, "pair_correlation", ["distance"], remedy)
    pairs = overlay.lane_pairs(result.pair_correlation, inputs.lane_to_show(result, lane))
    runs = selection.levels(result)
    if "theory" not in runs and {"distance_low", "distance_high"} <= set(result.variables):
        edges = np.union1d(result.distance_low, result.distance_high)
        runs = overlay.with_theory(
            result, modes=0, distances=edges / units.factor(result, "distance")
        )
    runs, ax = overlay.principal(runs), style.axes(ax)
    for index, own in enumerate(pairs.values()):
        for method, run in runs.items():
            part = overlay.quantity(run, "pair_correlation", own)
            overlay.draw(ax, part, method, joined=True, color=style.colour(index), label=None)
    style.colour_key(ax, list(pairs))
    overlay.method_key(ax, runs)
    ax.axhline(1, **style.ZERO)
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
        The default is the first in which vehicles come and go.

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(), duration=50, distances="auto", seed=1)
    >>> ax = fl.plot.headways(run)
    """
    remedy = "Run the particles with distances='auto'."
    result = inputs.require_one(result, "headway_density", ["distance"], remedy)
    run, ax = _histogram(result, "headway_density", lane, ax)
    model = reading.known_model(result)
    if model and "lane" in run.coords and "lane_share" in run and run.lane_share > 0:
        _headway_guides(ax, run, model, units.factor(result, "distance"))
    return _finish(ax, result, f"headway in {labels.which(run)}", "distance")


def _headway_guides(ax: Axes, run: xr.Dataset, model: Model, size: float) -> None:
    arrays = road.of(model)
    counts = arrays.class_counts
    chances = _chances_to_fill(model, run)
    gap = _mean_headway(counts, chances) * size
    # Lanes' shares do not say how many were astride. The histogram does, if it holds nearly all.
    may_be_astride = bool((arrays.weights.max(1) < 1).any())
    if may_be_astride and not _has_states(run, model) and (measured := _measured_headway(run)):
        chances = np.minimum(chances * gap / measured, 1.0)
        gap = measured
    if counts[chances > 0].sum() > 1:
        r = _within_bins(run, "distance")
        density = _random_headways(counts, chances, r / size) / size
        ax.plot(r, density, color=style.BLACK, lw=1.3, label="placed at random")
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


def _has_states(run: xr.Dataset, model: Model) -> bool:
    """Whether it holds the share of every state."""
    if "state_share" not in run or "state" not in run.state_share.dims:
        return False
    return run.state_share.count().item() == road.of(model).states


def _chances_to_fill(model: Model, run: xr.Dataset) -> np.ndarray:
    """For each class, that a given one of its vehicles is in the run's lane, or astride it."""
    arrays = road.of(model)
    weights = arrays.weights[:, run.lane.item()]
    if _has_states(run, model):
        shares = run.state_share.sortby("state").values
    else:  # those of uniform flow, scaled to the lane's share, in which one astride counts half
        shares = road.uniform_flow(model).shares
        if not shares @ weights:
            shares = np.ones(arrays.states)
        shares = shares * float(run.lane_share) / (shares @ weights)
    filling = model.vehicles * np.bincount(arrays.vehicle_class, shares * (weights > 0))
    return np.minimum(filling / np.maximum(arrays.class_counts, 1), 1.0)


def _mean_headway(counts: np.ndarray, chances: np.ndarray) -> float:
    """A lane's headways add up to the ring, except while the lane is empty."""
    return 2 * np.pi * (1 - np.prod((1 - chances) ** counts)) / (counts @ chances)


def _random_headways(counts: np.ndarray, chances: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The density of the nearest of the other vehicles. On a long ring it is an exponential."""
    per_length = chances / (2 * np.pi)
    not_within = (1 - per_length * r[:, None]).clip(min=1e-100)  # (r, class): for one vehicle
    density = np.zeros(r.size)
    for own, weight in enumerate(counts * chances / (counts @ chances)):
        others = counts - (np.arange(counts.size) == own)
        if weight:
            none_nearer = np.prod(not_within**others, axis=1)
            density += weight * none_nearer * (others * per_length / not_within).sum(1)
    return density


def speeds(result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None) -> Axes:
    """The distribution of a vehicle's speed in a lane, with the linear theory's Gaussian.

    The theory has a Gaussian for each state in the lane, such as lorries, or vehicles astride it.
    A line marks the lane's mean speed if all vehicles were evenly spaced. On a declared road, each
    state has its own line.

    Parameters
    ----------
    result : xarray.Dataset
        From the particles, with `speeds`.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The default is the first in which vehicles come and go.

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(m=4), duration=50, speeds="auto", seed=1)
    >>> ax = fl.plot.speeds(run)
    """
    remedy = "Run the particles with speeds='auto'."
    result = inputs.require_one(result, "speed_density", ["speed"], remedy)
    run, ax = _histogram(result, "speed_density", lane, ax)
    model = reading.known_model(result)
    if model and "lane" in run.coords:
        _speed_guides(ax, result, run, model)
    return _finish(ax, result, f"speed in {labels.which(run)}", "speed")


def _speed_guides(ax: Axes, result: xr.Dataset, run: xr.Dataset, model: Model) -> None:
    arrays, size = road.of(model), units.factor(result, "speed")
    in_lane = road.uniform_flow(model).shares * arrays.weights[:, run.lane.item()]
    if not in_lane.any():
        return
    states = np.flatnonzero(in_lane)
    weights = in_lane[states] / in_lane.sum()
    if theory := overlay.predicted(model, modes=0):
        v = _within_bins(run, "speed")
        density = _gaussians(model, theory.sel(lane=run.lane.item()), states, weights, v / size)
        part = xr.DataArray(density / size, {"speed": v}).to_dataset(name="value")
        overlay.draw(ax, part, "theory")

    evenly = size * scatter.evenly_spaced_speeds(model)[states]
    if is_declared(model) and 1 < states.size <= len(_STATE_COLOURS):
        for speed, state, colour in zip(evenly, states, _STATE_COLOURS, strict=False):
            label = f"evenly spaced: {labels.literal(arrays.names[state])}"
            ax.axvline(speed, label=label, color=colour, lw=1.1, ls="--")
    else:
        label = labels.EVENLY_SPACED if arrays.plain else "evenly spaced"
        ax.axvline(weights @ evenly, label=label, **style.GUIDE)


def _gaussians(
    model: Model, theory: xr.Dataset, states: np.ndarray, weights: np.ndarray, v: np.ndarray
) -> np.ndarray:
    """The theory's density of speeds in one lane; NaN if some state's speed does not fluctuate."""
    widths = linear.speed_scatter(model)[states]
    if not widths.all():
        return np.full(v.size, np.nan)
    if "state_velocity" in theory:
        means = theory.state_velocity.values[states]
    else:  # the states keep the differences that they have in uniform flow
        uniform = road.uniform_flow(model).speeds[states]
        means = float(theory.lane_velocity) + uniform - weights @ uniform
    each = np.exp(-(((v[:, None] - means) / widths) ** 2) / 2) / (widths * np.sqrt(2 * np.pi))
    return each @ weights


def _within_bins(run: xr.Dataset, dim: str) -> np.ndarray:
    """Where to draw a curve over a histogram's bins."""
    edges = np.union1d(run.get(f"{dim}_low", run[dim]), run.get(f"{dim}_high", run[dim]))
    places = np.linspace(0, edges.size - 1, _POINTS_IN_A_BIN * (edges.size - 1) + 1)
    return np.interp(places, np.arange(edges.size), edges)


def _histogram(
    result: xr.Dataset, name: str, lane: int | None, ax: Axes | None
) -> tuple[xr.Dataset, Axes]:
    runs = selection.levels(inputs.pick(result, lane=inputs.lane_to_show(result, lane)))
    run, ax = runs.get("particles", next(iter(runs.values()))), style.axes(ax)
    overlay.draw(ax, overlay.quantity(run, name, run[name]), "particles", joined=True)
    ax.set_ylabel(labels.with_unit(result, "probability density", name))
    return run, ax


def _finish(ax: Axes, result: xr.Dataset, text: str, along: str) -> Axes:
    ax.set_xlabel(labels.with_unit(result, text, along))
    style.legend(ax)
    labels.title(ax, result)
    return ax
