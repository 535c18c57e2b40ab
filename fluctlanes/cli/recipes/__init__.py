"""The runs behind `fluctlanes figures`, and how each is drawn."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import xarray as xr

import fluctlanes as fl

from ... import messages, results
from ...model import keywords
from ...results import building
from . import correlations, paper, roads, validity

RECIPES = paper.RECIPES | validity.RECIPES | correlations.RECIPES | roads.RECIPES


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
    recipe = RECIPES[name]
    options = {"seed": seed, **recipe.options, **running}
    if recipe.grid:
        result = recipe.sweep(recipe.solver, recipe.model, recipe.grid, store=store, **options)
    else:
        result = recipe.solver(recipe.model, **options)
    return result.assign_attrs(figure=_identity(name, seed))


def without_expected_warnings(name: str, result: xr.Dataset) -> xr.Dataset:
    expected = RECIPES[name].expected
    notes = [note for note in results.notes_of(result) if messages.kind_of(note) not in expected]
    return result.assign_attrs(building.warning_attributes(notes))
