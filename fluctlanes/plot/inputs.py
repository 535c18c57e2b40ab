"""Checks that a result is one that a figure can show, and picks the part that it shows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from .. import results
from ..errors import InputError
from ..model import road as roads
from ..results import reading, selection, shaping

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def require_sweep(
    result: xr.Dataset, variables: Sequence[str], most_axes: int, remedy: str
) -> tuple[xr.Dataset, list[str]]:
    """The sweep in its usual shape, and its axes, if a figure can show them all."""
    results.require(result, variables, remedy)
    result = shaping.restored(result, variables)
    results.require(result, variables, remedy)
    axes = list(map(str, result[variables[0]].dims))
    spare = [name for name in axes if name not in reading.axes(result)]
    if not spare and len(axes) > most_axes:
        spare = sorted(axes, key=lambda name: name == "rate")[: len(axes) - most_axes]
    if spare:
        raise InputError(
            f"This result also varies along {', '.join(spare)}, which the figure cannot show.",
            f"Select one value first, as in result.isel({{'{spare[0]}': 0}}).",
        )
    # Joined runs need labels, or their curves could not be told apart.
    return result.assign_coords({name: result[name] for name in axes}), axes


def require_curves(
    result: xr.Dataset, variables: Sequence[str], along: str, most_axes: int
) -> tuple[xr.Dataset, list[str]]:
    """The same for a simulator's sweep, which must have numbers `along` one parameter."""
    remedy = f"Pass what fl.sweep(fl.particles.simulate, model, {{'{along}': [...]}}) returned."
    results.require(result, [*variables, along], remedy)
    result, axes = require_sweep(result, variables, most_axes, remedy)
    if along not in axes:
        raise InputError(f"This result has only one value of {along}.", remedy)
    if result[along].dtype.kind not in "fiu" or result[along].isnull().any():
        raise InputError(f"This result's coordinate {along} does not hold numbers.", remedy)
    return result, axes


def require_one(
    result: xr.Dataset, variables: str | Sequence[str], dims: Iterable[str], remedy: str
) -> xr.Dataset:
    """The result of one model, in its usual shape, if it has these variables along these dims."""
    variables = [variables] if isinstance(variables, str) else variables
    results.require(result, variables, remedy)
    result = shaping.restored(result, variables)
    results.require(result, variables, remedy)  # a user's variable of that name is not ours
    if lost := [dim for dim in dims if dim not in result[variables[0]].dims]:
        raise InputError(
            f"The figure needs the dimension {lost[0]!r}, which was selected away.",
            "Pass the result with it; the figure's own keywords choose a lane, vehicle or replica.",
        )
    if axes := reading.axes(result):
        raise InputError(
            f"This result holds several runs, along {', '.join(axes)}, but the figure shows one.",
            f"Select it first, as in result.isel({{{axes[0]!r}: 0}}).",
        )
    if not result[variables[0]].notnull().any():
        raise InputError(
            f"This result's {variables[0]} holds no numbers.",
            "Mask less of it. If it is a point or method that failed, fl.report says why.",
        )
    return selection.trimmed(result)


def pick(array: Labelled, **labels: Any) -> Labelled:
    """Select by label. None is the first, or the one that was selected already."""
    for dim, label in labels.items():
        position = 0
        if label is not None:
            values = np.atleast_1d(array[dim] if dim in array.coords else []).tolist()
            if label not in values:
                allowed = f"from {min(values)} to {max(values)}" if values else "left out here"
                raise InputError(f"{dim} is {label!r}, but must be {allowed}.")
            position = values.index(label)
        array = array.isel({dim: position}, missing_dims="ignore")
    return array


def lane_to_show(result: xr.Dataset, lane: int | None) -> int | None:
    """The lane that was asked for, or else the first in which anything happens."""
    model = reading.known_model(result)
    if lane is not None or model is None or "lane" not in result.dims:
        return lane
    road = roads.of(model)
    has_moves = np.isin(np.arange(road.states), road.source[road.rates > 0])
    for states in (road.occupied & has_moves, road.occupied):
        lanes = np.intersect1d(np.flatnonzero(states @ road.weights), result.lane)
        if lanes.size:
            return int(lanes[0])
    return None


def holds(result: xr.Dataset, name: str, dims: str = "") -> bool:
    """Whether the variable has any numbers, and several places along each of these dimensions."""
    return (
        name in result
        and all(dim in result[name].dims and result.sizes[dim] > 1 for dim in dims.split())
        and bool(result[name].notnull().any())
    )
