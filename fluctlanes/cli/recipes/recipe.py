"""What a figure's recipe holds: a run, and how to draw it."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

import fluctlanes as fl

from ... import results
from ...model import Model
from ...plot import curves
from ...results import building


class Recipe(NamedTuple):
    solver: Callable[..., xr.Dataset]
    model: Model
    grid: dict[str, list[Any]]  # empty for a single run
    options: dict[str, Any]
    paint: Callable[[xr.Dataset, Figure], object]
    sweep: Callable[..., xr.Dataset] = fl.sweep
    #: The kinds of warning that say where a theory fails, in a figure that is there to show that.
    expected: tuple[str, ...] = ()


def on_axes(
    plot: Callable[..., object], size: tuple[float, float] = curves.SIZE
) -> Callable[[xr.Dataset, Figure], object]:
    def paint(result: xr.Dataset, figure: Figure) -> object:
        figure.set_size_inches(size)
        return plot(result, figure.subplots())

    return paint


def by_rate(
    solver: Callable[..., xr.Dataset],
    model: Model,
    grid: dict[str, list[Any]],
    *,
    duration: float | Mapping[float, float],
    store: object,
    **options: Any,
) -> xr.Dataset:
    """A sweep in which each rate has its own duration, as `point_options` records.

    A point takes less time to run than to write to the store, so that is not used.
    """
    parts = []
    for rate in grid["rate"]:
        time = duration[rate] if isinstance(duration, Mapping) else duration
        parts.append(fl.sweep(solver, model, grid | {"rate": [rate]}, duration=time, **options))
        if not parts[-1].attrs["complete"]:
            return parts[-1]
    whole = joined(parts, "rate")
    settings = results.options_of(whole)
    settings["grid"]["rate"] = whole.rate.values.tolist()
    del settings["duration"]
    return whole.assign_attrs(options=json.dumps(settings))


def joined(parts: list[xr.Dataset], dim: str, data_vars: Any = "minimal") -> xr.Dataset:
    """Sweeps of one grid as one, with all their warnings."""
    whole = xr.concat(
        parts, dim, data_vars=data_vars, coords="minimal", compat="equals", join="exact"
    )
    notes = [note for part in parts for note in results.notes_of(part)]
    return whole.assign_attrs(building.warning_attributes(notes))
