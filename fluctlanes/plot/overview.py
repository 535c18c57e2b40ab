"""Chooses the panels that suit a result."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError
from ..results import contents, reading, selection, shaping
from . import comparison, curves, distributions, fields, style, trends, validity, waves

Panel = Callable[[xr.Dataset, Axes], object]
# The variable that each panel needs, and along which dimensions.
_PANELS: list[tuple[str, str, Panel]] = [
    ("spectrum", "k", comparison.spectra),
    ("growth_rate", "k", waves.growth_rates),
    ("wave_speed", "k", waves.wave_speeds),
    ("mode_correlation", "k shift", fields.correlations),
    ("position", "time vehicle", fields.traces),
    ("density", "time x", fields.space_time),
    ("time_correlation_real", "lag", waves.time_correlation),
    ("time_correlation_real", "lag k", waves.dynamic_spectrum),
    ("dynamic_spectrum", "omega k", waves.dynamic_spectrum),
    ("pair_correlation", "distance", distributions.pair_correlation),
    ("headway_density", "distance", distributions.headways),
    ("speed_density", "speed", distributions.speeds),
]
_PARTNERS = {"position": "vehicle_lane", "time_correlation_real": "time_correlation_imag"}


def show(result: xr.Dataset, figure: Figure | None = None) -> Figure:
    """The picture that suits any result or sweep, with the theory laid over what was simulated.

    A notebook displays it. In a script, follow it with ``plt.show()``, or save it.

    Parameters
    ----------
    result : xarray.Dataset
        From any solver or :func:`fluctlanes.sweep`; fresh, loaded, sliced, masked, joined or in
        physical units. One model gets a panel for each thing that it holds. A sweep gets its main
        numbers against its longest axis; select one point to see the rest.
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
    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    rows = -(-len(panels) // columns)
    figure = style.figure(figure, (4.8 * columns, 3.9 * rows) if panels[1:] else (6.4, 4.9))
    sampled = any(name.endswith("_stderr") for name in contents.quantities(result))
    remark = "bars and bands are 95% intervals" if sampled else ""
    for index, panel in enumerate(panels):
        ax = figure.add_subplot(rows, columns, index + 1)
        panel(result, ax)
        if panels[1:]:
            ax.set_title("")
            judged = panel is comparison.slowdowns and "lna_error" in result
            text = f"({chr(ord('a') + index)}) {comparison.finding(result) if judged else ''}"
            ax.set_title(text, loc="left", fontsize="medium")
        elif not ax.get_title():
            style.title(ax, result, remark)
    if panels[1:]:
        figure.suptitle(
            style.describe(result) + (remark and f"; {remark}"), fontsize="medium", wrap=True
        )
    return figure


def _holds(result: xr.Dataset, name: str, dims: str = "") -> bool:
    return (
        name in result
        and all(dim in result[name].dims and result.sizes[dim] > 1 for dim in dims.split())
        and bool(result[name].notnull().any())
    )


def _of_model(result: xr.Dataset) -> Iterator[Panel]:
    if _holds(result, "slowdown", "time"):
        yield trends.in_time
    elif _holds(result, "slowdown", "method"):
        yield comparison.slowdowns
    elif _holds(result, "lane_velocity") and "density" not in result:
        yield functools.partial(trends.by_lane, name="lane_velocity")
    elif _holds(result, "slowdown"):
        yield comparison.slowdowns
    if _holds(result, "lane_share", "lane") and selection.leaves_plain_road(result):
        yield functools.partial(trends.by_lane, name="lane_share")
    for name, dims, panel in _PANELS:
        if _holds(result, name, dims) and _PARTNERS.get(name, name) in result:
            yield panel
    asked = {"lag", "distance"} & set(result.dims)
    if asked and _holds(result, "lane_covariance", "lane other_lane k"):
        yield waves.lane_covariance


def _of_sweep(result: xr.Dataset) -> Iterator[Panel]:
    axes = reading.axes(result)
    simple = (
        _holds(result, "velocity_stderr")
        and _holds(result, "velocity")
        and len(axes) <= 2
        and set(result.velocity.dims) == set(axes)
        and reading.known_model(result) is not None
        and all(result[axis].dtype.kind in "fiu" for axis in {"rate", "vehicles"} & set(axes))
    )
    longest = max(axes, key=result.sizes.__getitem__)
    if selection.typed_name(result, longest) != longest and not reading.scales_of(result):
        simple = False  # the paper's curves would be in the model's units, not those typed
    if (
        simple
        and longest == "vehicles"
        and {"alpha", "beta0"}
        <= set(reading.settings(result)) | set(reading.fixed_parameters(result))
    ):
        yield curves.fundamental_diagram
    elif simple and longest == "rate" and (result.rate > 0).all():
        lanes = len(axes) == 1 and _holds(result, "lane_velocity_stderr", "lane")
        alike = not selection.leaves_plain_road(result) and result.sizes.get("lane") == 2
        yield curves.lane_velocities if lanes and not alike else curves.velocities
    else:
        for names in (("slowdown", "velocity"), ("lna_error",), ("growth_rate",), ("wave_speed",)):
            if held := [name for name in names if _holds(result, name)]:
                mapped = held == ["lna_error"] and _is_map(result)
                yield (
                    validity.validity_map
                    if mapped
                    else functools.partial(trends.against_axis, name=held[0])
                )


def _is_map(result: xr.Dataset) -> bool:
    axes = set(reading.axes(result))
    return (
        axes in ({"rate", "m"}, {"rate", "alpha"})
        and all(result.sizes[name] > 2 for name in axes)
        and (model := reading.known_model(result)) is not None
        and bool((result.rate > 0).all() and model.beta)
    )


def _leftovers(result: xr.Dataset) -> Iterator[Panel]:
    """What a narrow slice still holds."""
    for name in [*trends.TEXTS, *map(str, result)]:
        if _holds(result, name) and result[name].dtype.kind == "f" and "equispaced" not in name:
            yield functools.partial(trends.against_axis, name=name)
            return
