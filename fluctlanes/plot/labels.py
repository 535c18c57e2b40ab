"""The words on a figure: its title, and the names of its axes, curves and states."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model import RULES, is_declared, is_parameter, physical
from ..results import reading, selection, units

INTERVALS = "bars and bands are 95% intervals"
EVENLY_SPACED = "evenly spaced, $V^*$"
QUANTITIES = {
    "velocity": "velocity $V$",
    "slowdown": "slow-down $V^* - V$",
    "fluctuation_slowdown": "slow-down from fluctuations",
    "lna_error": "error, theory / particles − 1",
    "lane_velocity": "velocity",
    "lane_slowdown": "slow-down",
    "lane_share": "share of the vehicles",
    "state_velocity": "velocity",
    "state_share": "share of the vehicles",
    "growth_rate": "growth rate",
    "wave_speed": "wave speed",
}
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
_SPELT_OUT = ("m", "alpha", "beta", "beta0")  # names that only spell their symbols
_TITLE_CHARACTERS = 62  # of one line
_CHARACTERS_AN_INCH = 12  # of a title above several panels
_BOLD_WIDTH = 1.35  # how much wider a headline's characters are
_LONGEST_KERNEL = 30  # characters; a longer expression is called "custom"
_LONGEST_LIST = 40  # characters of states' names


def with_unit(result: xr.Dataset, text: str, name: str) -> str:
    """An axis's text, with the unit that `name` has in this result."""
    return text + units.suffix(result, name)


def quantity(result: xr.Dataset, name: str) -> str:
    return with_unit(result, QUANTITIES.get(name, name), name)


def coordinate(result: xr.Dataset, name: str) -> str:
    """The label of an axis along this coordinate, with any symbol and unit."""
    if name in physical.KEYWORDS:
        return f"{physical.KEYWORDS[name].meaning} ({physical.KEYWORDS[name].unit})"
    text = name
    if name in _SYMBOLS:
        symbol = f"${_SYMBOLS[name]}$"
        text = symbol if name in _SPELT_OUT else f"{name.replace('_', ' ')} {symbol}"
    return text + selection.coordinate_unit(result, name, " ({})")


def literal(text: object) -> str:
    """A user's text. Matplotlib reads $ as mathematics, and hides a label that starts with _."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def states(names: Sequence[str]) -> str:
    """As many of these states' names as a label has room for."""
    ends = np.cumsum([len(name) + len(", ") for name in names])
    shown = [literal(name) for name in names[: max(1, int((ends <= _LONGEST_LIST).sum()))]]
    left = len(names) - len(shown)
    return ", ".join(shown) + (f" and {left} more" if left else "")


def which(part: xr.Dataset | xr.DataArray, dim: str = "lane") -> str:
    """Names the lane, say, that was picked."""
    if dim == "state" and "state_name" in part.coords:
        return literal(part.state_name.values.flat[0])
    if dim not in part.coords:
        return f"one {dim}"
    value = part[dim].item()
    return {"k": f"$k={value}$", "method": str(value)}.get(dim, f"{dim} {value}")


def _setting(name: str, value: Any, unit: str = "") -> str:
    """One parameter or option, with its value."""
    if name == "kernel":
        return f"{value if len(str(value)) <= _LONGEST_KERNEL else 'custom'} kernel"
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    unit = unit.replace(" 1/", "/")
    if name in _SYMBOLS and not isinstance(value, str):
        return f"${_SYMBOLS[name]}={text}${unit}"
    return f"{physical.OPTIONS[name].sets if name in physical.OPTIONS else name} = {text}{unit}"


def _settings(result: xr.Dataset, values: Mapping[str, Any]) -> dict[str, str]:
    """Labels in the result's units, for values in the model's."""
    found = {}
    for name, value in values.items():
        unit = units.suffix(result, name, " {}") if isinstance(value, int | float) else ""
        found[name] = _setting(name, value * units.factor(result, name) if unit else value, unit)
    return found


def place(part: xr.Dataset, axis: str) -> str:
    """The label of a part that was selected along an axis, under the name that was typed."""
    name = selection.typed_name(part, axis)
    unit = selection.coordinate_unit(part, name, " {}")
    if name in physical.KEYWORDS:
        unit = f" {physical.KEYWORDS[name].unit}"
    return _setting(name, part[name].values[()], unit)


def describe(result: xr.Dataset, remark: str = "") -> str:
    """The road, the parameters that are fixed, and the options that were selected, for a title."""
    fixed, model = reading.fixed_parameters(result), reading.model_of(result)
    parts = _settings(result, fixed)
    if scales := reading.scales_of(result):
        real = physical.keywords_for(fixed, scales)
        if "density_per_km" in real:
            parts["vehicles"] += ", " + _setting("density_per_km", real["density_per_km"], "/km")
        if "jam_density_per_km" in real:
            parts["beta0"] = _setting("jam_density_per_km", real["jam_density_per_km"], "/km")
    road = ""
    if fixed and is_declared(model):
        road = f"states {states(list(model.road.states))}"
    options = {k: v for k, v in reading.chosen(result).items() if not is_parameter(model, k)}
    numbers = ", ".join((parts | _settings(result, options)).values()) or "model not known"
    return "; ".join(part for part in (road, numbers, remark) if part)


def wrapped(text: str, characters: int = _TITLE_CHARACTERS) -> str:
    """Broken into lines after commas and semicolons, and so never inside a formula."""
    lines = [""]
    for part in re.split(r"(?<=[,;] )", text):
        as_printed = re.sub(r"\\\w+|\$", "", lines[-1] + part)
        if lines[-1] and len(as_printed) > characters:
            lines.append("")
        lines[-1] += part
    return "\n".join(line.strip() for line in lines)


def title(ax: Axes, result: xr.Dataset, remark: str = "") -> None:
    ax.set_title(wrapped(describe(result, remark)), fontsize="small")


def figure_title(figure: Figure, result: xr.Dataset, remark: str = "", headline: str = "") -> None:
    """The model above several panels. Under a headline, it goes to the foot in smaller type."""
    characters = round(_CHARACTERS_AN_INCH * figure.get_figwidth())
    text = wrapped(describe(result, remark), characters)
    if headline:
        figure.suptitle(textwrap.fill(headline, round(characters / _BOLD_WIDTH)), fontweight="bold")
        figure.supxlabel(text, fontsize="small")
    else:
        figure.suptitle(text, fontsize="medium")
