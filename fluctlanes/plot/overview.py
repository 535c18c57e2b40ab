"""Chooses the panels that suit a result."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..model import is_declared, is_parameter, road
from ..results import contents, reading, selection, shaping
from . import (
    comparison,
    cross_modes,
    curves,
    distributions,
    fields,
    labels,
    style,
    trends,
    validity,
    waves,
)
from .inputs import holds

Panel = Callable[[xr.Dataset, Axes], object]
# The variable that each panel needs, and along which dimensions.
_PANELS: list[tuple[str, str, Panel]] = [
    ("growth_rate", "k", waves.growth_rates),
    ("wave_speed", "k", waves.wave_speeds),
    ("position", "time vehicle", fields.traces),
    ("density", "time x", fields.space_time),
    ("time_correlation_real", "lag", waves.time_correlation),
    ("time_correlation_real", "lag k", waves.dynamic_spectrum),
    ("dynamic_spectrum", "omega k", waves.dynamic_spectrum),
    ("pair_correlation", "distance", distributions.pair_correlation),
    ("headway_density", "distance", distributions.headways),
    ("speed_density", "speed", distributions.speeds),
]
#: What a panel needs beside that variable.
_COMPANIONS = {"position": "vehicle_lane", "time_correlation_real": "time_correlation_imag"}
# In inches
_PANEL_SIZE = (4.8, 3.8)
_LONE_SIZE = (6.4, 4.9)
_TITLE_HEIGHT = 0.3

_SMALLEST_MAP = 3  # values along each axis; fewer read better as curves


def show(result: xr.Dataset, figure: Figure | None = None) -> Figure:
    """The picture that suits any result or sweep, with the theory laid over what was simulated.

    A notebook displays it. In a script, follow it with ``plt.show()``, or save it.

    Parameters
    ----------
    result : xarray.Dataset
        From any method or :func:`fluctlanes.sweep`; fresh, loaded, sliced, masked, joined or in
        physical units. One model gets a panel for each thing that it holds. A sweep gets its main
        numbers against its longest axis, or for `validate` over two parameters, a map of the error.
        Select one point to see the rest.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Examples
    --------
    >>> figure = fl.plot.show(fl.theory.predict(fl.Model(lanes=3), lags="auto"))
    >>> figure.savefig("theory.png")
    """
    result = shaping.restored(result)
    result = result.squeeze([name for name in reading.axes(result) if result.sizes[name] == 1])
    result = selection.trimmed(result)
    panels = list(_of_sweep(result) if reading.axes(result) else _of_model(result))
    panels = panels or list(_leftovers(result))
    if not panels:
        raise InputError(
            "This result holds no numbers that can be drawn. Select less of it; if it is a point "
            "that failed, fl.report says why."
        )
    sampled = any(name.endswith("_stderr") for name in contents.quantities(result))
    remark = labels.INTERVALS if sampled else ""
    if validity.validity_map in panels:
        remark = validity.precision(result, "lna_error")
    if len(panels) == 1:
        figure = style.figure(figure, _LONE_SIZE)
        ax = figure.subplots()
        panels[0](result, ax)
        if not ax.get_title():
            labels.title(ax, result, remark)
        return figure

    columns = 2 if len(panels) in (2, 4) else 3
    rows = math.ceil(len(panels) / columns)
    width, height = _PANEL_SIZE
    figure = style.figure(figure, (width * columns, height * rows + _TITLE_HEIGHT))
    for index, panel in enumerate(panels):
        ax = figure.add_subplot(rows, columns, index + 1)
        panel(result, ax)
        style.panel_title(ax, index, _TITLES.get(panel, ""))
    is_judged = _slowdowns in panels and "lna_error" in result
    labels.figure_title(figure, result, remark, comparison.headline(result) if is_judged else "")
    return figure


def _slowdowns(result: xr.Dataset, ax: Axes) -> None:
    comparison.slowdowns(comparison.without_variants(result), ax)


def _spectra(result: xr.Dataset, ax: Axes) -> None:
    comparison.spectra(comparison.without_variants(result), ax)


def _closure_correlations(result: xr.Dataset, ax: Axes) -> None:
    cross_modes.correlations(result.sel({"method": "correlated_moments"}), ax)


def _refined_map(result: xr.Dataset, ax: Axes) -> None:
    validity.validity_map(result, ax, refined=True)


_TITLES: dict[Panel, str] = {
    _slowdowns: comparison.SLOWDOWNS_TITLE,
    _spectra: comparison.SPECTRA_TITLE,
    validity.validity_map: "the linear theory's error",
    _refined_map: "the refined theory's error",
}


def _of_model(result: xr.Dataset) -> Iterator[Panel]:
    yield from _means(result)
    if holds(result, "spectrum", "k"):
        yield _spectra
    if holds(result, "mode_correlation", "k shift") and "partner" in result.coords:
        if {"correlated_moments", "particles"} <= set(cross_modes.runs_with_them(result)):
            yield _closure_correlations
        yield cross_modes.correlations
    for name, dims, panel in _PANELS:
        if holds(result, name, dims) and _COMPANIONS.get(name, name) in result:
            yield panel
    asked = {"lag", "distance"} & set(result.dims)
    if asked and holds(result, "lane_covariance", "lane other_lane k"):
        yield waves.lane_covariance


def _means(result: xr.Dataset) -> Iterator[Panel]:
    """The slow-down, and the velocities and shares of the lanes or of a declared road's states."""
    dim = "state" if _shows_states(result) else "lane"
    by_part = holds(result, f"{dim}_velocity") and "density" not in result
    if holds(result, "slowdown", "time"):
        yield trends.in_time
        by_part = False
    elif holds(result, "slowdown", "method"):
        yield _slowdowns
        by_part = by_part and dim == "state"
    elif holds(result, "slowdown") and (dim == "state" or not by_part):
        yield _slowdowns
    if by_part:
        yield functools.partial(trends.by_part, name=f"{dim}_velocity")
    if holds(result, f"{dim}_share", dim) and _has_unequal_shares(result):
        yield functools.partial(trends.by_part, name=f"{dim}_share")


def _shows_states(result: xr.Dataset) -> bool:
    return is_declared(reading.model_of(result)) and holds(result, "state_velocity", "state")


def _has_unequal_shares(result: xr.Dataset) -> bool:
    model = reading.known_model(result)
    return not road.of(model).plain if model else selection.leaves_plain_road(result)


def _of_sweep(result: xr.Dataset) -> Iterator[Panel]:
    if _is_map(result):
        yield validity.validity_map
        if holds(result, "refined_error"):
            yield _refined_map
        return
    if papers_curves := _papers_curves(result):
        yield papers_curves
        names = []
    else:
        names = [name for name in ("slowdown", "velocity") if holds(result, name)][:1]
        if comparison.slows_uniform_flow(result):
            names.append("fluctuation_slowdown")
        names += ["lna_error", "growth_rate", "wave_speed"]
    if _shows_states(result) and len(reading.axes(result)) == 1:
        names.append("state_velocity")
    for name in names:
        if holds(result, name):
            yield functools.partial(trends.against_axis, name=name)


def _papers_curves(result: xr.Dataset) -> Panel | None:
    """The one of the paper's figures that suits a simulator's sweep, if any does."""
    axes = reading.axes(result)
    longest = max(axes, key=result.sizes.__getitem__)
    is_simple = (
        holds(result, "velocity_stderr")
        and holds(result, "velocity")
        and len(axes) <= 2
        and set(result.velocity.dims) == set(axes)
        and reading.known_model(result) is not None
        and all(result[axis].dtype.kind in "fiu" for axis in {"rate", "vehicles"} & set(axes))
    )
    # The paper's curves would be in the model's units, and not in those that were typed.
    is_unconverted = selection.typed_name(result, longest) != longest
    if not is_simple or (is_unconverted and not reading.scales_of(result)):
        return None
    held = {*reading.settings(result), *reading.fixed_parameters(result)}
    if longest == "vehicles" and {"alpha", "beta0"} <= held:
        return curves.fundamental_diagram
    if longest == "rate" and (result.rate > 0).all():
        has_lanes = len(axes) == 1 and holds(result, "lane_velocity_stderr", "lane")
        lanes_are_alike = result.sizes.get("lane") == 2 and not selection.leaves_plain_road(result)
        return curves.lane_velocities if has_lanes and not lanes_are_alike else curves.velocities
    return None


def _is_map(result: xr.Dataset) -> bool:
    axes = reading.axes(result)
    return (
        holds(result, "lna_error")
        and "lna_error_stderr" in result
        and len(axes) == 2
        and all(result.sizes[name] >= _SMALLEST_MAP for name in axes)
        and all(is_parameter(reading.model_of(result), name) for name in axes)
        and reading.known_model(result) is not None
    )


def _leftovers(result: xr.Dataset) -> Iterator[Panel]:
    """What a narrow slice still holds."""
    for name in [*labels.QUANTITIES, "spectrum", *map(str, result)]:
        if holds(result, name) and result[name].dtype.kind == "f" and "equispaced" not in name:
            yield functools.partial(trends.against_axis, name=name)
            return
