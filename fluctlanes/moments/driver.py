"""The public moment solvers."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks, linear, messages, results
from ..errors import InputError, UnstableError
from ..linear import comb, lane_basis
from ..model import Model, check_model, road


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
        instead of about uniform flow. It needs the paper's road, and lanes that divide N.
    cutoff : int, optional
        Truncate the coupled system to modes and teeth up to this wavenumber, as a linear SDE
        does. It implies `correlations`. No cutoff, however high, gives the cutoff-free answer.

    Returns
    -------
    xarray.Dataset
        ``spectrum``, ``lane_covariance`` and ``lane_covariance_imag``. Without correlations, also
        the velocities and shares, summed over all k. With them, ``mode_covariance_real``,
        ``mode_covariance_imag`` and ``mode_correlation`` between each k and its ``partner``,
        and no slow-down: the spectrum grows like k², so that sum diverges.

    Raises
    ------
    UnstableError
        If uniform flow has modes that grow, or is not unique.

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
    """The second moments in time, from uniform flow without fluctuations at time 0.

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
        The variables of :func:`stationary`, with a leading ``time`` dimension. If some
        modes grow, the slow-down is left out, with a warning.

    Examples
    --------
    >>> fl.moments.evolve(fl.Model(), [0, 0.1, 10]).slowdown.values.round(4)
    array([0.    , 0.0335, 0.0701])
    """
    times = _checked_times(*results.in_model_units(model, times=times))
    options, variables, coords, notes = _solve(model, times, modes, correlations, cutoff)
    options["times"], coords["time"] = times.tolist(), times
    return results.dataset("moments.evolve", model, options, variables, coords, notes)


def _checked_times(times: ArrayLike) -> np.ndarray:
    array = checks.real_array("times", times)
    if array.ndim > 1 or not array.size:
        raise InputError(f"times is {checks.brief(times)}, but must be a list of numbers.")
    for extreme in (array.min(), array.max()):
        checks.number("times", extreme)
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
    if correlations:
        comb.teeth(model)
    linear.require_size(model)
    states = road.of(model).states
    per_mode = (1 if times is None else times.size) * states * (2 * states + 4)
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
        covariance = lane_basis.covariance(model, response)
        coords = comb.coordinates(comb.teeth(model), reported)
    else:
        covariance = linear.lane_covariance(model, reported, times)
        variables, notes = _means(model, times, leading)
    variables["spectrum"] = (
        (*leading, "lane", "k"),
        np.einsum("...iik->...ik", covariance).real.copy(),
    )
    variables |= results.labelled("lane_covariance", covariance, leading=leading)
    options = {"modes": reported, "correlations": correlations, "cutoff": cutoff}
    return options, variables, coords, notes


def _means(
    model: Model, times: np.ndarray | None, leading: tuple[str, ...]
) -> tuple[results.Variables, list[str]]:
    try:
        linear.require_stable(model)
    except UnstableError as error:
        if not road.uniform_flow(model).unique:
            raise
        return {}, [messages.join("The slow-down is left out.", error.message)]
    means = linear.means.summed(model) if times is None else linear.means.in_time(model, times)
    return results.predicted_velocities(model, means, leading), [
        *linear.cautions(model),
        *means.notes,
    ]


def _correlated(
    model: Model, times: np.ndarray | None, modes: int, cutoff: int | None, leading: tuple[str, ...]
) -> tuple[np.ndarray, results.Variables]:
    from .correlated import covariances  # SciPy is slow to import, and only needed here

    cross, partner_variance = covariances(model, modes, cutoff, times)
    if times is None:
        cross, partner_variance = cross[0], partner_variance[0]
    response = cross[..., comb.shifts(comb.teeth(model), modes) == 0][..., 0].real
    cross, partner_variance = (
        np.moveaxis(lane_basis.spectrum(model, np.moveaxis(values, -1, 0)), 0, -1)
        for values in (cross, partner_variance)
    )
    modulus = comb.correlation(cross, lane_basis.spectrum(model, response), partner_variance)
    return response, comb.variables(leading, cross.real, cross.imag, modulus)
