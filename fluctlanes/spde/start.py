"""The density at the start."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .. import checks, results
from ..ensemble import continuation, seeds, start_arrays
from ..errors import InputError
from ..model import Model, road
from .equations import Equations

_NAMES = continuation.Names(
    final=("final_density",),
    frame=("density",),
    initial=("initial_density",),
    by_state={"final_density": "final_state_density", "density": "state_density"},
    remedy="Pass an SDE result as initial.",
)


class Start(continuation.Start):
    @property
    def density(self) -> np.ndarray | None:
        """If it was given: (start, state, point), of total mass 1."""
        return self.arrays[0] if self.arrays else None

    def record(self, model: Model) -> results.Variables:
        rows = "state" if road.of(model).states > model.lanes else "lane"
        if self.density is None:
            return {}
        return {"initial_density": (("start", rows, "point"), self.density.copy())}


def resolve(equations: Equations, initial: Any, settled: bool) -> Start:
    model, modes = equations.model, equations.modes
    if isinstance(initial, Start):
        return initial
    if initial is None or isinstance(initial, str):
        name = continuation.named(initial, ("uniform", "equispaced", "random"))
        return Start("random" if name == "random" else "uniform")
    if isinstance(initial, xr.Dataset):
        start = _continued(equations, initial)
    else:
        notes = continuation.array_notes(initial, model, _NAMES)
        values = sampled(initial, max(8 * modes, 1024)) if callable(initial) else initial
        start = Start("density", (_density(model, values),), settled, tuple(notes))
    return dataclasses.replace(start, notes=(*start.notes, *_cut_off(start.arrays[0], modes)))


def _continued(equations: Equations, result: xr.Dataset) -> Start:
    (array,), settled, notes = continuation.read(
        result,
        equations.model,
        _NAMES,
        # Without noise, a cutoff is only a resolution, and what a lower one loses is said below.
        **({"modes": equations.modes} if equations.noise else {}),
        linear=equations.linear,
        background="comb" if equations.comb else "uniform",
        noise=equations.noise,
    )
    if equations.model.lanes > 1 and not {"lane", "state"} & set(array.dims):
        raise InputError("initial has no dimension 'lane'. Pass the result with all its lanes.")
    density = _density(equations.model, array)
    held = results.options_of(result).get("modes") if "options" in result.attrs else None
    if held and density.shape[-1] <= 2 * held:
        settled = False
        notes.append(
            f"initial has only {density.shape[-1]} points in x, too few for its {held} modes, so "
            "its short waves are lost. Pass it with all its points."
        )
    # The comb has moved along the road meanwhile, and starts again from x = 0.
    return Start("result", (density,), settled and not equations.comb, tuple(notes))


def sampled(function: Callable[[np.ndarray], Any], points: int) -> Any:
    try:
        values = function(2 * np.pi * np.arange(points) / points)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The initial function failed on an array of positions ({error}). It must take "
            "one NumPy array x, and return one density for all lanes or one for each."
        ) from error
    return np.full(points, values) if np.isscalar(values) else values


def _density(model: Model, values: Any) -> np.ndarray:
    """The checked density of each state, as (start, state, point), scaled to a total mass of 1."""
    lanes, states = model.lanes, road.of(model).states
    if start_arrays.is_labelled(values):
        rows = "state" if "state" in {*values.dims, *values.coords} else "lane"
        values = start_arrays.ordered(values, (rows, "x"))
        start_arrays.require_all(values, rows, states if rows == "state" else lanes)
        if rows not in values.dims:
            values = values.expand_dims({"row": lanes}, axis=-2)
        values = start_arrays.from_zero(values)
    array = checks.real_array("initial", values)
    shapes = ((), (lanes,), (states,))
    if not (1 <= array.ndim <= 3 and array.size and array.shape[-2:-1] in shapes):
        raise InputError(
            f"initial has shape {array.shape}, but must be a density at equally spaced points: "
            f"(points,), ({lanes}, points) or (replicas, {lanes}, points)."
        )
    density = np.zeros((len(array) if array.ndim == 3 else 1, states, array.shape[-1]))
    density[:, : lanes if array.ndim == 1 else array.shape[-2]] = array

    mass = 2 * np.pi * density.mean(-1).sum(-1)
    off = np.abs(mass - 1).max() / max(1, -density.min())
    # An SDE's own states dip below zero, and are known by their mass.
    if (density.min() < 0 and off > 1e-6) or not (mass > 0).all() or not np.isfinite(mass).all():
        raise InputError(
            f"The initial density ranges from {array.min():.3g} to {array.max():.3g}, but must "
            "be at least 0 everywhere and above 0 somewhere."
        )
    return density if off < 1e-12 else density / mass[:, None, None]


def coefficients(density: np.ndarray) -> np.ndarray:
    result = np.fft.rfft(density, norm="forward")
    if density.shape[-1] % 2 == 0:
        result[..., -1] /= 2  # the shortest wave is shared between k and −k
    return result


def fluctuation(start: Start, equations: Equations, seed: int, replica: int) -> np.ndarray:
    """δφ of one replica about uniform flow, as (state, k)."""
    model, size = equations.model, equations.modes + 1
    shares = road.uniform_flow(model).shares
    result = np.zeros((shares.size, size), complex)
    if start.density is not None:
        given = coefficients(start.density[replica % len(start.density)])[:, :size]
        result[:, : given.shape[1]] = given
        result[:, 0] -= shares / (2 * np.pi)
    elif start.kind == "random":  # the Gaussian with the moments of vehicles placed at random
        draws = seeds.stream(seed, replica, 1).standard_normal((2, *result.shape))
        real, imag = draws * np.sqrt(shares)[:, None]
        result[:] = (real + 1j * imag) / np.sqrt(2)
        result[:, 0] = real[:, 0] - shares * real[:, 0].sum()
        result /= 2 * np.pi * np.sqrt(model.vehicles)
    return result


def _cut_off(density: np.ndarray, modes: int) -> list[str]:
    power = np.abs(coefficients(density)) ** 2
    lost = np.sqrt(2 * power[..., modes + 1 :].sum() / power[..., 0].sum())
    if lost < 0.01:
        return []
    return [
        f"modes = {modes} does not resolve the initial density: the part cut off is {lost:.0%} of "
        "its mean. Raise modes, or smooth the density."
    ]
