"""A sweep as a table, with a row for each point."""

from __future__ import annotations

import itertools
import math

import numpy as np
import xarray as xr

from .. import results
from ..model import parameters
from .tables import cell, table, wrap

_MOST_ROWS = 200


def report(result: xr.Dataset) -> str:
    options = results.options_of(result)
    solver, grid = options.pop("solver"), options.pop("grid")
    fixed = {k: v for k, v in parameters(results.model_of(result)).items() if k not in grid}
    settings = {k: v for k, v in options.items() if not isinstance(v, list)}
    heading = ", ".join(f"{name} {_text(value)}" for name, value in (fixed | settings).items())

    columns = _columns(result, solver)
    words = ["verdict"] if "verdict" in result else []
    if (result.point_status != "ok").any():
        words.append("point_status")
    rows = [[*grid, *_names(columns), *(name.removeprefix("point_") for name in words)]]
    for index in itertools.islice(np.ndindex(result.point_status.shape), _MOST_ROWS):
        point = columns.isel(dict(zip(grid, index, strict=True)), missing_dims="ignore")
        rows.append(
            [
                *(_text(grid[name][i]) for name, i in zip(grid, index, strict=True)),
                *(cell(point, name) for name in _names(columns)),
                *(str(result[name].values[index]) or "-" for name in words),
            ]
        )
    hidden = math.prod(result.point_status.shape) - _MOST_ROWS
    more = f"\n... and {hidden} more points; --out and --json give them all." if hidden > 0 else ""
    return f"{wrap(f'{solver}: {heading}')}\n\n{table(rows)}{more}"


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _names(columns: xr.Dataset) -> list[str]:
    return [str(name) for name in columns if not str(name).endswith("_stderr")]


def _columns(result: xr.Dataset, solver: str) -> xr.Dataset:
    """The few numbers that sum up each point, under their headings."""
    columns = {}

    def add(heading: str, source: xr.Dataset, name: str) -> None:
        for suffix in ("", "_stderr"):
            if name + suffix in source:
                columns[heading + suffix] = source[name + suffix].variable

    when = ""
    if solver == "moments.evolve" and "time" in result.dims:
        result = result.sel(time=result.time.max())
        when = f" at time {float(result.time):g}"
    if "lna_error" in result:
        for method in ("theory", "particles"):
            add(f"slow-down, {method}", result.sel({"method": method}), "slowdown")
        add("theory / particles - 1", result, "lna_error")
    elif "velocity" in result:
        add(f"velocity{when}", result, "velocity")
        add(f"slow-down{when}", result, "slowdown")
        add("step error", result, "step_error")
        add("cutoff error", result, "cutoff_error")
    elif "k" in result.dims:
        k = min(1, result.sizes["k"] - 1)
        mode = result.isel(k=k, lane=0, lane_mode=0, missing_dims="ignore")
        add(f"spectrum of lane 0, k = {k}{when}", mode, "spectrum")
        add(f"growth rate, k = {k}", mode, "growth_rate")
        add(f"wave speed, k = {k}", mode, "wave_speed")
    return xr.Dataset(columns)
