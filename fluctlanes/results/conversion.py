"""Takes a result from the model's units to physical ones, and back.

Only the solver's own numbers and messages change. What a user added stays as it is.
"""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import InputError
from ..model import physical
from ..model.scales import Scales, as_typed, label_of, ratio, size
from . import contents, reading, texts
from .attributes import other_scales
from .variables import unit_of

# Where a `units` attribute of the user's waits, while the result is in physical units.
_EARLIER = "units_before_conversion"
# Marks the coordinate that a conversion adds, so that it goes again with it.
_ADDED = {"source": "Units.convert"}


def converted(result: xr.Dataset, scales: Scales) -> xr.Dataset:
    """A copy in physical units, whether or not it was converted before."""
    reading.require(result, [], reading.REMEDY)
    scales = Scales(scales.length_km, scales.free_speed_kmh)  # a `Units` would not equal these
    _require_one_road(result, scales)
    before = reading.scales_of(result)
    plain = reverted(result)
    changed = {}
    for name in contents.numbers(plain):
        variable, unit = plain.variables[name], unit_of(name)
        if unit == "1" and label_of(variable) != "1":
            continue  # the user has said what it counts
        if unit != "1":
            factor = size(scales, unit) / contents.scale_of(plain, name, scales)
            if unit == "1/km" and not ratio(unit, label_of(variable)):
                factor = factor * _vehicles(plain, scales)
            variable = _times(variable, factor, is_label=name in plain.coords)
        changed[name] = _with_attributes(variable, _labelled(variable.attrs, unit))
    changed |= _physical_labels(plain, scales, before)
    result = texts.rewritten(_replaced(plain, changed), None, scales).copy(deep=True)
    result.attrs = _labelled(result.attrs, json.dumps(dataclasses.asdict(scales)))
    return result


def reverted(result: xr.Dataset) -> xr.Dataset:
    """The result as it was before it was converted, if it was."""
    scales = reading.scales_of(result)
    if scales is None:
        return result
    _require_one_road(result, scales)
    added = [name for name, labels in result.coords.items() if is_added(labels.attrs)]
    plain = texts.rewritten(result.drop_vars(added), scales, None)
    plain.attrs = _unlabelled(plain.attrs)
    changed = {}
    for name in contents.numbers(result):
        variable, unit = result.variables[name], unit_of(name)
        if unit == "1" and label_of(variable) != "1":
            continue
        variable = _with_attributes(variable, _unlabelled(variable.attrs))
        if unit != "1":
            wanted = contents.scale_in(name, label_of(variable), scales)
            factor = (wanted or 1.0) / contents.scale_of(result, name, scales)
            if unit == "1/km" and wanted is None:
                factor = factor / _vehicles(result, scales)
            variable = _times(variable, factor, is_label=name in result.coords)
        changed[name] = variable
    return _replaced(plain, changed)


def _require_one_road(result: xr.Dataset, scales: Scales) -> None:
    if contradicted := other_scales(result, scales):
        name = contradicted[0]
        raise InputError(
            f"This result's coordinate {name} holds {checks.brief(result[name].values.tolist())}, "
            f"but the units have {name} = {getattr(scales, name):g}.",
            f"Select one {name}, and use the units of that road.",
        )


def in_usual_units(result: xr.Dataset) -> xr.Dataset:
    """The result with any variable that a user has put in km, say, in the table's unit again."""
    scales = reading.scales_of(result)
    settings = contents.setting_coordinates(result)
    changed = {}
    for name in contents.numbers(result):
        if scales is None and name in settings:
            continue  # if it is in physical units, that setting is merely unknown
        scale, unit = contents.scale_of(result, name, scales), unit_of(name)
        if scales and scale != size(scales, unit):
            factor = size(scales, unit) / scale
            variable = _times(result.variables[name], factor, is_label=name in result.coords)
            changed[name] = _with_attributes(variable, variable.attrs | {"units": unit})
    return _replaced(result, changed)


def physical_label(keyword: str, dims: Any, values: Any) -> xr.Variable:
    """The coordinate that gives a sweep's axis under a physical name."""
    _, unit, meaning = physical.KEYWORDS[keyword]
    return xr.Variable(dims, values, {"long_name": meaning, "units": unit})


def _physical_labels(
    plain: xr.Dataset, scales: Scales, before: Scales | None
) -> dict[str, xr.Variable]:
    """The coordinates with physical names, for these scales. A varying density gains one."""
    given, model = reading.settings(plain, scales), reading.model_of(plain)
    coordinates = contents.setting_coordinates(plain)
    given = {name: xr.Variable((), getattr(model, name)) for name in ("vehicles", "lanes")} | given
    labels = {}
    for keyword, (name, _, meaning) in physical.KEYWORDS.items():
        sources = {name, "lanes"} if name == "vehicles" else {name}
        if not sources & set(coordinates) or any(not _is_real(given.get(s)) for s in sources):
            continue
        if keyword in plain.variables:
            attributes = plain.variables[keyword].attrs
            if attributes.get("long_name") != meaning and before in (None, scales):
                continue  # it is the user's, and holds as it stands
        elif name == "vehicles":
            attributes = physical_label(keyword, (), 0).attrs | _ADDED
        else:
            continue
        values = physical.from_model(keyword, given[name], scales, given["lanes"])
        labels[keyword] = _with_attributes(_times(values, 1.0, is_label=True), attributes)
    return labels


def _is_real(variable: xr.Variable | None) -> bool:
    return variable is not None and variable.dtype.kind in "fiu"


def is_added(attributes: dict[Hashable, Any]) -> bool:
    """Whether these are the attributes of a coordinate that came with the conversion."""
    return all(str(attributes.get(key)) == value for key, value in _ADDED.items())


def _vehicles(result: xr.Dataset, scales: Scales) -> Any:
    """The vehicles at each point. In the model's units a density is a share of them."""
    vehicles = reading.settings(result, scales).get("vehicles", reading.model_of(result).vehicles)
    if vehicles is None:
        raise InputError(
            "This result has lost its value of vehicles.", "Select it without drop=True."
        )
    return vehicles


def _times(variable: xr.Variable, factor: Any, is_label: bool) -> xr.Variable:
    scaled = variable.to_base_variable() * factor
    values = np.asarray(scaled.values)
    if is_label:  # so that sel(rate=30) finds it
        values = np.reshape([as_typed(value) for value in values.flat], values.shape)
    return xr.Variable(scaled.dims, values, variable.attrs)


def _with_attributes(variable: xr.Variable, attributes: dict[Any, Any]) -> xr.Variable:
    return xr.Variable(variable.dims, variable.values, attributes)


def _labelled(attributes: dict[Any, Any], units: str) -> dict[Any, Any]:
    earlier = {_EARLIER: attributes["units"]} if "units" in attributes else {}
    return attributes | earlier | {"units": units}


def _unlabelled(attributes: dict[Any, Any]) -> dict[Any, Any]:
    kept = {key: value for key, value in attributes.items() if key not in ("units", _EARLIER)}
    return kept | {"units": attributes[_EARLIER]} if _EARLIER in attributes else kept


def _replaced(result: xr.Dataset, changed: dict[str, xr.Variable]) -> xr.Dataset:
    """The result with these variables and coordinates, in its own order. New ones are labels."""
    if not changed:
        return result
    # xarray lets no level of a stacked dimension be changed while it is one.
    stacked = {
        dim: list(result.indexes[dim].names)
        for dim in result.dims
        if dim in result.xindexes and result.xindexes.is_multi(dim)
    }
    result = result.reset_index(list(stacked))
    variables: dict[Any, xr.Variable] = dict(result.variables)
    variables.update(changed)
    coords = [name for name in variables if name not in result.data_vars]
    rebuilt = xr.Dataset(variables, attrs=result.attrs).set_coords(coords)
    for name in result.xindexes:
        if name not in rebuilt.xindexes:
            rebuilt = rebuilt.set_xindex([name])
    return rebuilt.set_index(stacked) if stacked else rebuilt
