"""The parts of a result that reports and figures show: its levels, labels and numbers."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..model import RULES, is_declared, physical, rules
from ..model.scales import label_of
from . import contents, conversion, reading, units
from .reading import axes, model_at, options_at
from .variables import LEVELS

__all__ = ["axes", "model_at", "options_at"]


def leaves_plain_road(result: xr.Dataset) -> bool:
    """Whether some point may be off the paper's road, so that uniform flow is slowed too."""
    model = reading.model_of(result)
    if is_declared(model) or "state_share" in result:
        return True
    return bool(rules(model) or set(reading.settings(result)) & set(RULES))


def typed_name(result: xr.Dataset, name: str) -> str:
    """The coordinate to show for an axis: the states' names, or the one under a physical name."""
    if name == "state" and "state_name" in result.coords and result.state_name.dims == ("state",):
        return "state_name"
    for keyword, row in physical.KEYWORDS.items():
        if row.sets == name and keyword in result.coords and name in result.coords:
            same_shape = result[keyword].dims == result[name].dims
            if same_shape and not conversion.is_added(result[keyword].attrs):
                return keyword
    return name


def coordinate_unit(result: xr.Dataset, name: str, pattern: str) -> str:
    """Like `units.suffix`, for a coordinate that may be the user's, and have a unit of its own."""
    if name in physical.KEYWORDS or name not in result.coords:
        return ""  # a physical name says its unit
    label = label_of(result[name])
    if label == "1" and name in contents.numbers(result):
        return units.suffix(result, name, pattern)
    return "" if label == "1" else pattern.format(label)


def trimmed(result: xr.Dataset) -> xr.Dataset:
    """One run, without the NaN that pads or masks its lanes, modes, lags and bins."""
    if axes(result):
        return result
    held = {dim: np.zeros(size, bool) for dim, size in result.sizes.items()}
    for name in contents.quantities(result):
        variable = result.variables[name]
        present = variable.notnull().values
        for place, dim in enumerate(variable.dims):
            others = tuple(other for other in range(variable.ndim) if other != place)
            held[dim] |= present.any(others)
    held.pop("method", None)  # a level that failed keeps its row
    return result.isel({dim: kept for dim, kept in held.items() if kept.any() and not kept.all()})


def longest_wave(result: xr.Dataset) -> int:
    """Where along k the first true wave is; k = 0 only counts a lane's vehicles."""
    return int(np.argmax(np.atleast_1d(result.k) > 0))


def levels(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """The result by level of description: each of a validation's, or a solver's only one."""
    name = reading.solver_of(result)
    if name == "validate":
        if "method" in result.dims:
            return {str(m): result.isel({"method": i}) for i, m in enumerate(result.method.values)}
        level = str(result.method.values) if "method" in result.coords else ""
        return {level if level in LEVELS else "selected": result}
    for label in ("level", "solver", "method"):  # by which runs of several solvers were joined
        if label in result.coords and str(result[label].values) in LEVELS:
            return {str(result[label].values): result}
    options, level = options_at(result), name.partition(".")[0]
    if level == "spde":
        level = "linear_sde" if options.get("linear") else "nonlinear_sde"
        level = level if options.get("noise", True) else "mean_field"
    elif level == "moments" and (options.get("correlations") or options.get("cutoff")):
        level = "correlated_moments"
    return {level: result}


def measured(result: xr.Dataset, name: str, **places: Any) -> xr.Dataset | None:
    """A variable as `value` and `error`, at these positions along the dimensions that it has."""
    if name not in result:
        return None
    parts = {"value": result[name]}
    if parts["value"].dtype.kind in "fiu":
        parts["error"] = result.get(f"{name}_stderr", xr.zeros_like(result[name], float))
    return xr.Dataset(parts).isel(places, missing_dims="ignore")


def fluctuation_part(result: xr.Dataset) -> xr.Dataset | None:
    """The slow-down less that of uniform flow, which is exact."""
    if "fluctuation_slowdown" in result:  # which files of release 0.2.0 and before do not have
        return measured(result, "fluctuation_slowdown")
    whole = measured(result, "slowdown")
    if whole is None or "uniform_slowdown" not in result:
        return None
    return whole.assign(value=whole.value - result.uniform_slowdown)
