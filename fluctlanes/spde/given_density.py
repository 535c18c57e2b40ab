"""From a density that the caller gives, by lane or by state, that of each of the road's states."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..ensemble import start_arrays
from ..errors import InputError
from ..model import Model
from ..model import road as roads
from .equations import has_vehicles

# An SDE's own densities dip below zero. They are known by their mass, which single precision keeps
# this near to 1.
_OWN_MASS = 1e-6
_ROUNDING = 1e-12  # of a mass. A density that is right to this is left alone, so a repeat is exact.


def of_states(model: Model, values: Any) -> np.ndarray:
    """φ as (start, state, point), checked, and with each class scaled to its share.

    Rows are states if they are labelled so, or if there are as many as states and not as lanes.
    """
    lanes, states, by_state = model.lanes, roads.of(model).states, False
    if start_arrays.is_labelled(values):
        by_state = "state" in {*values.dims, *values.coords}
        values = _in_order(model, values, "state" if by_state else "lane")
    array = checks.real_array("initial", values)
    if not (
        1 <= array.ndim <= 3 and array.size and array.shape[-2:-1] in ((), (lanes,), (states,))
    ):
        of_states = f" It may have a row for each of the {states} states instead."
        raise InputError(
            f"initial has shape {array.shape}, but must be a density at equally spaced points: "
            f"(points,), ({lanes}, points) or (replicas, {lanes}, points)."
            + (of_states if states != lanes else "")
        )
    if by_state and array.shape[-2:-1] != (states,):
        raise InputError(
            f"initial has shape {array.shape}, but a density by state needs all {states} states.",
            "Pass them all, or a density by lane.",
        )

    rows = np.tile(array, (lanes, 1)) if array.ndim == 1 else array
    rows = rows.reshape(-1, *rows.shape[-2:])
    _check_sign(rows)
    if not by_state and rows.shape[1] == lanes:
        rows = _lanes_to_states(model) @ rows
    return _with_the_classes_shares(model, rows)


def _in_order(model: Model, array: xr.DataArray, rows: str) -> np.ndarray:
    """A labelled density's values, along `rows` and x. One with no `rows` serves every lane."""
    road = roads.of(model)
    if rows == "state" and "state_name" in array.coords and "state" in array.state_name.dims:
        array = _numbered_by_name(road.names, array)
    array = start_arrays.ordered(array, (rows, "x"))
    start_arrays.require_all(array, rows, road.states if rows == "state" else model.lanes)
    if rows not in array.dims:
        array = array.expand_dims({"row": model.lanes}, axis=-2)
    return start_arrays.from_zero(array)


def _numbered_by_name(names: tuple[str, ...], array: xr.DataArray) -> xr.DataArray:
    """The states numbered as on this road, whose order may not be that of the array's own."""
    array = array.dropna("state", how="all")  # a sweep pads its smaller roads
    given = array.state_name.values.tolist()
    if array.state_name.ndim > 1:  # `ordered` says what else it varies along
        return array
    if unknown := [name for name in given if name not in names]:
        raise InputError(
            f"initial has a state {unknown[0]!r}, but this road's are {', '.join(names)}.",
            "Pass a density by lane, or use drop_vars('state_name') to take the states in order.",
        )
    return array.assign_coords(state=[names.index(name) for name in given])


def _check_sign(rows: np.ndarray) -> None:
    mass = 2 * np.pi * rows.mean(-1).sum(-1)
    is_an_sdes_own = np.abs(mass - 1).max() <= _OWN_MASS * max(1, -rows.min())
    if (rows.min() < 0 and not is_an_sdes_own) or not (np.isfinite(mass) & (mass > 0)).all():
        raise InputError(
            f"The initial density ranges from {rows.min():.3g} to {rows.max():.3g}, but must "
            "be at least 0 everywhere and above 0 somewhere."
        )


def _lanes_to_states(model: Model) -> np.ndarray:
    """(state, lane): each lane's density is shared among its states as in uniform flow.

    Nobody starts in transit, unless the lane has no other state. A lane that uniform flow leaves
    empty is shared equally among the states that vehicles could be in.
    """
    road, shares = roads.of(model), roads.uniform_flow(model).shares
    present, lasting = has_vehicles(model), ~road.in_transit
    parts = np.zeros(road.weights.shape)
    for lane, in_lane in enumerate(road.weights.T):
        for chances in (shares * lasting, present & lasting, present):
            if chances @ in_lane > 0:
                parts[:, lane] = chances * in_lane / (chances @ in_lane)
                break
    return parts


def _with_the_classes_shares(model: Model, density: np.ndarray) -> np.ndarray:
    """No move changes a vehicle's class, so each must start with its own share of the mass."""
    road = roads.of(model)
    members = road.vehicle_class == np.arange(road.class_counts.size)[:, None]  # (class, state)
    mass = 2 * np.pi * density.mean(-1) @ members.T  # (start, class)
    wanted = road.class_counts / model.vehicles
    if np.abs(mass - wanted).max() < _ROUNDING * max(1, -density.min()):
        return np.where(has_vehicles(model)[:, None], density, 0.0)

    is_missing = (mass <= _ROUNDING * mass.sum(1, keepdims=True)).any(0) & (wanted > 0)
    if is_missing.any():
        number = is_missing.argmax()
        raise InputError(
            f"initial has no density in the class of state {road.names[members[number].argmax()]!r}"
            f", which has {road.class_counts[number]} vehicles, and no move changes a vehicle's "
            "class.",
            "Give that state's lane some density, or leave initial out.",
        )
    factors = np.divide(wanted, mass, out=np.zeros_like(mass), where=wanted > 0)
    return density * factors[:, road.vehicle_class, None]
