"""The runs behind `fluctlanes figures`, and how each is drawn."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

import fluctlanes as fl

from ..model import Model, parameters
from ..plot import curves, style


class Recipe(NamedTuple):
    solver: Callable[..., xr.Dataset]
    model: Model
    grid: dict[str, list[Any]]  # empty for a single run
    options: dict[str, Any]
    paint: Callable[[xr.Dataset, Figure], object]


def _on_axes(
    plot: Callable[..., object], size: tuple[float, float] = curves.SIZE
) -> Callable[[xr.Dataset, Figure], object]:
    def paint(result: xr.Dataset, figure: Figure) -> object:
        figure.set_size_inches(size)
        return plot(result, figure.subplots())

    return paint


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


_ALPHA = math.pi / 25
# With the paper's durations, six replicas give sound error bars down to the slowest of these.
_RATES = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50]
_SCALED_RATES = [0.03, 0.1, 0.3, 1, 3, 10, 30, 100]

RECIPES = {
    "traces": Recipe(
        fl.particles.simulate,
        Model(vehicles=100, rate=0.5),
        {},
        {"duration": 10, "save_every": 0.02, "replicas": 64, "modes": 0},
        _on_axes(fl.plot.traces, (7.0, 4.6)),
    ),
    "velocity": Recipe(
        fl.particles.simulate,
        Model(lanes=2, beta=6, m=1),
        {"vehicles": [20, 50, 100, 200, 400], "rate": _RATES},
        {"duration": 500, "replicas": 6, "modes": 0},
        _on_axes(fl.plot.velocities),
    ),
    "fundamental": Recipe(
        fl.particles.simulate,
        Model(lanes=2, beta0=0.04, alpha=_ALPHA),
        {"rate": [0, 1, 100], "vehicles": list(range(20, 301, 20))},
        {"duration": 100, "replicas": 3, "modes": 0},
        _on_axes(fl.plot.fundamental_diagram),
    ),
    "lanes": Recipe(
        fl.particles.simulate,
        Model(vehicles=600, lanes=3, beta=8, m=1),
        {"rate": _RATES},
        {"duration": 1000, "replicas": 6, "modes": 0},
        _on_axes(fl.plot.lane_velocities),
    ),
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
        _on_axes(fl.plot.validity_map, (6.6, 5.0)),
    ),
}


def _identity(name: str, seed: int) -> str:
    """All that a figure's numbers depend on. Saved data that carries it need not be run again."""
    recipe = RECIPES[name]
    return json.dumps(
        [name, fl.__version__, seed, parameters(recipe.model), recipe.grid, recipe.options]
    )


def saved(name: str, seed: int, path: Path) -> xr.Dataset | None:
    """The figure's data, if this file holds it."""
    try:
        result = fl.load(path)
    except fl.InputError:
        return None
    return result if result.attrs.get("figure") == _identity(name, seed) else None


def run(name: str, seed: int, store: Path, **running: Any) -> xr.Dataset:
    solver, model, grid, options, _ = RECIPES[name]
    if grid:
        result = fl.sweep(solver, model, grid, seed=seed, store=store, **options, **running)
    else:  # all replicas count towards the velocity, but one is drawn
        result = solver(model, seed=seed, **options, **running).isel(replica=[0])
    return result.assign_attrs(figure=_identity(name, seed))
