"""The second moments of small fluctuations, stationary or in time.

About uniform flow, each mode's covariance C_k = ⟨ξ_k ξ_kᴴ⟩ between the road's states obeys

    dC_k/dt = A_k C_k + C_k A_kᴴ + B,

which `linear` solves. About the comb of equispaced vehicles the modes are coupled, and `correlated`
solves that closure. Either gives the covariances between lanes as ([time,] lane, other lane, k).
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import checks, linear, messages, results
from ..errors import InputError, UnstableError
from ..linear import comb, lane_basis
from ..messages import Message
from ..model import Model, check_model, road

# The closure takes exp(−ikD) as 1 − ikD for a vehicle displaced by D, so its spectrum grows like k²
# without end. Displacing real vehicles only raises theirs towards that of vehicles placed at
# random, and near that level the two can still agree. At twice the level they no longer do: in 28
# models, the closure was then always too high, by a median factor of 10.
# `test_the_closure_is_far_too_high_where_it_warns` measures it again.
_DIVERGED = 2.0


class _Options(NamedTuple):
    modes: int
    correlations: bool
    cutoff: int | None


class _Solution(NamedTuple):
    covariance: np.ndarray  # ([time,] lane, other lane, k)
    variables: results.Variables  # whatever else this closure gives
    coords: dict[str, Any]
    notes: list[str]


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

    Warns
    -----
    AccuracyWarning
        If, with correlations, the spectrum passes twice that of vehicles placed at random. It
        then says nothing of the vehicles.

    Examples
    --------
    >>> plain = fl.moments.stationary(fl.Model())
    >>> coupled = fl.moments.stationary(fl.Model(), correlations=True)
    >>> print(f"{(coupled.spectrum / plain.spectrum).sel(lane=0, k=5):.3f}")
    1.101
    """
    options = _checked_options(model, None, modes, correlations, cutoff)
    linear.require_stable(model)
    variables, coords, notes = _solve(model, None, options)
    return results.dataset("moments.stationary", model, options._asdict(), variables, coords, notes)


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
    options = _checked_options(model, times, modes, correlations, cutoff)
    variables, coords, notes = _solve(model, times, options)
    recorded = options._asdict() | {"times": times.tolist()}
    coords["time"] = times
    return results.dataset("moments.evolve", model, recorded, variables, coords, notes)


def _checked_times(times: ArrayLike) -> np.ndarray:
    array = checks.real_array("times", times)
    if array.ndim > 1 or not array.size:
        raise InputError(f"times is {checks.brief(times)}, but must be a list of numbers.")
    for extreme in (array.min(), array.max()):
        checks.number("times", extreme)
    return np.atleast_1d(array)


def _checked_options(
    model: Model,
    times: np.ndarray | None,
    modes: int | None,
    correlations: bool,
    cutoff: int | None,
) -> _Options:
    check_model(model)
    correlations = checks.flag("correlations", correlations) or cutoff is not None
    if correlations:
        comb.teeth(model)  # refuses a road that has no comb
    linear.require_size(model)
    # Each mode holds a complex matrix between states, and a few columns beside it, at every time.
    states = road.of(model).states
    floats_a_mode = (1 if times is None else times.size) * states * (2 * states + 4)
    reported = results.reported_modes(model, modes, floats_a_mode)
    if cutoff is not None:
        cutoff = checks.count("cutoff", cutoff, 1, checks.MAX_MODES)
        if modes is not None and reported > cutoff:
            raise InputError(
                f"modes is {reported}, above cutoff = {cutoff}.", "Lower modes or raise the cutoff."
            )
        reported = min(reported, cutoff)
    return _Options(reported, correlations, cutoff)


def _solve(
    model: Model, times: np.ndarray | None, options: _Options
) -> tuple[results.Variables, dict[str, Any], list[str]]:
    """The result's variables, coordinates and warnings."""
    closure = _about_the_comb if options.correlations else _about_uniform_flow
    solution = closure(model, times, options)
    spectrum = np.einsum("...iik->...ik", solution.covariance).real.copy()
    variables = (
        solution.variables
        | results.labelled("spectrum", spectrum, leading=_leading(times))
        | results.labelled("lane_covariance", solution.covariance, leading=_leading(times))
    )
    return variables, solution.coords, solution.notes


def _leading(times: np.ndarray | None) -> tuple[str, ...]:
    return () if times is None else ("time",)


def _about_uniform_flow(model: Model, times: np.ndarray | None, options: _Options) -> _Solution:
    covariance = linear.lane_covariance(model, options.modes, times)
    try:
        linear.require_stable(model)
    except UnstableError as error:
        # Growing modes can be followed in time, but their sum over all k cannot.
        if not road.uniform_flow(model).unique:
            raise
        note = messages.join("The slow-down is left out.", error.message)
        return _Solution(covariance, variables={}, coords={}, notes=[note])
    means = linear.means.summed(model) if times is None else linear.means.in_time(model, times)
    velocities = results.predicted_velocities(model, means, _leading(times))
    notes = [*linear.cautions(model), *means.notes]
    return _Solution(covariance, velocities, coords={}, notes=notes)


def _about_the_comb(model: Model, times: np.ndarray | None, options: _Options) -> _Solution:
    from . import correlated  # SciPy is slow to import, and only needed here

    def in_lanes(of_lane_modes: np.ndarray) -> np.ndarray:
        """From (..., lane mode, k, shift), relative, to (..., lane, k, shift)."""
        shifts_first = np.moveaxis(of_lane_modes, -1, 0)
        return np.moveaxis(lane_basis.spectrum(model, shifts_first), 0, -1)

    n = comb.teeth(model)
    found = correlated.covariances(model, options.modes, options.cutoff, times)
    unshifted = list(comb.shifts(n, options.modes)).index(0)
    relative_spectrum = found.cross[..., unshifted].real
    spectrum = lane_basis.spectrum(model, relative_spectrum)
    cross = in_lanes(found.cross)
    correlation = comb.correlation(cross, spectrum, in_lanes(found.of_partner))
    return _Solution(
        lane_basis.covariance(model, relative_spectrum),
        comb.variables(_leading(times), cross.real, cross.imag, correlation),
        comb.coordinates(n, options.modes),
        _divergence(model, spectrum),
    )


def _divergence(model: Model, spectrum: np.ndarray) -> list[str]:
    """A warning if the closure's spectrum, as ([time,] lane, k), has lost its meaning."""
    at_random = 1 / (4 * np.pi**2 * model.lanes)
    ratio = spectrum.reshape(-1, spectrum.shape[-1]).max(axis=0) / at_random
    diverged = np.flatnonzero(ratio > _DIVERGED)
    if not diverged.size:
        return []
    return [
        Message(
            "The closure with cross-mode correlations diverges here. At k = {first} its spectrum "
            "passes {limit:g} times that of vehicles placed at random, and at k = {worst} it is "
            "{ratio:,.1f} times that. It assumes that the vehicles stay nearly equispaced, and can "
            "be far too high at lower k too. Use the particles' spectrum.",
            kind="closure_diverges",
            first=diverged[0],
            limit=_DIVERGED,
            worst=ratio.argmax(),
            ratio=ratio.max(),
        )
    ]
