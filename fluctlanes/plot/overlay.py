"""Lays the theory over a result, and draws each level of description in its own style."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .. import results, theory
from ..errors import FluctlanesError
from ..model import Model
from ..results import reading, selection, units
from . import style


def predicted(model: Model, changes: Mapping[str, Any] | None = None, **options: Any) -> xr.Dataset:
    """The theory, or an empty Dataset where there is none, as when uniform flow is unstable."""
    try:
        with results.quietly():
            return theory.predict(model.replace(**changes or {}), **options)
    except FluctlanesError:
        return xr.Dataset()


def theory_for(result: xr.Dataset, **options: Any) -> xr.Dataset:
    """The theory of the result's model, in the result's units. The options are in the model's."""
    model = reading.known_model(result)
    if model is None:
        return xr.Dataset()
    options.setdefault("modes", int(result.k.max()) if "k" in result.coords else 0)
    found, physical = predicted(model, **options), units.of(result)
    return physical.convert(found) if physical and found else found


def with_theory(result: xr.Dataset, **options: Any) -> dict[str, xr.Dataset]:
    """The result's levels, led by the theory. Options ask for a finer one than it may hold."""
    runs = selection.levels(result)
    if ("theory" not in runs or options) and (found := theory_for(result, **options)):
        return {"theory": found} | {level: runs[level] for level in runs if level != "theory"}
    return runs


def quantity(run: xr.Dataset, name: str, like: xr.DataArray) -> xr.Dataset:
    """A level's `value` and `error`, in the lanes and for the mode that were picked for `like`."""
    part = selection.measured(run, name)
    picked = [
        dim for dim in ("lane", "other_lane", "k") if dim in like.coords and not like[dim].ndim
    ]
    for dim in picked:
        if part is not None and dim in part.dims:
            part = part.reindex({dim: [like[dim].item()]}).squeeze(dim)
    if part is None or part.value.ndim != 1:
        return xr.Dataset(dict.fromkeys(("value", "error"), ("nothing", np.zeros(0))))
    return part


def draw(ax: Axes, part: xr.Dataset, level: str, **looks: Any) -> None:
    """A line for what is computed; markers and a 95% band for what is sampled."""
    if not part.value.notnull().any():
        return
    x, value, error = part[part.value.dims[0]].values, part.value.values, 1.96 * part.error.values
    label, colour = style.METHODS[level]
    looks = {"label": label, "color": colour, "lw": 1.3, "zorder": 3, **looks}
    if level in style.MARKERS:
        looks |= {"lw": 0.6, "zorder": 2, "ms": 3, "markevery": 1 + x.size // 60}
        looks["marker"] = style.MARKERS[level]
        ax.fill_between(x, value - error, value + error, color=looks["color"], alpha=0.25, lw=0)
    elif x.size == 1:
        looks["marker"] = "_"
    ax.plot(x, value, **looks)


def key(ax: Axes, entries: Mapping[str, Mapping[str, Any]]) -> None:
    """Adds entries to the legend that stand for no one line."""
    for label, looks in entries.items():
        ax.plot([], **{"color": "#555555", "lw": 1.3, **looks}, label=label)


def wavenumbers(ax: Axes) -> None:
    ax.set_xlabel("wavenumber $k$")
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def principal(runs: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """For a figure whose colours have another use: the theory, and the particles if they ran."""
    return (
        {k: runs[k] for k in ("theory", "particles") if k in runs} if "particles" in runs else runs
    )


def level_key(ax: Axes, runs: Mapping[str, xr.Dataset]) -> None:
    for level in runs:
        marks = (
            {"marker": style.MARKERS[level], "ms": 3, "lw": 0.6} if level in style.MARKERS else {}
        )
        key(ax, {style.METHODS[level][0]: marks})


def lane_pairs(array: xr.DataArray, lane: int | None) -> dict[str, xr.DataArray]:
    """A quantity of two lanes for one lane with itself and with the next, under their labels."""
    own = style.pick(array, lane=lane)
    first = own.lane.item() if "lane" in own.coords else 0
    others = np.atleast_1d(own.other_lane).tolist() if "other_lane" in own.coords else [None]
    pairs = {}
    for other in sorted(others, key=lambda other: abs((other or 0) - first - 0.1))[:2]:
        label = f"within lane {first}" if other == first else f"lane {first} with lane {other}"
        pairs[label] = style.pick(own, other_lane=other)
    return pairs
