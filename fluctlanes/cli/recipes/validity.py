"""The figures of where the theory holds."""

from __future__ import annotations

import math

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fluctlanes as fl

from ...model import Model
from ...plot import labels, style, trends, validity
from ...results import reading
from .recipe import Recipe

_ALPHA = math.pi / 25
_SCALED_RATES = [0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]
_SCALED_RATE = r"scaled rate $y=8\pi\lambda\alpha/\beta$"
#: Each theory, and the variable that holds its error.
_ERRORS = {"theory": "lna_error", "refined": "refined_error"}


def _spectra(result: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(9.6, 3.8)
    panels = figure.subplots(1, result.sizes["rate"], sharey=True, squeeze=False)[0]
    for index, ax in enumerate(panels):
        point = result.isel(rate=index)
        fl.plot.spectra(point, ax).legend().remove()
        style.panel_title(ax, index, labels.place(point, "rate"))
        ax.label_outer()
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=5, frameon=False, fontsize="small")
    labels.figure_title(figure, result, "bands are 95% intervals")


def _maps(result: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(11, 4.8)
    panels = figure.subplots(1, 2, sharey=True)
    for index, (ax, (method, name)) in enumerate(zip(panels, _ERRORS.items(), strict=True)):
        cells = validity.draw_cells(ax, result, name)
        style.panel_title(ax, index, style.METHODS[method].label)
        ax.set_xlabel(_SCALED_RATE)
        ax.label_outer()
    validity.colour_bar(cells, list(panels), "theory")
    remark = f"a ring of ${_ring_in_kernels(reading.model_of(result)):.0f}\\,\\alpha$"
    labels.figure_title(figure, result, f"{remark}; {validity.precision(result, 'lna_error')}")


def _ring_in_kernels(model: Model) -> float:
    return 2 * math.pi / model.alpha


def _rings(result: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(9.6, 3.9)
    panels = figure.subplots(1, 2, sharey=True)
    for index, (ax, (method, name)) in enumerate(zip(panels, _ERRORS.items(), strict=True)):
        _errors_of_rings(ax, result, name)
        style.panel_title(ax, index, style.METHODS[method].label)
        ax.label_outer()
    style.legend(panels[1], loc="upper right")
    labels.figure_title(figure, result, "bars are 95% intervals")


def _errors_of_rings(ax: Axes, result: xr.Dataset, name: str) -> None:
    for index, vehicles in enumerate(result.vehicles.values):
        ring = result.sel(vehicles=vehicles)
        models = [reading.model_at(ring.sel(rate=rate)) for rate in ring.rate.values]
        scaled = [validity.scaled_rate(model) for model in models]
        label = rf"$N={vehicles}$, a ring of ${_ring_in_kernels(models[0]):.0f}\,\alpha$"
        style.points(ax, scaled, ring[name], ring[f"{name}_stderr"], index, label, ls="-", lw=1)
    trends.error_axis(ax, result)
    ax.set(xscale="log", xlabel=_SCALED_RATE, ylabel=labels.QUANTITIES["lna_error"])


RECIPES = {
    "spectra": Recipe(
        fl.validate,
        Model(vehicles=100, beta=6, m=1),
        {"rate": [0.1, 1, 6]},
        {"precision": 0.001},
        _spectra,
    ),
    # Holding alpha makes one grid of rates serve every m = N/100, and keeps the ring 50 kernels
    # long throughout, so that its finite size does not grow with m.
    "validity": Recipe(
        fl.validate,
        Model(lanes=2, beta=6, alpha=_ALPHA),
        {
            "vehicles": [50, 70, 100, 140, 200, 280, 400, 560, 800, 1600],
            "rate": [scaled * 6 / (8 * math.pi * _ALPHA) for scaled in _SCALED_RATES],
        },
        {"methods": [], "precision": 0.002, "modes": 1},
        _maps,
        expected=("refined",),
    ),
    "rings": Recipe(
        fl.validate,
        Model(lanes=2, beta=6, m=1),
        {"vehicles": [100, 400, 1600], "rate": [0.005, 0.02, 0.06, 0.2, 0.6, 2]},
        {"methods": [], "precision": 0.01, "modes": 1},
        _rings,
        expected=("refined",),
    ),
}
