"""A number along any axis: a swept parameter or option, the time, the lanes or the states."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..model import is_parameter
from ..reports.answer import tolerance_of
from ..results import reading, selection
from . import inputs, labels, overlay, style

_MOST_CURVES = 12
_MOST_PREDICTIONS = 200  # each takes up to a tenth of a second
_LOGARITHMIC = 15  # an axis whose ends differ by more than this factor is logarithmic
_ROOM_FOR_LEGEND = 0.25  # of the data's range: enough for two rows
_LONGEST_TICK = 24  # characters
#: What the theory is drawn beside, when it has been sampled.
_PREDICTED = ("slowdown", "velocity", "fluctuation_slowdown", "state_velocity", "state_share")


def against_axis(result: xr.Dataset, ax: Axes, name: str) -> None:
    """A variable against a sweep's longest axis, with a curve for each value of the others.

    Each state has a curve too. Of any other dimension, one typical place is shown.
    """
    axes = reading.axes(result) or [str(dim) for dim in result[name].dims[-1:]]
    if not axes:
        _single_number(result, ax, name)
        return
    along = max(axes, key=lambda dim: (result[dim].dtype.kind in "fi", result.sizes[dim]))
    across = [str(dim) for dim in result[name].dims if dim != along and dim in (*axes, "state")]
    result = result.assign_coords({dim: result[dim] for dim in axes})  # joined runs may have none
    is_numeric = result[along].dtype.kind in "fi"
    if is_numeric:
        result = result.sortby(along)
    x = _axis(ax, result, along)
    places = _typical(result, name, [along, *across])
    sizes = [result.sizes[dim] for dim in across]
    curves = list(itertools.islice(np.ndindex(*sizes), _MOST_CURVES))
    with_theory = _has_theory(result, name, along) and x.size * len(curves) <= _MOST_PREDICTIONS

    for index, indices in enumerate(curves):
        curve = result.isel(dict(zip(across, indices, strict=True)))
        part = selection.measured(curve, name, **places)
        assert part is not None
        label = ", ".join(_curve_label(curve, dim) for dim in across)
        if with_theory:
            _theory_lines(ax, curve, name, along, x if is_numeric else None, style.colour(index))
            label = label or overlay.simulator(curve.isel(places))
        elif name == "lna_error" and inputs.holds(result, "refined_error"):
            _refined_errors(ax, curve, x, index, is_numeric)
            label = label or style.METHODS["theory"].label
        joined = "-" if is_numeric and not with_theory else "none"
        style.points(ax, x, part.value, part.error, index, label, ls=joined, lw=1)
    overlay.key_to_lines(ax)
    if name == "lna_error":
        if inputs.holds(result, "refined_error"):
            refined = style.METHODS["refined"]
            style.key(ax, {refined.label: {"ls": refined.line, "marker": "."}})
        error_axis(ax, result)

    if with_theory and not across:  # the legend has named the method
        places.pop("method", None)
    picked = [labels.which(result.isel({dim: place}), dim) for dim, place in places.items()]
    text = ", ".join([labels.QUANTITIES.get(name, name), *picked])
    ax.set_ylabel(labels.with_unit(result, text, name))
    total = math.prod(sizes)
    heading = f"the first {_MOST_CURVES} of {total} curves" if total > _MOST_CURVES else None
    style.legend(ax, title=heading, ncols=1 + len(curves) // 7)


def _single_number(result: xr.Dataset, ax: Axes, name: str) -> None:
    part = selection.measured(result, name)
    assert part is not None
    style.points(ax, [0], [float(part.value)], float(part.error), 0, "")
    ax.set(xticks=[], ylabel=labels.quantity(result, name))


def _curve_label(curve: xr.Dataset, dim: str) -> str:
    return labels.which(curve, dim) if dim == "state" else labels.place(curve, dim)


def _has_theory(result: xr.Dataset, name: str, along: str) -> bool:
    """Along a numerical option, the theory would flatten the convergence that is to be seen."""
    return (
        name in _PREDICTED
        and f"{name}_stderr" in result
        and is_parameter(reading.model_of(result), along)
        and reading.known_model(result) is not None
    )


def _theory_lines(
    ax: Axes, curve: xr.Dataset, name: str, along: str, x: np.ndarray | None, colour: str
) -> None:
    """Through the theory's value at each point. Without numbers `x`, each has a dash of its own."""
    count = curve.sizes[along]
    predictions = [overlay.theory_for(curve.isel({along: i}), modes=0) for i in range(count)]
    if "state" in curve.coords and not curve.state.ndim:
        state = curve.state.item()
        predictions = [each.isel(state=state, missing_dims="ignore") for each in predictions]
    for method, values in overlay.lines(predictions, name).items():
        if x is None:
            dashes = np.arange(count)[:, None] + [-0.25, 0.25, np.nan]
            overlay.line(ax, dashes.ravel(), values.repeat(3), method, colour)
        else:
            overlay.line(ax, x, values, method, colour)


def _refined_errors(ax: Axes, curve: xr.Dataset, x: np.ndarray, index: int, joined: bool) -> None:
    """In the colour of the linear theory's error, but with small, filled markers."""
    part = selection.measured(curve, "refined_error")
    assert part is not None
    line = style.METHODS["refined"].line if joined else "none"
    style.points(ax, x, part.value, part.error, index, "", ls=line, lw=1, fmt=".", mfc=None)


def error_axis(ax: Axes, result: xr.Dataset) -> None:
    """In per cent, over the band in which the theory counts as holding."""
    if "tolerance" not in reading.axes(result):
        tolerance = tolerance_of(result)
        label = f"±{100 * tolerance:g}% tolerance"
        ax.axhspan(-tolerance, tolerance, label=label, **style.TOLERANCE)
    ax.axhline(0, **style.ZERO)
    ax.yaxis.set_major_formatter(style.per_cent)


def _typical(result: xr.Dataset, name: str, shown: list[str]) -> dict[str, int]:
    """The position that stands for each of the variable's other dimensions."""
    places = {str(dim): 0 for dim in result[name].dims if dim not in shown}
    if "time" in places:
        places["time"] = int(result.time.values.argmax())
    if "k" in places:
        places["k"] = selection.longest_wave(result)
    if "method" in places:
        places["method"] = int(np.argmax(result.method.values == "particles"))
    return places


def _axis(ax: Axes, result: xr.Dataset, along: str) -> np.ndarray:
    """Label the horizontal axis, and return each point's place on it."""
    name = selection.typed_name(result, along)
    values = result[name].values
    ax.set_xlabel(labels.coordinate(result, name))
    if values.dtype.kind not in "fi":
        _name_ticks(ax, values)
        return np.arange(values.size)
    if values.min() > 0 and values.max() > _LOGARITHMIC * values.min():
        ax.set_xscale("log")
    return values


def _name_ticks(ax: Axes, names: np.ndarray) -> None:
    texts = [labels.literal(str(name)[:_LONGEST_TICK]) for name in names]
    ax.set_xticks(range(len(texts)), texts, fontsize="small")
    if len(texts) * max(map(len, texts)) > 2 * _LONGEST_TICK:  # they would run into each other
        ax.set_xticks(range(len(texts)), texts, rotation=40, ha="right", rotation_mode="anchor")
    ax.set_xlim(-0.5, len(texts) - 0.5)


def in_time(result: xr.Dataset, ax: Axes) -> None:
    """The slow-down as it builds up, towards the theory's stationary value."""
    result = result.sortby("time")
    label = style.METHODS["moments"].label
    ax.plot(result.time, result.slowdown, ".-", color=style.BLUE, label=label)
    if theory := overlay.theory_for(result, modes=0):
        ax.axhline(float(theory.slowdown), label="stationary", **style.GUIDE)
    ax.set_xlabel(labels.with_unit(result, "time $t$", "time"))
    ax.set_ylabel(labels.quantity(result, "slowdown"))
    style.legend(ax)


def by_part(result: xr.Dataset, ax: Axes, name: str) -> None:
    """One number of each lane, or of each state, beside the theory's."""
    dim = name.partition("_")[0]
    result = result.isel(time=-1, missing_dims="ignore")
    numbers = np.atleast_1d(result[dim] if dim in result.coords else 0)
    x = numbers if dim == "lane" else np.arange(numbers.size)
    runs = selection.levels(result)
    if "mean_field" not in runs and dim in result.coords:
        runs = overlay.with_theory(result.drop_dims("k", errors="ignore"))
        runs = overlay.with_refined(overlay.principal(runs))
    for method, run in runs.items():
        if (part := selection.measured(run, name)) is not None:
            part = part.reindex({dim: numbers}) if dim in part.dims else part
            _marks(ax, x, part.round(12), style.METHODS[method])  # or rounding fills the axes
    if name.endswith("_velocity") and "equispaced_velocity" in result:
        ax.axhline(float(result.equispaced_velocity), label=labels.EVENLY_SPACED, **style.GUIDE)
    if name.endswith("_share"):
        ax.set_ylim(bottom=0)

    if dim == "state":
        _name_ticks(ax, np.atleast_1d(result.get("state_name", numbers)))
    else:
        ax.set(xticks=x[:: 1 + x.size // 12], xlim=(x.min() - 0.5, x.max() + 0.5))
    ax.set(xlabel=dim, ylabel=labels.quantity(result, name))
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + _ROOM_FOR_LEGEND * (high - low))
    # Among the data and without a frame, its marks would pass for measurements.
    style.legend(ax, loc="upper center", ncols=2, edgecolor=style.GREY, columnspacing=1)


def _marks(ax: Axes, x: np.ndarray, part: xr.Dataset, method: style.Method) -> None:
    """A marker with its 95% interval for what is sampled, and a dash for what is computed."""
    looks: dict[str, Any] = {"fmt": "_", "ms": 24}
    if method.marker:
        spread = np.atleast_1d(style.Z95 * part.error)
        looks = {"fmt": method.marker, "ms": 5, "capsize": 4, "yerr": spread}
    ax.errorbar(x, np.atleast_1d(part.value), color=method.colour, label=method.label, **looks)
