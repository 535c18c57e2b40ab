"""Pictures of two-dimensional results."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .. import results
from . import style

_PIXELS = 400  # the most cells along a side of the correlation matrix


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
    results.require(result, ["mode_correlation"], "Solve the moments with correlations=True.")
    values = (
        style.pick(result.mode_correlation, lane=lane).isel(time=-1, missing_dims="ignore").values
    )
    modes, partner = int(result.k[-1]), result.partner.values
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
    results.require(result, ["density"], "Run the SDE with save_every, or with noise=False.")
    density = style.pick(result.density, lane=lane, replica=replica)
    ax = style.axes(ax)
    mesh = ax.pcolormesh(
        density.x, density.time, density, cmap="cividis", shading="nearest", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=rf"density $\phi$ of lane {lane}")
    ax.set(xlabel="position $x$", ylabel="time $t$")
    ax.set_title(style.describe(result), fontsize="small")
    return ax
