"""The density at the start."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .. import results
from ..ensemble import continuation, seeds
from ..errors import InputError
from ..model import Model
from ..model import road as roads
from . import given_density
from .equations import Equations

_NAMES = continuation.Names(
    final=("final_density",),
    frame=("density",),
    initial=("initial_density",),
    by_state={"final_density": "final_state_density", "density": "state_density"},
    remedy="Pass an SDE result as initial.",
)
_RANDOM_STREAM = 1  # its key; the noise has 2 and 3
# A function is sampled finely enough to show what the cutoff loses of it.
_POINTS_PER_MODE, _FEWEST_POINTS = 8, 1024
_MUCH_CUT_OFF = 0.01  # of the mean density; the accuracy that the mean field aims for


class Start(continuation.Start):
    @property
    def density(self) -> np.ndarray | None:
        """If it was given: φ as (start, state, point), of total mass 1."""
        return self.arrays[0] if self.arrays else None

    def d(self, equations: Equations, seed: int, replica: int) -> np.ndarray:
        """One replica's, as (state, k)."""
        model, size = equations.model, equations.modes + 1
        if self.kind == "random":
            return _at_random(model, size, seeds.stream(seed, replica, _RANDOM_STREAM))
        d = np.zeros((roads.of(model).states, size), complex)
        if self.density is not None:
            given = coefficients(self.density[replica % len(self.density)])[:, :size]
            d[:, : given.shape[1]] = 2 * np.pi * given
            d[:, 0] -= roads.uniform_flow(model).shares
        return d

    def variables(self, model: Model) -> results.Variables:
        """The start, if it was given."""
        if self.density is None:
            return {}
        rows = "lane" if roads.of(model).states_are_lanes else "state"
        return {"initial_density": (("start", rows, "point"), self.density.copy())}


def _at_random(model: Model, size: int, rng: np.random.Generator) -> np.ndarray:
    """The Gaussian d with the moments of vehicles placed at random: ⟨|d_k|²⟩ = share/N."""
    road, shares = roads.of(model), roads.uniform_flow(model).shares
    real, imaginary = rng.standard_normal((2, shares.size, size)) * np.sqrt(shares)[:, None]
    d = (real + 1j * imaginary) / np.sqrt(2)
    d[:, 0] = real[:, 0]
    for number in np.flatnonzero(road.class_counts):  # each keeps its number of vehicles
        members = road.vehicle_class == number
        d[members, 0] -= shares[members] / shares[members].sum() * real[members, 0].sum()
    return d / np.sqrt(model.vehicles)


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
        if callable(initial):
            initial = sampled(initial, max(_POINTS_PER_MODE * modes, _FEWEST_POINTS))
        start = Start("density", (given_density.of_states(model, initial),), settled, tuple(notes))
    return dataclasses.replace(start, notes=(*start.notes, *_cutoff_notes(start.arrays[0], modes)))


def _continued(equations: Equations, result: xr.Dataset) -> Start:
    must_match: dict[str, Any] = {
        "modes": equations.modes,
        "linear": equations.linear,
        "background": "comb" if equations.comb else "uniform",
        "noise": equations.noise,
    }
    if not equations.noise:  # the cutoff is then only a resolution, and `_cutoff_notes` judges it
        del must_match["modes"]
    (array,), settled, notes = continuation.read(result, equations.model, _NAMES, **must_match)
    if equations.model.lanes > 1 and not {"lane", "state"} & set(array.dims):
        raise InputError("initial has no dimension 'lane'.", "Pass the result with all its lanes.")
    density = given_density.of_states(equations.model, array)

    earlier_modes = results.options_of(result).get("modes") if "options" in result.attrs else None
    if earlier_modes and density.shape[-1] <= 2 * earlier_modes:
        settled = False
        notes.append(
            f"initial has only {density.shape[-1]} points in x, too few for its {earlier_modes} "
            "modes, so its short waves are lost. Pass it with all its points."
        )
    if equations.comb:  # which has moved along the road meanwhile, and starts again from x = 0
        settled = False
    return Start("result", (density,), settled, tuple(notes))


def sampled(function: Callable[[np.ndarray], Any], points: int) -> Any:
    try:
        values = function(2 * np.pi * np.arange(points) / points)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The initial function failed on an array of positions ({error}).",
            "It must take one NumPy array x, and return one density for all lanes or one for each.",
        ) from error
    return np.full(points, values) if np.isscalar(values) else values


def coefficients(density: np.ndarray) -> np.ndarray:
    """φ_k, from φ at equally spaced points."""
    result = np.fft.rfft(density, norm="forward")
    if density.shape[-1] % 2 == 0:
        result[..., -1] /= 2  # the shortest wave is shared between k and −k
    return result


def _cutoff_notes(density: np.ndarray, modes: int) -> list[str]:
    power = np.abs(coefficients(density)) ** 2
    lost = np.sqrt(2 * power[..., modes + 1 :].sum() / power[..., 0].sum())
    if lost < _MUCH_CUT_OFF:
        return []
    return [
        f"modes = {modes} does not resolve the initial density: the part cut off is {lost:.0%} of "
        "its mean. Raise modes, or smooth the density."
    ]
