"""Tells the solver's variables and coordinates from those that a user added, and reads their units.

What a user added is never converted, and never taken for a quantity of the same name.
"""

from __future__ import annotations

import xarray as xr

from .. import checks
from ..errors import InputError
from ..model import parameter_names
from ..model.scales import Scales, label_of, ratio, size
from . import attributes
from .variables import (
    EDGES_AND_ALIASES,
    NUMERICAL_OPTIONS,
    POINT_RECORDS,
    VARIABLES,
    unit_of,
)

# A user may well use these words for something else. Ours come with this coordinate.
_EVERYDAY = {"density": "x", "position": "vehicle", "resolution": "omega"}
# The options that show a coordinate to be ours when no variable is left on it.
_ASKED_FOR = {
    "lag": {"lags"},
    "distance": {"distances"},
    "speed": {"speeds"},
    "time": {"times", "save_every"},
}


def quantities(result: xr.Dataset) -> list[str]:
    """The solver's variables that the result still holds, with their errors and its records."""
    return [name for name in map(str, result.variables) if _is_quantity(result, name)]


def _is_quantity(result: xr.Dataset, name: str) -> bool:
    quantity = name.removesuffix("_stderr")
    if name == "status":
        return attributes.solver_of(result) == "validate"
    if quantity in _EVERYDAY:
        named = result.variables[name].attrs.get("long_name") == VARIABLES[quantity].meaning
        return named or (name in result.data_vars and _EVERYDAY[quantity] in result.variables)
    return quantity in VARIABLES or name in POINT_RECORDS


def usual_dims(name: str) -> tuple[str, ...]:
    """The dimensions that the table gives a quantity."""
    row = VARIABLES.get(name.removesuffix("_stderr"))
    return row.dims if row else ()


def run_dims(result: xr.Dataset) -> set[str]:
    """The dimensions of one run, such as `lane` and `k`, including those since selected."""
    solver = attributes.solver_of(result)
    asked = {name for name, value in attributes.options_of(result).items() if value is not None}
    used = {dim for name in quantities(result) for dim in usual_dims(name)}
    used |= {dim for dim, options in _ASKED_FOR.items() if options & asked}
    if "initial_density" in result.variables:  # which is by state where there are states astride
        used.add("state")
    if {"wave_speed", "vehicle_wave_speed"} & set(result.variables):
        used.add("lane_mode")
    # To the particles, `method` is an option.
    return used | {"method"} if solver == "validate" else used - {"method"}


def run_coordinates(result: xr.Dataset) -> list[str]:
    """The coordinates that label the dimensions of one run."""
    dims = run_dims(result)
    return [name for name in map(str, result.coords) if EDGES_AND_ALIASES.get(name, name) in dims]


def setting_coordinates(result: xr.Dataset) -> list[str]:
    """The coordinates that are named after one of the model's parameters or solver's options."""
    recorded = attributes.options_of(result)
    names = {name for name, value in recorded.items() if not isinstance(value, list | dict)}
    if "grid" in recorded:  # a sweep records only the options that it was given
        names |= {"seed", *NUMERICAL_OPTIONS}
    names |= set(parameter_names(attributes.model_of(result)))
    return [name for name in map(str, result.coords) if name in names - {"solver"}]


def numbers(result: xr.Dataset) -> list[str]:
    """All the variables and coordinates that are the solver's, and hold real numbers."""
    names = [*quantities(result), *run_coordinates(result), *setting_coordinates(result)]
    return [name for name in names if result.variables[name].dtype.kind in "fiu"]


def scale_in(name: str, label: str, scales: Scales) -> float | None:
    """How many of `label` make one of the model's units of `name`; None if it is no such unit."""
    relabelled = ratio(unit_of(name), label)
    return None if relabelled is None else size(scales, unit_of(name)) * relabelled


def scale_of(result: xr.Dataset, name: str, scales: Scales | None) -> float:
    """What the solver's variable `name` has been multiplied by since it left the model's units.

    Its own attribute `units` decides, if that is a physical unit. If not, it is in the result's
    units. `scales` are the result's, or those that it is being converted with.
    """
    unit, label = unit_of(name), label_of(result.variables[name])
    if unit == "1" or not (ratio(unit, label) or attributes.scales_of(result)):
        return 1.0
    if scales is None:
        raise InputError(
            f"{name} is in {label}, but the result does not say its road's length and free speed.",
            "Convert it with fl.Units(...).convert, which reads each variable by its own units.",
        )
    scale = scale_in(name, unit if label == "1" else label, scales)
    if scale is None:
        raise InputError(
            f"{name} is in {checks.brief(label)}, which cannot be related to {unit}.",
            f"Give it in {unit}, or rename it if it is a quantity of your own.",
        )
    return scale
