"""Reads a starting state from a labelled array by its labels, not by the order of its axes."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from .. import checks
from ..errors import InputError
from ..model import scales
from ..results import shaping

_ALIASES = {"start": "replica", "point": "x"}  # as the `initial_` variables call them
_KNOWN = {"replica", "time", "vehicle", "lane", "state", "x", *_ALIASES}


def is_labelled(value: object) -> bool:
    return isinstance(value, xr.DataArray) and bool(_KNOWN & {*value.dims, *value.coords})


def latest(array: xr.DataArray) -> xr.DataArray:
    """The last frame that holds numbers, if there are frames."""
    if "time" in array.coords and array.time.ndim == 1:  # `swap_dims` may have renamed its dim
        array = array.swap_dims({array.time.dims[0]: "time"})
    if "time" not in array.dims:
        return array
    if array["time"].dtype.kind not in "fiu":
        raise InputError(
            "initial has frames whose times are not numbers.", "Select one with isel(time=...)."
        )
    # Frames that have lost their times are taken in order.
    array = array.assign_coords(time=array["time"]).dropna("time", how="all")
    last = np.flatnonzero(array.time == array.time.max()).tolist() if array.size else []
    if len(last) != 1:
        raise InputError(
            f"initial has {len(last)} frames at its latest time, but must have one. "
            "Select a frame with isel(time=...)."
        )
    return array.isel(time=last[0])


def ordered(array: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    """The array along those of (replica, *dims) that it has, each in the order of its labels."""
    _refuse_physical_units(array)
    for alias, usual in _ALIASES.items():
        if alias in array.dims and usual in array.dims:
            array = _without(array, alias, dims)
    array = latest(array.rename({a: b for a, b in _ALIASES.items() if a in array.dims}))
    dims, last = ("replica", *dims), array.dims[-1:]
    if last and dims[-1] not in array.dims and last[0] not in _KNOWN:
        array = array.drop_vars(last, errors="ignore").rename({last[0]: dims[-1]})
    for dim in array.dims:
        if dim not in dims:
            array = _without(array, dim, dims)
    if dims[-1] not in array.dims:
        raise InputError(
            f"initial has no dimension {dims[-1]!r}, so it is not a whole state. "
            f"Pass it without selecting along {dims[-1]}."
        )
    for dim in array.dims:
        array = array.dropna(dim, how="all")  # a sweep pads its smaller points
        # Replicas may repeat, as when results are joined; then their order is all there is.
        if dim in array.coords and np.unique(array[dim]).size == array.sizes[dim]:
            array = array.sortby(dim)
        elif dim in array.coords and dim != "replica":
            raise InputError(f"initial has a {dim} twice. Give each {dim} its own label.")
    return array.transpose(*dims, missing_dims="ignore")


def _refuse_physical_units(array: xr.DataArray) -> None:
    """`results.in_model_units` has converted those that can be."""
    for part in (array, array.coords.get("x")):
        if scales.is_physical(label := scales.label_of(part)):
            raise InputError(
                f"initial is in {label}, but an array must be in the model's own units.",
                "Pass the whole result, or take the array from the result before it was converted.",
            )


def _without(array: xr.DataArray, dim: Hashable, dims: tuple[str, ...]) -> xr.DataArray:
    """`where` and `concat` repeat a state along dimensions that it does not have."""
    single = shaping.collapsed(array.variable, dim)
    if single is None:
        raise InputError(
            f"initial varies along {dim!r}, but may have only the dimensions "
            f"{', '.join(dims)} and time.",
            f"Select one with isel({dim}=...).",
        )
    return array.isel({dim: 0}, drop=True).copy(data=single.values)


def require_all(array: xr.DataArray, dim: str, count: int) -> None:
    """Refuse labels along `dim` that are not 0 to count − 1."""
    if dim in array.coords and np.atleast_1d(array[dim]).tolist() != list(range(count)):
        raise InputError(
            f"initial holds {dim} {checks.brief(array[dim].values.tolist())}, but the model needs "
            f"every {dim} from 0 to {count - 1}. Pass them all; a density with no {dim} label "
            "serves every lane."
        )


def from_zero(array: xr.DataArray) -> np.ndarray:
    """An ordered density's values at equally spaced points from x = 0, wherever its own begin."""
    values = checks.real_array("initial", array.values)
    if "x" not in array.coords or not values.size:
        return values
    x = checks.real_array("the x of initial", array.x.values)
    if np.isclose(x[-1] - x[0], 2 * np.pi, rtol=1e-6):  # the same place twice
        x, values = x[:-1], values[..., :-1]
    if not np.allclose(x - x[0], 2 * np.pi * np.arange(x.size) / x.size, rtol=0, atol=1e-5):
        raise InputError(
            f"initial has {x.size} points from x = {x[0]:.4g} to {x[-1]:.4g}, but they must be "
            "equally spaced round the whole ring, of length 2π. Pass the whole density."
        )
    if not x[0]:
        return values
    shift = x[0] * x.size / (2 * np.pi)
    if abs(shift - round(shift)) < 1e-6:
        return np.roll(values, round(shift), -1)
    modes = np.fft.rfft(values)
    return np.fft.irfft(modes * np.exp(-1j * x[0] * np.arange(modes.shape[-1])), x.size)
