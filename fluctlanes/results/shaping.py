"""Puts a result that went through xarray back in the shape that a solver or sweep gives it.

`where` and `concat` repeat a variable along dimensions that it never had, and `transpose`, `stack`
and `swap_dims` move its own. Reports and figures undo all that here first, so that they need to
know only one shape: the axes of a sweep, and then the dimensions in the table of variables.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable

import numpy as np
import xarray as xr

from ..errors import InputError
from ..model import physical
from . import contents, conversion, reading
from .variables import COMPARED, COUNTED, DIMENSIONS, LEVELS, OF_THE_MODEL, POINT_RECORDS, VARIABLES

# Joined runs may number their replicas alike. Any other label must tell its numbers apart.
_MAY_REPEAT = ("replica", "start")


def restored(result: xr.Dataset, needed: Collection[str] | None = None) -> xr.Dataset:
    """The result in its usual shape and units, or an error that says what to select.

    If only some variables are `needed`, any other that has no such shape is left out.
    """
    reading.require(result, [], reading.REMEDY)
    result = _without_namesakes(_on_own_dimensions(result))
    result = conversion.in_usual_units(result)
    if result.sizes.get("time") == 0 and reading.solver_of(result) != "moments.evolve":
        result = result.drop_dims("time")  # an interrupted run may have saved no frames
    own_dims = contents.run_dims(result)
    unlabelled = own_dims & set(COUNTED) & set(result.dims) - set(result.coords)
    result = result.assign_coords({dim: np.arange(result.sizes[dim]) for dim in unlabelled})
    changed, unusable = {}, []
    for name in contents.quantities(result):
        try:
            variable = _usual_variable(result, name, own_dims)
        except InputError:
            if needed is None or {name, name.removesuffix("_stderr")} & set(needed):
                raise
            unusable.append(name)
        else:
            if variable is not result.variables[name]:
                changed[name] = variable
    spoiled = {dim for name in unusable for dim in result.variables[name].dims}
    result = result.drop_vars(unusable).assign(changed)
    used = {dim for name in contents.quantities(result) for dim in result.variables[name].dims}
    result = result.drop_dims(spoiled - used, errors="ignore")
    _check_axes(result)
    grid = reading.grid_of(result)
    lone = [axis for axis in reading.axes(result) if result.sizes[axis] == 1 and axis not in grid]
    return _ordered(result.squeeze(lone))


def _on_own_dimensions(result: xr.Dataset) -> xr.Dataset:
    """Undoes `stack` and `swap_dims`, and names joined runs by the parameter that parts them."""
    stacked = [dim for dim in result.dims if dim in result.xindexes]
    stacked = [dim for dim in stacked if result.xindexes.is_multi(dim)]
    result = result.unstack(stacked) if stacked else result.copy()
    own_dims = contents.run_dims(result)
    settings = contents.setting_coordinates(result)
    for dim in list(result.dims):
        if dim in own_dims or dim in settings:
            continue
        along = [name for name, labels in result.coords.items() if labels.dims == (dim,)]
        names = [name for name in along if name in own_dims]
        names = names or [name for name in along if name in reading.grid_of(result)]
        names = names or [name for name in along if name in settings]
        if len(names) == 1 and result[names[0]].to_index().is_unique:
            result = result.swap_dims({dim: names[0]})
    return result


def _without_namesakes(result: xr.Dataset) -> xr.Dataset:
    """Without what a user added under a name that means something else here."""
    own = {*contents.quantities(result), *contents.run_coordinates(result), *result.dims}
    own |= set(contents.setting_coordinates(result))
    reserved = {*VARIABLES, *DIMENSIONS, "status"} - {"method"}
    return result.drop_vars([name for name in result.variables if name in reserved - own])


def _usual_variable(result: xr.Dataset, name: str, own_dims: set[str]) -> xr.Variable:
    variable = result.variables[name]
    allowed = _allowed_dims(result, name)
    for dim in variable.dims:
        if dim in own_dims and dim not in allowed:
            single = collapsed(variable, dim)
            if single is None:
                raise InputError(
                    f"{name} differs along {dim!r}, but a run has one value for every {dim}.",
                    f"Select one, as in result.isel({{{dim!r}: 0}}); or join runs along a new "
                    "dimension, as in xr.concat(runs, 'run').",
                )
            variable = single
        elif dim in own_dims:
            _check_labels(result, str(dim))
    if variable.dtype.kind == "O":  # `where` puts NaN among text
        values = np.where(variable.isnull().values, "", variable.values)
        variable = variable.copy(data=values.astype(str))
    return variable


def _allowed_dims(result: xr.Dataset, name: str) -> set[str]:
    quantity, allowed = name.removesuffix("_stderr"), set(contents.usual_dims(name))
    if quantity in ("wave_speed", "vehicle_wave_speed"):
        allowed |= {"lane_mode", "lane"}  # `validate` measures it in each lane
    if quantity == "initial_density":
        allowed.add("state")
    if quantity not in (*OF_THE_MODEL, *COMPARED, *POINT_RECORDS):
        leading = {"validate": "method", "moments.evolve": "time"}
        allowed.add(leading.get(reading.solver_of(result), ""))
    return allowed


def collapsed(variable: xr.Variable, dim: Hashable) -> xr.Variable | None:
    """The variable without `dim`, if it only repeats itself along it, apart from masked values."""
    if not variable.sizes[dim]:
        return None
    others = [other for other in variable.dims if other != dim]
    variable = variable.transpose(dim, *others)
    values, present = variable.values, variable.notnull().values
    first = np.take_along_axis(values, present.argmax(0)[None], 0)
    if ((values != first) & present).any():
        return None
    return xr.Variable(others, first.reshape(first.shape[1:]), variable.attrs)


def _check_labels(result: xr.Dataset, dim: str) -> None:
    if not result.sizes[dim]:
        raise InputError(f"This result has no {dim} left.", "Select at least one.")
    if dim in (*_MAY_REPEAT, "point"):  # `start` and `point` never have labels
        return
    if dim not in result.coords:
        is_readable = False
    elif dim == "method":
        is_readable = set(result.variables[dim].values) <= set(LEVELS)
    else:
        is_readable = result.variables[dim].dtype.kind in "fiu"
    if not is_readable:
        raise InputError(
            f"This result has lost the solver's labels of {dim!r}.",
            "Keep that coordinate, and add labels of your own under another name.",
        )
    if np.unique(result.variables[dim].values).size < result.sizes[dim]:
        raise InputError(
            f"This result has the same {dim} twice.",
            f"Select one of each, as in result.drop_duplicates({dim!r}); or join runs along a new "
            "dimension, as in xr.concat(runs, 'run').",
        )


def _check_axes(result: xr.Dataset) -> None:
    """Refuse a dimension that does not part whole runs, such as `k` under another name."""
    labels = [name for name in contents.run_coordinates(result) if name in DIMENSIONS]
    for name in labels:
        if dims := [dim for dim in result[name].dims if dim != name]:
            raise _cannot_show(dims[0], f"holds different values of {name}")
    quantities = contents.quantities(result)
    settings = {*contents.setting_coordinates(result), *physical.KEYWORDS}
    for axis in reading.axes(result):
        if not result.sizes[axis]:
            raise InputError(f"This result has no {axis} left.", "Select at least one.")
        along = [name for name in quantities if axis in result.variables[name].dims]
        missing = [set(contents.usual_dims(name)) - {*result.dims, *labels} for name in along]
        if axis not in settings and missing and (lost := set.intersection(*missing)):
            raise _cannot_show(axis, f"stands where a run has {min(lost)!r}")


def _cannot_show(dim: Hashable, why: str) -> InputError:
    return InputError(
        f"This result's dimension {dim!r} {why}.",
        f"Give the dimension its own name again, or select one, as in result.isel({{{dim!r}: 0}}).",
    )


def _ordered(result: xr.Dataset) -> xr.Dataset:
    """Every quantity along every axis, and then along its own dimensions in the table's order."""
    axes = reading.axes(result)
    changed = {}
    for name in contents.quantities(result):
        variable, usual = result.variables[name], contents.usual_dims(name)
        leading = [dim for dim in ("method", "time") if dim not in usual]
        own: Iterable[Hashable] = (dim for dim in (*leading, *usual) if dim in variable.dims)
        dims = [*axes, *own]
        if set(variable.dims) - set(dims):  # such as the lane_mode of a wave's speed
            dims = [*axes, *(dim for dim in variable.dims if dim not in axes)]
        if tuple(dims) != variable.dims:
            changed[name] = variable.set_dims({dim: result.sizes[dim] for dim in dims})
    if "partner" in result.coords:
        changed["partner"] = result.variables["partner"].transpose(
            ..., "k", "shift", missing_dims="ignore"
        )
    return result.assign(changed)
