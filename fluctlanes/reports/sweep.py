"""A sweep as a table, with a row for each point."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..model import physical
from ..results import contents, reading, selection, units
from . import answer, road, verdicts
from .layout import Block
from .single import speeds
from .tables import (
    MOST_ROWS,
    Columns,
    against_slowdown,
    column,
    heading_of,
    if_any,
    label,
    percentages,
    place,
    tabulate,
    texts,
)

_CLEAR = 3  # standard errors; the extremes of a few equal points are often two apart
_ALSO_HELD = {
    "time_correlation_real": "time correlation",
    "pair_correlation": "pair correlation",
    "speed_density": "speeds",
    "dynamic_spectrum": "dynamic spectrum",
    "mode_correlation": "cross-mode correlations",
}

_BIASES = {"step_error": "bias of the step", "cutoff_error": "change from half the cutoff"}


def blocks(result: xr.Dataset, details: bool) -> Iterator[Block]:
    last, when = answer.at_last_time(result)
    columns, caption = _other_labels(result), ""
    if reading.solver_of(result) == "validate":
        yield verdicts.summary(result)
        columns |= _on_the_map(result)
        numbers = _of_validations(result, details)
        if "lna_error" in result and selection.leaves_plain_road(result):
            caption = "Each error is in the part of the slow-down that fluctuations cause."
        elif "y" in columns:
            caption = "y is the scaled rate."
    else:
        yield _extremes(last, when)
        numbers = _of_one_method(last, when)
    has_numbers = any(part is not None for part in numbers.values())
    columns |= numbers if has_numbers else _leftovers(last, when)
    columns |= column(result, "verdict", "verdict")
    if "point_status" in result and (result.point_status != "ok").any():
        columns |= column(result, "status", "point_status")
    yield tabulate(result, caption, columns)
    if held := [words for name, words in _ALSO_HELD.items() if name in result]:
        yield f"Each point also holds its {', '.join(held)}. Report one point to see them."


def _extremes(result: xr.Dataset, when: str) -> str:
    axes = reading.axes(result)
    if "slowdown" not in result or not result.slowdown.max() > result.slowdown.min():
        return ""
    ends = (result.slowdown.argmin(...), result.slowdown.argmax(...))
    least, greatest = (
        ", ".join(place(result, result.slowdown[end], axis) for axis in axes) for end in ends
    )
    text = f"The slow-down{when} is least at {least}, and greatest at {greatest}."
    if "slowdown_stderr" in result:
        spread = math.hypot(*(float(result.slowdown_stderr[end]) for end in ends))
        if result.slowdown.max() - result.slowdown.min() < _CLEAR * spread:
            return "The slow-down is the same at every point, as far as its error bars can tell."
    return text


def _other_labels(result: xr.Dataset) -> Columns:
    """The parameters and options that vary along the axes, other than those that label the rows."""
    axes = reading.axes(result)
    shown = {*axes, *(selection.typed_name(result, axis) for axis in axes)}
    columns: Columns = {}
    if selection.typed_name(result, "vehicles") != "vehicles" and "vehicles" in axes:
        shown.remove("vehicles")  # their number says how far the ring is from a long one
    for name in [*contents.setting_coordinates(result), *physical.KEYWORDS]:
        if name in result.coords and name not in shown and result[name].ndim:
            form = "g" if result[name].dtype.kind == "f" else ""
            columns[heading_of(result, name)] = texts(result[name], form)
    return columns


def _on_the_map(result: xr.Dataset) -> Columns:
    """Each point's m and scaled rate, where they vary and are not an axis already."""
    axes = reading.axes(result)
    shape = [result.sizes[axis] for axis in axes]
    if selection.leaves_plain_road(result) or np.prod(shape) > MOST_ROWS:
        return {}
    coordinates = result.drop_vars([name for name in result if name != "equispaced_velocity"])
    found: dict[str, list[str]] = {"m": [], "y": []}
    for index in np.ndindex(*shape):
        model = reading.known_model(coordinates.isel(dict(zip(axes, index, strict=True))))
        found["m"].append(label(float(f"{model.m:.3g}")) if model else "")
        found["y"].append(road.scaled_rate(model) if model else "")
    return {
        name: xr.Dataset({"value": (axes, np.reshape(cells, shape))})
        for name, cells in found.items()
        if name not in result.coords and len(set(cells)) > 1
    }


def _of_validations(result: xr.Dataset, details: bool) -> Columns:
    runs = selection.levels(result)
    shown = [method for method in runs if method in ("theory", "particles")] or list(runs)
    columns: Columns = {}
    for method in shown if details else shown[-1:]:
        columns |= column(runs[method], f"slow-down, {method}", "slowdown")
    if selection.leaves_plain_road(result):
        heading = "from fluctuations" + units.suffix(result, "slowdown")
        columns[heading] = selection.fluctuation_part(runs[shown[-1]])
    errors = column(result, "theory's error", "lna_error")
    errors |= if_any(column(result, "refined error", "refined_error"))
    if details:
        for cause in ("discreteness", "linearisation"):
            errors |= column(result, cause, f"{cause}_error")
    return columns | {heading: percentages(part) for heading, part in errors.items()}


def _of_one_method(result: xr.Dataset, when: str) -> Columns:
    columns = speeds(result, when)
    columns |= if_any(column(result, "refined slow-down", "refined_slowdown"))
    for name, heading in _BIASES.items():
        share = percentages(against_slowdown(result, name))
        columns |= {heading: share} if share else column(result, heading, name)
    return columns


def _leftovers(result: xr.Dataset, when: str) -> Columns:
    """For a narrow slice, or a method that gives no slow-down."""
    columns: Columns = {}
    for name in ("lane_velocity", "lane_slowdown", "lane_share", "state_velocity", "resolution"):
        columns |= column(result, name.replace("_", " "), name)
    if "k" in result.coords and "dynamic_spectrum" not in result:
        places = {"k": selection.longest_wave(result), "lane": 0, "lane_mode": 0}
        wave = f"k = {result.k.values.flat[places['k']]}"
        lane = f" of lane {result.lane.values.flat[0]}" if "lane" in result.coords else ""
        columns |= column(result, f"spectrum{lane}, {wave}{when}", "spectrum", **places)
        columns |= column(result, f"growth rate, {wave}", "growth_rate", **places)
        columns |= column(result, f"wave speed, {wave}", "wave_speed", **places)
    return columns
