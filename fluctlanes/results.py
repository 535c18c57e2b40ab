"""The conventions of result Datasets: one name for each quantity, and the attributes."""

from __future__ import annotations

import contextlib
import contextvars
import json
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from . import checks, linear, road
from .errors import AccuracyWarning, InputError
from .model import Model, parameters
from .version import FORMAT_VERSION, VERSION

Variables = dict[str, Any]  # name -> scalar, or (dimensions, array)

MEANINGS = {
    "equispaced_velocity": "velocity of equally filled, equispaced lanes, V*",
    "velocity": "mean velocity, V",
    "slowdown": "slow-down, V* - V",
    "uniform_slowdown": "part of the slow-down that uniform flow has too",
    "lane_share": "mean share of the vehicles in each lane",
    "lane_velocity": "mean velocity of each lane",
    "lane_slowdown": "slow-down of each lane",
    "spectrum": "mean squared Fourier amplitude of the density fluctuation",
    "slowdown_tail": "part of the slow-down that theory supplies above the cutoff",
    "slowdown_slow_limit": "exact slow-down as the rate tends to 0 from above",
    "slowdown_fast_limit": "exact slow-down as the rate tends to infinity",
    "growth_rate": "growth rate of a small wave on uniform flow",
    "wave_speed": "speed of a small wave on uniform flow",
    "vehicle_wave_speed": "speed of a small wave of vehicles, which do not slow themselves",
    "lane_covariance": "covariance of one Fourier mode between two lanes, real part",
    "lane_covariance_imag": "covariance of one Fourier mode between two lanes, imaginary part",
    "time_correlation_real": "covariance of a Fourier mode with itself a lag ago, real part",
    "time_correlation_imag": "covariance of a Fourier mode with itself a lag ago, imaginary part",
    "pair_correlation": "relative density of other_lane at a distance ahead of a vehicle in lane",
    "headway_density": "probability density of the gap to the next vehicle in the lane",
    "speed_density": "probability density of a vehicle's speed",
    "mode_covariance_real": "real part of the covariance of mode k with its partner",
    "mode_covariance_imag": "imaginary part of the covariance of mode k with its partner",
    "mode_correlation": "modulus of the correlation coefficient of mode k with its partner",
    "clipped_share": "share of grid points where the noise's variance was clipped at zero",
    "step_error": "estimated bias of the slow-down from the time step",
    "cutoff_error": "slow-down at this cutoff minus that at half of it",
    "lna_error": "relative error of the predicted slow-down, theory / particles - 1",
    "verdict": "whether the 95% interval of lna_error is within the tolerance",
    "linearisation_error": "slow-down of (linear SDE - nonlinear SDE) / particles",
    "discreteness_error": "slow-down of (nonlinear SDE - particles) / particles",
    "spectrum_error": "relative error of the predicted spectrum, theory / particles - 1",
    "spectrum_within_k": "highest k up to which spectrum_error is within the tolerance",
    "spectrum_misfit": "root-mean-square relative distance from the particles' spectrum",
    "position": "position of each vehicle on the ring",
    "vehicle_lane": "lane of each vehicle",
    "vehicle_state": "state of each vehicle: a lane, or astride two",
    "state_density": "density of each state: a lane, or astride two",
    "density": "lane density; its integrals over all lanes add up to 1",
    "mode_real": "real part of the Fourier coefficient of the lane density",
    "mode_imag": "imaginary part of the Fourier coefficient of the lane density",
}
DEFAULT_TOLERANCE = 0.05
_QUIET = contextvars.ContextVar("quiet", default=False)
_COUNTED = ("lane", "other_lane", "lane_mode", "k", "replica", "vehicle", "state")


def default_modes(model: Model) -> int:
    """n/2, the shortest wave that a lane of n vehicles can carry."""
    return max(1, model.vehicles // (2 * model.lanes))


def reported_modes(model: Model, modes: int | None, per_mode: int) -> int:
    """The checked `modes` option of a deterministic solver that holds so many numbers a mode."""
    if modes is None:
        modes = min(default_modes(model), 4096)
    modes = checks.count("modes", modes, 0, checks.MAX_MODES)
    checks.memory(
        f"The result with modes = {modes}", per_mode * (modes + 1), "Ask for fewer modes."
    )
    return modes


def velocities(
    model: Model,
    lane_slowdown: np.ndarray,
    slowdown: Any = None,
    leading: tuple[str, ...] = (),
    share: np.ndarray | None = None,
) -> Variables:
    """The velocity variables. The road's slow-down is by default the mean over its vehicles."""
    if share is None:
        share = np.full(lane_slowdown.shape, 1 / model.lanes)
    if slowdown is None:
        slowdown = (share * lane_slowdown).sum(-1)
    star = linear.equispaced_velocity(model)
    return {
        "velocity": (leading, star - slowdown),
        "slowdown": (leading, slowdown),
        "uniform_slowdown": linear.uniform_slowdown(model),
        "lane_velocity": ((*leading, "lane"), star - lane_slowdown),
        "lane_slowdown": ((*leading, "lane"), lane_slowdown),
        "lane_share": ((*leading, "lane"), share),
    }


def predicted_velocities(
    model: Model, means: linear.means.Means, leading: tuple[str, ...] = ()
) -> Variables:
    return velocities(
        model, means.lag / means.share, means.lag.sum(-1), leading, means.share.copy()
    )


def velocity_errors(
    lane_stderr: np.ndarray, stderr: Any, share_stderr: np.ndarray | None = None
) -> Variables:
    return {
        "lane_share_stderr": (
            "lane",
            np.zeros(lane_stderr.shape) if share_stderr is None else share_stderr,
        ),
        **dict.fromkeys(("velocity_stderr", "slowdown_stderr"), ((), stderr)),
        **dict.fromkeys(("lane_velocity_stderr", "lane_slowdown_stderr"), ("lane", lane_stderr)),
    }


def dataset(
    solver: str,
    model: Model,
    options: Mapping[str, Any],
    variables: Variables,
    coords: Mapping[str, Any] | None = None,
    notes: Iterable[str] = (),
    complete: bool = True,
) -> xr.Dataset:
    """Label the variables, record how they were made, and issue each note as a warning."""
    star = linear.equispaced_velocity(model)
    sizes = {
        dim: size
        for dims, values in (v for v in variables.values() if isinstance(v, tuple))
        for dim, size in zip(
            [dims] if isinstance(dims, str) else dims, np.shape(values), strict=True
        )
    }
    counted = {dim: np.arange(sizes[dim]) for dim in _COUNTED if dim in sizes}
    result = xr.Dataset({"equispaced_velocity": star, **variables}, {**counted, **(coords or {})})
    for name, variable in result.variables.items():
        quantity = str(name).removesuffix("_stderr")
        if quantity in MEANINGS:
            prefix = "" if quantity == name else "standard error of: "
            variable.attrs["long_name"] = prefix + MEANINGS[quantity]

    notes = list(notes)
    names = [name for name in ("equispaced_velocity", "lane_velocity") if name in result]
    slowest = min(np.fmin.reduce(result[name].values, axis=None, initial=1.0) for name in names)
    if slowest < 0:
        remedy = f"Keep beta below about {2 * np.pi * model.lanes:.3g}."
        if not road.of(model).plain:
            remedy = f"Lower it, or go easier on {road.departures(model)}."
        notes.append(
            f"Traffic runs backwards (velocity {slowest:.3g}): beta = {model.beta:g} is too large "
            f"for a physical road. {remedy}"
        )
    notes = list(dict.fromkeys(notes))
    result.attrs = attributes(solver, model, options, notes, complete)
    if not _QUIET.get():
        for note in notes:
            warnings.warn(note, AccuracyWarning, stacklevel=3)
    return result


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Record notes without warning, for callers that pass them on. Safe in threads."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def attributes(
    solver: str, model: Model, options: Mapping[str, Any], notes: Iterable[str], complete: bool
) -> dict[str, Any]:
    """netCDF has no None, bool or long integer, so settings are JSON and the seed is text."""
    return {
        "solver": solver,
        "model": json.dumps(parameters(model)),
        "options": json.dumps(dict(options)),
        **({"seed": str(options["seed"])} if "seed" in options else {}),
        "warnings": json.dumps(list(notes)),
        "complete": int(complete),
        "version": VERSION,
        "format_version": FORMAT_VERSION,
    }


def _recorded(result: xr.Dataset, name: str) -> Any:
    try:
        return json.loads(result.attrs[name])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"This {type(result).__name__} has no readable {name!r} attribute. "
            "Pass a Dataset as a fluctlanes solver or fl.load returned it."
        ) from None


def model_of(result: xr.Dataset) -> Model:
    return Model().replace(**_recorded(result, "model"))


def options_of(result: xr.Dataset) -> dict[str, Any]:
    return _recorded(result, "options")


def notes_of(result: xr.Dataset) -> list[str]:
    return _recorded(result, "warnings")


def require(result: xr.Dataset, names: Iterable[str], remedy: str) -> None:
    """Refuse a result that lacks one of these variables."""
    if not isinstance(result, xr.Dataset):
        raise InputError(f"Expected a result Dataset, not {type(result).__name__}. {remedy}")
    for name in names:
        if name not in result.variables:
            raise InputError(f"This result has no {name!r}. {remedy}")
