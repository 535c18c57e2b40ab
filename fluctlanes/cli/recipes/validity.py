"""The figures of where the theory holds."""

from __future__ import annotations

import math

import xarray as xr
from matplotlib.figure import Figure

import fluctlanes as fl

from ...model import Model
from ...plot import style
from .recipe import Recipe, on_axes

_ALPHA = math.pi / 25
_SCALED_RATES = [0.03, 0.1, 0.3, 1, 3, 10, 30, 100]


def _spectra(result: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(9.6, 4.2)
    panels = figure.subplots(1, result.sizes["rate"], squeeze=False)[0]
    for letter, rate, ax in zip("abcdef", result.rate.values, panels, strict=False):
        fl.plot.spectra(result.sel(rate=rate), ax).legend().remove()
        ax.set_title(rf"({letter}) $\lambda={rate:g}$", loc="left", fontsize="medium")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=5, frameon=False, fontsize="small"
    )
    figure.suptitle(f"{style.describe(result)}; bands are 95% intervals", fontsize="medium")


RECIPES = {
    "spectra": Recipe(
        fl.validate, Model(vehicles=100, beta=6, m=1), {"rate": [0.1, 1]}, {}, _spectra
    ),
    # Holding alpha makes one grid of rates serve every m = N/100, and keeps the ring 50 kernels
    # long throughout, so that its finite size does not grow with m.
    "validity": Recipe(
        fl.validate,
        Model(lanes=2, beta=6, alpha=_ALPHA),
        {
            "vehicles": [50, 70, 100, 140, 200, 280, 400, 560, 800],
            "rate": [scaled * 6 / (8 * math.pi * _ALPHA) for scaled in _SCALED_RATES],
        },
        {"methods": [], "precision": 0.002, "modes": 1},
        on_axes(fl.plot.validity_map, (6.6, 5.0)),
    ),
}
