"""Puts the methods' results side by side, along the dimension `method`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from .. import linear, results
from ..model import Model, road
from ..results import Variables
from ..results.variables import MEASURED
from ..theory import refined

# These are there even if no method gave them.
_VELOCITIES = ("velocity", "slowdown", "fluctuation_slowdown", "lane_velocity", "lane_slowdown")
_ALWAYS = (*_VELOCITIES, "lane_share", "spectrum")
# A method that has no noise to clip, no step or no cutoff has none of these.
_ZERO_IF_ABSENT = ("clipped_share", "step_error", "slowdown_tail")


def stack(
    model: Model,
    methods: Sequence[str],
    runs: Mapping[str, xr.Dataset],
    modes: int,
    check_step: bool,
    correlations: bool,
) -> Variables:
    """Each quantity along `method`: NaN where a method gave none, and error 0 where it is exact."""
    runs = {m: run.isel(k=slice(modes + 1), missing_dims="ignore") for m, run in runs.items()}
    sizes = {dim: size for run in runs.values() for dim, size in run.sizes.items()}
    sizes |= {"lane": model.lanes, "state": road.of(model).states, "k": modes + 1}

    variables: Variables = {"uniform_slowdown": linear.uniform_slowdown(model)}
    for name in _names(runs, check_step, correlations):
        dims = MEASURED[name].dims
        values, errors = np.full((2, len(methods), *(sizes[dim] for dim in dims)), np.nan)
        for i, method in enumerate(methods):
            if method in runs and (name in runs[method] or name in _ZERO_IF_ABSENT):
                values[i] = runs[method].get(name, 0.0)
                errors[i] = runs[method].get(f"{name}_stderr", 0.0)
        variables[name] = (("method", *dims), values)
        if name != "slowdown_tail":  # which is calculated, and not measured
            variables[f"{name}_stderr"] = (("method", *dims), errors)
    return variables | _closed_forms(model, runs.get("theory"))


def _names(runs: Mapping[str, xr.Dataset], check_step: bool, correlations: bool) -> list[str]:
    """The quantities to stack, in the table's order."""
    given = {*_ALWAYS, *_ZERO_IF_ABSENT, *(name for run in runs.values() for name in run)}
    if not check_step:
        given.remove("step_error")
    if not correlations:  # the closure always has them, but they were not asked for
        given -= {name for name, row in MEASURED.items() if "shift" in row.dims}
    return [name for name in MEASURED if name in given]


def _closed_forms(model: Model, theory: xr.Dataset | None) -> Variables:
    """What only the theory gives. It is NaN if that has failed."""
    shapes: dict[str, tuple[int, ...]] = {}
    if road.of(model).plain:
        shapes |= {"slowdown_slow_limit": (), "slowdown_fast_limit": ()}
    if refined.applies(model):
        shapes |= {"refined_slowdown": (), "refined_lane_slowdown": (model.lanes,)}
    variables: Variables = {}
    for name, shape in shapes.items():
        values = np.full(shape, np.nan) if theory is None else theory[name].values
        variables |= results.labelled(name, values)
    return variables
