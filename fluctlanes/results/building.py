"""Builds a result Dataset: labels its variables, and records how it was made."""

from __future__ import annotations

import contextlib
import contextvars
import json
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import linear
from ..errors import AccuracyWarning
from ..messages import Message, join
from ..model import Model, departures, is_declared, keywords, road
from ..model.parameters import scales_of
from ..version import FORMAT_VERSION, VERSION
from . import texts
from .variables import COMPLEX, COUNTED, VARIABLES

Variables = dict[str, Any]  # name -> scalar, or (dimensions, array)

_QUIET = contextvars.ContextVar("quiet", default=False)
_UNLIKELY_FREE_SPEED = 10  # no class is this many times as fast as the rest, but 10 km/h is a speed


def labelled(
    name: str, value: ArrayLike, stderr: ArrayLike | None = None, *, leading: tuple[str, ...] = ()
) -> Variables:
    """One quantity and its error, with the table's dimensions after any `leading` ones.

    netCDF has no complex numbers, so a complex quantity becomes two variables. Its `stderr` is
    complex too: the errors of the real and the imaginary part.
    """
    names = COMPLEX.get(name, (name,))
    arrays = {"": value} if stderr is None else {"": value, "_stderr": stderr}
    return {
        label + suffix: (leading + VARIABLES[label].dims, part(np.asarray(array)))
        for label, part in zip(names, (np.real, np.imag), strict=False)
        for suffix, array in arrays.items()
    }


def dataset(
    solver: str,
    model: Model,
    options: Mapping[str, Any],
    variables: Variables,
    coords: Mapping[str, Any] | None = None,
    notes: Iterable[str] = (),
    complete: bool = True,
    left_out: Iterable[str] = (),
) -> xr.Dataset:
    """Label the variables, record how they were made, and issue each note as a warning.

    `left_out` says why some variables have no meaning for this model.
    """
    star = linear.equispaced_velocity(model)
    sizes = {
        dim: size
        for dims, values in (v for v in variables.values() if isinstance(v, tuple))
        for dim, size in zip(
            [dims] if isinstance(dims, str) else dims, np.shape(values), strict=True
        )
    }
    counted: dict[str, Any] = {
        dim: np.arange(sizes[dim]) for dim in (*COUNTED, "k") if dim in sizes
    }
    if "state" in sizes:
        counted["state_name"] = ("state", list(road.of(model).names))
    result = xr.Dataset({"equispaced_velocity": star, **variables}, {**counted, **(coords or {})})
    for name, variable in result.variables.items():
        quantity = str(name).removesuffix("_stderr")
        if quantity in VARIABLES:
            prefix = "" if quantity == name else "standard error of: "
            variable.attrs["long_name"] = prefix + VARIABLES[quantity].meaning

    notes = [*notes, *_rounded_shares(model), *_unlikely_free_speeds(model)]
    if "state_velocity" in variables:
        left_out = [*left_out, *_empty_states(model)]
    speeds = ("equispaced_velocity", "lane_velocity", "state_velocity")
    names = [name for name in speeds if name in result]
    slowest = min(np.fmin.reduce(result[name].values, axis=None, initial=1.0) for name in names)
    if slowest < 0:
        remedy = f"Keep beta below about {2 * np.pi * model.lanes:.3g}."
        if not road.of(model).plain:
            remedy = Message("Lower it, or go easier on {rules}.", rules=departures(model))
        notes.append(
            Message(
                "Traffic runs backwards (velocity {slowest:.3g|velocity}): beta = {beta:g} is too "
                "large for a physical road. {remedy}",
                kind="backwards",
                slowest=slowest,
                beta=model.beta,
                remedy=remedy,
            )
        )
    notes = list(dict.fromkeys(notes))
    result.attrs = attributes(solver, model, options, notes, complete)
    if "status" in variables:  # whose messages are plain text in the Dataset
        result.attrs[texts.DETAILS] = texts.details([*notes, *variables["status"][1]])
    if reasons := list(dict.fromkeys(left_out)):
        texts.record(result, left_out=join(*reasons))
    if not _QUIET.get():
        for note in notes:
            warnings.warn(texts.written(note, scales_of(model)), AccuracyWarning, stacklevel=3)
    return result


def _rounded_shares(model: Model) -> list[str]:
    arrays = road.of(model)
    rounded = arrays.class_counts / model.vehicles
    notes: list[str] = []
    for name, state in model.road.states.items() if rounded.size > 1 else ():
        number = arrays.vehicle_class[arrays.names.index(name)]
        wanted = arrays.declared_shares[number]
        if "share" in state and not np.isclose(rounded[number], wanted, rtol=1e-8, atol=0):
            notes.append(
                Message(
                    "Rounding {exact:.6g} vehicles to {count} moves the share of the class of "
                    "state {name} from {wanted:.6g} to {rounded:.6g}.",
                    kind="rounded_share",
                    exact=wanted * model.vehicles,
                    count=arrays.class_counts[number],
                    name=repr(name),
                    wanted=wanted,
                    rounded=rounded[number],
                )
            )
    return notes


def _unlikely_free_speeds(model: Model) -> list[str]:
    arrays = road.of(model)
    fastest = int(arrays.free_speed.argmax())
    if not is_declared(model) or arrays.free_speed[fastest] < _UNLIKELY_FREE_SPEED:
        return []
    return [
        Message(
            "The free_speed of state {name} is {speed:g}, which means {speed:g} times the road's "
            "free speed. If km/h were meant, divide by that: 90 km/h on a road of 120 is 0.75.",
            kind="unlikely_free_speed",
            name=repr(arrays.names[fastest]),
            speed=arrays.free_speed[fastest],
        )
    ]


def _empty_states(model: Model) -> list[str]:
    arrays = road.of(model)
    places = [f"state {arrays.names[a]!r}" for a in np.flatnonzero(~arrays.occupied)]
    places += [f"lane {lane}" for lane in np.flatnonzero(arrays.occupied @ arrays.weights == 0)]
    if not places:
        return []
    return [f"Nobody is in {', '.join(places)} here, so the velocity there is left out (NaN)."]


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Record notes without warning, for callers that pass them on. Safe in threads."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def attributes(
    solver: str, model: Model, options: Mapping[str, Any], notes: Iterable[str], complete: bool
) -> dict[str, Any]:
    """netCDF has no None, bool or long integer, so settings are JSON and the seed is text."""
    return {
        "solver": solver,
        "model": json.dumps(keywords(model)),
        "options": json.dumps(dict(options)),
        **({"seed": str(options["seed"])} if "seed" in options else {}),
        **warning_attributes(list(notes)),
        "complete": int(complete),
        "version": VERSION,
        "format_version": FORMAT_VERSION,
    }


def warning_attributes(notes: list[str]) -> dict[str, str]:
    """The warnings as text, and their kinds and quantities."""
    return {"warnings": json.dumps(notes), texts.DETAILS: texts.details(notes)}
