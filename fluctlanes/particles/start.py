"""Where the vehicles start."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import checks, results
from ..ensemble import seeds
from ..errors import InputError
from ..model import Model

_FORMS = "'equispaced', 'random', a pair of arrays (positions, lanes), or an earlier result"


class Start(NamedTuple):
    kind: str  # equispaced, random, arrays or result
    state: Callable[[int, int], tuple[np.ndarray, np.ndarray]]  # seed, replica -> positions, lanes
    replicas: int | None = None  # if the start fixes how many there are
    settled: bool = False  # continues a stationary run of the same model
    record: results.Variables = {}  # noqa: RUF012 (never changed)


def resolve(model: Model, initial: Any) -> Start:
    if initial is None or isinstance(initial, str):
        kind = checks.choice("initial", initial or "equispaced", ("equispaced", "random"))
        if kind == "equispaced":
            return Start(kind, lambda seed, replica: _equispaced(model))
        return Start(kind, lambda seed, replica: _random(model, seeds.stream(seed, replica, 1)))
    kind, settled = "arrays", False
    if isinstance(initial, xr.Dataset):
        results.require(
            initial, ["final_position", "final_lane"], "Pass a particle result as initial."
        )
        kind, settled = "result", results.settled_in(initial, model)
        initial = initial.final_position.values, initial.final_lane.values
    if not isinstance(initial, tuple | list) or len(initial) != 2:
        raise InputError(f"initial is {checks.brief(initial)}, but must be {_FORMS}.")
    x, lane = (
        _rows(model, f"initial {name}", v)
        for name, v in zip(("positions", "lanes"), initial, strict=True)
    )
    if len(x) != len(lane) and 1 not in (len(x), len(lane)):
        raise InputError(
            f"initial has {len(x)} rows of positions and {len(lane)} of lanes. Make them equal."
        )
    wrong = lane[(lane != lane.round()) | (lane < 0) | (lane >= model.lanes)]
    if wrong.size:
        raise InputError(
            f"initial lanes hold {wrong[0]:g}, but must be whole numbers "
            f"from 0 to {model.lanes - 1}."
        )
    x, lane = np.broadcast_arrays(x % (2 * np.pi), lane.astype(np.int8))
    dims = ("start", "vehicle")
    return Start(
        kind,
        lambda seed, replica: (x[replica % len(x)].copy(), lane[replica % len(x)]),
        len(x) if len(x) > 1 or kind == "result" else None,
        settled,
        {"initial_position": (dims, x.copy()), "initial_lane": (dims, lane.copy())},
    )


def _rows(model: Model, name: str, values: Any) -> np.ndarray:
    array = checks.real_array(name, values)
    if array.ndim not in (1, 2) or array.shape[-1] != model.vehicles or not array.size:
        raise InputError(
            f"{name} have shape {array.shape}, but must have one entry a vehicle: "
            f"({model.vehicles},) or (replicas, {model.vehicles})."
        )
    return np.atleast_2d(array)


def _equispaced(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Lanes as equal as can be, each equispaced, and staggered so that the road is too."""
    place, lane = np.divmod(np.arange(model.vehicles), model.lanes)
    return 2 * np.pi * (place + (lane + 0.5) / model.lanes) / np.bincount(lane)[lane], lane


def _random(model: Model, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    return rng.uniform(0, 2 * np.pi, model.vehicles), rng.integers(model.lanes, size=model.vehicles)
