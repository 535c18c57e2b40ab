"""Lays the theory over a result, and draws each method in its own style."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .. import results, theory
from ..errors import FluctlanesError
from ..model import Model
from ..results import reading, selection, units
from . import inputs, style

_MANY_POINTS = 60  # more markers than this would merge, so they are made smaller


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


def refined(prediction: xr.Dataset) -> xr.Dataset:
    """The refined theory under the usual names, as if it were one more method; or else nothing."""
    found = xr.Dataset()
    for prefix in ("", "lane_"):
        if (slowdown := prediction.get(f"refined_{prefix}slowdown")) is not None:
            found[f"{prefix}slowdown"] = slowdown
            if "equispaced_velocity" in prediction:
                found[f"{prefix}velocity"] = prediction.equispaced_velocity - slowdown
    return found


def with_theory(result: xr.Dataset, **options: Any) -> dict[str, xr.Dataset]:
    """The result by method, led by the theory. Options ask for a finer one than it may hold."""
    runs = selection.levels(result)
    if ("theory" not in runs or options) and (found := theory_for(result, **options)):
        return {"theory": found} | {method: runs[method] for method in runs if method != "theory"}
    return runs


def with_refined(runs: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The same, with the refined theory after the linear one, where there is one."""
    if found := refined(runs.get("theory", xr.Dataset())):
        return {"theory": runs["theory"], "refined": found} | runs
    return runs


def principal(runs: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """For a figure whose colours have another use: the theory, and the particles if they ran."""
    if "particles" not in runs:
        return runs
    return {method: runs[method] for method in ("theory", "particles") if method in runs}


def quantity(run: xr.Dataset, name: str, like: xr.DataArray) -> xr.Dataset:
    """A method's `value` and `error`, in the lanes and for the mode that were picked for `like`."""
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


def _looks(method: str) -> dict[str, Any]:
    """A line for what is computed, and bare markers for what is sampled."""
    if marker := style.METHODS[method].marker:
        return {"marker": marker, "ms": 3.5, "ls": "none", "lw": 0.5, "zorder": 3}
    return {"ls": style.METHODS[method].line, "lw": 1.3, "zorder": 2}


def draw(ax: Axes, part: xr.Dataset, method: str, joined: bool = False, **given: Any) -> None:
    """One method's `value`, with a 95% band if it is sampled. Markers may be `joined` by a line."""
    if not part.value.notnull().any():
        return
    x, value = part[part.value.dims[0]].values, part.value.values
    own = style.METHODS[method]
    looks = {"label": own.label, "color": own.colour, **_looks(method), **given}
    if own.marker:
        spread = style.Z95 * part.error.values
        ax.fill_between(x, value - spread, value + spread, color=looks["color"], alpha=0.25, lw=0)
        if joined:
            looks["ls"] = "-"
        if x.size > _MANY_POINTS:
            looks["ms"] = 2
    elif x.size == 1:
        looks["marker"] = "_"
    ax.plot(x, value, **looks)


def method_key(ax: Axes, methods: Iterable[str]) -> None:
    """Says what lines and markers stand for, where the colours stand for something else."""
    for method in methods:
        style.key(ax, {style.METHODS[method].label: {**_looks(method), "color": style.BLACK}})


def lines(
    predictions: list[xr.Dataset], name: str, shape: tuple[int, ...] = ()
) -> dict[str, np.ndarray]:
    """A variable of each prediction, by the linear theory and by the refined one if there is one.

    Each is (prediction, *shape), with NaN where that theory gives none.
    """
    found = {}
    for method, runs in (("theory", predictions), ("refined", map(refined, predictions))):
        values = np.array([np.broadcast_to(run.get(name, np.nan), shape) for run in runs])
        if method == "theory" or np.isfinite(values).any():
            found[method] = values
    return found


def line(ax: Axes, x: np.ndarray, y: np.ndarray, method: str, colour: str) -> None:
    """A theory's line, in the colour of the measurements that it predicts."""
    ax.plot(x, y, color=colour, lw=1.1, ls=style.METHODS[method].line, gid=method)


def key_to_lines(ax: Axes) -> None:
    """Names each theory that `line` has drawn."""
    drawn = {each.get_gid() for each in ax.lines}
    method_key(ax, [method for method in style.METHODS if method in drawn])


def wavenumbers(ax: Axes) -> None:
    ax.set_xlabel("wavenumber $k$")
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def lane_pairs(array: xr.DataArray, lane: int | None) -> dict[str, xr.DataArray]:
    """A quantity of two lanes for one lane with itself and with the next, under their labels."""
    own = inputs.pick(array, lane=lane)
    first = own.lane.item() if "lane" in own.coords else 0
    if "other_lane" not in own.coords:
        return {f"lane {first} with one lane": inputs.pick(own, other_lane=None)}
    others = np.atleast_1d(own.other_lane).tolist()
    nearest = sorted(others, key=lambda other: (abs(other - first), other < first))[:2]
    pairs = {}
    for other in nearest:
        label = f"within lane {first}" if other == first else f"lane {first} with lane {other}"
        pairs[label] = inputs.pick(own, other_lane=other)
    return pairs


def simulator(result: xr.Dataset) -> str:
    """The label of the one method that made this result, or was selected from it."""
    method = next(iter(selection.levels(result)))
    return style.METHODS[method].label if method in style.METHODS else "simulation"
