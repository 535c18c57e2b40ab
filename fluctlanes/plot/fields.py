"""Pictures of two-dimensional results."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from .. import linear
from ..results import reading, units
from . import style

_PIXELS = 400  # the most cells along a side of the correlation matrix
_STRIPES = 8  # round the ring


def correlations(result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None) -> Axes:
    """The matrix of correlation coefficients between modes k and l.

    Only k ≡ l (mod n) are correlated, so ask for `modes` of n or more to see the pattern.

    Parameters
    ----------
    result : xarray.Dataset
        From the moment equations with correlations (at the last time, if there are several),
        or from the linear SDE on the comb.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The default is the first.

    Examples
    --------
    >>> moments = fl.moments.stationary(fl.Model(vehicles=40), modes=45, correlations=True)
    >>> ax = fl.plot.correlations(moments)
    """
    remedy = "Solve the moments with correlations=True."
    result = style.require_one(result, ["mode_correlation", "partner"], ["k", "shift"], remedy)
    own = style.pick(result.mode_correlation, lane=lane).isel(time=-1, missing_dims="ignore")
    values = own.transpose("k", "shift").values
    # A sweep pads a point's modes and partners with NaN.
    modes = int(result.k[np.isfinite(values).any(1)].max())
    partner = result.partner.fillna(modes + 1).values.astype(int)
    k, inside = np.broadcast_to(result.k.values[:, None], partner.shape), np.abs(partner) <= modes
    size = min(2 * modes + 1, _PIXELS)
    matrix = np.zeros((size, size))
    for sign in (1, -1):  # the density is real, so (−k, −l) mirrors (k, l)
        cells = [(sign * index[inside] + modes) * size // (2 * modes + 1) for index in (partner, k)]
        np.maximum.at(matrix, tuple(cells), values[inside])
    ax, edge = style.axes(ax, (5.4, 4.5)), modes + 0.5
    image = ax.imshow(
        matrix,
        "Blues",
        vmin=0,
        vmax=1,
        origin="lower",
        extent=(-edge, edge, -edge, edge),
        interpolation="nearest",
    )
    ax.figure.colorbar(
        image, ax=ax, label=rf"|correlation| of $\xi_k$ and $\xi_l$ in {style.which(own)}"
    )
    ax.set(xlabel="wavenumber $k$", ylabel="wavenumber $l$")
    style.title(ax, result)
    return ax


def space_time(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    lane: int | None = None,
    replica: int | None = None,
) -> Axes:
    """One lane's density over position and time.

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
    result = style.require_one(result, "density", ["time", "x"], remedy)
    density = style.pick(result.density, lane=lane, replica=replica).dropna("time", how="all")
    ax = style.axes(ax)
    mesh = ax.pcolormesh(
        density.x,
        density.time,
        density.transpose("time", "x"),
        cmap="cividis",
        shading="nearest",
        rasterized=True,
    )
    text = style.label(result, f"density of {style.which(density)}", "density")
    ax.figure.colorbar(mesh, ax=ax, label=text)
    ax.set_xlabel(style.label(result, "position $x$", "x"))
    ax.set_ylabel(style.label(result, "time $t$", "time"))
    style.title(ax, result)
    return ax


def traces(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    lane: int | None = None,
    vehicle: int | None = None,
    replica: int | None = None,
) -> Axes:
    """The vehicles' paths in one lane, over stripes of slope V*.

    One vehicle is highlighted; its path is dotted while it is in another lane.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.particles.simulate`, with ``save_every``.
    ax : matplotlib.axes.Axes, optional
    lane, vehicle, replica : int, optional
        The default is the first of each.

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(), duration=9, save_every=0.1, replicas=32, seed=1)
    >>> ax = fl.plot.traces(run, vehicle=7)
    """
    remedy = "Run the particles with save_every."
    result = style.require_one(result, ["position", "vehicle_lane"], ["time", "vehicle"], remedy)
    lane = style.pick(result.lane, lane=lane).item() if "lane" in result.coords else lane or 0
    frames = style.pick(result[["position", "vehicle_lane"]], replica=replica)
    frames = frames.dropna("time", how="all").transpose("time", "vehicle")
    x, present = frames.position, frames.vehicle_lane == lane
    ax, time = style.axes(ax, (7.0, 4.6)), frames.time.values
    ring = 2 * np.pi * units.factor(result, "position")

    star = linear.equispaced_velocity(reading.model_at(result)) * ring / (2 * np.pi)
    travel, period = star * time[[0, -1]] / units.factor(result, "time"), ring / _STRIPES
    starts = period * np.arange(-(travel.max() // period) - 1, _STRIPES - travel.min() // period)
    stripes = [
        np.c_[time[[0, -1, -1, 0]], np.r_[a, a[::-1] + period / 2]]
        for a in starts[:, None] + travel
    ]
    ax.add_collection(PolyCollection(stripes, color="#e2e2e2", lw=0, label="slope $V^*$"))
    everyone = _broken(time, x.where(present).values, ring)
    ax.plot(*everyone, color=style.COLOURS[5], lw=0.6, label=f"in lane {lane}")
    path, there = (style.pick(array, vehicle=vehicle) for array in (x, present))
    inside = _broken(time, path.where(there).values[:, None], ring)
    ax.plot(*inside, color="black", lw=1.8, label=style.which(path, "vehicle"))
    whole = np.column_stack(_broken(time, path.values[:, None], ring))
    away = "the same, in another lane"
    ax.add_collection(LineCollection([whole], color="black", lw=1, ls=":", label=away))

    ax.set(xlim=time[[0, -1]], ylim=(0, ring), xlabel=style.label(result, "time $t$", "time"))
    ax.set_ylabel(style.label(result, "position $x$", "position"))
    if not units.of(result):
        ax.set_yticks([0, np.pi, 2 * np.pi], ["0", r"$\pi$", r"$2\pi$"])
    style.legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=4, columnspacing=1)
    style.title(ax, result)
    return ax


def _broken(time: np.ndarray, x: np.ndarray, ring: float) -> tuple[np.ndarray, np.ndarray]:
    """Paths (time, vehicle) as one line, with a gap after each and at the ring's end."""
    jumps = np.abs(np.diff(x, axis=0, append=np.nan)) > ring / 2
    jumps[-1] = True
    gaps = np.flatnonzero(jumps.T) + 1
    return np.insert(np.tile(time, x.shape[1]), gaps, np.nan), np.insert(x.T.ravel(), gaps, np.nan)
