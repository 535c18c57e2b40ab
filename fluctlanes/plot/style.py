"""What the figures share: colours, labels, axes, and checks of the result."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import results
from ..errors import InputError
from ..model import RULES, is_parameter, physical
from ..results import reading, selection, shaping, units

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
    "density_per_km": r"\rho",
    "jam_density_per_km": r"\rho_\mathrm{jam}",
} | {name: rule.symbol for name, rule in RULES.items()}
_SYMBOLS |= {
    keyword: _SYMBOLS[row.sets] for keyword, row in physical.ROAD.items() if keyword not in _SYMBOLS
}
_TITLE = 62  # characters of a line


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then every open figure. This one closes in between."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        close_in_notebook(self)
        return {}


def close_in_notebook(figure: Figure) -> None:
    """Keeps a notebook from showing a figure of ours again, at the end of the cell."""
    if isinstance(figure, _ShownOnce):
        import matplotlib.pyplot as plt

        if "inline" in plt.get_backend():
            plt.close(figure)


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
        return f"{value if len(str(value)) <= 30 else 'custom'} kernel"
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    if name in _SYMBOLS and not isinstance(value, str):
        return f"${_SYMBOLS[name]}={text}${unit}"
    return f"{physical.OPTIONS[name].sets if name in physical.OPTIONS else name} = {text}{unit}"


def settings(result: xr.Dataset, values: Mapping[str, Any]) -> list[str]:
    """Labels for values in the model's units, in the result's."""
    labels = []
    for name, value in values.items():
        unit = units.suffix(result, name, " {}") if isinstance(value, int | float) else ""
        shown = value * units.factor(result, name) if unit else value
        labels.append(setting(name, shown, unit.replace(" 1/", "/")))
    return labels


def place(part: xr.Dataset, axis: str) -> str:
    """The label of a part that was selected along an axis, under the name that was typed."""
    name = selection.typed_name(part, axis)
    unit = selection.coordinate_unit(part, name, " {}")
    if name in physical.KEYWORDS:
        unit = f" {physical.KEYWORDS[name].unit}"
    return setting(name, part[name].values[()], unit.replace(" 1/", "/"))


def axis_label(result: xr.Dataset, name: str) -> str:
    """The label of an axis along this coordinate."""
    if name in physical.KEYWORDS:
        return f"{physical.KEYWORDS[name].meaning} ({physical.KEYWORDS[name].unit})"
    return named(name) + selection.coordinate_unit(result, name, " ({})")


def describe(result: xr.Dataset) -> str:
    """The parameters that are fixed, and the options that were selected, for a title."""
    fixed = reading.fixed_parameters(result)
    model, scales = reading.model_of(result), reading.scales_of(result)
    options = {k: v for k, v in reading.chosen(result).items() if not is_parameter(model, k)}
    labels = dict(zip(fixed, settings(result, fixed), strict=True))
    road = physical.keywords_for(fixed, scales) if scales else {}
    if "density_per_km" in road:
        labels["vehicles"] += ", " + setting("density_per_km", road["density_per_km"], "/km")
    if "jam_density_per_km" in road:
        labels["beta0"] = setting("jam_density_per_km", road["jam_density_per_km"], "/km")
    return ", ".join([*labels.values(), *settings(result, options)]) or "model not known"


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


def swept(
    result: xr.Dataset, variables: Sequence[str], needed: str, most: int
) -> tuple[xr.Dataset, list[str]]:
    """The sweep in its usual shape, and its axes, after checking that a figure can show them."""
    solver = "fl.validate" if "lna_error" in variables else "fl.particles.simulate"
    remedy = f"Pass what fl.sweep({solver}, model, {{'{needed}': [...]}}) returned."
    results.require(result, [*variables, needed], remedy)
    result = shaping.restored(result, variables)
    results.require(result, variables, remedy)
    names = list(map(str, result[variables[0]].dims))
    if needed not in names:
        raise InputError(f"This result has only one value of {needed}.", remedy)
    others = [name for name in names if name != needed]
    spare = [name for name in others if name not in reading.axes(result)] or others[most - 1 :]
    if spare:
        raise InputError(
            f"This result also varies along {', '.join(spare)}, which the figure cannot show.",
            f"Select one value first, as in result.isel({{'{spare[0]}': 0}}).",
        )
    if result[needed].dtype.kind not in "fiu" or result[needed].isnull().any():
        raise InputError(f"This result's coordinate {needed} does not hold numbers.", remedy)
    # Joined runs need labels, or their curves could not be told apart.
    return result.assign_coords({name: result[name] for name in others}), names


def require_one(
    result: xr.Dataset, variables: str | Sequence[str], dims: Iterable[str], remedy: str
) -> xr.Dataset:
    """The result of one model, in its usual shape, if it has these variables along these dims."""
    variables = [variables] if isinstance(variables, str) else variables
    results.require(result, variables, remedy)
    result = shaping.restored(result, variables)
    results.require(result, variables, remedy)  # a user's variable of that name is not ours
    if lost := [dim for dim in dims if dim not in result[variables[0]].dims]:
        raise InputError(
            f"The figure needs the dimension {lost[0]!r}, which was selected away.",
            "Pass the result with it; the figure's own keywords choose a lane, vehicle or replica.",
        )
    if axes := reading.axes(result):
        raise InputError(
            f"This result holds several runs, along {', '.join(axes)}, but the figure shows one.",
            f"Select it first, as in result.isel({{{axes[0]!r}: 0}}).",
        )
    if not result[variables[0]].notnull().any():
        raise InputError(
            f"This result's {variables[0]} holds no numbers.",
            "Mask less of it. If it is a point or level that failed, fl.report says why.",
        )
    return selection.trimmed(result)


def pick(array: Labelled, **labels: Any) -> Labelled:
    """Select by label. None is the first, or the one that was selected already."""
    for dim, label in labels.items():
        position = 0
        if label is not None:
            values = np.atleast_1d(array[dim] if dim in array.coords else []).tolist()
            if label not in values:
                allowed = f"from {min(values)} to {max(values)}" if values else "left out here"
                raise InputError(f"{dim} is {label!r}, but must be {allowed}.")
            position = values.index(label)
        array = array.isel({dim: position}, missing_dims="ignore")
    return array


def which(part: xr.Dataset | xr.DataArray, dim: str = "lane") -> str:
    """Names the lane, say, that was picked."""
    if dim == "state" and "state_name" in part.coords:
        return str(part.state_name.item())
    return f"{dim} {part[dim].item()}" if dim in part.coords else f"one {dim}"
