"""A sweep as a table, with a row for each point."""

from __future__ import annotations

from collections.abc import Iterator

import xarray as xr

from ..model import physical
from ..results import contents, reading, selection, units
from .layout import Block
from .single import speeds
from .tables import Columns, column, heading_of, tabulate, texts

_DETAILS = {
    "time_correlation_real": "time correlation",
    "pair_correlation": "pair correlation",
    "speed_density": "speeds",
    "dynamic_spectrum": "dynamic spectrum",
}


def blocks(result: xr.Dataset) -> Iterator[Block]:
    columns = _other_labels(result) | _numbers(result) | column(result, "verdict", "verdict")
    if "point_status" in result and (result.point_status != "ok").any():
        columns |= column(result, "status", "point_status")
    caption = ""
    if "lna_error" in result:
        caption = "The verdict says whether the theory's relative error is within the tolerance" + (
            ", for the part of the slow-down that fluctuations cause."
            if selection.leaves_plain_road(result)
            else "."
        )
    yield tabulate(result, caption, columns)
    if held := [words for name, words in _DETAILS.items() if name in result]:
        yield f"Each point also holds its {', '.join(held)}. Report one point to see them."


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


def _numbers(result: xr.Dataset) -> Columns:
    """The few numbers that sum up each point."""
    when = ""
    columns: Columns = {}
    if reading.solver_of(result) == "moments.evolve" and "time" in result.dims:
        result = result.sel(time=result.time.max())
        when = f" at time {float(result.time):g}{units.suffix(result, 'time', ' {}')}"
    if reading.solver_of(result) == "validate":
        runs = selection.levels(result)
        for level in [level for level in ("theory", "particles") if level in runs] or runs:
            columns |= column(runs[level], f"slow-down, {level}", "slowdown")
        if selection.leaves_plain_road(result) and "uniform_slowdown" in result:
            columns |= column(result, "uniform part", "uniform_slowdown", method=0)
        columns |= column(result, "theory / particles - 1", "lna_error")
    else:
        columns |= speeds(result, when)
        columns |= column(result, "bias of the step", "step_error")
        columns |= column(result, "change from half the cutoff", "cutoff_error")
    if any(part is not None for part in columns.values()):
        return columns
    for name in ("lane_velocity", "lane_slowdown", "lane_share", "resolution"):
        columns |= column(result, name.replace("_", " "), name)
    if "k" in result.coords and "dynamic_spectrum" not in result:
        place = selection.longest_wave(result)
        wave, places = f"k = {result.k.values.flat[place]}", {"k": place, "lane": 0, "lane_mode": 0}
        lane = f" of lane {result.lane.values.flat[0]}" if "lane" in result.coords else ""
        columns |= column(result, f"spectrum{lane}, {wave}{when}", "spectrum", **places)
        columns |= column(result, f"growth rate, {wave}", "growth_rate", **places)
        columns |= column(result, f"wave speed, {wave}", "wave_speed", **places)
    return columns
