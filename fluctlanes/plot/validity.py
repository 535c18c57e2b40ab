"""The map of where a theory holds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import QuadMesh
from matplotlib.colors import from_levels_and_colors
from matplotlib.ticker import NullLocator

from .. import checks
from ..errors import InputError
from ..model import Model, road
from ..results import reading, selection
from ..theory import refined as refined_theory
from . import inputs, labels, style

SCALED_RATE = "scaled rate $y$"
SIZE = (7.2, 5.2)
_STEPS = (-10, -5, -1, 1, 5, 10)  # the errors, in per cent, at which the colour changes
_SHADES = ("#e8a060", "#f5c48f", "#fde5c8", "#ffffff", "#d3e4f3", "#9ecae1", "#5ba3d0")
_NO_ERROR = "#c8c8c8"
_MOST_PRINTED = 150  # points, beyond which their errors would not fit in their cells
_MOST_TICKS = 12
_REMEDY = "Sweep fl.validate over, say, {'m': [1, 2, 4], 'rate': [0.1, 1, 10]}."


def scaled_rate(model: Model) -> float:
    """How fast the lanes of the paper's road mix, as a multiple of how fast short waves flatten.

    It is that of the slowest lane mode: 8πλα/β for two lanes and the exponential kernel.
    """
    return float(refined_theory.scaled_rates(model)[0])


def validity_map(result: xr.Dataset, ax: Axes | None = None, *, refined: bool = False) -> Axes:
    """A theory's relative error in the slow-down, over two parameters.

    Each point of the sweep is a cell, which shows its error in per cent. The theory's slow-down
    is too large where the map is blue, and too small where it is orange. A grey cell has no error
    to show.

    Parameters
    ----------
    result : xarray.Dataset
        A :func:`fluctlanes.sweep` of :func:`fluctlanes.validate` over two parameters. On the
        paper's road, one over ``rate`` and a parameter that changes m is drawn over m and the
        scaled rate, which is 8πλα/β for two lanes and the exponential kernel.
    ax : matplotlib.axes.Axes, optional
    refined : bool
        Draw ``refined_error``, in place of the linear theory's ``lna_error``.

    Examples
    --------
    >>> grid = {"m": [1, 3], "rate": [0.3, 3]}
    >>> run = fl.sweep(fl.validate, fl.Model(40), grid, methods=[], precision=0.02, seed=1)
    >>> ax = fl.plot.validity_map(run)
    """
    name, method, remedy = "lna_error", "theory", _REMEDY
    if checks.flag("refined", refined):
        name, method = "refined_error", "refined"
        remedy += " The refined theory is for the paper's road and the exponential kernel."
    result, axes = inputs.require_sweep(result, [name, f"{name}_stderr"], 2, remedy)
    reading.model_at(result)  # refuses runs whose models the coordinates do not give
    if len(axes) < 2 or min(result[name].shape) < 2:
        raise InputError("A map needs two or more values of each of two parameters.", _REMEDY)
    ax = style.axes(ax, SIZE)
    colour_bar(draw_cells(ax, result, name), [ax], style.METHODS[method].label)
    labels.title(ax, result, precision(result, name))
    return ax


def precision(result: xr.Dataset, name: str) -> str:
    worst = 100 * float(result[f"{name}_stderr"].where(np.isfinite(result[name])).max())
    return f"errors in %, with standard errors up to {worst:.2g}"


def draw_cells(ax: Axes, result: xr.Dataset, name: str) -> QuadMesh:
    """The map of a sweep over two axes. The rate goes across, or else the second axis does."""
    up, across = sorted(map(str, result[name].dims), key=lambda dim: dim == "rate")
    numeric = [dim for dim in (up, across) if result[dim].dtype.kind in "fiu"]
    points = result[[name]].sortby(numeric).transpose(up, across)
    x, y = _scaled_plane(ax, points, name) or _plane_of_cells(ax, points, name)

    error = 100 * points[name].values
    colours, norm = from_levels_and_colors(_STEPS, _SHADES, extend="both")
    cells = ax.pcolormesh(
        x.corners,
        y.corners,
        np.ma.masked_invalid(error),
        cmap=colours.with_extremes(bad=_NO_ERROR),
        norm=norm,
        edgecolors="#dddddd",
        lw=0.3,
    )
    if error.size <= _MOST_PRINTED:
        for right, high, value in zip(x.centres.flat, y.centres.flat, error.flat, strict=True):
            ax.text(right, high, _per_cent(value), ha="center", va="center", fontsize=8)
    return cells


def colour_bar(cells: QuadMesh, panels: list[Axes], theory: str) -> None:
    bar = panels[0].figure.colorbar(
        cells, ax=panels, format=lambda value, _: f"{value:+g}%".replace("-", "−")
    )
    bar.set_label(f"error, {theory} / particles − 1")


def _per_cent(error: float) -> str:
    if not np.isfinite(error):
        return ""
    decimals = 1 if abs(error) < 100 else 0
    return f"{error:z.{decimals}f}".replace("-", "−")


class _Places(NamedTuple):
    """Where the cells lie along one of the figure's axes."""

    centres: np.ndarray  # (up, across)
    corners: np.ndarray  # (up + 1, across + 1)


def _corners(centres: np.ndarray) -> np.ndarray:
    """Half way between the centres, and as far beyond the outermost."""
    wide = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (wide[:-1, :-1] + wide[:-1, 1:] + wide[1:, :-1] + wide[1:, 1:]) / 4


def _scaled_plane(ax: Axes, points: xr.Dataset, name: str) -> tuple[_Places, _Places] | None:
    """Logarithmic axes of the scaled rate and m, if this is the paper's road and both vary."""
    up, across = points[name].dims
    if across != "rate":
        return None
    scaled, m = np.zeros((2, *points[name].shape))
    for row, column in np.ndindex(m.shape):
        model = reading.known_model(points.isel({up: row, across: column}))
        if not (model and road.of(model).plain and road.of(model).mixes and model.beta):
            return None
        scaled[row, column], m[row, column] = scaled_rate(model), model.m
    if not (np.diff(m, axis=0).all() and np.diff(scaled, axis=1).all()):
        return None

    ax.set(xscale="log", xlabel=SCALED_RATE)
    ax.set(yscale="log", ylabel="kernel length in vehicle spacings, $m$")
    return _logarithmic(ax.xaxis, scaled), _logarithmic(ax.yaxis, m)


def _logarithmic(axis: Axis, values: np.ndarray) -> _Places:
    ticks = sorted({float(f"{value:.3g}") for value in values.flat})
    if len(ticks) <= min(max(values.shape), _MOST_TICKS):  # the cells are in line
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks], fontsize="small")
        axis.set_minor_locator(NullLocator())
    return _Places(values, np.exp(_corners(np.log(values))))


def _plane_of_cells(ax: Axes, points: xr.Dataset, name: str) -> tuple[_Places, _Places]:
    """Equal cells, under the sweep's own labels."""
    for axis, dim in zip((ax.yaxis, ax.xaxis), points[name].dims, strict=True):
        typed = selection.typed_name(points, str(dim))
        values = points[typed].values
        texts = [f"{v:.3g}" if isinstance(v, float) else labels.literal(v) for v in values]
        every = math.ceil(values.size / _MOST_TICKS)
        axis.set_ticks(range(values.size)[::every], texts[::every], fontsize="small")
        axis.set_label_text(labels.coordinate(points, typed))
    rows, columns = np.indices(points[name].shape)
    return _Places(columns, _corners(columns)), _Places(rows, _corners(rows))
