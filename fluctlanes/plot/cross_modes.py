"""The picture of the correlations between different modes of one lane."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.image import AxesImage

from ..results import selection
from . import inputs, labels, style

TICKS = (0, 0.01, 0.03, 0.1, 0.3, 1)
_MOST_CELLS = 400  # along a side of the matrix; each then shows the largest of those that it covers


def correlations(result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None) -> Axes:
    """The matrix of correlation coefficients between modes k and l.

    With n vehicles in a lane, only k ≡ l (mod n) are correlated. The default `modes` give every
    pair of waves that are longer than a spacing, −n < k < n. The particles' pair (n, −n) is left
    grey, because their frame makes it 1. Of a validation, the particles are shown.

    Parameters
    ----------
    result : xarray.Dataset
        From the particles, `validate` or the moment equations, with ``correlations=True`` (at the
        last time, if there are several); or from the linear SDE on the comb.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The default is the first.

    Examples
    --------
    >>> moments = fl.moments.stationary(fl.Model(40, rate=10), modes=45, correlations=True)
    >>> ax = fl.plot.correlations(moments)
    """
    remedy = "Run the particles, validate or the moments with correlations=True."
    result = inputs.require_one(result, ["mode_correlation", "partner"], ["k", "shift"], remedy)
    run = inputs.pick(result, lane=lane).isel(time=-1, missing_dims="ignore")
    runs = runs_with_them(run) or selection.levels(run)
    method = "particles" if "particles" in runs else next(iter(runs))
    ax = style.axes(ax, (5.4, 4.5))
    image = draw_matrix(ax, runs[method], method)
    text = f"|correlation|; {style.METHODS[method].label}, {labels.which(run)}"
    ax.figure.colorbar(image, ax=ax, label=text, ticks=TICKS, format="{x:g}")
    labels.title(ax, result)
    return ax


def runs_with_them(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """The methods that have cross-mode correlations."""
    runs = selection.levels(result)
    return {method: run for method, run in runs.items() if inputs.holds(run, "mode_correlation")}


def draw_matrix(ax: Axes, run: xr.Dataset, method: str) -> AxesImage:
    """That of one lane, by one method."""
    pairs = xr.Dataset({"size": run.mode_correlation}).stack(pair=("k", "shift"))
    pairs = pairs.isel(pair=(pairs["size"].notnull() & pairs.partner.notnull()).values)
    k, partner = pairs.k.values.astype(int), pairs.partner.values.astype(int)
    sizes, shift = pairs["size"].values, pairs["shift"].values

    # A pair with |k| and |l| below n has a member up to n/2, so those modes give all such pairs.
    teeth = int(np.abs((k - partner) // np.where(shift, shift, 1)).max(initial=0))
    reach = int(k.max(initial=0))
    if reach >= teeth // 2:
        reach = max(reach, teeth - 1)
    cells = min(2 * reach + 1, _MOST_CELLS)

    def cell(mode: np.ndarray) -> np.ndarray:
        return (mode + reach) * cells // (2 * reach + 1)

    matrix = np.zeros((cells, cells))
    inside = np.abs(partner) <= reach
    for sign in (1, -1):  # the density is real, so (−k, −l) mirrors (k, l)
        np.maximum.at(matrix, (cell(sign * partner[inside]), cell(sign * k[inside])), sizes[inside])
    matrix = np.maximum(matrix, matrix.T)
    np.fill_diagonal(matrix, matrix.diagonal().max())  # 1, unless nothing fluctuates
    if method == "particles" and 0 < teeth <= reach:
        ends = cell(np.array([teeth, -teeth]))
        matrix[ends, ends[::-1]] = np.nan

    edge = reach + 0.5
    image = ax.imshow(
        matrix,
        "Blues",
        norm=PowerNorm(0.5, vmin=0, vmax=1),  # so that a correlation of a few per cent shows
        origin="lower",
        extent=(-edge, edge, -edge, edge),
        interpolation="nearest",
    )
    ax.set(xlabel="wavenumber $k$", ylabel="wavenumber $l$", facecolor="#bbbbbb")
    return image
