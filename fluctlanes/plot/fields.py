"""Pictures of two-dimensional results."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from . import style

_PIXELS = 400  # the most cells along a side of the correlation matrix
_STRIPES = 8  # round the ring


def correlations(result: xr.Dataset, ax: Axes | None = None, *, lane: int = 0) -> Axes:
    """The matrix of correlation coefficients between modes k and l.

    Only k ≡ l (mod n) are correlated, so ask for `modes` of n or more to see the pattern.

    Parameters
    ----------
    result : xarray.Dataset
        From the moment equations with correlations (at the last time, if there are several),
        or from the linear SDE on the comb.
    ax : matplotlib.axes.Axes, optional
    lane : int

    Examples
    --------
    >>> moments = fl.moments.stationary(fl.Model(vehicles=40), modes=45, correlations=True)
    >>> ax = fl.plot.correlations(moments)
    """
    style.require_one(
        result,
        "mode_correlation",
        ["lane", "k", "shift"],
        "Solve the moments with correlations=True.",
    )
    values = (
        style.pick(result.mode_correlation, lane=lane).isel(time=-1, missing_dims="ignore").values
    )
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
    ax.figure.colorbar(image, ax=ax, label=rf"|correlation| of $\xi_k$ and $\xi_l$ in lane {lane}")
    ax.set(xlabel="wavenumber $k$", ylabel="wavenumber $l$")
    ax.set_title(style.describe(result), fontsize="small")
    return ax


def space_time(
    result: xr.Dataset, ax: Axes | None = None, *, lane: int = 0, replica: int = 0
) -> Axes:
    """One lane's density over position and time.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.spde.simulate`, with ``save_every`` or without noise.
    ax : matplotlib.axes.Axes, optional
    lane, replica : int

    Examples
    --------
    >>> flow = fl.spde.simulate(fl.Model(), noise=False, initial=lambda x: np.exp(np.cos(x)))
    >>> ax = fl.plot.space_time(flow)
    """
    style.require_one(
        result,
        "density",
        ["replica", "time", "lane", "x"],
        "Run the SDE with save_every, or with noise=False.",
    )
    density = style.pick(result.density, lane=lane, replica=replica)
    ax = style.axes(ax)
    mesh = ax.pcolormesh(
        density.x, density.time, density, cmap="cividis", shading="nearest", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=rf"density $\phi$ of lane {lane}")
    ax.set(xlabel="position $x$", ylabel="time $t$")
    ax.set_title(style.describe(result), fontsize="small")
    return ax


def traces(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    lane: int = 0,
    vehicle: int = 0,
    replica: int = 0,
) -> Axes:
    """The vehicles' paths in one lane, over stripes of slope V*.

    One vehicle is highlighted; its path has gaps while it is in another lane.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.particles.simulate`, with ``save_every``.
    ax : matplotlib.axes.Axes, optional
    lane, vehicle, replica : int

    Examples
    --------
    >>> run = fl.particles.simulate(fl.Model(), duration=9, save_every=0.1, replicas=32, seed=1)
    >>> ax = fl.plot.traces(run, vehicle=7)
    """
    style.require_one(
        result,
        "position",
        ["replica", "time", "lane", "vehicle"],
        "Run the particles with save_every.",
    )
    style.pick(result.lane, lane=lane)
    present = style.pick(result.vehicle_lane, replica=replica) == lane
    x = style.pick(result.position, replica=replica).where(present)
    ax, time = style.axes(ax, (7.0, 4.6)), result.time.values

    star, period = float(result.equispaced_velocity), 2 * np.pi / _STRIPES
    travel = star * time[[0, -1]]
    starts = period * np.arange(-(travel.max() // period) - 1, _STRIPES - travel.min() // period)
    stripes = [
        np.c_[time[[0, -1, -1, 0]], np.r_[a, a[::-1] + period / 2]]
        for a in starts[:, None] + travel
    ]
    ax.add_collection(PolyCollection(stripes, color="#e2e2e2", lw=0, label="slope $V^*$"))
    ax.plot(*_broken(time, x.values), color=style.COLOURS[5], lw=0.6, label=f"in lane {lane}")
    chosen = style.pick(x, vehicle=vehicle).values[:, None]
    ax.plot(*_broken(time, chosen), color="black", lw=1.8, label=f"vehicle {vehicle}")
    ax.set(xlim=time[[0, -1]], ylim=(0, 2 * np.pi), xlabel="time $t$", ylabel="position $x$")
    ax.set_yticks([0, np.pi, 2 * np.pi], ["0", r"$\pi$", r"$2\pi$"])
    ax.legend(loc="upper left", framealpha=1, fontsize="small")
    ax.set_title(style.describe(result), fontsize="small")
    return ax


def _broken(time: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Paths (time, vehicle) as one line, with a gap after each and at the ring's end."""
    jumps = np.abs(np.diff(x, axis=0, append=np.nan)) > np.pi
    jumps[-1] = True
    gaps = np.flatnonzero(jumps.T) + 1
    return np.insert(np.tile(time, x.shape[1]), gaps, np.nan), np.insert(x.T.ravel(), gaps, np.nan)
