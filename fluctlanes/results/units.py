"""Kilometres, hours and vehicles per kilometre, to and from the model's own units."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import xarray as xr

from .. import checks
from ..errors import AccuracyWarning, InputError
from ..model import Model, physical
from ..model.names import RULE_KEYWORDS
from ..model.parameters import with_scales
from ..model.physical import MOTORWAY
from ..model.road import Road
from ..model.scales import Scales, size
from . import conversion, reading
from .conversion import reverted
from .variables import unit_of

__all__ = ["Units", "factor", "of", "reverted", "suffix"]


@dataclasses.dataclass(frozen=True)
class Units(Scales):
    """A real road's scales, which turn its figures into a model, and a result into its units.

    Parameters
    ----------
    length_km : float
        The length of the ring.
    free_speed_kmh : float
        The speed on an empty road.

    Attributes
    ----------
    metres : float
        The model's unit of length: the ring's length ÷ 2π.
    seconds : float
        The model's unit of time. To simulate an hour, pass ``duration=3600 / units.seconds``.

    Examples
    --------
    >>> units = fl.Units(length_km=3, free_speed_kmh=110)
    >>> model = units.model(density_per_km=25, look_ahead_m=40, changes_per_hour=30)
    >>> result = units.convert(fl.theory.predict(model))
    >>> print(f"{result.velocity:.1f} {result.velocity.units}")
    92.0 km/h
    """

    def model(
        self,
        lanes: int | None = None,
        *,
        density_per_km: float = MOTORWAY["density_per_km"],
        jam_density_per_km: float = MOTORWAY["jam_density_per_km"],
        look_ahead_m: float = MOTORWAY["look_ahead_m"],
        changes_per_hour: float | None = None,
        kernel: Any = "exponential",
        road: Road | None = None,
        **parameters: float,
    ) -> Model:
        """The model of this road.

        It holds ``alpha`` and ``beta0`` fixed, so a sweep over ``vehicles`` changes the density
        and nothing else. If whole vehicles cannot give the density, it takes the nearest that
        they can, with an :class:`AccuracyWarning`.

        The model remembers these units. So :func:`sweep` takes the names below, and a solver
        reads an array that has a ``units`` attribute in those units.

        Parameters
        ----------
        lanes : int, optional
            The default is 2, or as many as the `road` has.
        density_per_km : float
            ρ, the vehicles in a kilometre of one lane.
        jam_density_per_km : float
            The density in a lane at which smooth traffic stops. β = 2πL ρ/ρ_jam.
        look_ahead_m : float
            α, the length of the kernel: about how far ahead a driver heeds others.
        changes_per_hour : float, optional
            λ, how often a vehicle changes to each neighbouring lane. The default is 30.
        kernel : str or sympy.Expr
        road : Road, optional
            A road of your own. Its free speeds are multiples of `free_speed_kmh`. Where it uses
            ``rate``, that is `changes_per_hour`; any other rate is in the model's units.
        **parameters
            The other parameters of :class:`Model`, each ending in its unit: ``change_time_s``,
            ``lane_bias``, ``speed_step_kmh`` and ``incentive_per_kmh``. Those that the `road`
            declares are pure numbers, and keep their names.

        Examples
        --------
        >>> model = fl.Units(3, 110).model(lanes=3, density_per_km=20, change_time_s=4)
        >>> print(f"{model.vehicles} {model.beta:.3f} {model.change_time:.3f}")
        180 3.770 0.256
        """
        if road is not None and not isinstance(road, Road):
            road = Model(road=road).road  # which reads its tables, or says what a road is
        known = [*MOTORWAY, "lanes", "kernel", "road", *RULE_KEYWORDS]
        known += road.parameters if road else ()
        for keyword in parameters:
            if keyword not in known:
                raise InputError(
                    f"A road in physical units has no {keyword!r}; it takes {', '.join(known)}."
                    + checks.suggestion(keyword, known)
                )
        optional = {"lanes": lanes, "changes_per_hour": changes_per_hour, "road": road}
        given = {
            **physical.motorway(road),
            **{name: value for name, value in optional.items() if value is not None},
            "kernel": kernel,
            "density_per_km": density_per_km,
            "jam_density_per_km": jam_density_per_km,
            "look_ahead_m": look_ahead_m,
            **parameters,
        }
        model = physical.replaced(with_scales(Model(), self), given)
        if error := physical.overfull(model):
            raise error
        for note in physical.rounding_notes(model, density_per_km):
            warnings.warn(note, AccuracyWarning, stacklevel=2)
        return model

    def convert(self, result: xr.Dataset) -> xr.Dataset:
        """A copy of a result or sweep in km/h, seconds, metres and vehicles per km.

        Variables and coordinates keep their names, and each number gets a ``units`` attribute,
        which is ``"1"`` for a pure number. The warnings and the summary are written in the same
        units. A sweep over ``vehicles`` or ``lanes`` gains the coordinate ``density_per_km``.
        What you added under names of your own stays as it is. The attributes ``model`` and
        ``options`` stay in the model's units, so that they still repeat the run.

        Examples
        --------
        >>> units = fl.Units(3, 110)
        >>> grid = {"changes_per_hour": [10, 30]}
        >>> swept = units.convert(fl.sweep(fl.theory.predict, units.model(), grid))
        >>> print(swept.rate.values, swept.rate.units)
        [10. 30.] 1/h
        """
        return conversion.converted(result, self)


def of(result: xr.Dataset) -> Units | None:
    """The units that a result was converted to, if it was."""
    scales = reading.scales_of(result)
    return Units(scales.length_km, scales.free_speed_kmh) if scales else None


def factor(result: xr.Dataset, name: str) -> float:
    """What takes a value of `name` from the model's units to the result's. Not for densities."""
    scales = reading.scales_of(result)
    return size(scales, unit_of(name)) if scales else 1.0


def suffix(result: xr.Dataset, name: str, pattern: str = " ({})") -> str:
    """The unit of `name` in this result, to follow a heading or a number."""
    unit = unit_of(name)
    return pattern.format(unit) if unit != "1" and reading.scales_of(result) else ""
