"""Starts that the caller gives: which state a result means, and what follows from starting there.

A run from such a start depends only on the arrays that it records and on its options, so that it
can be repeated from them.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from .. import checks, results
from ..errors import InputError
from ..model import Model, is_declared, keywords, road
from ..results import reading, selection, units
from . import seeds, start_arrays, timing

SMOOTH = ("equispaced", "uniform")
#: The kind of a start that is a sample of the linear theory's stationary state.
LINEAR_THEORY = "linear theory"
#: After so many mixing times, the lanes remember their start to under 1%.
MIXED = 5
_GIVEN = ("result", "arrays", "density")


@dataclasses.dataclass(frozen=True)
class Start:
    kind: str  # a start's name, or the form in which it was given
    arrays: tuple[np.ndarray, ...] = ()  # if it was given; each has a row for each state
    settled: bool = False  # the rows are independent samples of this run's stationary state
    notes: tuple[str, ...] = ()

    @property
    def smooth(self) -> bool:
        return self.kind in SMOOTH

    def replicas(self) -> int | None:
        """How many replicas the start calls for, if it does."""
        rows = len(self.arrays[0]) if self.arrays else 0
        return rows if rows > 1 or self.kind == "result" else None

    def noise_seed(self, seed: int) -> int:
        """The seed of the noise. It depends on the state, so no chain of runs can replay it."""
        if not self.arrays:
            return seed
        weights = seeds.stream(0).random(self.arrays[0].shape[-1]) - 0.5
        # Coarse, so that the rounding that differs with `workers` does not choose other noise.
        sums = np.concatenate([(array @ weights).ravel() for array in self.arrays])
        return seeds.derive(seed, *(np.rint(1e6 * sums) % 2**32).astype(np.uint32).tolist())

    def options(self) -> dict[str, Any]:
        return {"initial": self.kind, **({"settled_start": self.settled} if self.arrays else {})}

    def settling_time(self, model: Model, dt: float, linearised: bool = False) -> float:
        """The default burn-in, after which the state is a sample of the stationary one."""
        if self.settled:
            return 0.0
        return timing.default_burn_in(model, dt, self.smooth, linearised)

    def is_stationary(self, model: Model, schedule: timing.Schedule) -> bool:
        """Whether the run is stationary from its first sample, as a control variate needs."""
        if not road.of(model).mixes:
            return False
        needed = self.settling_time(model, schedule.dt)
        if self.smooth:  # the long waves that are still building up disturb no control
            needed = MIXED * timing.memory(model)
        return schedule.burn_in >= needed * (1 - timing.ROUNDING)


AnyStart = TypeVar("AnyStart", bound=Start)


def with_replicas(start: AnyStart, replicas: int | None, default: int) -> tuple[int, AnyStart]:
    """How many replicas run, and the start as it is for so many."""
    given = start.replicas()
    if replicas is None:
        replicas = given or default
    replicas = checks.count("replicas", replicas, 1, checks.MAX_REPLICAS)
    if given not in (None, 1, replicas):
        raise InputError(
            f"replicas is {replicas}, but initial holds {given} states. Leave replicas out, or "
            "select the states to continue, as in initial.isel(replica=[0, 1])."
        )
    # Copies of one state are not independent until a burn-in has parted them.
    settled = start.settled and len({row.tobytes() for row in start.arrays[0]}) == replicas
    return replicas, dataclasses.replace(start, settled=settled)


def named(initial: str | None, names: tuple[str, ...]) -> str:
    if initial in _GIVEN:
        raise InputError(
            f"initial is {initial!r}, which only records how a start was given. To repeat that "
            "run, pass its variables that begin with 'initial_'."
        )
    return checks.choice("initial", initial or names[0], names)


class Names(NamedTuple):
    """What a simulator calls the variables of its state."""

    final: tuple[str, ...]
    frame: tuple[str, ...]
    initial: tuple[str, ...]
    by_state: Mapping[str, str]  # a variable by lane -> its twin by state
    remedy: str


class Earlier(NamedTuple):
    arrays: list[xr.DataArray]
    settled: bool
    notes: list[str]


def read(result: xr.Dataset, model: Model, names: Names, **equations: Any) -> Earlier:
    """The latest state that a result, or a selection from one, holds.

    `equations` are the options of the new run that make its stationary state what it is.
    """
    before, borrowed = None, False
    options: dict[str, Any] = {}
    if "options" in result.attrs:  # it may be the caller's own Dataset
        swept = [name for name in selection.axes(result) if result.sizes[name] == 1]
        result = result.squeeze(swept)
        options, before = selection.options_at(result), reading.known_model(result)
        borrowed = reading.has_borrowed_attributes(result)
    result = units.reverted(result)
    chosen = _choose(result, names, options)
    notes = _changes(before, model, options, equations)
    settled = (
        bool(before) and not (notes or borrowed) and _settled(result, chosen, names, model, options)
    )

    arrays = [start_arrays.latest(result[name]) for name in chosen]
    earlier_road = road.of(before or model)
    if chosen == names.initial or (
        earlier_road.states_are_lanes and road.of(model).states_are_lanes
    ):
        return Earlier(arrays, settled, notes)
    twins = tuple(names.by_state.get(name, name) for name in chosen)
    if set(twins) <= set(result.variables):
        order = _matching_states(earlier_road, road.of(model))
        if order is not None:
            arrays = [_renumbered(start_arrays.latest(result[name]), order) for name in twins]
            return Earlier(arrays, settled, notes)
    if _one_state_a_lane(earlier_road):
        return Earlier(arrays, settled, notes)
    return Earlier(arrays, False, [*notes, _BY_LANE])


_BY_LANE = (
    "initial is taken by lane: any vehicles that were astride two lanes start wholly in lanes, and "
    "any other states are lost too. To keep them, pass the whole result, on a road with the same "
    "states."
)


def _one_state_a_lane(arrays: road.RoadArrays) -> bool:
    return bool(
        (np.count_nonzero(arrays.weights, 0) == 1).all() and arrays.weights.max(1).min() == 1
    )


def _matching_states(earlier: road.RoadArrays, now: road.RoadArrays) -> np.ndarray | None:
    """For each earlier state, the index of this road's with its name and lanes, if all have one."""
    if sorted(earlier.names) != sorted(now.names):
        return None
    order = np.array([now.names.index(name) for name in earlier.names])
    return order if np.array_equal(earlier.weights, now.weights[order]) else None


def _renumbered(array: xr.DataArray, order: np.ndarray) -> xr.DataArray:
    """Densities by state, or vehicles' states, in this road's order of the states."""
    if (order == np.arange(order.size)).all():
        return array
    if "state" in array.dims:
        return array.assign_coords(state=order[array.state.values])
    if str(array.name).endswith("_state"):
        return array.copy(data=order[array.values.astype(int)])
    return array


def array_notes(array: Any, model: Model, names: Names) -> list[str]:
    """A warning if this array is a result's variable by lane, on a road where that is not all."""
    by_lane = isinstance(array, xr.DataArray) and array.name in names.by_state
    return [_BY_LANE] if by_lane and not _one_state_a_lane(road.of(model)) else []


def _choose(result: xr.Dataset, names: Names, options: Mapping[str, Any]) -> tuple[str, ...]:
    """The final state, unless a selection in time stops short of it."""
    final, frame, initial = (set(group) <= set(result.variables) for group in names[:3])
    if frame and not (final and _reaches_the_end(result[names.frame[0]], result.attrs, options)):
        return names.frame
    if initial and not final:
        return names.initial
    results.require(result, names.final, names.remedy)
    return names.final


def _reaches_the_end(
    frames: xr.DataArray, attrs: Mapping[str, Any], options: Mapping[str, Any]
) -> bool:
    if "time" not in frames.dims:
        return False
    if not frames.sizes["time"] or not options.get("save_every"):
        return not attrs.get("frames")  # an interrupted run may have saved none
    every = options["save_every"]
    saved = timing.Schedule(0, 0, options["duration"], every).saves()
    # Format 1 does not say how many frames an interrupted run saved.
    saved = attrs.get("frames", saved if attrs.get("complete", 1) else frames.sizes["time"])
    return round(float(start_arrays.latest(frames).time) / every) == saved - 1


def _changes(
    before: Model | None, model: Model, options: Mapping[str, Any], equations: Mapping[str, Any]
) -> list[str]:
    pairs = {name: (options[name], new) for name, new in equations.items() if name in options}
    if before:
        given = {**keywords(before), **keywords(model)}
        pairs = {
            name: (getattr(before, name, None), getattr(model, name, None))
            for name in given
            if name != "road"
        } | pairs
    changed = {
        name: (old, new)
        for name, (old, new) in pairs.items()
        if not (
            math.isclose(old, new, rel_tol=1e-12) if isinstance(old, float) and new else old == new
        )
    }
    if before and (is_declared(before) or is_declared(model)) and before.road != model.road:
        return [
            "initial comes from a run on a road that was declared differently, so it is not taken "
            "as settled. If you meant to continue that run, give its own road."
        ]
    if not changed:
        return []
    old, new = (", ".join(f"{k} = {v[i]!r}" for k, v in changed.items()) for i in (0, 1))
    return [
        f"initial comes from a run with {old}, but this run has {new}, so it does not continue "
        "the same model. If you meant it to, give the earlier values."
    ]


def _settled(
    result: xr.Dataset,
    chosen: tuple[str, ...],
    names: Names,
    model: Model,
    options: Mapping[str, Any],
) -> bool:
    """Whether the chosen state is a sample of the earlier run's stationary state."""
    if chosen == names.initial:
        return bool(options.get("settled_start"))
    state = start_arrays.latest(result[chosen[0]])
    if not result.attrs.get("settled") or "replica" not in state.coords:  # as after a mean
        return False
    if chosen == names.final or options.get("settled_start"):
        return True
    smooth = options["initial"] in SMOOTH
    needed = timing.default_burn_in(model, options["dt"] or 0.0, smooth, options.get("linear"))
    return "time" in state.coords and options["burn_in"] + float(state.time) >= needed * (1 - 1e-9)
