"""The figure of lane changes that take time, and of informed ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

import fluctlanes as fl

from ...model import RULES, Model
from ...plot import style, validity
from ...results import reading
from .recipe import Recipe

_LABELS = {
    "change_time": rf"time that a change takes, ${RULES['change_time'].symbol}$",
    "incentive": rf"incentive, ${RULES['incentive'].symbol}$",
}


def _curves(ax: Axes, result: xr.Dataset, along: str, scale: xr.DataArray, **keywords: Any) -> None:
    """The fluctuations' part of the slow-down: the theory as a line, the particles as points."""
    part = (result.slowdown - result.uniform_slowdown) / scale
    spread = 1.96 * (result.slowdown_stderr / scale).sel(level="particles")
    low, high = map(float, result[along].values[[0, -1]])
    values = np.geomspace(low, high, 25) if low else np.linspace(low, high, 25)
    model = reading.model_at(result.isel({along: 0}))
    line = [fl.theory.predict(model.replace(**{along: value}), modes=0) for value in values]
    whole = float(scale.sel(level="theory")) if scale.ndim else 1.0
    theory = [float(point.slowdown - point.uniform_slowdown) / whole for point in line]
    ax.plot(values, theory, color=keywords["color"], lw=1.2)
    ax.errorbar(result[along], part.sel(level="particles"), spread, fmt="o", ms=4, **keywords)
    ax.set_xlabel(_LABELS[along])


def _astride(ax: Axes, result: xr.Dataset) -> None:
    blind = result.isel(incentive=0, change_time=slice(1, None))
    for m, colour in zip(result.m.values, style.COLOURS, strict=False):
        label = f"fluctuations, $m={m:g}$"
        _curves(ax, blind.sel(m=m), "change_time", xr.DataArray(1), color=colour, label=label)
    ax.plot(blind.change_time, blind.uniform_slowdown.isel(m=0), "k--", label="being astride")
    ax.set(xscale="log", yscale="log", ylabel="part of the slow-down")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())


def _informed(ax: Axes, result: xr.Dataset) -> None:
    for m, colour in zip(result.m.values, style.COLOURS, strict=False):
        instant = result.sel(m=m).isel(change_time=0)
        blind = instant.slowdown.isel(incentive=0, drop=True)
        _curves(ax, instant, "incentive", blind / 100, color=colour, label=f"$m={m:g}$")
    ax.set(ylabel="slow-down, in % of that with blind changes", ylim=(0, 105))


def _errors(ax: Axes, error: xr.DataArray) -> None:
    values = 100 * error.transpose("incentive", "change_time").values
    ax.imshow(values, origin="lower", aspect="auto", **validity.shading())
    for (row, column), value in np.ndenumerate(values):
        ax.text(column, row, validity.per_cent(value), ha="center", va="center", fontsize=7)
    for axis, name in ((ax.xaxis, "change_time"), (ax.yaxis, "incentive")):
        axis.set_ticks(range(error.sizes[name]), [f"{value:g}" for value in error[name].values])
        axis.set_label_text(_LABELS[name])


def _paint(result: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(9.6, 7.2)
    upper, lower = figure.subplots(2, 2, height_ratios=(4, 3))
    _astride(upper[0], result)
    _informed(upper[1], result)
    for ax in upper:
        ax.legend(frameon=False, fontsize="small")
    titles = ["blind changes that take time", "instant changes that are informed"]
    for m, ax in zip(result.m.values, lower, strict=True):
        _errors(ax, result.lna_error.sel(m=m))
        titles.append(f"the theory's error in the fluctuations' part, in %, $m={m:g}$")
    for letter, title, ax in zip("abcd", titles, [*upper, *lower], strict=True):
        ax.set_title(f"({letter}) {title}", loc="left", fontsize="medium")
    figure.suptitle(
        f"{style.describe(result)}; lines are the theory, and points the particles",
        fontsize="medium",
    )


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
    )
}
