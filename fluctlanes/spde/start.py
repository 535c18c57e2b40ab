"""The density at the start."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import checks, results
from ..ensemble import seeds
from ..errors import InputError
from ..model import Model
from .scheme import Equations

_NAMES = ("uniform", "equispaced", "random")


class Start(NamedTuple):
    kind: str  # uniform, random, density or result
    density: np.ndarray | None = None  # (start, lane, point), of total mass 1
    settled: bool = False  # continues a stationary run of the same equations

    def replicas(self) -> int | None:
        """How many replicas the start calls for, if it does."""
        if self.density is None or (len(self.density) == 1 and self.kind != "result"):
            return None
        return len(self.density)


def resolve(equations: Equations, initial: Any) -> Start:
    model, modes = equations.model, equations.modes
    if initial is None or isinstance(initial, str):
        name = checks.choice("initial", initial or "uniform", _NAMES)
        return Start("random" if name == "random" else "uniform")
    if isinstance(initial, xr.Dataset):
        results.require(initial, ["final_density"], "Pass an SDE result as initial.")
        density = _shaped(model, initial.final_density.values)
        background = "comb" if equations.comb else "uniform"
        same = {"modes": modes, "linear": equations.linear, "background": background}
        return Start("result", density, results.settled_in(initial, model, **same))
    if callable(initial):
        initial = sampled(initial, max(8 * modes, 1024))
    density = _shaped(model, initial)
    mass = 2 * np.pi * density.mean(-1).sum(-1)
    if density.min() < 0 or not (mass > 0).all() or not np.isfinite(mass).all():
        raise InputError(
            f"The initial density ranges from {density.min():.3g} to {density.max():.3g}, but must "
            "be at least 0 everywhere and above 0 somewhere."
        )
    return Start("density", density / mass[:, None, None])


def sampled(function: Callable[[np.ndarray], Any], points: int) -> Any:
    try:
        values = function(2 * np.pi * np.arange(points) / points)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The initial function failed on an array of positions ({error}). It must take "
            "one NumPy array x, and return one density for all lanes or one for each."
        ) from error
    return np.full(points, values) if np.isscalar(values) else values


def _shaped(model: Model, values: Any) -> np.ndarray:
    array = checks.real_array("initial", values)
    if not (1 <= array.ndim <= 3 and array.size and array.shape[-2:-1] in ((), (model.lanes,))):
        raise InputError(
            f"initial has shape {array.shape}, but must be a density at equally spaced points: "
            f"(points,), ({model.lanes}, points) or (replicas, {model.lanes}, points)."
        )
    return np.broadcast_to(
        array, (len(array) if array.ndim == 3 else 1, model.lanes, array.shape[-1])
    )


def _coefficients(density: np.ndarray) -> np.ndarray:
    coefficients = np.fft.rfft(density, norm="forward")
    if density.shape[-1] % 2 == 0:
        coefficients[..., -1] /= 2  # the shortest wave is shared between k and −k
    return coefficients


def fluctuation(start: Start, equations: Equations, seed: int, replica: int) -> np.ndarray:
    """δφ of one replica, as (lane, k)."""
    model, size = equations.model, equations.modes + 1
    result = np.zeros((model.lanes, size), complex)
    if start.density is not None:
        given = _coefficients(start.density[replica % len(start.density)])[:, :size]
        result[:, : given.shape[1]] = given
        result[:, 0] -= 1 / (2 * np.pi * model.lanes)
    elif start.kind == "random":  # the Gaussian with the moments of vehicles placed at random
        real, imag = seeds.stream(seed, replica, 1).standard_normal((2, *result.shape))
        result[:] = (real + 1j * imag) / np.sqrt(2)
        result[:, 0] = real[:, 0] - real[:, 0].mean()
        result /= 2 * np.pi * np.sqrt(model.vehicles * model.lanes)
    return result


def notes(start: Start, modes: int) -> list[str]:
    if start.kind != "density" or start.density is None:
        return []
    power = np.abs(_coefficients(start.density)) ** 2
    lost = np.sqrt(2 * power[..., modes + 1 :].sum() / power[..., 0].sum())
    if lost < 0.01:
        return []
    return [
        f"modes = {modes} does not resolve the initial density: the part cut off is {lost:.0%} of "
        "its mean. Raise modes, or smooth the density."
    ]
