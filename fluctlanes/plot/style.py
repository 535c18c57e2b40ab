"""What the figures share: colours, labels, axes, and checks of the result."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import results
from ..errors import InputError
from ..model import PARAMETERS, RULES, keywords
from ..results import selection, units
from ..results.selection import model_at as model_at

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

#: Okabe and Ito's palette, which stays distinct with any common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
METHODS = {
    "theory": ("theory", "#000000"),
    "moments": ("moment ODEs", "#777777"),
    "linear_sde": ("linear SDE", COLOURS[5]),
    "nonlinear_sde": ("nonlinear SDE", COLOURS[2]),
    "particles": ("particles", COLOURS[1]),
    "correlated_moments": ("with correlations", COLOURS[3]),
    "mean_field": ("mean field", COLOURS[0]),
    "selected": ("selected level", COLOURS[0]),
}
MARKERS = {"linear_sde": "^", "nonlinear_sde": "s", "particles": "o"}  # of what is sampled
GUIDE: dict[str, Any] = {"color": "#555555", "lw": 0.9, "ls": "--"}
_SYMBOLS = {
    "vehicles": "N",
    "lanes": "L",
    "rate": r"\lambda",
    "beta": r"\beta",
    "beta0": r"\beta_0",
    "m": "m",
    "alpha": r"\alpha",
} | {name: rule.symbol for name, rule in RULES.items()}
_TITLE = 62  # characters of a line


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then every open figure. This one closes in between."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        import matplotlib.pyplot as plt

        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def figure(given: Figure | None, size: tuple[float, float]) -> Figure:
    """The given figure, or a new one of pyplot's, so that scripts and notebooks show it."""
    if given is None:
        import matplotlib.pyplot as plt

        given = plt.figure(FigureClass=_ShownOnce)
    elif not isinstance(given, Figure):
        raise InputError(
            f"figure is a {type(given).__name__}, but must be a Matplotlib Figure or None. "
            "For axes of your own, use a function that draws one panel, such as fl.plot.spectra."
        )
    given.set_size_inches(size)
    given.set_layout_engine("constrained")
    return given


def axes(ax: Axes | None, size: tuple[float, float] = (5.2, 3.8)) -> Axes:
    """The given axes, or new ones."""
    if ax is None:
        return figure(None, size).subplots()
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}, but must be Matplotlib Axes or None.")
    return ax


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(result: xr.Dataset, text: str, name: str) -> str:
    """An axis's text, with the unit that `name` has in this result."""
    return text + units.suffix(result, name)


def named(name: str) -> str:
    """A parameter or option, with its symbol unless the name spells that."""
    if name not in _SYMBOLS:
        return name
    return f"{name} " * (not name.startswith(("m", "alpha", "beta"))) + f"${_SYMBOLS[name]}$"


def setting(name: str, value: Any, unit: str = "") -> str:
    """One parameter or option, as a label."""
    if name == "kernel":
        return f"{value if len(value) <= 30 else 'custom'} kernel"
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    return (f"${_SYMBOLS[name]}={text}$" if name in _SYMBOLS else f"{name} = {text}") + unit


def settings(result: xr.Dataset, values: Mapping[str, Any]) -> list[str]:
    """Labels for values in the model's units, in the result's."""
    labels = []
    for name, value in values.items():
        unit = units.suffix(result, name, " {}")
        shown = value * units.factor(result, name) if unit else value
        labels.append(setting(name, shown, unit.replace(" 1/", "/")))
    return labels


def describe(result: xr.Dataset) -> str:
    """The parameters that are fixed, for a title."""
    chosen = selection.chosen(result)
    model = results.model_of(result).replace(**{k: chosen[k] for k in chosen if k in PARAMETERS})
    fixed = {k: v for k, v in keywords(model).items() if k not in selection.grid(result)}
    ordered = {k: v for k in (*PARAMETERS, *chosen) if (v := (fixed | chosen).get(k)) is not None}
    return ", ".join(settings(result, ordered))


def title(ax: Axes, result: xr.Dataset, remark: str = "") -> None:
    lines = [""]
    for part in re.split(r"(?<=[,;] )", describe(result) + (remark and f"; {remark}")):
        if len(re.sub(r"\\\w+|\$", "", lines[-1] + part)) > _TITLE:
            lines.append("")
        lines[-1] += part
    ax.set_title("\n".join(map(str.strip, lines)), fontsize="small")


def legend(ax: Axes, **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{"frameon": False, "fontsize": "small", **options})


def swept(result: xr.Dataset, variable: str, needed: str, most: int) -> list[str]:
    """The swept parameters, after checking that a figure can show them."""
    solver = "fl.validate" if variable == "lna_error" else "fl.particles.simulate"
    remedy = f"Pass what fl.sweep({solver}, model, {{'{needed}': [...]}}) returned."
    results.require(result, [variable, needed], remedy)
    names = list(map(str, result[variable].dims))
    if needed not in names:
        raise InputError(f"This result has only one value of {needed}. {remedy}")
    others = [name for name in names if name != needed]
    spare = [name for name in others if name not in selection.grid(result)] or others[most - 1 :]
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
    if names := selection.axes(result):
        first = result[names[0]].values.tolist()[0]
        raise InputError(
            f"This result is a sweep over {', '.join(names)}, but the figure shows one model. "
            f"Select it first, as in result.sel({names[0]}={first!r})."
        )


def pick(array: Labelled, **labels: Any) -> Labelled:
    """Select by label. None is the first, or the one that was selected already."""
    for dim, label in labels.items():
        if label is None:
            array = array.isel({dim: 0}, missing_dims="ignore")
            continue
        values = np.atleast_1d(array[dim] if dim in array.coords else [])
        if label not in values.tolist():
            allowed = f"from {values[0]} to {values[-1]}" if values.size else "left out here"
            raise InputError(f"{dim} is {label!r}, but must be {allowed}.")
        array = array.sel({dim: label}) if dim in array.dims else array
    return array


def which(part: xr.Dataset | xr.DataArray, dim: str = "lane") -> str:
    """Names the lane, say, that was picked."""
    return f"{dim} {part[dim].item()}" if dim in part.coords else f"one {dim}"
