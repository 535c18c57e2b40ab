"""What a report opens with: the road, the run, and what the words below mean."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import xarray as xr

from .. import results
from ..model import PARAMETERS, RULES, keywords
from ..results import selection, units
from .tables import label, scalar

_OPTIONS = [
    "method",
    "duration",
    "burn_in",
    "dt",
    "replicas",
    "modes",
    "cutoff",
    "precision",
    "tolerance",
    "seed",
]
_SELECTED = [
    "method",
    "lane",
    "other_lane",
    "lane_mode",
    "k",
    "time",
    "lag",
    "distance",
    "speed",
    "omega",
]
_SOLVERS = {
    "validate": "the theory, tested against simulations",
    "theory": "the linear theory, which takes fluctuations to be small",
    "moments": "the linear theory's equations for the size of each wave",
    "correlated_moments": "the linear theory about evenly spaced vehicles, which links waves",
    "linear_sde": "a simulation of the linear theory (the linear SDE)",
    "nonlinear_sde": "a simulation of a smooth density with noise (the nonlinear SDE)",
    "mean_field": "a smooth density without noise (the mean field)",
    "particles": "a simulation of the vehicles",
}


def blocks(result: xr.Dataset) -> Iterator[str]:
    yield "\n".join(filter(None, [_road(result), _run(result), _selected(result)]))
    yield _terms(result)


def _road(result: xr.Dataset) -> str:
    chosen = selection.chosen(result)
    model = results.model_of(result).replace(**{k: chosen[k] for k in chosen if k in PARAMETERS})
    varies = set(selection.grid(result)) - set(chosen)
    fixed = {name: value for name, value in keywords(model).items() if name not in varies}
    if not varies & {"vehicles", "lanes", "m", "alpha"}:
        fixed |= {"m": model.m, "alpha": model.alpha}
    if not varies & {"vehicles", "beta", "beta0"}:
        fixed |= {"beta": model.beta, "beta0": model.beta0}
    said: dict[str, Any] = {name: _value(result, name, value) for name, value in fixed.items()}
    phrases = {"vehicles": "{} vehicles", "lanes": "{} lane" + "s" * (model.lanes > 1)}

    if physical := units.of(result):
        phrases = {"ring": "a ring of {:g} km", "free": "free speed {:g} km/h", **phrases}
        said |= {"ring": physical.length_km, "free": physical.free_speed_kmh}
        if {"vehicles", "lanes"} <= set(fixed):
            said["density"] = model.vehicles / (model.lanes * physical.length_km)
        if fixed.get("beta0"):
            said["jam"] = 2 * math.pi / (model.beta0 * physical.length_km)
        said["hourly"] = model.rate * units.factor(result, "rate") if "rate" in fixed else None
        phrases |= {
            "density": "density {:g} per km in a lane",
            "jam": "jam density {:g} per km",
            "hourly": "{:g} changes an hour to each neighbouring lane",
            "alpha": "look-ahead {}",
        }
    else:
        phrases |= {
            "rate": "lane changes at rate {}",
            "m": "look-ahead m = {} (in gaps between vehicles)",
            "alpha": "look-ahead alpha = {} (on a ring of 2 pi)",
            "beta": "strength of slowing beta = {}",
            "beta0": "strength of slowing for each vehicle beta0 = {}",
        }
        for first, second in (("m", "alpha"), ("beta", "beta0")):
            if first in said:
                del phrases[second]
    phrases["kernel"] = "kernel {}"
    for name, rule in RULES.items():
        phrases[name] = f"{name} = {{}} ({rule.help[0].lower()}{rule.help[1:].rstrip('.')})"
    parts = [
        text.format(said[name]) for name, text in phrases.items() if said.get(name) is not None
    ]
    return f"Road: {'; '.join(parts)}."


def _value(result: xr.Dataset, name: str, value: Any) -> str:
    if unit := units.suffix(result, name, " {}"):
        return label(value * units.factor(result, name)) + unit
    return label(value)


def _run(result: xr.Dataset) -> str:
    name, options = selection.solver(result), selection.options_at(result)
    kind = name if name == "validate" else next(iter(selection.levels(result)))
    settings = [
        f"{option} {_value(result, option, options[option])}"
        for option in _OPTIONS
        if options.get(option) is not None and option not in selection.axes(result)
    ]
    text = "Run: " + "; ".join([_SOLVERS.get(kind, name), *settings]) + "."
    if physical := units.of(result):
        text += f" Options count time in units of {physical.seconds:.4g} s." * ("dt" in options)
    return text


def _selected(result: xr.Dataset) -> str:
    names = [name for name in _SELECTED if name in result.coords and not result[name].ndim]
    parts = [
        f"{'level' if name == 'method' else name} {label(result[name].item())}"
        + units.suffix(result, name, " {}")
        for name in names
        if name not in selection.grid(result)
    ]
    return f"Selected: {'; '.join(parts)}." if parts else ""


def _terms(result: xr.Dataset) -> str:
    parts = []
    if {"velocity", "slowdown", "lane_velocity", "lane_slowdown"} & set(result):
        known = "equispaced_velocity" in result and not result.equispaced_velocity.ndim
        star = f"V* = {scalar(result, 'equispaced_velocity')}" if known else "a speed V*"
        free = "" if units.of(result) else " (the free speed is 1)"
        parts.append(f"Evenly spaced in equal lanes, vehicles would drive at {star}{free}.")
        if {"slowdown", "lane_slowdown"} & set(result):
            parts.append("The slow-down is V* minus their mean velocity.")
    if any(str(name).endswith("_stderr") for name in result):
        parts.append("Each +/- is one standard error.")
    return " ".join(parts)
