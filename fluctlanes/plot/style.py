"""What the figures share: colours, labels, axes and writing to a file."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import results, storage
from ..errors import InputError
from ..model import PARAMETERS, Model, parameters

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
_SYMBOLS = {
    "vehicles": "N",
    "lanes": "L",
    "rate": r"\lambda",
    "beta": r"\beta",
    "beta0": r"\beta_0",
    "m": "m",
    "alpha": r"\alpha",
}


def axes(ax: Axes | None, size: tuple[float, float] = (5.2, 3.8)) -> Axes:
    """The given axes, or new ones on a pyplot figure, so that scripts and notebooks show it."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}, but must be Matplotlib Axes or None.")
    return ax


def setting(name: str, value: Any) -> str:
    """One parameter, as a label."""
    if name == "kernel":
        return f"{value if len(value) <= 30 else 'custom'} kernel"
    return f"${_SYMBOLS[name]}={value:{'d' if isinstance(value, int) else '.4g'}}$"


def model_at(result: xr.Dataset) -> Model:
    """The result's model, with the values selected from a sweep."""
    for name in results.options_of(result).get("grid", ()):
        if name not in result.coords:
            raise InputError(
                f"This result has lost its value of {name}. Select it without drop=True."
            )
    chosen = {n: result[n].item() for n in PARAMETERS if n in result.coords and not result[n].ndim}
    return results.model_of(result).replace(**chosen)


def describe(result: xr.Dataset) -> str:
    """The parameters that are fixed, for a title."""
    first = model_at(result.isel({name: 0 for name in PARAMETERS if name in result.dims}))
    fixed = {name: value for name, value in parameters(first).items() if name not in result.dims}
    return ", ".join(setting(name, value) for name, value in fixed.items())


def swept(result: xr.Dataset, variable: str, needed: str, most: int) -> list[str]:
    """The swept parameters, after checking that a figure can show them."""
    solver = "fl.validate" if variable == "lna_error" else "fl.particles.simulate"
    remedy = f"Pass what fl.sweep({solver}, model, {{'{needed}': [...]}}) returned."
    results.require(result, [variable, needed], remedy)
    names = list(map(str, result[variable].dims))
    if needed not in names:
        raise InputError(f"This result has only one value of {needed}. {remedy}")
    others = [name for name in names if name != needed]
    spare = [name for name in others if name not in PARAMETERS] or others[most - 1 :]
    if spare:
        raise InputError(
            f"This result also varies along {', '.join(spare)}, which the figure cannot show. "
            f"Select one value first, as in result.isel({{'{spare[0]}': 0}})."
        )
    return names


def require_one(result: xr.Dataset, variable: str, dims: Iterable[str], remedy: str) -> None:
    """Refuse anything but the result of one model that has this variable, along these dims."""
    results.require(result, [variable], remedy)
    if lost := [dim for dim in dims if dim not in result.dims]:
        raise InputError(
            f"The figure needs the dimension {lost[0]!r}, which was selected away. Pass the "
            "result with it; the figure's own keywords choose a lane, vehicle or replica."
        )
    if names := [name for name in PARAMETERS if name in result.dims]:
        first = result[names[0]].values.tolist()[0]
        raise InputError(
            f"This result is a sweep over {', '.join(names)}, but the figure shows one model. "
            f"Select it first, as in result.sel({names[0]}={first!r})."
        )


def pick(array: xr.DataArray, **labels: Any) -> xr.DataArray:
    """Select by label."""
    for dim, label in labels.items():
        if label not in array[dim]:
            values = np.asarray(array[dim])
            raise InputError(f"{dim} is {label!r}, but must be from {values[0]} to {values[-1]}.")
        array = array.sel({dim: label})
    return array


def write(figure: Figure, path: Path) -> None:
    """Save atomically, as PNG or PDF by the path's ending."""
    with storage.atomic(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:], dpi=200)
