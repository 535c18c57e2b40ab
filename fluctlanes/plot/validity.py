"""The map of where the theory holds."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy  # which loads its slow parts only when they are used
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import from_levels_and_colors
from matplotlib.ticker import NullLocator

from ..errors import InputError
from ..model import Model
from ..results import reading
from . import style

SCALED_RATE = r"scaled rate $y=8\pi\lambda\alpha/\beta$"
SIZE = (7.2, 5.2)
_CONTOURS = (1, 5, 10)
_LEVELS = sorted(sign * level for level in _CONTOURS for sign in (-1, 1))
_SHADES = ("#e8a060", "#f5c48f", "#fde5c8", "#ffffff", "#d3e4f3", "#9ecae1", "#5ba3d0")
_TEXT: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "fontsize": 7,
    "bbox": {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.7, "lw": 0},
}
_LABELLED = 150  # the most points whose values are printed


def scaled_rate(model: Model) -> float:
    """How fast two lanes mix, as a multiple of how fast short waves flatten."""
    return 8 * math.pi * model.rate * model.alpha / model.beta if model.beta else 0.0


def shading() -> dict[str, Any]:
    """Matplotlib's keywords for the map's colours, for errors in per cent."""
    cmap, norm = from_levels_and_colors(_LEVELS, _SHADES, extend="both")
    return {"cmap": cmap, "norm": norm}


def per_cent(error: float) -> str:
    return (
        f"{error:z.{int(abs(error) < 100)}f}".replace("-", "−") if np.isfinite(error) else "failed"
    )


def validity_map(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The theory's relative error over m and the scaled rate 8πλα/β.

    Contours at 1%, 5% and 10% are interpolated between the points, each of which shows its own
    error in per cent. The theory is too high where the map is blue, and too low where orange.

    Parameters
    ----------
    result : xarray.Dataset
        A :func:`fluctlanes.sweep` of :func:`fluctlanes.validate` over ``rate`` and one parameter
        that changes m: ``m``, ``alpha``, or ``vehicles`` at a fixed ``alpha``.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> grid = {"m": [1, 3], "rate": [0.3, 3]}
    >>> run = fl.sweep(fl.validate, fl.Model(40), grid, methods=[], precision=0.02, seed=1)
    >>> ax = fl.plot.validity_map(run)
    """
    result, names = style.swept(result, ["lna_error", "lna_error_stderr"], "rate", most=2)
    reading.model_at(result)  # refuses runs whose models the coordinates do not give
    errors = result[["lna_error", "lna_error_stderr"]].sortby(names).transpose(*names)
    error = 100 * errors.lna_error.values
    m, scaled = np.zeros((2, *error.shape))
    for index in np.ndindex(error.shape):
        model = reading.model_at(errors.isel(dict(zip(names, index, strict=True))))
        m[index] = model.m
        scaled[index] = scaled_rate(model)
    if error.ndim < 2 or min(error.shape) < 2 or np.ptp(m) == 0 or not scaled.all():
        raise InputError(
            "A map needs two or more values each of m and rate, and rate and beta above 0. "
            "Sweep fl.validate over, say, {'m': [1, 2, 4], 'rate': [0.1, 1, 10]}."
        )

    ax = style.axes(ax, SIZE)
    # Matplotlib would interpolate linearly in m and the rate, not in their logarithms.
    x, y, z = (
        scipy.ndimage.zoom(a, 12, order=1, mode="nearest")
        for a in (np.log(scaled), np.log(m), error)
    )
    # The shading goes on for a little beyond the outermost points, which keeps their labels clear.
    wide = [np.exp(np.pad(a, 7, "reflect", reflect_type="odd")) for a in (x, y)]
    shaded = ax.contourf(
        *wide,
        np.ma.masked_invalid(np.pad(z, 7, "edge")),
        levels=_LEVELS,
        colors=_SHADES,
        extend="both",
    )
    size = np.ma.masked_invalid(np.abs(z))
    ax.contour(np.exp(x), np.exp(y), size, levels=_CONTOURS, colors="#555555", linewidths=0.8)
    bar = ax.figure.colorbar(
        shaded, ax=ax, format=lambda value, _: f"{value:+g}%".replace("-", "−")
    )
    bar.set_label("error in the slow-down, theory / particles − 1")
    if error.size <= _LABELLED:
        for place in zip(scaled.flat, m.flat, error.flat, strict=True):
            ax.text(*place[:2], per_cent(place[2]), **_TEXT)
    ax.set(
        xscale="log",
        yscale="log",
        xlim=(wide[0].min(), wide[0].max()),
        ylim=(wide[1].min(), wide[1].max()),
        xlabel=SCALED_RATE,
        ylabel="kernel length in vehicle spacings, $m$",
    )
    for axis, values in ((ax.xaxis, scaled), (ax.yaxis, m)):
        if len(ticks := sorted({float(f"{value:.3g}") for value in values.flat})) <= 12:
            axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks], fontsize="small")
            axis.set_minor_locator(NullLocator())
    worst = 100 * float(errors.lna_error_stderr.max())
    ax.set_title(
        f"{style.describe(result)}\nerrors in %, with standard errors up to {worst:.2g}",
        fontsize="small",
    )
    return ax
