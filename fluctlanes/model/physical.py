"""The names that give a parameter or option in physical units, such as `density_per_km`.

`Units.model`, sweeps, the command line and the reading of a result's coordinates all use these.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from .. import checks
from ..errors import InputError
from .names import ALTERNATIVE, M_RANGE, MAX_RATE, RULE_KEYWORDS, RULES
from .parameters import Model, is_declared, is_parameter, keywords, scales_of
from .scales import Scales, as_typed, in_unit, size

if TYPE_CHECKING:
    from .road import Road


class Keyword(NamedTuple):
    sets: str  # the parameter or option that says the same in the model's units
    unit: str
    meaning: str  # short enough to label an axis


ROAD = {
    "density_per_km": Keyword("vehicles", "1/km", "density in a lane"),
    "jam_density_per_km": Keyword("beta0", "1/km", "jam density"),
    "look_ahead_m": Keyword("alpha", "m", "look-ahead"),
    "changes_per_hour": Keyword("rate", "1/h", "rate of lane changing"),
    **{
        keyword: Keyword(name, RULES[name].unit, name.replace("_", " "))
        for keyword, name in RULE_KEYWORDS.items()
        if keyword != name
    },
}
OPTIONS = {
    "duration_s": Keyword("duration", "s", "duration"),
    "lags_s": Keyword("lags", "s", "lags"),
    "distances_m": Keyword("distances", "m", "distances"),
    "speeds_kmh": Keyword("speeds", "km/h", "speeds"),
}
KEYWORDS = ROAD | OPTIONS
#: The road of `Units.model` and of the command line, where nothing else is said.
MOTORWAY = {
    "density_per_km": 25,
    "jam_density_per_km": 100,
    "look_ahead_m": 40,
    "changes_per_hour": 30,
}


def unused(road: Road | None) -> set[str]:
    """Those of `rate` and the four rules that a declared road has no use for."""
    from .road import declaration, tables

    if road is None:
        return set()
    return set(tables.BUILT_IN) - tables.names_used(declaration.parts_of(road))


def motorway(road: Road | None) -> dict[str, float]:
    """The defaults in physical units, without any that this road would refuse."""
    refused = unused(road)
    return {name: value for name, value in MOTORWAY.items() if ROAD[name].sets not in refused}


def rival(keyword: str, names: Collection[str]) -> str | None:
    """The one of these names in the model's units that says the same as `keyword`, if any."""
    name = KEYWORDS[keyword].sets
    return next((same for same in (name, ALTERNATIVE.get(name)) if same in names), None)


def to_model(keyword: str, value: Any, scales: Scales, lanes: Any) -> Any:
    """What a value of `keyword` is in the model's units. Arrays serve too; nothing is checked."""
    if keyword == "density_per_km":
        return (value * lanes * scales.length_km + 0.5) // 1
    if keyword == "jam_density_per_km":
        return 2 * math.pi / (value * scales.length_km)
    return value / size(scales, KEYWORDS[keyword].unit)


def from_model(keyword: str, value: Any, scales: Scales, lanes: Any) -> Any:
    """The inverse of `to_model`."""
    if keyword == "density_per_km":
        return value / (lanes * scales.length_km)
    if keyword == "jam_density_per_km":
        return 2 * math.pi / (value * scales.length_km)
    return value * size(scales, KEYWORDS[keyword].unit)


def require_scales(model: Model, keyword: str) -> Scales:
    """The scales without which `keyword` means nothing."""
    scales = scales_of(model)
    if scales is None:
        raise InputError(
            f"{keyword} is in physical units, but the model does not know its road's length and "
            "free speed.",
            "Start from a model that fl.Units(...).model made, or give "
            f"{KEYWORDS[keyword].sets} in the model's units.",
        )
    return scales


def refuse_rivals(names: Collection[str]) -> None:
    for keyword in names:
        if keyword in KEYWORDS and (same := rival(keyword, names)):
            raise InputError(f"{keyword} and {same} say the same.", "Give only one.")


def refuse_several_lanes(lanes: Collection[Any]) -> None:
    """For a sweep whose density is given as such."""
    if len(lanes) > 1:
        raise InputError(
            "At a fixed density, each number of lanes has its own number of vehicles, which a "
            "sweep cannot follow.",
            "Give the vehicles (--vehicles), or run one sweep for each number of lanes.",
        )


def sets_model(model: Model, name: str) -> bool:
    """Whether this is a parameter of the model, under its own name or its physical one."""
    return name in ROAD or is_parameter(model, name)


def read(keyword: str, value: Any, scales: Scales, lanes: int) -> float:
    """One value of `keyword` in the model's units, or an error in the units that were typed."""
    name, unit, _ = KEYWORDS[keyword]
    value = in_unit(keyword, value, unit)
    if name in RULES:
        rule = RULES[name]
        limits = (from_model(keyword, limit, scales, lanes) for limit in (rule.low, rule.high))
        value = rule.check(keyword, value, *limits)
    elif name == "rate":
        value = checks.number(keyword, value, 0, from_model(keyword, MAX_RATE, scales, lanes))
    else:
        value = checks.positive(keyword, value)
    found = to_model(keyword, value, scales, lanes)
    if name == "vehicles" and not 1 <= found <= checks.MAX_VEHICLES:
        raise InputError(
            f"density_per_km = {value:g} puts {value * lanes * scales.length_km:.3g} vehicles on "
            f"the road, but there must be from 1 to {checks.MAX_VEHICLES:,}.",
            "Change it, or length_km.",
        )
    return found


def replaced(model: Model, changes: Mapping[str, Any]) -> Model:
    """Like `model.replace`, but the changes may have physical names too."""
    refuse_rivals(changes)
    parameters = {name: value for name, value in changes.items() if name not in ROAD}
    road = changes.get("road", model.road if is_declared(model) else None)
    lanes = _lanes_of(road) if road else parameters.get("lanes", model.lanes)
    lanes = checks.count("lanes", lanes, 1, checks.MAX_LANES)
    for keyword in (name for name in changes if name in ROAD):
        scales, name = require_scales(model, keyword), ROAD[keyword].sets
        parameters[name] = read(keyword, changes[keyword], scales, lanes)
        if name in unused(road) and (parameters[name] or name == "rate"):
            raise InputError(
                f"{keyword} sets {name}, but the road does not use that.",
                f"Leave it out, or put {name} in one of the road's expressions.",
            )
    if "look_ahead_m" in changes:  # whose limits the model would give for alpha
        vehicles = parameters.get("vehicles", model.vehicles)
        vehicles = checks.count("vehicles", vehicles, 1, checks.MAX_VEHICLES)
        spacing = 1000 * scales.length_km * lanes / vehicles
        look_ahead = in_unit("look_ahead_m", changes["look_ahead_m"], "m")
        checks.number("look_ahead_m", look_ahead, *(m * spacing for m in M_RANGE))
    return model.replace(**parameters)


def _lanes_of(road: Road) -> int:
    from .road.declaration import parts_of

    return parts_of(road).lanes


def keywords_for(values: Mapping[str, Any], scales: Scales) -> dict[str, float]:
    """These parameters and scalar options under their physical names, where they have one."""
    found = {}
    for keyword, (name, _, _) in KEYWORDS.items():
        if not isinstance(values.get(name), int | float):
            continue
        if name == "vehicles" and "lanes" not in values:
            continue
        if name == "beta0" and not values[name]:  # vehicles that never slow have no jam
            continue
        found[keyword] = as_typed(from_model(keyword, values[name], scales, values.get("lanes")))
    return found


def rounding_notes(model: Model, density: Any) -> list[str]:
    """A warning, if the model's whole vehicles do not give the density that was asked for."""
    density = float(in_unit("density_per_km", density, "1/km"))
    wanted = density * model.lanes * require_scales(model, "density_per_km").length_km
    if math.isclose(model.vehicles, wanted, rel_tol=1e-9):
        return []
    return [
        f"Rounding {wanted:.8g} vehicles to {model.vehicles} moves the density from "
        f"{density:g} to {density * model.vehicles / wanted:.8g} per km in a lane."
    ]


def overfull(model: Model) -> InputError | None:
    """The error to raise if the road is denser than its own jam density."""
    scales = require_scales(model, "jam_density_per_km")
    road = keywords_for(keywords(model), scales)
    if "jam_density_per_km" not in road:  # the model holds beta, and so no jam density
        return None
    density, jam = road["density_per_km"], road["jam_density_per_km"]
    if model.vehicles <= to_model("density_per_km", jam, scales, model.lanes):
        return None
    return InputError(
        f"density_per_km is {density:g}, but must be at most jam_density_per_km, which is {jam:g}.",
        "Both count the vehicles of one lane.",
    )
