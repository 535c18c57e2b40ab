"""Names the road that a result is of: briefly, or with what each parameter means."""

from __future__ import annotations

import dataclasses
from typing import Any

import xarray as xr

from ..model import RULES, Model, is_declared, is_parameter, physical, road, road_parameters
from ..results import reading, units
from ..results.attributes import other_scales
from ..theory import refined
from .tables import label

_MOST_NAMED = 6  # states; more are only counted
# Each parameter's phrase, and what the details add to it.
_IN_PHYSICAL_UNITS = {
    "length_km": ("a ring of {} km", ""),
    "free_speed_kmh": ("free speed {} km/h", ""),
    "density_per_km": ("density {} per km", " in a lane"),
    "jam_density_per_km": ("jam density {} per km", ""),
    "changes_per_hour": ("{} changes an hour", " to each neighbouring lane"),
    "look_ahead_m": ("look-ahead {} m", ""),
}
_IN_MODEL_UNITS = {
    "rate": ("rate = {}", " (of changing to each neighbouring lane)"),
    "beta": ("beta = {}", " (the strength of slowing)"),
    "beta0": ("beta0 = {}", " (the strength of slowing, for each vehicle)"),
    "kernel": ("kernel {}", ""),
    **{
        name: (f"{name} = {{}}", f" ({rule.help[0].lower()}{rule.help[1:].rstrip('.')})")
        for name, rule in RULES.items()
    },
    "m": ("m = {}", " (the look-ahead, in gaps between vehicles)"),
    "alpha": ("alpha = {}", " (the look-ahead, on a ring of 2 pi)"),
}
#: Each of these is left out if one that says the same is shown. `m` stays, for the validity map.
_SAID_BY = {
    "rate": ["changes_per_hour"],
    "beta": ["jam_density_per_km"],
    "beta0": ["jam_density_per_km", "beta"],
    "alpha": ["look_ahead_m", "m"],
}
#: Either of a pair gives the other, once these parameters are known.
_PAIRS = {("m", "alpha"): ("vehicles", "lanes"), ("beta", "beta0"): ("vehicles",)}


def sentence(result: xr.Dataset, details: bool) -> str:
    fixed = fixed_values(result)
    if not details and fixed.get("kernel") == "exponential":
        del fixed["kernel"]
    parts = [*_size(fixed), *_own_road(result, fixed)]
    for name, (phrase, meaning) in (_IN_PHYSICAL_UNITS | _IN_MODEL_UNITS).items():
        if name in fixed and not any(other in fixed for other in _SAID_BY.get(name, ())):
            parts.append(
                phrase.format(with_unit(result, name, fixed[name])) + (meaning if details else "")
            )
    if y := _scaled_rate(result):
        meaning = " (how fast lanes mix, against how fast short waves flatten)"
        parts.append(f"scaled rate y = {y}{meaning if details else ''}")
    return f"Road: {('; ' if details else ', ').join(parts) or 'not known'}."


def fixed_values(result: xr.Dataset) -> dict[str, Any]:
    """The fixed parameters, with all that follows from them, in physical units too."""
    fixed = reading.fixed_parameters(result)
    for pair, needed in _PAIRS.items():
        held = [name for name in pair if name in fixed]
        if held and all(name in fixed for name in needed):
            model = Model(**{name: fixed[name] for name in (*needed, held[0])})
            fixed |= {name: getattr(model, name) for name in pair}
    if scales := reading.scales_of(result):
        fixed |= physical.keywords_for(fixed, scales) | dataclasses.asdict(scales)
        for name in other_scales(result, scales):  # which varies along the result
            del fixed[name]
    return fixed


def with_unit(result: xr.Dataset, name: str, value: Any) -> str:
    """A parameter or option that is given in the model's units, in the result's."""
    unit = units.suffix(result, name, " {}")
    if unit and isinstance(value, int | float):
        return label(value * units.factor(result, name)) + unit
    return label(value)


def _size(fixed: dict[str, Any]) -> list[str]:
    counts = [
        f"{fixed[name]} {name.removesuffix('s') if fixed[name] == 1 else name}"
        for name in ("vehicles", "lanes")
        if name in fixed
    ]
    return [" in ".join(counts)] if counts else []


def _own_road(result: xr.Dataset, fixed: dict[str, Any]) -> list[str]:
    """A declared road by its states, and the values of its parameters, which are pure numbers."""
    model = reading.model_of(result)
    if not (is_declared(model) and reading.has_its_model(result)):
        return []
    names = list(model.road.states)
    states = f"your own states ({', '.join(names)})"
    if len(names) > _MOST_NAMED:
        states = f"{len(names)} states of your own"
    values = [f"{name} = {label(fixed[name])}" for name in road_parameters(model) if name in fixed]
    return [states, *values]


def _scaled_rate(result: xr.Dataset) -> str:
    model = reading.known_model(result)
    varying = reading.settings(result).keys() - reading.chosen(result).keys()
    if model is None or any(is_parameter(model, name) for name in varying):
        return ""
    return scaled_rate(model)


def scaled_rate(model: Model) -> str:
    """Each pattern across the lanes has its own. Only the paper's road has such patterns."""
    if not (road.of(model).plain and model.beta and model.lanes > 1):
        return ""
    rates = refined.scaled_rates(model)
    ends = (f"{float(f'{rate:.2g}'):g}" for rate in (rates.min(), rates.max()))
    return " to ".join(dict.fromkeys(ends))
