"""What the figures share: colours, labels, axes and writing to a file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import results, storage
from ..errors import InputError

#: Okabe and Ito's palette, which stays distinct with any common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
METHODS = {
    "theory": ("theory", "#000000"),
    "moments": ("moment ODEs", "#777777"),
    "linear_sde": ("linear SDE", COLOURS[5]),
    "nonlinear_sde": ("nonlinear SDE", COLOURS[2]),
    "particles": ("particles", COLOURS[1]),
    "correlated_moments": ("with correlations", COLOURS[3]),
}


def axes(ax: Axes | None, size: tuple[float, float] = (5.2, 3.8)) -> Axes:
    """The given axes, or new ones on a pyplot figure, so that scripts and notebooks show it."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}, but must be Matplotlib Axes or None.")
    return ax


def describe(result: xr.Dataset) -> str:
    """The model's parameters, for a title."""
    model = results.model_of(result)
    kernel = model.kernel if len(model.kernel) <= 30 else "custom"
    return (
        rf"$N={model.vehicles}$, $L={model.lanes}$, $\lambda={model.rate:.4g}$, "
        rf"$\beta={model.beta:.4g}$, $m={model.m:.4g}$, {kernel} kernel"
    )


def pick(array: xr.DataArray, **labels: Any) -> xr.DataArray:
    """Select by label along the dimensions that the array has."""
    for dim, label in labels.items():
        if dim in array.dims:
            if label not in array[dim]:
                values = np.asarray(array[dim])
                raise InputError(
                    f"{dim} is {label!r}, but must be from {values[0]} to {values[-1]}."
                )
            array = array.sel({dim: label})
    return array


def write(figure: Figure, path: Path) -> None:
    """Save atomically, as PNG or PDF by the path's ending."""
    with storage.atomic(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:], dpi=200)
