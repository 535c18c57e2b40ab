"""The runs behind `fluctlanes figures`, and how each is drawn."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import xarray as xr

import fluctlanes as fl

from ...model import keywords
from . import paper, roads, validity

RECIPES = paper.RECIPES | validity.RECIPES | roads.RECIPES


def _identity(name: str, seed: int) -> str:
    """All that a figure's numbers depend on. Saved data that carries it need not be run again."""
    recipe = RECIPES[name]
    return json.dumps(
        [name, fl.__version__, seed, keywords(recipe.model), recipe.grid, recipe.options]
    )


def saved(name: str, seed: int, path: Path) -> xr.Dataset | None:
    """The figure's data, if this file holds it."""
    try:
        result = fl.load(path)
    except fl.InputError:
        return None
    return result if result.attrs.get("figure") == _identity(name, seed) else None


def run(name: str, seed: int, store: Path, **running: Any) -> xr.Dataset:
    solver, model, grid, options, _, sweep = RECIPES[name]
    if grid:
        result = sweep(solver, model, grid, seed=seed, store=store, **options, **running)
    else:  # all replicas count towards the velocity, but one is drawn
        result = solver(model, seed=seed, **options, **running).isel(replica=[0])
    return result.assign_attrs(figure=_identity(name, seed))
