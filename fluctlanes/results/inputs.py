"""Reads a solver's options that come in physical units: by their names, or by their labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from .. import checks
from ..model import Model, physical, scales
from ..model.parameters import scales_of
from .variables import unit_of


def in_model_units(model: Model, **options: Any) -> tuple[Any, ...]:
    """The options' values, in order. Any that has a `units` attribute is read in those units."""
    return tuple(_read(model, name, value) for name, value in options.items())


def _read(model: Model, name: str, value: Any) -> Any:
    if name == "initial":
        return _start(model, value)
    return scales.in_model_units(name, value, unit_of(name), scales_of(model))


def _start(model: Model, initial: Any) -> Any:
    """Positions or a density, with their labels kept. A whole result knows its own scales."""
    if isinstance(initial, tuple | list) and len(initial) == 2:
        positions, lanes = initial
        if isinstance(positions, xr.DataArray) and scales.has_label(positions):
            return _rescaled(model, "initial", positions, "m"), lanes
    if not isinstance(initial, xr.DataArray):
        return initial
    if "x" in initial.coords and scales.has_label(initial.x):
        initial = initial.assign_coords(x=_rescaled(model, "the x of initial", initial.x, "m"))
    if scales.ratio(scales.label_of(initial), "1/km"):
        initial = _rescaled(model, "initial", initial, "1/km", each=model.vehicles)
    return initial


def _rescaled(
    model: Model, name: str, array: xr.DataArray, unit: str, each: int = 1
) -> xr.DataArray:
    """Unlike an option, a start may hold NaN where a sweep has padded it."""
    one = xr.Variable((), 1.0, array.attrs)
    factor = scales.in_model_units(name, one, unit, scales_of(model)) / each
    return array.copy(data=factor * array.values).assign_attrs(units="1")


def solver_options(model: Model, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as a solver takes them: `duration` for `duration_s`, and all without labels."""
    physical.refuse_rivals(options)
    found = {}
    for name, value in options.items():
        if name in physical.OPTIONS:
            found[physical.OPTIONS[name].sets] = _under_physical_name(model, name, value)
        else:
            found[name] = _read(model, name, value)
    return found


def _under_physical_name(model: Model, keyword: str, value: Any) -> Any:
    known = physical.require_scales(model, keyword)
    if value is None or isinstance(value, str | bool):  # "auto", or for the solver to refuse
        return value
    if keyword == "duration_s":
        return physical.read(keyword, value, known, model.lanes)
    value = scales.in_unit(keyword, value, physical.OPTIONS[keyword].unit)
    typed = checks.real_array(keyword, value)
    return physical.to_model(keyword, typed, known, model.lanes).tolist()
