"""The flags that describe a road and a run in kilometres and hours, as `fl.Units` does."""

from __future__ import annotations

import dataclasses
import sys
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..model import Model, physical
from ..model.parameters import with_scales
from ..model.scales import Scales
from .options import SOLVER, Option, flag, number

if TYPE_CHECKING:
    from ..results.units import Units

Flags = dict[str, Any]
_SCALES = {
    "length_km": Option(
        number,
        "X",
        "Length of the ring. With --free-speed-kmh, the result is in km/h, seconds and metres. "
        "Flags with no unit in their name, such as --duration, stay in the model's units.",
    ),
    "free_speed_kmh": Option(number, "X", "Speed on an empty road."),
}
_HELP = {
    "density_per_km": "Vehicles in a km of one lane.",
    "jam_density_per_km": "Density at which smooth traffic stops.",
    "look_ahead_m": "Length of the kernel.",
    "changes_per_hour": "Changes to each adjacent lane.",
}
ROAD = {
    keyword: Option(number, "X", f"{_HELP[keyword]} Default {physical.MOTORWAY[keyword]}.")
    if keyword in _HELP
    else Option(number, "X", f"{flag(row.sets)}, in {row.unit}.")
    for keyword, row in physical.ROAD.items()
}
PHYSICAL = _SCALES | ROAD


def units_for(flags: Flags, earlier: Scales | None) -> Units | None:
    """The units of a command with these flags. Those of a run that it continues are the default."""
    from ..results.units import Units

    for keyword in flags:
        if keyword in physical.KEYWORDS and (same := physical.rival(keyword, flags)):
            raise InputError(f"{flag(keyword)} and {flag(same)} say the same.", "Give only one.")
    kept = dataclasses.asdict(earlier) if earlier else {}
    scales = kept | {name: flags[name] for name in _SCALES if name in flags}
    needing = [name for name in flags if name in _SCALES or name in physical.KEYWORDS]
    if not (scales or needing):
        return None
    if missing := [name for name in _SCALES if name not in scales]:
        raise InputError(
            f"{flag(needing[0])} needs {' and '.join(map(flag, missing))}, which set the road's "
            "scales.",
            "For example: --length-km 3 --free-speed-kmh 110.",
        )
    if changed := [name for name, value in kept.items() if scales[name] != value]:
        _warn(
            f"{' and '.join(changed)} differs from the earlier run's. The model stays the same, "
            "so its densities, lengths and rates in physical units change."
        )
    return Units(**scales)


def model_and_grid(flags: Flags, units: Units | None, earlier: Model | None) -> tuple[Model, Flags]:
    """The model that these flags describe, and those that are lists, to be swept.

    The model has the first of each list. What no flag gives comes from the `earlier` model, of a
    run that is being continued; or else, in physical units, from the default motorway.
    """
    given = {name: value for name, value in flags.items() if name not in PHYSICAL}
    defaults = physical.motorway(flags.get("road")) if units and not earlier else {}
    for keyword in ROAD:
        if keyword in flags:
            given[keyword] = flags[keyword]
        elif keyword in defaults and not physical.rival(keyword, flags):
            given[keyword] = defaults[keyword]
    grid = {name: value for name, value in given.items() if isinstance(value, list)}
    if "density_per_km" in given:
        physical.refuse_several_lanes(grid.get("lanes", []))

    model = with_scales(earlier or Model(), units)
    firsts = {name: values[0] for name, values in grid.items() if values}
    changes = {name: value for name, value in given.items() if name not in grid} | firsts
    of_the_model = {name: value for name, value in changes.items() if name not in SOLVER}
    model = physical.replaced(model, of_the_model)

    densities = {"density_per_km", "jam_density_per_km"}
    varies = set(grid) & {*densities, "vehicles", "lanes", "beta0"}  # then `sweep` checks
    if densities & set(flags) and not varies and (error := physical.overfull(model)):
        raise error
    if "density_per_km" in given and "density_per_km" not in grid:
        for note in physical.rounding_notes(model, given["density_per_km"]):
            _warn(note)
    return model, grid


def _warn(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)
