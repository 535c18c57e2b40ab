"""Kilometres, hours and vehicles per kilometre, to and from the model's own units."""

from __future__ import annotations

import dataclasses
import json
import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import AccuracyWarning, InputError
from ..model import RULE_KEYWORDS, RULES, Model
from . import reading
from .variables import unit_of


@dataclasses.dataclass(frozen=True)
class Units:
    """A real road's scales, which turn its figures into a model, and a result into its units.

    Parameters
    ----------
    length_km : float
        The length of the ring.
    free_speed_kmh : float
        The speed on an empty road.

    Examples
    --------
    >>> units = fl.Units(length_km=3, free_speed_kmh=110)
    >>> model = units.model(density_per_km=25, look_ahead_m=40, changes_per_hour=30)
    >>> result = units.convert(fl.theory.predict(model))
    >>> print(f"{result.velocity:.1f} {result.velocity.units}")
    92.0 km/h
    """

    length_km: float
    free_speed_kmh: float

    def __post_init__(self) -> None:
        for name in ("length_km", "free_speed_kmh"):
            object.__setattr__(self, name, checks.positive(name, getattr(self, name), 1e9))

    @property
    def metres(self) -> float:
        """The model's unit of length: the ring's length ÷ 2π."""
        return 1000 * self.length_km / (2 * math.pi)

    @property
    def seconds(self) -> float:
        """The model's unit of time. To simulate an hour, pass ``duration=3600 / units.seconds``."""
        return 3.6 * self.metres / self.free_speed_kmh

    def model(
        self,
        lanes: int = 2,
        *,
        density_per_km: float = 25,
        jam_density_per_km: float = 100,
        look_ahead_m: float = 40,
        changes_per_hour: float = 30,
        kernel: Any = "exponential",
        **rules: float,
    ) -> Model:
        """The model of this road.

        It holds ``alpha`` and ``beta0`` fixed, so a sweep over ``vehicles`` changes the density
        and nothing else. If whole vehicles cannot give the density, it takes the nearest that
        they can, with an :class:`AccuracyWarning`.

        Parameters
        ----------
        lanes : int
        density_per_km : float
            ρ, the vehicles in a kilometre of one lane.
        jam_density_per_km : float
            The density in a lane at which smooth traffic stops. β = 2πL ρ/ρ_jam.
        look_ahead_m : float
            α, the length of the kernel: about how far ahead a driver heeds others.
        changes_per_hour : float
            λ, how often a vehicle changes to each neighbouring lane.
        kernel : str or sympy.Expr
        **rules
            The other parameters of :class:`Model`, each ending in its unit: ``change_time_s``,
            ``lane_bias``, ``speed_step_kmh`` and ``incentive_per_kmh``.

        Examples
        --------
        >>> model = fl.Units(3, 110).model(lanes=3, density_per_km=20, change_time_s=4)
        >>> print(f"{model.vehicles} {model.beta:.3f} {model.change_time:.3f}")
        180 3.770 0.256
        """
        lanes = checks.count("lanes", lanes, 1, checks.MAX_LANES)
        jam = checks.positive("jam_density_per_km", jam_density_per_km)
        density = checks.positive("density_per_km", density_per_km)
        if density > jam:
            raise InputError(
                f"density_per_km is {density:g}, but must be at most jam_density_per_km, which is "
                f"{jam:g}. Both count the vehicles of one lane."
            )
        wanted = density * lanes * self.length_km
        if not 0.5 <= wanted <= checks.MAX_VEHICLES:
            raise InputError(
                f"density_per_km = {density:g} puts {wanted:.3g} vehicles on the road, but there "
                f"must be from 1 to {checks.MAX_VEHICLES:,}. Change it, or length_km."
            )
        parameters: dict[str, Any] = {
            "vehicles": math.floor(wanted + 0.5),
            "rate": checks.number("changes_per_hour", changes_per_hour) / _size(self, "1/h"),
            "beta0": 2 * math.pi / (jam * self.length_km),
            "alpha": checks.positive("look_ahead_m", look_ahead_m) / self.metres,
        }
        for keyword, value in rules.items():
            if keyword not in RULE_KEYWORDS:
                known = ["density_per_km", "jam_density_per_km", "look_ahead_m", "changes_per_hour"]
                known += ["lanes", "kernel", *RULE_KEYWORDS]
                raise InputError(
                    f"A road in physical units has no {keyword!r}; it takes {', '.join(known)}."
                    + checks.suggestion(keyword, known)
                )
            name = RULE_KEYWORDS[keyword]
            size = _size(self, unit_of(name))
            low, high = size * RULES[name].low, size * RULES[name].high
            parameters[name] = RULES[name].check(keyword, value, low, high) / size
        model = Model(lanes=lanes, kernel=kernel, **parameters)
        if not math.isclose(model.vehicles, wanted, rel_tol=1e-9):
            warnings.warn(
                f"Rounding {wanted:.8g} vehicles to {model.vehicles} moves the density from "
                f"{density:g} to {density * model.vehicles / wanted:.8g} per km in a lane.",
                AccuracyWarning,
                stacklevel=2,
            )
        return model

    def convert(self, result: xr.Dataset) -> xr.Dataset:
        """A copy of a result or sweep in km/h, seconds, metres and vehicles per km.

        Variables and coordinates keep their names, and each number gets a ``units`` attribute,
        which is ``"1"`` for a pure number. A sweep over ``vehicles`` or ``lanes`` gains the
        coordinate ``density_per_km``. The attributes ``model`` and ``options`` stay in the
        model's units, so that they still repeat the run.

        Examples
        --------
        >>> units = fl.Units(3, 110)
        >>> rates = [per_hour * units.seconds / 3600 for per_hour in (10, 30)]
        >>> swept = units.convert(fl.sweep(fl.theory.predict, units.model(), {"rate": rates}))
        >>> print(swept.rate.values, swept.rate.units)
        [10. 30.] 1/h
        """
        reading.require(result, [], "Pass what a solver, fl.sweep or fl.load returned.")
        converted = _rescaled(reverted(result), self, 1)
        for name, variable in converted.variables.items():
            if variable.dtype.kind in "fiu":
                variable.attrs["units"] = unit_of(str(name))
        if (
            {"vehicles", "lanes"}
            & set(reading.options_of(result).get("grid", ()))
            & {*result.coords}
        ):
            density = _count(result, "vehicles") / (_count(result, "lanes") * self.length_km)
            converted.coords["density_per_km"] = density.dims, density.values, {"units": "1/km"}
        return converted.assign_attrs(units=json.dumps(dataclasses.asdict(self)))


def of(result: xr.Dataset) -> Units | None:
    """The units that a result was converted to, if it was."""
    if "units" not in getattr(result, "attrs", ()) or not isinstance(result, xr.Dataset):
        return None
    try:
        return Units(**json.loads(result.attrs["units"]))
    except (TypeError, ValueError):
        raise InputError(
            f"The result's attribute 'units' is {checks.brief(result.attrs['units'])}, which is "
            "not what fl.Units.convert writes. If its numbers are in the model's units, delete it."
        ) from None


def reverted(result: xr.Dataset) -> xr.Dataset:
    """The result in the model's units, whether or not it was converted."""
    if (units := of(result)) is None:
        return result
    plain = _rescaled(result.drop_vars("density_per_km", errors="ignore"), units, -1)
    for attributes in (plain.attrs, *(variable.attrs for variable in plain.variables.values())):
        attributes.pop("units", None)
    return plain


def factor(result: xr.Dataset, name: str) -> float:
    """What takes a value of `name` from the model's units to the result's. Not for densities."""
    units = of(result)
    return _size(units, unit_of(name)) if units else 1.0


def suffix(result: xr.Dataset, name: str, pattern: str = " ({})") -> str:
    """The unit of `name` in this result, to follow a heading or a number."""
    return pattern.format(unit_of(name)) if of(result) and unit_of(name) != "1" else ""


def _size(units: Units, unit: str) -> float:
    return {
        "1": 1.0,
        "km/h": units.free_speed_kmh,
        "h/km": 1 / units.free_speed_kmh,
        "s": units.seconds,
        "1/s": 1 / units.seconds,
        "rad/s": 1 / units.seconds,
        "1/h": 3600 / units.seconds,
        "m": units.metres,
        "1/m": 1 / units.metres,
        "1/km": 1000 / units.metres,  # for each vehicle on the road
    }[unit]


def _count(result: xr.Dataset, name: str) -> xr.Variable:
    """The vehicles or lanes at each point."""
    if name in result.coords:
        return result[name].variable
    if name in reading.options_of(result).get("grid", ()):
        raise InputError(f"This result has lost its value of {name}. Select it without drop=True.")
    return xr.Variable((), getattr(reading.model_of(result), name))


def _rescaled(result: xr.Dataset, units: Units, power: int) -> xr.Dataset:
    reading.options_of(result)  # refuses a Dataset that is no result
    variables = {}
    for name, variable in result.variables.items():
        unit, scaled = unit_of(str(name)), variable.to_base_variable()
        if unit != "1":
            size = _size(units, unit) * (_count(result, "vehicles") if unit == "1/km" else 1)
            scaled = scaled * size if power > 0 else scaled / size
        values = scaled.values.copy()
        if unit != "1" and name in result.coords and power > 0:  # so that sel(rate=30) finds it
            values = np.reshape([float(f"{value:.14g}") for value in values.flat], values.shape)
        variables[name] = (scaled.dims, values, dict(variable.attrs))
    return xr.Dataset(variables, attrs=dict(result.attrs)).set_coords(list(result.coords))
