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
        """Each vehicle's position, and the index of its state."""
        if self.arrays:
            x, state = (array[replica % len(array)].copy() for array in self.arrays)
            return x, state
        if self.smooth:
            return _equispaced(self.model)
        return _at_random(self.model, seeds.stream(seed, replica, 1))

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

    by_lane = getattr(pair[1], "name", None) in _NAMES.by_state
    x, state = (
        _rows(model, f"initial {name}", values)
        for name, values in zip(("positions", "lanes"), _by_label(pair), strict=True)
    )
    if len(x) != len(state) and 1 not in (len(x), len(state)):
        raise InputError(
            f"initial has {len(x)} rows of positions and {len(state)} of lanes. Make them equal."
        )
    state = _states_of_lanes(model, state) if by_lane else _checked_states(model, state)
    _check_classes(model, state)
    x = x % (2 * np.pi) % (2 * np.pi)  # twice, since a position a hair below 0 first rounds to 2π
    state = state.astype(np.min_scalar_type(-road.of(model).states))
    arrays = tuple(np.ascontiguousarray(array) for array in np.broadcast_arrays(x, state))
    return Start(kind, arrays, settled, tuple(notes), model=model)


def _indices(values: np.ndarray, count: int, meaning: str = "") -> np.ndarray:
    wrong = values[(values != values.round()) | (values < 0) | (values >= count)]
    if wrong.size:
        raise InputError(
            f"initial lanes hold {wrong[0]:g}, but must be whole numbers from 0 to {count - 1}"
            f"{meaning}."
        )
    return values.astype(int)


def _checked_states(model: Model, values: np.ndarray) -> np.ndarray:
    arrays = road.of(model)
    meaning = "" if arrays.states_are_lanes else f", for the states {', '.join(arrays.names)}"
    return _indices(values, arrays.states, meaning)


def _states_of_lanes(model: Model, values: np.ndarray) -> np.ndarray:
    """A vehicle that is known only by its lane takes that lane's fullest state."""
    arrays = road.of(model)
    in_use = arrays.class_counts[arrays.vehicle_class] > 0
    in_each_lane = (arrays.weights > 0).T & in_use
    if any(np.unique(arrays.vehicle_class[states]).size > 1 for states in in_each_lane):
        raise InputError(
            "initial gives only each vehicle's lane, but a lane has several classes of vehicles.",
            "Pass a result from a road with the same states, or a pair (positions, states).",
        )
    shares = road.uniform_flow(model).shares
    # A state that fills the lane wholly comes before one astride it, however thin it is.
    preference = (arrays.weights + shares[:, None] / 2) * (arrays.weights > 0)
    return (preference * in_use[:, None]).argmax(0)[_indices(values, model.lanes)]


def _check_classes(model: Model, states: np.ndarray) -> None:
    """No move changes a vehicle's class, so the start must have the model's numbers."""
    arrays = road.of(model)
    for row in arrays.vehicle_class[states]:
        counts = np.bincount(row, minlength=arrays.class_counts.size)
        for number in np.flatnonzero(counts > arrays.class_counts):
            name = arrays.names[np.argmax(arrays.vehicle_class == number)]
            raise InputError(
                f"initial has {counts[number]} vehicles in the class of state {name!r}, but the "
                f"model has {arrays.class_counts[number]}, and no move changes a vehicle's class.",
                "Give the model the shares of that start, or leave initial out.",
            )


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


def _at_random(model: Model, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each class's vehicles take its states with the chances of uniform flow."""
    arrays, shares = road.of(model), road.uniform_flow(model).shares
    x, states = rng.uniform(0, 2 * np.pi, model.vehicles), []
    for number in np.flatnonzero(arrays.class_counts):
        chances = np.where(arrays.vehicle_class == number, shares, 0)
        states.append(
            rng.choice(shares.size, arrays.class_counts[number], p=chances / chances.sum())
        )
    return x, np.concatenate(states)


def _equispaced(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """States filled as in uniform flow, each equispaced, and staggered to spread the whole road."""
    arrays, shares = road.of(model), road.uniform_flow(model).shares
    counts = np.zeros(arrays.states, int)
    for number, vehicles in enumerate(arrays.class_counts):
        members = arrays.vehicle_class == number
        counts[members] = road.whole_numbers(model.vehicles * shares[members], vehicles)
    state = np.repeat(np.arange(arrays.states), counts)
    place = np.arange(model.vehicles) - (np.cumsum(counts) - counts)[state]
    offsets = (np.cumsum(counts > 0) - 0.5) / np.count_nonzero(counts)
    x = 2 * np.pi * (place + offsets[state]) / counts[state]
    order = np.argsort(x, kind="stable")  # neighbours on the road are then neighbours in memory
    return x[order], state[order]
