"""The sentence that opens the report of one model: its answer."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .. import results
from ..results import reading, selection, units
from .setting import METHODS
from .tables import label, number, scalar

_NO_GROWTH = 1e-10  # a growth rate below this is rounding, as at a conserved sum


def of_one_method(result: xr.Dataset) -> str:
    """The main number of any method but `validate`, or of one that was selected from that."""
    for find in (_slowdown, _stability, _frames):
        if sentence := find(result):
            return sentence
    return ""


def tolerance_of(result: xr.Dataset) -> float:
    return reading.options_at(result).get("tolerance", results.DEFAULT_TOLERANCE)


def at_last_time(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """An evolution's end, with words that say when that is. Any other result stays as it is."""
    if reading.solver_of(result) != "moments.evolve" or not result.sizes.get("time"):
        return result, ""
    last = result.isel(time=int(result.time.argmax("time")))
    return last, f" at time {float(last.time):g}{units.suffix(result, 'time', ' {}')}"


def is_one_number(result: xr.Dataset, name: str) -> bool:
    return name in result and not result[name].ndim and bool(np.isfinite(result[name]))


def _slowdown(result: xr.Dataset) -> str:
    result, when = at_last_time(result)
    method = next(iter(selection.levels(result)))
    source = f", from {METHODS[method]}" if method in METHODS else ""
    if is_one_number(result, "slowdown"):
        found = f"The slow-down{when} is {scalar(result, 'slowdown')}{source}."
        return f"{found} {velocities(result)}".strip()
    if is_one_number(result, "velocity"):
        return f"The mean velocity{when} is {scalar(result, 'velocity')}{source}."
    return ""


def velocities(result: xr.Dataset) -> str:
    """The two velocities that the slow-down is the difference of."""
    if not (is_one_number(result, "velocity") and is_one_number(result, "equispaced_velocity")):
        return ""
    return (
        f"The mean velocity is {scalar(result, 'velocity')}, against V* = "
        f"{scalar(result, 'equispaced_velocity')} for evenly spaced vehicles."
    )


def _stability(result: xr.Dataset) -> str:
    """It speaks only of the waves that the result holds."""
    if "growth_rate" not in result or "k" not in result.dims:
        return ""
    growth = result.growth_rate.isel(k=(result.k > 0).values)
    growth = growth.max([dim for dim in growth.dims if dim != "k"]).dropna("k")
    if not growth.size:
        return ""
    top = growth[int(np.argmax(growth.values))]
    rate = f"{number(top)}{units.suffix(result, 'growth_rate', ' {}')}"
    if top > _NO_GROWTH:
        return f"Uniform flow is unstable: the wave k = {top.k.item()} grows fastest, at {rate}."
    return (
        f"No wave on uniform flow grows, up to k = {growth.k.max().item()}. The least damped is "
        f"k = {top.k.item()}, with a growth rate of {rate}."
    )


def _frames(result: xr.Dataset) -> str:
    if not ({"position", "density"} & set(result) and result.sizes.get("time")):
        return ""
    first, last = (label(float(time)) for time in (result.time.min(), result.time.max()))
    return (
        f"There are {result.sizes['time']} frames, from time {first} to "
        f"{last}{units.suffix(result, 'time', ' {}')}."
    )
