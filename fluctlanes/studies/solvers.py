"""The solvers that can be swept, their options in a canonical form, and what a point costs."""

from __future__ import annotations

import hashlib
import inspect
import json
import math
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import FluctlanesError, InputError
from ..model import PARAMETERS, Model

SIMULATORS = ("particles.simulate", "spde.simulate", "validate")
SOLVERS = (
    "theory.predict",
    "theory.dispersion",
    "moments.stationary",
    "moments.evolve",
    *SIMULATORS,
)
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


def settings(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as JSON values that are equal whenever the options mean the same."""
    known = defaults(name)
    for key in options:
        if key in PARAMETERS:
            raise InputError(f"{key} is a parameter of the model. Put it in the model or the grid.")
        if key not in known:
            raise InputError(
                f"{name} has no option {checks.brief(key)}; it takes {', '.join(known)}."
                + checks.suggestion(key, [*known, "seed", "store", "executor", "workers"])
            )
    for key, default in known.items():
        if default is inspect.Parameter.empty and key not in options:
            raise InputError(f"{name} needs the option {key}. Give it along with the others.")
    plain = {key: _plain(key, options[key]) for key in sorted(options)}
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
    if isinstance(initial, xr.Dataset):
        digest.update(json.dumps([initial.attrs.get(key) for key in ("solver", "model")]).encode())
        parts = [initial[name] for name in sorted(map(str, initial)) if name.startswith("final_")]
    elif callable(initial):
        from ..spde.start import sampled

        parts = [sampled(initial, 2**16)]
    else:
        parts = list(initial) if isinstance(initial, tuple) else [initial]
    for part in parts:
        array = checks.real_array("initial", part)
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()[:32]


def cost(name: str, model: Model, options: Mapping[str, Any]) -> float:
    """Roughly in proportion to a point's run time. Only the order and the bar depend on it."""
    if name not in SIMULATORS:
        return float(model.vehicles * model.lanes)
    from ..ensemble import timing
    from ..particles import steps

    def option(key: str, default: float) -> float:
        return default if options.get(key) is None else checks.number(key, options[key])

    try:
        # The SDE's step follows the same rates as the particles' does.
        method = "euler" if options.get("method") == "euler" else "split"
        dt = option("dt", 0.0) or steps.default_step(model, method)
        if name == "spde.simulate":
            step = 40 * model.lanes * max(1, option("modes", model.vehicles / (2 * model.lanes)))
        else:
            step = model.vehicles * steps.cost(model, method)
        if name == "validate":  # it runs for a number of mixing times that its precision sets
            return step * max(timing.mixing_time(model, dt), dt) / dt
        time = option("burn_in", timing.default_burn_in(model, dt, smooth=True))
        time += option("duration", timing.default_duration(model, dt, 8, step))
        return step * max(time / dt, 1)
    except FluctlanesError:  # the solver will refuse it at once, in its own words
        return 1.0
