"""The solvers that can be swept, their options in a canonical form, and what a point costs."""

from __future__ import annotations

import functools
import hashlib
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import FluctlanesError, InputError
from ..model import Model, physical, road
from ..results import default_modes, grids

SIMULATORS = ("particles.simulate", "spde.simulate", "validate")
SOLVERS = (
    "theory.predict",
    "theory.dispersion",
    "moments.stationary",
    "moments.evolve",
    *SIMULATORS,
)
_WHOLE = functools.partial(checks.count, low=0, high=10**15)
#: The options that can be axes, and how a value is read. The solver checks it against the model.
NUMERICAL: dict[str, Callable[[str, object], float]] = {
    **dict.fromkeys(("dt", "duration", "save_every", "precision", "tolerance"), checks.positive),
    **dict.fromkeys(("modes", "cutoff", "replicas"), _WHOLE),
    "burn_in": checks.number,
}
_MEANINGFUL = ("solver", "model", "options", "settled", "frames", "complete", "units")
_SET_BY_SWEEP = ("model", "seed", "workers", "progress")


def function(name: str) -> Callable[..., xr.Dataset]:
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(f"..{module or 'validation'}", __package__), attribute)


def name_of(solver: object) -> str:
    for name in SOLVERS:
        # Comparing names first spares importing the other solvers.
        if getattr(solver, "__name__", None) == name.split(".")[-1] and solver is function(name):
            return name
    raise InputError(
        f"solver is {checks.brief(getattr(solver, '__name__', solver))}, but must be one of the "
        f"functions {', '.join(f'fl.{name}' for name in SOLVERS)}. Give its options to sweep."
    )


def defaults(name: str) -> dict[str, Any]:
    """The options that a sweep passes on to this solver."""
    parameters = inspect.signature(function(name)).parameters
    return {key: value.default for key, value in parameters.items() if key not in _SET_BY_SWEEP}


def settings(name: str, model: Model, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as JSON values that are equal whenever the options mean the same."""
    known = defaults(name)
    for key in options:
        if key == "road":
            raise InputError("road is part of the model. Give it there: fl.Model(road=...).")
        if physical.sets_model(model, key):
            raise InputError(f"{key} is a parameter of the model. Put it in the model or the grid.")
        if key not in known:
            raise InputError(
                f"{name} has no option {checks.brief(key)}; it takes {', '.join(known)}."
                + checks.suggestion(key, [*known, "seed", "store", "executor", "workers"])
            )
    for key, default in known.items():
        if default is inspect.Parameter.empty and key not in options:
            raise InputError(f"{name} needs the option {key}. Give it along with the others.")
    return canonical(options, known)


def canonical(options: Mapping[str, Any], known: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options that are at their `known` defaults."""
    given = sorted(key for key in options if key != "initial" or options[key] is not None)
    plain = {key: _plain(key, options[key]) for key in given}
    return {
        key: value
        for key, value in plain.items()
        if (value, type(value)) != (known[key], type(known[key]))
    }


def is_random(name: str, options: Mapping[str, Any]) -> bool:
    if name == "spde.simulate" and options.get("noise") is False:
        return options.get("initial") == "random"
    return name in SIMULATORS


def _plain(key: str, value: Any) -> Any:
    if key == "initial" and not isinstance(value, str):
        return f"sha256:{_fingerprint(value)}"
    if key in grids.Request._fields and isinstance(value, bool | str):
        return "auto" if value is True or str(value).lower() == "auto" else value or None
    if isinstance(value, np.ndarray | np.generic | xr.DataArray):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(key, item) for item in value]
    if isinstance(value, float) and math.isfinite(value):
        return int(value) if value.is_integer() else value
    if value is None or isinstance(value, str | int):
        return value
    raise InputError(
        f"{key} is {checks.brief(value)}, but must be a finite number, a word or a list of them."
    )


def _fingerprint(initial: Any) -> str:
    """Tells starting states apart, without recording them whole."""
    digest = hashlib.sha256()
    for part in _parts(initial):
        array = np.asarray(part)
        array = array.astype(str if array.dtype.kind in "OSU" else float)
        digest.update(repr((array.shape, array.dtype.str)).encode() + array.tobytes())
    return digest.hexdigest()[:32]


def _parts(initial: Any) -> Iterator[Any]:
    """All that a simulator may read of a start, labels included, in an order of their own."""
    if isinstance(initial, xr.Dataset | xr.DataArray):
        whole = initial if isinstance(initial, xr.Dataset) else initial.to_dataset(name="array")
        yield [f"{key}={initial.attrs.get(key)}" for key in _MEANINGFUL]
        yield str(getattr(initial, "name", None))
        for name in sorted(whole.variables, key=str):
            variable = whole.variables[name]
            if variable.dtype.kind in "biufOSU":
                # Where the axes are not all labelled, their order may be what tells them apart.
                labelled = set(variable.dims) <= set(whole.coords)
                dims = sorted(variable.dims, key=str) if labelled else variable.dims
                yield [str(name), *map(str, dims)]
                yield variable.transpose(*dims).values
    elif callable(initial):
        from ..spde.start import sampled

        yield from _parts(sampled(initial, 2**16))
    elif isinstance(initial, tuple | list) and any(hasattr(part, "dims") for part in initial):
        for part in initial:
            yield from _parts(part)
    else:
        for part in initial if isinstance(initial, tuple) else [initial]:
            yield checks.real_array("initial", part)


def cost(name: str, model: Model, options: Mapping[str, Any]) -> float:
    """Roughly in proportion to a point's run time. Only the order and the bar depend on it."""
    try:
        numbers = {
            key: NUMERICAL[key](key, value)
            for key, value in options.items()
            if key in NUMERICAL and value is not None
        }
        modes = max(1, int(numbers.get("modes", default_modes(model))))
        if name not in SIMULATORS:
            return modes * road.of(model).states ** 2
        return _simulation_cost(name, model, modes, str(options.get("method", "split")), numbers)
    except FluctlanesError:  # the solver will refuse it at once, in its own words
        return 1.0


def _simulation_cost(
    name: str, model: Model, modes: int, method: str, numbers: Mapping[str, float]
) -> float:
    """The particles' default step stands in for the SDE's, which follows the same time scales."""
    from ..ensemble import cost, timing
    from ..particles import defaults, step_size

    dt = numbers.get("dt") or step_size.default(model, method)
    is_sde = name == "spde.simulate"
    step = cost.sde_step(model, modes) if is_sde else cost.particle_step(model, method)
    if name == "validate":  # it runs for a number of memories that its precision sets
        return step * max(timing.memory(model) / dt, 1) / numbers.get("precision", 1) ** 2
    replicas = max(1, int(numbers.get("replicas", defaults.REPLICAS)))
    burn_in = numbers.get("burn_in", timing.default_burn_in(model, dt, smooth=True))
    duration = numbers.get("duration") or timing.default_duration(model, dt, replicas, step, 0.0)
    return replicas * step * max((burn_in + duration) / dt, 1)
