"""What a result is of: its model, its options, its units and what has been selected from it.

The result may be a sweep, a slice, or several that xarray has joined. Reports, figures, tables,
conversions and continued runs all read it here, by these rules:

- A coordinate that is named after a parameter or option outranks the attributes, which xarray
  may have copied from another run. The name may be a physical one, such as `density_per_km`.
- A parameter that was swept, but whose coordinate has gone, is not known.
- V*, the slow-down of uniform flow and the names of a declared road's states follow from the model
  alone. If the result's are not those of the model so found, then the attributes are another
  model's, and only the coordinates are known. So too if a coordinate says that the ring has another
  length or free speed than the attributes do.
"""

from __future__ import annotations

import contextlib
import json
from typing import Any

import numpy as np
import xarray as xr

from .. import linear
from ..errors import InputError
from ..model import Model, is_declared, is_parameter, keywords, parameter_names, physical
from ..model.names import ALTERNATIVE
from ..model.scales import Scales, in_unit
from . import contents
from .attributes import (
    grid_of,
    model_of,
    notes_of,
    options_of,
    other_scales,
    recorded_scales,
    require,
    scales_of,
    solver_of,
)

__all__ = ["grid_of", "model_of", "notes_of", "options_of", "require", "scales_of", "solver_of"]

REMEDY = "Pass what a solver, fl.sweep or fl.load returned."
# V* changes with each of these, so a stale value of one does not go unnoticed.
_SHOWN_BY_VELOCITY = ("vehicles", "beta0", "alpha")
_FROM_THE_MODEL = {
    "equispaced_velocity": linear.equispaced_velocity,
    "uniform_slowdown": linear.uniform_slowdown,
}
# Each is compared to this share of the free speed, so that a result rounded to 3 places passes.
_VELOCITY_TOLERANCE = 1e-3
# Of a large sweep, only so many points are compared, since each needs a model to be made.
_MOST_COMPARED = 16


def axes(result: xr.Dataset) -> list[str]:
    """The dimensions along which the result holds several runs: swept, or joined by xarray."""
    swept = [name for name in grid_of(result) if name in result.dims]
    own = contents.run_dims(result)
    dims = (dim for name in contents.quantities(result) for dim in result.variables[name].dims)
    return list(dict.fromkeys([*swept, *(str(dim) for dim in dims if dim not in own)]))


def settings(result: xr.Dataset, scales: Scales | None = None) -> dict[str, xr.Variable | None]:
    """The parameters and options that coordinates give, in the model's units.

    Each is None if it cannot be read, or if it was swept and its coordinate has gone. `scales`
    stand in for the result's, if it has none.
    """
    scales = scales_of(result) or scales
    found: dict[str, xr.Variable | None] = {}
    for name in contents.setting_coordinates(result):
        found[name] = None
        with contextlib.suppress(InputError):
            found[name] = _in_model_units(result, name, scales)
    lanes = found.get("lanes", model_of(result).lanes)
    for keyword, (name, _, _) in physical.KEYWORDS.items():
        if keyword not in result.coords or physical.rival(keyword, found):
            continue
        if result[keyword].dtype.kind in "fiu" and scales and lanes is not None:
            found[name] = _from_physical_name(result, keyword, scales, lanes)
        elif name not in _SHOWN_BY_VELOCITY:
            found[name] = None
    return dict.fromkeys(grid_of(result)) | found


def _in_model_units(result: xr.Dataset, name: str, scales: Scales | None) -> xr.Variable:
    variable = result.variables[name].to_base_variable()
    if variable.dtype.kind not in "fiu":
        return variable
    scale = contents.scale_of(result, name, scales)
    return variable if scale == 1 else variable / scale


def _from_physical_name(
    result: xr.Dataset, keyword: str, scales: Scales, lanes: Any
) -> xr.Variable:
    given = result.variables[keyword].to_base_variable()
    given = xr.Variable(given.dims, in_unit(keyword, given, physical.KEYWORDS[keyword].unit))
    with np.errstate(divide="ignore"):
        values = physical.to_model(keyword, given, scales, lanes)
    if keyword not in result.dims and np.unique(values).size == 1:
        return xr.Variable((), values.values.flat[0])  # as when only the lanes change the density
    return values


def chosen(result: xr.Dataset) -> dict[str, Any]:
    """The parameters and options to which a coordinate gives one value, in the model's units."""
    given = settings(result).items()
    return {
        name: value.values.item() for name, value in given if value is not None and not value.ndim
    }


def options_at(result: xr.Dataset) -> dict[str, Any]:
    """The solver's options; for one point of a sweep, as that point resolved them."""
    model = model_of(result)
    options = {k: v for k, v in options_of(result).items() if k not in ("solver", "grid")}
    options |= {name: v for name, v in chosen(result).items() if not is_parameter(model, name)}
    if "point_options" in result and not result.point_options.ndim:
        with contextlib.suppress(TypeError, ValueError):  # a point that `where` has masked
            options |= json.loads(result.point_options.item())
    return options


def model_at(result: xr.Dataset) -> Model:
    """The result's model. Where a parameter still varies, it has the recorded value."""
    recorded, given = model_of(result), settings(result)
    for name, value in given.items():
        if value is None and is_parameter(recorded, name):
            raise InputError(
                f"This result has lost its value of {name}.",
                "Select it without drop=True, and keep its coordinate's name. If that is in "
                "physical units, convert the result with fl.Units(...).convert.",
            )
    model = _changed(recorded, chosen(result))
    if not has_its_model(result):
        raise InputError(
            "The model in this result's attributes is not that of its numbers, as when runs of "
            "different models are joined or averaged.",
            "Give each parameter that differs as a coordinate, as in result.assign_coords(m=4), "
            "and select one value of it.",
        )
    return model


def known_model(result: xr.Dataset) -> Model | None:
    """The same as `model_at`, or None where the result no longer says."""
    try:
        return model_at(result)
    except InputError:
        return None


def fixed_parameters(result: xr.Dataset) -> dict[str, Any]:
    """The parameters that are known, and the same all through the result, as a model's keywords.

    The road itself is left out, and so is `rate` if the road has no use for it.
    """
    recorded, selected = model_of(result), chosen(result)
    model = recorded
    usable: dict[str, Any] = {}
    for name in (name for name in selected if is_parameter(recorded, name)):
        with contextlib.suppress(InputError):  # a user's coordinate may hold anything
            model = _changed(recorded, usable | {name: selected[name]})
            usable[name] = selected[name]
    fixed = keywords(model) if has_its_model(result) else {}
    for name in settings(result).keys() - usable.keys():
        fixed.pop(name, None)
        if ALTERNATIVE.get(name) not in usable:
            fixed.pop(ALTERNATIVE.get(name, name), None)
    fixed |= {name: getattr(model, name) for name in usable}
    unused = physical.unused(model.road) if is_declared(model) else set()
    names = [name for name in parameter_names(model) if name not in unused]
    return {name: fixed[name] for name in names if name in fixed}


def known_options(result: xr.Dataset) -> dict[str, Any]:
    """The options that are known, and the same all through the result."""
    options, selected = options_at(result), chosen(result)
    if "point_options" in result and not result.point_options.ndim:
        return options
    if has_borrowed_attributes(result):
        return {name: value for name, value in options.items() if name in selected}
    others = settings(result).keys() - selected.keys()
    return {name: value for name, value in options.items() if name not in others}


def is_joined(result: xr.Dataset) -> bool:
    """Whether the result holds runs that its attributes do not tell of."""
    grid, given = grid_of(result), settings(result)
    for axis in axes(result):
        labels = given.get(axis)
        if axis not in grid or labels is None or labels.size > len(grid[axis]):
            return True
        if not _are_among(labels.values, grid[axis]):
            return True
    return False


def has_borrowed_attributes(result: xr.Dataset) -> bool:
    """Whether the attributes are plainly another run's, so that its seed and warnings are too."""
    selected, grid, options = chosen(result), grid_of(result), options_of(result)
    try:
        model = _changed(model_of(result), {k: v for k, v in selected.items() if k in grid})
    except InputError:
        return True
    for name, value in selected.items():
        recorded = getattr(model, name) if is_parameter(model, name) else options.get(name, value)
        if not _are_among(value, grid.get(name, [recorded])):
            return True
    return not has_its_model(result)


def _are_among(values: Any, recorded: list[Any]) -> bool:
    """To within the rounding of a conversion. Whole numbers, such as seeds, must be equal."""
    values = np.ravel(values)
    if values.dtype.kind != "f" or not all(isinstance(each, int | float) for each in recorded):
        return set(values.tolist()) <= set(recorded)
    ordered = np.sort(np.array(recorded, float))
    above = np.searchsorted(ordered, values).clip(max=ordered.size - 1)
    neighbours = ordered[[above, (above - 1).clip(min=0)]]
    return bool(np.isclose(neighbours, values, rtol=1e-11, atol=0).any(0).all())


def _changed(model: Model, values: dict[str, Any]) -> Model:
    """The model with those of the values that are parameters. Of a pair, the one held counts."""
    held = keywords(model)
    changes = {
        name: value
        for name, value in values.items()
        if is_parameter(model, name) and (name in held or ALTERNATIVE.get(name) not in values)
    }
    return model.replace(**changes)


def has_its_model(result: xr.Dataset) -> bool:
    """False if it is plain that the attributes and coordinates do not give the result's model."""
    scales = recorded_scales(result)
    if scales and other_scales(result, scales):  # the same traffic on another ring is another model
        return False
    return _has_its_states(result) and all(_follows(result, name) for name in _FROM_THE_MODEL)


def _has_its_states(result: xr.Dataset) -> bool:
    model = model_of(result)
    if "state_share" not in result or "state_name" not in result.coords:
        return True
    names = {name for name in result.state_name.values.flat if name and isinstance(name, str)}
    return not names or (is_declared(model) and names <= set(model.road.states))


def _follows(result: xr.Dataset, name: str) -> bool:
    """Whether this velocity, which needs only the model, may be that of the result's model."""
    recorded = model_of(result)
    given = {key: value for key, value in settings(result).items() if is_parameter(recorded, key)}
    known = {key: value for key, value in given.items() if value is not None}
    if name not in result or len(known) < len(given):
        return True
    try:
        known[name] = _in_model_units(result, name, scales_of(result))
    except InputError:
        return True
    sizes = {dim: size for variable in known.values() for dim, size in variable.sizes.items()}
    columns = {key: variable.set_dims(sizes).values.ravel() for key, variable in known.items()}
    velocities = columns.pop(name).astype(float)
    places = np.flatnonzero(np.isfinite(velocities))
    if places.size > _MOST_COMPARED:
        places = places[np.linspace(0, places.size - 1, _MOST_COMPARED).astype(int)]
    for place in places:
        with contextlib.suppress(InputError):  # `model_at` says what is wrong with the values
            model = _changed(recorded, {key: column[place] for key, column in columns.items()})
            expected = _FROM_THE_MODEL[name](model)
            if abs(velocities[place] - expected) > _VELOCITY_TOLERANCE * max(1, abs(expected)):
                return False
    return True
