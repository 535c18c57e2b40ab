"""Where the vehicles start, and in which of the road's states."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from .. import checks, results
from ..ensemble import continuation, seeds, start_arrays
from ..errors import InputError
from ..model import Model, road

_FORMS = "'equispaced', 'random', a pair of arrays (positions, lanes), or an earlier result"
_NAMES = continuation.Names(
    final=("final_position", "final_lane"),
    frame=("position", "vehicle_lane"),
    initial=("initial_position", "initial_lane"),
    by_state={"final_lane": "final_state", "vehicle_lane": "vehicle_state"},
    remedy="Pass a particle result as initial.",
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Start(continuation.Start):
    model: Model

    def vehicles(self, seed: int, replica: int) -> tuple[np.ndarray, np.ndarray]:
        """Each vehicle's position, and the index of its state: its lane, unless it is astride."""
        if self.arrays:
            x, state = (array[replica % len(array)].copy() for array in self.arrays)
            return x, state
        shares = road.uniform_flow(self.model).shares
        if self.smooth:
            return _equispaced(self.model, shares)
        rng, size = seeds.stream(seed, replica, 1), self.model.vehicles
        return rng.uniform(0, 2 * np.pi, size), rng.choice(shares.size, size, p=shares)

    def variables(self) -> results.Variables:
        """The start, if it was given. So that a pair is enough, the lanes are the states."""
        pairs = zip(_NAMES.initial, self.arrays, strict=False)
        return {name: (("start", "vehicle"), array.copy()) for name, array in pairs}


def resolve(model: Model, initial: Any, settled: bool) -> Start:
    if initial is None or isinstance(initial, str):
        return Start(continuation.named(initial, ("equispaced", "random")), model=model)
    if isinstance(initial, xr.Dataset):
        kind, (pair, settled, notes) = "result", continuation.read(initial, model, _NAMES)
    elif isinstance(initial, tuple | list) and len(initial) == 2:
        kind, pair = "arrays", list(initial)
        notes = continuation.array_notes(pair[1], model, _NAMES)
    else:
        raise InputError(f"initial is {checks.brief(initial)}, but must be {_FORMS}.")

    x, state = (
        _rows(model, f"initial {name}", values)
        for name, values in zip(("positions", "lanes"), _by_label(pair), strict=True)
    )
    if len(x) != len(state) and 1 not in (len(x), len(state)):
        raise InputError(
            f"initial has {len(x)} rows of positions and {len(state)} of lanes. Make them equal."
        )
    states = road.of(model).states
    wrong = state[(state != state.round()) | (state < 0) | (state >= states)]
    if wrong.size:
        astride = f", or up to {states - 1} for the states astride" * (states > model.lanes)
        raise InputError(
            f"initial lanes hold {wrong[0]:g}, but must be whole numbers "
            f"from 0 to {model.lanes - 1}{astride}."
        )
    # Twice, since a position a hair below 0 first rounds to 2π.
    x, state = x % (2 * np.pi) % (2 * np.pi), state.astype(np.min_scalar_type(-states))
    arrays = tuple(np.ascontiguousarray(array) for array in np.broadcast_arrays(x, state))
    return Start(kind, arrays, settled, tuple(notes), model=model)


def _by_label(pair: list[Any]) -> list[Any]:
    """Both arrays in the order of their labels. A bare one takes its partner's."""
    labelled = [array for array in pair if start_arrays.is_labelled(array)]
    if not labelled:
        return pair
    like = labelled[0]
    for i, array in enumerate(pair):
        if not start_arrays.is_labelled(array):
            values = checks.real_array("initial", array)
            if values.shape in (like.shape, (like.sizes.get("vehicle"),)):
                dims = like.dims if values.shape == like.shape else ("vehicle",)
                array = xr.DataArray(values, {d: like[d].values for d in dims}, dims)
        pair[i] = (
            start_arrays.ordered(array, ("vehicle",)) if start_arrays.is_labelled(array) else array
        )
    try:
        xr.align(*filter(start_arrays.is_labelled, pair), join="exact")
    except ValueError:
        raise InputError(
            "The positions and lanes in initial are of different vehicles or replicas. "
            "Make the same selection from both."
        ) from None
    return pair


def _rows(model: Model, name: str, values: Any) -> np.ndarray:
    array = checks.real_array(name, values)
    if array.ndim not in (1, 2) or array.shape[-1] != model.vehicles or not array.size:
        raise InputError(
            f"{name} have shape {array.shape}, but must have one entry a vehicle: "
            f"({model.vehicles},) or (replicas, {model.vehicles})."
        )
    return np.atleast_2d(array)


def _equispaced(model: Model, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """States filled as in uniform flow, each equispaced, and staggered to spread the whole road."""
    wanted = model.vehicles * shares
    counts = np.floor(wanted + 1e-9).astype(int)
    neediest = np.argsort(np.round(counts - wanted, 9), kind="stable")
    counts[neediest[: model.vehicles - counts.sum()]] += 1
    state = np.repeat(np.arange(shares.size), counts)
    place = np.arange(model.vehicles) - (np.cumsum(counts) - counts)[state]
    offsets = (np.cumsum(counts > 0) - 0.5) / np.count_nonzero(counts)
    x = 2 * np.pi * (place + offsets[state]) / counts[state]
    order = np.argsort(x, kind="stable")  # neighbours on the road are then neighbours in memory
    return x[order], state[order]
