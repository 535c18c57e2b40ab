"""What a figure's recipe holds: a run, and how to draw it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

import fluctlanes as fl

from ...model import Model
from ...plot import curves


class Recipe(NamedTuple):
    solver: Callable[..., xr.Dataset]
    model: Model
    grid: dict[str, list[Any]]  # empty for a single run
    options: dict[str, Any]
    paint: Callable[[xr.Dataset, Figure], object]
    sweep: Callable[..., xr.Dataset] = fl.sweep


def on_axes(
    plot: Callable[..., object], size: tuple[float, float] = curves.SIZE
) -> Callable[[xr.Dataset, Figure], object]:
    def paint(result: xr.Dataset, figure: Figure) -> object:
        figure.set_size_inches(size)
        return plot(result, figure.subplots())

    return paint
