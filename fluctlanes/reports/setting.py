"""What a report says of its setting: the road, the run, and what its words mean."""

from __future__ import annotations

import xarray as xr

from ..results import contents, reading, selection, units
from . import road
from .tables import label, scalar, setting_text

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
    "state_name",
    "other_lane",
    "lane_mode",
    "k",
    "time",
    "lag",
    "distance",
    "speed",
    "omega",
]
_SPOKEN = {"state_name": "state"}
#: What each method is, to follow the word "from".
METHODS = {
    "validate": "the theory, tested against simulations",
    "theory": "the linear theory, which takes fluctuations to be small",
    "moments": "the linear theory's equations for the size of each wave",
    "correlated_moments": "the linear theory about evenly spaced vehicles, which links waves",
    "linear_sde": "a simulation of the linear theory (the linear SDE)",
    "nonlinear_sde": "a simulation of a smooth density with noise (the nonlinear SDE)",
    "mean_field": "a smooth density without noise (the mean field)",
    "particles": "a simulation of the vehicles",
}


def footing(result: xr.Dataset, details: bool) -> str:
    """The lines that close a report."""
    lines = [road.sentence(result, details)]
    if details:
        lines.append(_run(result))
    else:
        seed = reading.known_options(result).get("seed")
        if seed is not None and "mean_field" not in selection.levels(result):
            lines[0] += f" Seed {seed}."
        lines[0] += " More: --details, or details=True."
    return "\n".join(filter(None, [_selected(result), _doubts(result), *lines]))


def _run(result: xr.Dataset) -> str:
    solver = reading.solver_of(result)
    method = solver if solver == "validate" else next(iter(selection.levels(result)))
    options = reading.known_options(result)
    settings = [
        f"{option} {_option(result, option, options[option])}"
        for option in _OPTIONS
        if options.get(option) is not None
    ]
    text = "Run: " + "; ".join([METHODS.get(method, solver), *settings]) + "."
    if "dt" in options and (scales := reading.scales_of(result)):
        text += f" The model's unit of time is {scales.seconds:.4g} s."
    return text


def _option(result: xr.Dataset, name: str, value: object) -> str:
    has_unit = bool(units.suffix(result, name))
    return road.with_unit(result, name, value) if has_unit else setting_text(name, value)


def _doubts(result: xr.Dataset) -> str:
    """What the result no longer says of itself, since xarray keeps one run's attributes."""
    remedy = "Give each parameter that differs between the runs as a coordinate."
    if not reading.has_its_model(result):
        return (
            "The model in the attributes is not that of these numbers, as when runs are joined or "
            f"averaged. So only what the coordinates say is shown. {remedy}"
        )
    if reading.is_joined(result):
        return (
            "xarray keeps the attributes of the first of the runs that it joins, so what is said "
            f"below is known only of that one. {remedy}"
        )
    if reading.has_borrowed_attributes(result) and "point_options" not in result:
        return (
            "The attributes are of another run, which was joined to this one. This run's own "
            "options and warnings were not kept."
        )
    return ""


def _selected(result: xr.Dataset) -> str:
    own = contents.run_coordinates(result)
    names = [name for name in _SELECTED if name in own and not result[name].ndim]
    parts = [
        f"{_SPOKEN.get(name, name)} {label(result[name].item())}"
        + units.suffix(result, name, " {}")
        for name in names
    ]
    return f"Selected: {'; '.join(parts)}." if parts else ""


def terms(result: xr.Dataset) -> str:
    parts = []
    if {"velocity", "slowdown", "lane_velocity", "lane_slowdown"} & set(result):
        known = "equispaced_velocity" in result and not result.equispaced_velocity.ndim
        star = f"V* = {scalar(result, 'equispaced_velocity')}" if known else "a speed V*"
        free = "" if units.of(result) else " (the free speed is 1)"
        parts.append(f"Evenly spaced in equal lanes, vehicles would drive at {star}{free}.")
        if {"slowdown", "lane_slowdown"} & set(result):
            parts.append("The slow-down is V* minus their mean velocity.")
    if any(str(name).endswith("_stderr") for name in contents.quantities(result)):
        parts.append("Each +/- is one standard error.")
    return " ".join(parts)
