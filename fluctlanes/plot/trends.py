"""A number along any axis: a swept parameter or option, the time, or the lanes."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..model import is_parameter
from ..results import reading, selection
from . import overlay, style
from .curves import points

TEXTS = {
    "slowdown": "slow-down $V^* - V$",
    "velocity": "velocity $V$",
    "lna_error": "theory / particles − 1",
    "lane_velocity": "velocity",
    "lane_slowdown": "slow-down",
    "lane_share": "share of the vehicles",
    "spectrum": "spectrum",
    "growth_rate": "growth rate",
    "wave_speed": "wave speed",
}
_MOST_CURVES = 12
_MOST_PREDICTIONS = 200


def against_axis(result: xr.Dataset, ax: Axes, name: str) -> None:
    """A variable against a sweep's longest axis, with a curve for each value of the others."""
    axes = reading.axes(result) or [str(dim) for dim in result[name].dims[-1:]]
    if not axes:  # a single number
        part = selection.measured(result, name)
        assert part is not None
        points(ax, [0], [float(part.value)], float(part.error), 0, "")
        ax.set(xticks=[], ylabel=style.label(result, TEXTS.get(name, name), name))
        return
    along = max(axes, key=lambda dim: (result[dim].dtype.kind in "fi", result.sizes[dim]))
    others = {dim: result.sizes[dim] for dim in axes if dim != along}
    result = result.assign_coords({dim: result[dim] for dim in axes})  # joined runs may have none
    if numeric := result[along].dtype.kind in "fi":
        result = result.sortby(along)
    x, places = _axis(ax, result, along), _typical(result, name, axes)
    part = selection.measured(result, name, **places)
    assert part is not None
    curves = list(itertools.islice(np.ndindex(*others.values()), _MOST_CURVES))
    compared = name in ("slowdown", "velocity") and f"{name}_stderr" in result
    # Along a numerical option the theory would only flatten the convergence that is to be seen.
    compared &= is_parameter(reading.model_of(result), along)
    compared &= x.size * len(curves) <= _MOST_PREDICTIONS
    compared &= reading.known_model(result) is not None

    for index, place in enumerate(curves):
        where = dict(zip(others, place, strict=True))
        own, curve = result.isel(where), part.isel(where)
        label = ", ".join(style.place(own, dim) for dim in others)
        line = "-" if numeric and not compared else "none"
        if compared and not label:
            label = "simulation"
        points(ax, x, curve.value, curve.error, index, label, ls=line, lw=1)
        if compared:
            theories = (overlay.theory_for(own.isel({along: i}), modes=0) for i in range(x.size))
            values = [float(theory.get(name, np.nan)) for theory in theories]
            ax.plot(x, values, "-" if numeric else "_", color=style.colour(index), lw=1.2, ms=20)
    overlay.key(ax, {"theory": {}} if compared else {})
    if name == "lna_error":
        ax.axhline(0, **style.GUIDE)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    picked = [
        style.which(part, dim).removeprefix("method ").replace("k ", "k = ") for dim in places
    ]
    ax.set_ylabel(style.label(result, ", ".join([TEXTS.get(name, name), *picked]), name))
    total = math.prod(others.values())
    heading = f"the first {_MOST_CURVES} of {total} curves" if total > _MOST_CURVES else None
    style.legend(ax, title=heading, ncols=1 + len(curves) // 7)


def _typical(result: xr.Dataset, name: str, axes: list[str]) -> dict[str, int]:
    """The position that stands for each of the variable's other dimensions."""
    places = {str(dim): 0 for dim in result[name].dims if dim not in axes}
    if "time" in places:
        places["time"] = int(result.time.values.argmax())
    if "k" in places:
        places["k"] = selection.longest_wave(result)
    if "method" in places:
        places["method"] = int(np.argmax(result.method.values == "particles"))
    return places


def _axis(ax: Axes, result: xr.Dataset, along: str) -> np.ndarray:
    name = selection.typed_name(result, along)
    values = result[name].values
    ax.set_xlabel(style.axis_label(result, name))
    if values.dtype.kind not in "fi":
        ax.set_xticks(range(values.size), [str(value)[:24] for value in values], fontsize="small")
        ax.set_xlim(-0.5, values.size - 0.5)
        return np.arange(values.size)
    if values.min() > 0 and values.max() > 15 * values.min():
        ax.set_xscale("log")
    return values


def in_time(result: xr.Dataset, ax: Axes) -> None:
    """The slow-down as it builds up, towards the theory's stationary value."""
    result = result.sortby("time")
    ax.plot(result.time, result.slowdown, ".-", color=style.colour(0), label="moment ODEs")
    if theory := overlay.theory_for(result, modes=0):
        ax.axhline(float(theory.slowdown), label="stationary", **style.GUIDE)
    ax.set_xlabel(style.label(result, "time $t$", "time"))
    ax.set_ylabel(style.label(result, TEXTS["slowdown"], "slowdown"))
    style.legend(ax)


def by_lane(result: xr.Dataset, ax: Axes, name: str) -> None:
    """One number of each lane, beside the theory's."""
    result = result.isel(time=-1, missing_dims="ignore")
    lanes = np.atleast_1d(result.lane if "lane" in result.coords else 0)
    runs = selection.levels(result)
    if "mean_field" not in runs and "lane" in result.coords:
        runs = overlay.principal(overlay.with_theory(result.drop_dims("k", errors="ignore")))
    for level, run in runs.items():
        part = selection.measured(run, name)
        if part is None:
            continue
        part = part.reindex(lane=lanes) if "lane" in part.dims else part
        label, colour = style.METHODS[level]
        marks: dict[str, Any] = (
            {"fmt": style.MARKERS[level], "ms": 5, "capsize": 4}
            if level in style.MARKERS
            else {"fmt": "_", "ms": 24}
        )
        error = np.atleast_1d(1.96 * part.error) if level in style.MARKERS else None
        ax.errorbar(
            lanes, np.atleast_1d(part.value.round(12)), error, color=colour, label=label, **marks
        )
    if name == "lane_velocity" and "equispaced_velocity" in result:
        ax.axhline(float(result.equispaced_velocity), label="evenly spaced, $V^*$", **style.GUIDE)
    ax.set(
        xlabel="lane",
        xticks=lanes[:: 1 + lanes.size // 12],
        xlim=(lanes.min() - 0.5, lanes.max() + 0.5),
    )
    ax.set_ylabel(style.label(result, TEXTS[name], name))
    style.legend(ax)
