"""The figure of lane changes that take time, and of informed ones."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

import fluctlanes as fl

from ...model import RULES, Model
from ...plot import labels, overlay, style, validity
from ...results import reading
from .recipe import Recipe

_LABELS = {
    "change_time": rf"time that a change takes, ${RULES['change_time'].symbol}$",
    "incentive": rf"incentive, ${RULES['incentive'].symbol}$",
}
_LINE_POINTS = 25
#: A strong incentive takes the slow-down from fluctuations through 0. Below this share of its value
#: with blind, instant changes, a relative error would show little but that.
_NEAR_ZERO = 0.2


def _predicted(curve: xr.Dataset, along: str, values: np.ndarray) -> np.ndarray:
    """The theory's slow-down from fluctuations, at these values of one parameter."""
    model = reading.model_at(curve)
    predictions = [overlay.predicted(model, {along: value}, modes=0) for value in values]
    return overlay.lines(predictions, "fluctuation_slowdown")["theory"]


def _astride(ax: Axes, result: xr.Dataset) -> None:
    blind = result.isel(incentive=0, change_time=slice(1, None))
    times = np.geomspace(blind.change_time[0].item(), blind.change_time[-1].item(), _LINE_POINTS)
    for index in range(result.sizes["m"]):
        curve = blind.isel(m=index)
        overlay.line(
            ax, times, _predicted(curve, "change_time", times), "theory", style.colour(index)
        )
        run = curve.sel(level="particles")
        measured = run.change_time, run.fluctuation_slowdown, run.fluctuation_slowdown_stderr
        style.points(ax, *measured, index, f"fluctuations, {labels.place(curve, 'm')}")
    ax.plot(blind.change_time, blind.uniform_slowdown.isel(m=0), "k--", label="being astride")
    ax.set(xscale="log", xlabel=_LABELS["change_time"])
    ax.set(yscale="log", ylabel="part of the slow-down")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())
    style.legend(ax)


def _informed(ax: Axes, result: xr.Dataset) -> None:
    incentives = np.linspace(0, result.incentive[-1].item(), _LINE_POINTS)
    for index in range(result.sizes["m"]):
        curve = result.isel(m=index, change_time=0)
        run = curve.sel(level="particles")
        blind = float(run.slowdown[0])
        stderr = np.hypot(run.slowdown_stderr, run.slowdown_stderr[0] * run.slowdown / blind)
        stderr[0] = 0  # as a share of itself, it is exact
        measured = run.incentive, run.slowdown / blind, stderr / blind
        style.points(ax, *measured, index, labels.place(curve, "m"))
    line = _predicted(curve, "incentive", incentives)
    ax.plot(incentives, line / line[0], color=style.BLACK, lw=1.1, label="theory, for either $m$")
    ax.set(xlabel=_LABELS["incentive"], ylabel="slow-down ÷ that with blind changes")
    ax.set_ylim(0, 1.05)
    ax.yaxis.set_major_formatter(style.per_cent)
    style.legend(ax)


def _meaningful_errors(result: xr.Dataset) -> xr.Dataset:
    measured = result.fluctuation_slowdown.sel(level="particles", drop=True)
    usual = measured.isel(change_time=0, incentive=0, drop=True)
    errors = result.lna_error.where(measured > _NEAR_ZERO * usual)
    return result.assign(lna_error=errors.transpose("m", "incentive", "change_time"))


def _paint(result: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(9.6, 7.4)
    rows = figure.add_gridspec(2, height_ratios=(4, 3.3))
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    left, right = upper.subplots(1, 2)
    _astride(left, result)
    style.panel_title(left, 0, "blind changes that take time")
    _informed(right, result)
    style.panel_title(right, 1, "instant changes that are informed")

    maps, errors = lower.subplots(1, 2, sharey=True), _meaningful_errors(result)
    for index, ax in enumerate(maps):
        plane = errors.isel(m=index)
        cells = validity.draw_cells(ax, plane, "lna_error")
        ax.set(xlabel=_LABELS["change_time"], ylabel=_LABELS["incentive"])
        ax.label_outer()
        text = f"error in the fluctuations' part; {labels.place(plane, 'm')}"
        style.panel_title(ax, 2 + index, text)
    validity.colour_bar(cells, list(maps), "theory")
    grey = f"the particles' part is negative, or under {_NEAR_ZERO:.0%} of that at"
    precision = validity.precision(errors, "lna_error")
    lower.supxlabel(rf"(c, d): {precision}. Grey: {grey} $\tau=\iota=0$.", fontsize="small")
    remark = "lines are the linear theory, and points the particles"
    labels.figure_title(figure, result, remark)


RECIPES = {
    "roads": Recipe(
        fl.validate,
        Model(vehicles=100, beta=6, rate=1),
        {
            "m": [1, 4],
            "change_time": [0, 0.02, 0.05, 0.1, 0.2, 0.5, 1],
            "incentive": [0, 1, 2, 3, 10],
        },
        {"methods": [], "precision": 0.01, "modes": 1},
        _paint,
        expected=("shifted_shares",),
    )
}
