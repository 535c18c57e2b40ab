"""What a report opens with: the road, the run, and what the words below mean."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import xarray as xr

from ..model import RULES, Model, is_declared, physical, road_parameters
from ..results import contents, reading, selection, units
from ..results.attributes import other_scales
from .tables import label, scalar

_OPTIONS = [
    "method",
    "duration",
    "burn_in",
    "dt",
    "replicas",
    "modes",
    "cutoff",
    "precision",
    "tolerance",
    "seed",
]
_SELECTED = [
    "method",
    "lane",
    "state_name",
    "other_lane",
    "lane_mode",
    "k",
    "time",
    "lag",
    "distance",
    "speed",
    "omega",
]
_SPOKEN = {"method": "level", "state_name": "state"}
_MOST_NAMED = 6  # states; more are only counted
_SCALES = {"length_km": "a ring of {} km", "free_speed_kmh": "free speed {} km/h"}
_IN_PHYSICAL_UNITS = {
    "density_per_km": "density {} per km in a lane",
    "jam_density_per_km": "jam density {} per km",
    "changes_per_hour": "{} changes an hour to each neighbouring lane",
    "look_ahead_m": "look-ahead {} m",
}
_IN_MODEL_UNITS = {
    "rate": "lane changes at rate {}",
    "m": "look-ahead m = {} (in gaps between vehicles)",
    "alpha": "look-ahead alpha = {} (on a ring of 2 pi)",
    "beta": "strength of slowing beta = {}",
    "beta0": "strength of slowing for each vehicle beta0 = {}",
}
#: Either of a pair gives the other, once these parameters are known.
_PAIRS = {("m", "alpha"): ("vehicles", "lanes"), ("beta", "beta0"): ("vehicles",)}
_SOLVERS = {
    "validate": "the theory, tested against simulations",
    "theory": "the linear theory, which takes fluctuations to be small",
    "moments": "the linear theory's equations for the size of each wave",
    "correlated_moments": "the linear theory about evenly spaced vehicles, which links waves",
    "linear_sde": "a simulation of the linear theory (the linear SDE)",
    "nonlinear_sde": "a simulation of a smooth density with noise (the nonlinear SDE)",
    "mean_field": "a smooth density without noise (the mean field)",
    "particles": "a simulation of the vehicles",
}


def blocks(result: xr.Dataset) -> Iterator[str]:
    yield "\n".join(filter(None, [_road(result), _run(result), _selected(result), _doubts(result)]))
    yield _terms(result)


def _road(result: xr.Dataset) -> str:
    fixed = _with_derived(reading.fixed_parameters(result))
    scales = reading.scales_of(result)
    phrases = {"vehicles": "{} vehicles", "lanes": "{} lanes"}
    if fixed.get("lanes") == 1:
        phrases["lanes"] = "{} lane"
    if scales:
        fixed |= physical.keywords_for(fixed, scales) | dataclasses.asdict(scales)
        for name in other_scales(result, scales):  # which varies along the result
            del fixed[name]
        phrases = _SCALES | phrases | _IN_PHYSICAL_UNITS
    else:
        phrases |= _IN_MODEL_UNITS
        for first, second in (("m", "alpha"), ("beta", "beta0")):
            if first in fixed:
                del phrases[second]
    phrases["kernel"] = "kernel {}"
    for name, rule in RULES.items():
        phrases[name] = f"{name} = {{}} ({rule.help[0].lower()}{rule.help[1:].rstrip('.')})"
    # With physical units, these two stand in where what they would be shown as is not known.
    for name, physical_name in (("m", "look_ahead_m"), ("beta", "jam_density_per_km")):
        if scales and physical_name not in fixed:
            phrases[name] = _IN_MODEL_UNITS[name]
    parts = [
        text.format(_value(result, name, fixed[name]))
        for name, text in phrases.items()
        if name in fixed
    ]
    return f"Road: {'; '.join([*_own_road(result, fixed), *parts]) or 'not known'}."


def _own_road(result: xr.Dataset, fixed: dict[str, Any]) -> list[str]:
    """A declared road by its states, and the values of its parameters, which are pure numbers."""
    model = reading.model_of(result)
    if not (is_declared(model) and reading.has_its_model(result)):
        return []
    names = list(model.road.states)
    states = (
        f"the states {', '.join(names)}" if len(names) <= _MOST_NAMED else f"{len(names)} states"
    )
    values = [f"{name} = {label(fixed[name])}" for name in road_parameters(model) if name in fixed]
    return [f"your own, with {states}", *values]


def _with_derived(fixed: dict[str, Any]) -> dict[str, Any]:
    """The fixed parameters, with the other of each pair where that is fixed too."""
    found = dict(fixed)
    for pair, needed in _PAIRS.items():
        held = [name for name in pair if name in fixed]
        if held and all(name in fixed for name in needed):
            model = Model(**{name: fixed[name] for name in (*needed, held[0])})
            found |= {name: getattr(model, name) for name in pair}
    return found


def _value(result: xr.Dataset, name: str, value: Any) -> str:
    unit = units.suffix(result, name, " {}")
    if unit and isinstance(value, int | float):
        return label(value * units.factor(result, name)) + unit
    return label(value)


def _run(result: xr.Dataset) -> str:
    solver = reading.solver_of(result)
    kind = solver if solver == "validate" else next(iter(selection.levels(result)))
    options = reading.known_options(result)
    settings = [
        f"{option} {_value(result, option, options[option])}"
        for option in _OPTIONS
        if options.get(option) is not None
    ]
    text = "Run: " + "; ".join([_SOLVERS.get(kind, solver), *settings]) + "."
    if "dt" in options and (scales := reading.scales_of(result)):
        text += f" The model's unit of time is {scales.seconds:.4g} s."
    return text


def _doubts(result: xr.Dataset) -> str:
    """What the result no longer says of itself, since xarray keeps one run's attributes."""
    remedy = "Give each parameter that differs between the runs as a coordinate."
    if not reading.has_its_model(result):
        return (
            "The model in the attributes is not that of these numbers, as when runs are joined or "
            f"averaged. So only what the coordinates say is shown. {remedy}"
        )
    if reading.is_joined(result):
        return (
            "xarray keeps the attributes of the first of the runs that it joins, so what is said "
            f"above is known only of that one. {remedy}"
        )
    if reading.has_borrowed_attributes(result) and "point_options" not in result:
        return (
            "The attributes are of another run, which was joined to this one. This run's own "
            "options and warnings were not kept."
        )
    return ""


def _selected(result: xr.Dataset) -> str:
    own = contents.run_coordinates(result)
    names = [name for name in _SELECTED if name in own and not result[name].ndim]
    parts = [
        f"{_SPOKEN.get(name, name)} {label(result[name].item())}"
        + units.suffix(result, name, " {}")
        for name in names
    ]
    return f"Selected: {'; '.join(parts)}." if parts else ""


def _terms(result: xr.Dataset) -> str:
    parts = []
    if {"velocity", "slowdown", "lane_velocity", "lane_slowdown"} & set(result):
        known = "equispaced_velocity" in result and not result.equispaced_velocity.ndim
        star = f"V* = {scalar(result, 'equispaced_velocity')}" if known else "a speed V*"
        free = "" if units.of(result) else " (the free speed is 1)"
        parts.append(f"Evenly spaced in equal lanes, vehicles would drive at {star}{free}.")
        if {"slowdown", "lane_slowdown"} & set(result):
            parts.append("The slow-down is V* minus their mean velocity.")
    if any(str(name).endswith("_stderr") for name in contents.quantities(result)):
        parts.append("Each +/- is one standard error.")
    return " ".join(parts)
