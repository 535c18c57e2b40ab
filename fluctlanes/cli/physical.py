"""The flags that describe a road in kilometres and hours, as `fl.Units` does."""

from __future__ import annotations

import sys
import warnings
from typing import TYPE_CHECKING, Any

from ..errors import AccuracyWarning, InputError
from ..model import RULE_KEYWORDS, RULES, Model
from .options import Option, number

if TYPE_CHECKING:
    from ..results.units import Units

Flags = dict[str, Any]
# Each flag, and the model's parameters that say the same; it sets the first.
_SETS = {
    "density_per_km": ("vehicles",),
    "jam_density_per_km": ("beta0", "beta"),
    "look_ahead_m": ("alpha", "m"),
    "changes_per_hour": ("rate",),
}
_SCALES = {
    "length_km": Option(
        number,
        "X",
        "Length of the ring. With --free-speed-kmh, the result is in km/h, seconds and metres. "
        "Options such as --duration stay in the model's units.",
    ),
    "free_speed_kmh": Option(number, "X", "Speed on an empty road."),
}
ROAD = {
    "density_per_km": Option(number, "X", "Vehicles in a km of one lane. Default 25."),
    "jam_density_per_km": Option(number, "X", "Density at which traffic stops. Default 100."),
    "look_ahead_m": Option(number, "X", "Length of the kernel. Default 40."),
    "changes_per_hour": Option(number, "X", "Changes to each adjacent lane. Default 30."),
}
for _keyword, _name in RULE_KEYWORDS.items():
    if _keyword != _name:
        _SETS[_keyword] = (_name,)
        ROAD[_keyword] = Option(
            number, "X", f"--{_name.replace('_', '-')}, in {RULES[_name].unit}."
        )
PHYSICAL = _SCALES | ROAD


def resolve(
    flags: Flags, parameters: Flags, earlier: Model | None = None
) -> tuple[Units | None, Flags]:
    """The units, and the model's parameters with the physical flags' among them.

    A list of values, for a sweep, gives a list. `earlier` is the model of a run that is being
    continued, which stands in for the defaults.
    """
    if not flags:
        return None, parameters
    from ..results.units import Units

    if missing := [name for name in _SCALES if name not in flags]:
        raise InputError(
            f"{_flag(next(iter(flags)))} needs {' and '.join(map(_flag, missing))}, which set the "
            "road's scales. For example: --length-km 3 --free-speed-kmh 110."
        )
    units, parameters = Units(*(flags[name] for name in _SCALES)), dict(parameters)
    lanes: Any = parameters.get("lanes", earlier.lanes if earlier else 2)
    first = {
        k: v[0] if isinstance(v, list) else v for k, v in flags.items() if k in ROAD and v != []
    }
    for flag, names in _SETS.items():
        clash = next((name for name in names if name in parameters), None)
        if clash and flag in flags:
            raise InputError(f"{_flag(flag)} and {_flag(clash)} say the same. Give only one.")
        if clash or (flag not in flags and (earlier or names[0] in RULES)):
            continue
        if flag == "density_per_km" and isinstance(lanes, list):
            raise InputError(
                "At a fixed density, each number of lanes has its own number of vehicles, which a "
                "sweep cannot follow. Give --vehicles, or run one sweep for each --lanes."
            )
        values = flags.get(flag)
        found = [
            _parameter(
                units,
                names[0],
                lanes[0] if isinstance(lanes, list) else lanes,
                first | ({} if value is None else {flag: value}),
            )
            for value in (values if isinstance(values, list) else [values])
        ]
        parameters[names[0]] = list(dict.fromkeys(found)) if isinstance(values, list) else found[0]
    return units, parameters


def _parameter(units: Units, name: str, lanes: int, road: Flags) -> Any:
    with warnings.catch_warnings(record=True, action="always", category=AccuracyWarning) as caught:
        value = getattr(units.model(lanes, **road), name)
    for warning in caught if name == "vehicles" and caught else ():
        print(f"Warning: {warning.message}", file=sys.stderr)
    return value


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
