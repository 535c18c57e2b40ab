"""Reads a result that may be a sweep, one point of a sweep, or any other slice."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError
from ..model import PARAMETERS, RULES, Model, rules
from . import reading, units

REMEDY = "Pass what a solver, fl.sweep or fl.load returned."


def solver(result: xr.Dataset) -> str:
    """The function that made the numbers, also in a sweep."""
    return reading.options_of(result).get("solver", result.attrs.get("solver", ""))


def grid(result: xr.Dataset) -> list[str]:
    """All that was swept, including what has since been selected."""
    return list(reading.options_of(result).get("grid", ()))


def axes(result: xr.Dataset) -> list[str]:
    """What the result is still swept over."""
    return [name for name in grid(result) if name in result.dims]


def chosen(result: xr.Dataset) -> dict[str, Any]:
    """The values selected from a sweep's axes, in the model's units."""
    values = {}
    for name in grid(result):
        if name in result.coords and not result[name].ndim:
            value, factor = result[name].item(), units.factor(result, name)
            values[name] = value if factor == 1 else value / factor
    return values


def model_at(result: xr.Dataset) -> Model:
    """The result's model, with the values selected from a sweep."""
    for name in grid(result):
        if name in PARAMETERS and name not in result.coords:
            raise InputError(
                f"This result has lost its value of {name}. Select it without drop=True."
            )
    changes = {name: value for name, value in chosen(result).items() if name in PARAMETERS}
    return reading.model_of(result).replace(**changes)


def leaves_plain_road(result: xr.Dataset) -> bool:
    """Whether some point may be off the paper's road, so that uniform flow is slowed too."""
    return bool(set(grid(result)) & set(RULES)) or bool(rules(reading.model_of(result)))


def options_at(result: xr.Dataset) -> dict[str, Any]:
    """The solver's options; for one point of a sweep, as that point resolved them."""
    options = {k: v for k, v in reading.options_of(result).items() if k not in ("solver", "grid")}
    options |= {name: value for name, value in chosen(result).items() if name not in PARAMETERS}
    if "point_options" in result and not result.point_options.ndim:
        options |= json.loads(result.point_options.item())
    return options


def trimmed(result: xr.Dataset) -> xr.Dataset:
    """One point of a sweep, without the NaN that pads its lanes, modes, lags and bins."""
    if not grid(result) or axes(result):
        return result
    for dim in [dim for dim in result.dims if dim != "method"]:
        held = [v.notnull().any(set(v.dims) - {dim}) for v in result.values() if dim in v.dims]
        if np.any(held):
            result = result.isel({dim: np.any(held, 0)})
    return result


def longest_wave(result: xr.Dataset) -> int:
    """Where along k the first true wave is; k = 0 only counts a lane's vehicles."""
    return int(np.argmax(np.atleast_1d(result.k) > 0))


def levels(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """The result by level of description: each of a validation's, or a solver's only one."""
    name = solver(result)
    if name == "validate":
        if "method" in result.dims:
            return {str(m): result.isel({"method": i}) for i, m in enumerate(result.method.values)}
        return {result.method.item() if "method" in result.coords else "selected": result}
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
    whole = measured(result, "slowdown")
    if whole is None or "uniform_slowdown" not in result:
        return None
    return whole.assign(value=whole.value - result.uniform_slowdown)
