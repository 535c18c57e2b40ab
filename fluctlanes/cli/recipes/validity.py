"""The figures of where the theory holds."""

from __future__ import annotations

import math

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import fluctlanes as fl

from ...model import Model
from ...plot import style, validity
from ...results import reading
from .recipe import Recipe, on_axes

_ALPHA = math.pi / 25
_SCALED_RATES = [0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]


def _spectra(result: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(9.6, 3.8)
    panels = figure.subplots(1, result.sizes["rate"], squeeze=False)[0]
    for letter, rate, ax in zip("abcdef", result.rate.values, panels, strict=False):
        fl.plot.spectra(result.sel(rate=rate), ax).legend().remove()
        ax.set_title(rf"({letter}) $\lambda={rate:g}$", loc="left", fontsize="medium")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=5, frameon=False, fontsize="small"
    )
    figure.suptitle(f"{style.describe(result)}; bands are 95% intervals", fontsize="medium")


def _rings(result: xr.Dataset, ax: Axes) -> None:
    ax.axhline(0, color="#777777", lw=0.8)
    for vehicles, colour in zip(result.vehicles.values, style.COLOURS, strict=False):
        ring = result.sel(vehicles=vehicles)
        models = [reading.model_at(ring.sel(rate=rate)) for rate in ring.rate.values]
        ax.errorbar(
            [validity.scaled_rate(model) for model in models],
            100 * ring.lna_error,
            196 * ring.lna_error_stderr,
            fmt="o-",
            ms=4,
            lw=1,
            color=colour,
            label=rf"$N={vehicles}$, a ring of ${2 * math.pi / models[0].alpha:.0f}\,\alpha$",
        )
    ax.set(xscale="log", xlabel=validity.SCALED_RATE, ylabel="theory / particles − 1, in %")
    ax.set_title(f"{style.describe(result)}; bars are 95% intervals", fontsize="small")
    ax.legend(frameon=False, fontsize="small")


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
        on_axes(fl.plot.validity_map, validity.SIZE),
    ),
    "rings": Recipe(
        fl.validate,
        Model(lanes=2, beta=6, m=1),
        {"vehicles": [100, 400, 1600], "rate": [0.005, 0.02, 0.06, 0.2, 0.6, 2]},
        {"methods": [], "precision": 0.01, "modes": 1},
        on_axes(_rings, (6.6, 4.0)),
    ),
}
