"""The public moment solvers."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks, comb, linear, results
from ..errors import InputError, UnstableError
from ..model import Model, check_model


def stationary(
    model: Model, *, modes: int | None = None, correlations: bool = False, cutoff: int | None = None
) -> xr.Dataset:
    """The stationary second moments of the linearised fluctuations.

    Parameters
    ----------
    model : Model
    modes : int, optional
        The highest k returned; the default is n/2, at most 4096 and at most `cutoff`.
    correlations : bool
        Linearise about the comb of equispaced vehicles, which couples modes k ≡ l (mod n),
        instead of about uniform flow. The lanes must divide the vehicles.
    cutoff : int, optional
        Truncate the coupled system to modes and teeth up to this wavenumber, as a linear SDE
        does. It implies `correlations`. No cutoff, however high, gives the cutoff-free answer.

    Returns
    -------
    xarray.Dataset
        ``spectrum`` and ``lane_covariance``. Without correlations, also the velocities and
        slow-downs, summed over all k. With them, ``mode_covariance_real``,
        ``mode_covariance_imag`` and ``mode_correlation`` between each k and its ``partner``,
        and no slow-down: the spectrum grows like k², so that sum diverges.

    Raises
    ------
    UnstableError
        If the kernel makes some modes grow.

    Examples
    --------
    >>> plain = fl.moments.stationary(fl.Model())
    >>> coupled = fl.moments.stationary(fl.Model(), correlations=True)
    >>> print(f"{(coupled.spectrum / plain.spectrum).sel(lane=0, k=5):.3f}")
    1.101
    """
    options, variables, coords, notes = _solve(model, None, modes, correlations, cutoff)
    return results.dataset("moments.stationary", model, options, variables, coords, notes)


def evolve(
    model: Model,
    times: ArrayLike,
    *,
    modes: int | None = None,
    correlations: bool = False,
    cutoff: int | None = None,
) -> xr.Dataset:
    """The second moments in time, from a start without fluctuations at time 0.

    The equations are linear and are solved exactly, so there is no time step.

    Parameters
    ----------
    model : Model
    times : array_like
        Times from 0 up.
    modes, correlations, cutoff
        As in :func:`stationary`.

    Returns
    -------
    xarray.Dataset
        The variables of :func:`stationary`, with a leading ``time`` dimension. If the kernel
        makes modes grow, the slow-down is left out, with a warning.

    Examples
    --------
    >>> fl.moments.evolve(fl.Model(), [0, 0.1, 10]).slowdown.values.round(4)
    array([0.    , 0.0335, 0.0701])
    """
    times = _checked_times(times)
    options, variables, coords, notes = _solve(model, times, modes, correlations, cutoff)
    options["times"], coords["time"] = times.tolist(), times
    return results.dataset("moments.evolve", model, options, variables, coords, notes)


def _checked_times(times: ArrayLike) -> np.ndarray:
    array = checks.real_array("times", times)
    if array.ndim > 1 or not array.size or array.min() < 0 or array.max() > 1e15:
        raise InputError(
            f"times is {checks.brief(times)}, but must be a list of numbers from 0 to 1e15."
        )
    return np.atleast_1d(array)


def _solve(
    model: Model,
    times: np.ndarray | None,
    modes: int | None,
    correlations: bool,
    cutoff: int | None,
) -> tuple[dict[str, Any], results.Variables, dict[str, Any], list[str]]:
    check_model(model)
    correlations = checks.flag("correlations", correlations) or cutoff is not None
    per_mode = (1 if times is None else times.size) * model.lanes * (model.lanes + 4)
    reported = results.reported_modes(model, modes, per_mode)
    if cutoff is not None:
        cutoff = checks.count("cutoff", cutoff, 1, checks.MAX_MODES)
        if modes is not None and reported > cutoff:
            raise InputError(
                f"modes is {reported}, above cutoff = {cutoff}. Lower modes or raise the cutoff."
            )
        reported = min(reported, cutoff)
    if times is None:
        linear.require_stable(model)

    leading = () if times is None else ("time",)
    coords: dict[str, Any] = {}
    notes: list[str] = []
    if correlations:
        response, variables = _correlated(model, times, reported, cutoff, leading)
        coords = comb.coordinates(comb.teeth(model), reported)
    else:
        response, variables, notes = _uncorrelated(model, times, reported, leading)
    variables["spectrum"] = ((*leading, "lane", "k"), linear.lane_spectrum(model, response))
    variables["lane_covariance"] = (
        (*leading, "lane", "other_lane", "k"),
        linear.lane_covariance(model, response),
    )
    options = {"modes": reported, "correlations": correlations, "cutoff": cutoff}
    return options, variables, coords, notes


def _response_in_time(model: Model, times: np.ndarray) -> linear.Response:
    """Solves dR/dt = −2(λμ + γ) R + 2λμ from R = 0."""
    rates, t = linear.mixing_rates(model)[:, None], times[:, None, None]

    def response(gamma: np.ndarray) -> np.ndarray:
        exponent = 2 * (rates + gamma) * t * (model.rate > 0)
        if exponent.min(initial=0) < -600:
            raise UnstableError(
                f"Growing modes overflow before time {times.max():g}. Ask for earlier times; "
                "theory.dispersion gives the growth rates."
            )
        safe = np.where(exponent == 0, 1e-300, exponent)
        return 2 * rates * t * (-np.expm1(-safe) / safe)

    return response


def _uncorrelated(
    model: Model, times: np.ndarray | None, modes: int, leading: tuple[str, ...]
) -> tuple[np.ndarray, results.Variables, list[str]]:
    respond = (
        linear.stationary_response(model) if times is None else _response_in_time(model, times)
    )
    response = respond(linear.damping(model, np.arange(modes + 1)))
    if times is None:
        lane_slowdown, notes = linear.summed_slowdown(model, respond)
        return response, results.velocities(model, lane_slowdown), notes
    try:
        linear.require_stable(model)
    except UnstableError as error:
        return response, {}, [f"The slow-down is left out. {error}"]
    # A few times at once: each holds thousands of terms of the sum.
    groups = np.array_split(times, -(-times.size * model.lanes // 512))
    parts = [linear.summed_slowdown(model, _response_in_time(model, group)) for group in groups]
    lane_slowdown = np.concatenate([part for part, _ in parts])
    notes = [note for _, some in parts for note in some]
    return response, results.velocities(model, lane_slowdown, leading=leading), notes


def _correlated(
    model: Model, times: np.ndarray | None, modes: int, cutoff: int | None, leading: tuple[str, ...]
) -> tuple[np.ndarray, results.Variables]:
    from .correlated import covariances  # SciPy is slow to import, and only needed here

    cross, partner_variance = covariances(model, modes, cutoff, times)
    if times is None:
        cross, partner_variance = cross[0], partner_variance[0]
    response = cross[..., comb.shifts(comb.teeth(model), modes) == 0][..., 0].real
    cross, partner_variance = (
        np.moveaxis(linear.lane_spectrum(model, np.moveaxis(values, -1, 0)), 0, -1)
        for values in (cross, partner_variance)
    )
    modulus = comb.correlation(cross, linear.lane_spectrum(model, response), partner_variance)
    return response, comb.variables(leading, cross.real, cross.imag, modulus)
