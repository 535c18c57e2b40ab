"""The sizes of the model's units on a real road, and numbers that come with a unit of their own.

The model's ring is 2π long and its free speed is 1. An array says that it is in other units by
its attribute `units`, which is called its label here.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from .. import checks
from ..errors import InputError

#: The labels that can be read, by kind, each with its size in metres and seconds.
#: Hz is left out, since a frequency in it is 2π times smaller than `omega`.
_KINDS: list[dict[str, float]] = [
    {"s": 1, "ms": 1e-3, "min": 60, "h": 3600},
    {"m": 1, "km": 1000},
    {"km/h": 1 / 3.6, "m/s": 1, "mph": 0.44704},
    {"1/s": 1, "rad/s": 1, "1/min": 1 / 60, "1/h": 1 / 3600},
    {"1/m": 1, "1/km": 1e-3},
    {"h/km": 3.6, "s/m": 1},
]
_SPELLINGS = {
    **dict.fromkeys(("sec", "second", "seconds"), "s"),
    **dict.fromkeys(("minute", "minutes"), "min"),
    **dict.fromkeys(("hr", "hour", "hours"), "h"),
    **dict.fromkeys(("metre", "metres", "meter", "meters"), "m"),
    **dict.fromkeys(("kilometre", "kilometres", "kilometer", "kilometers"), "km"),
    **dict.fromkeys(("kmh", "kph", "km h-1"), "km/h"),
    **dict.fromkeys(("veh/km", "vehicles/km", "km-1"), "1/km"),
    "m s-1": "m/s",
    "s-1": "1/s",
    "h-1": "1/h",
    "dimensionless": "1",
    "": "1",
}
# Converting to a unit and back moves a number by up to about 5e-13 of itself, because the
# centres of bins keep 13 digits. A number that near to one of 8 digits is taken to be that one.
_ROUNDING = 1e-12
_TYPED_DIGITS = 8


@dataclasses.dataclass(frozen=True)
class Scales:
    """What fixes the model's units. `fl.Units` is this, with the methods that users call."""

    length_km: float
    free_speed_kmh: float

    def __post_init__(self) -> None:
        for name, unit in (("length_km", "km"), ("free_speed_kmh", "km/h")):
            value = in_unit(name, getattr(self, name), unit)
            object.__setattr__(self, name, checks.positive(name, value, 1e9))

    @property
    def metres(self) -> float:
        return 1000 * self.length_km / (2 * math.pi)

    @property
    def seconds(self) -> float:
        return 3.6 * self.metres / self.free_speed_kmh


def size(scales: Scales, unit: str) -> float:
    """How many of `unit` make one of the model's units of that kind."""
    return {
        "1": 1.0,
        "km/h": scales.free_speed_kmh,
        "h/km": 1 / scales.free_speed_kmh,
        "s": scales.seconds,
        "1/s": 1 / scales.seconds,
        "rad/s": 1 / scales.seconds,
        "1/h": 3600 / scales.seconds,
        "m": scales.metres,
        "1/m": 1 / scales.metres,
        "1/km": 1000 / scales.metres,  # for each vehicle on the road
    }[unit]


def label_of(value: object) -> str:
    """The unit that an array says it is in, in its usual spelling; "1" if it says none."""
    attributes = getattr(value, "attrs", None)
    if isinstance(attributes, Mapping):
        label = str(attributes.get("units", "1")).strip()
    else:
        label = str(getattr(value, "units", "1")).strip()
    return _SPELLINGS.get(label, label)


def is_physical(label: str) -> bool:
    return any(label in kind for kind in _KINDS)


def ratio(label: str, unit: str) -> float | None:
    """How many of `unit` make one of `label`; None unless they are known units of one kind."""
    for kind in _KINDS:
        if label in kind and unit in kind:
            return kind[label] / kind[unit]
    return None


def as_typed(value: float) -> float:
    """Without the rounding of a conversion, so that 30 per hour is 30 again."""
    short = float(f"{value:.{_TYPED_DIGITS}g}")
    return short if math.isclose(short, value, rel_tol=_ROUNDING) else float(f"{value:.14g}")


def has_label(value: object) -> bool:
    """Whether this array, or an item of this list, says that it has a unit."""
    if isinstance(value, int | float | str | None):  # as nearly all are
        return False
    items = value if isinstance(value, list | tuple) else [value]
    return any(label_of(item) != "1" for item in items)


def in_unit(name: str, value: Any, unit: str) -> Any:
    """Plain numbers in `unit`. A value with no label is in that unit already, and is returned."""
    if not has_label(value):
        return value
    if isinstance(value, list | tuple):
        return [in_unit(name, item, unit) for item in value]
    label = label_of(value)
    factor = ratio(label, unit)
    if factor is None:
        allowed = next(kind for kind in _KINDS if unit in kind)
        raise InputError(
            f"{name} is in {checks.brief(label)}, but must be in one of {', '.join(allowed)}.",
            "Correct its attribute 'units'; or pass its .values, to have them taken as they are.",
        )
    return (factor * checks.real_array(name, value)).tolist()


def in_model_units(name: str, value: Any, unit: str, scales: Scales | None) -> Any:
    """Plain numbers in the model's units, for a quantity whose physical unit is `unit`.

    A value with no label is in the model's units already, and is returned.
    """
    if not has_label(value):
        return value
    if isinstance(value, list | tuple):
        return [in_model_units(name, item, unit, scales) for item in value]
    label = label_of(value)
    if unit == "1":
        if is_physical(label):
            raise InputError(
                f"{name} is in {label}, but is a pure number.", "Pass an array that has no unit."
            )
        return value  # its label only says what is counted
    numbers = checks.real_array(name, in_unit(name, value, unit))
    if scales is None:
        raise InputError(
            f"{name} is in {label}, but the model does not know its road's length and free speed.",
            f"Start from a model that fl.Units(...).model made, or give {name} in the model's "
            "units, as a result has it before it is converted.",
        )
    numbers /= size(scales, unit)
    numbers.flat[:] = [as_typed(number) for number in numbers.flat]
    return numbers.tolist()
