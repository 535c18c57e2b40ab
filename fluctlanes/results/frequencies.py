"""The dynamic spectrum S(k, ω): the Fourier transform of a result's time correlation."""

from __future__ import annotations

import json
import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its slow parts only when they are used
import xarray as xr

from .. import checks
from ..errors import AccuracyWarning, InputError
from . import reading, units

_FLAT = {"tukey": 0.5, "hann": 0.0, "none": 1.0}  # the share of the lags that a window leaves alone
_WINGS = 32  # half-widths to each side of a line, which hold 98% of a Lorentzian
_MOST_FREQUENCIES = 4097
_REMEDY = "Run predict, a simulator or validate with lags='auto'."


class _Line(NamedTuple):
    """One mode's windowed correlation, with its oscillation at `centre` taken out."""

    lags: np.ndarray
    envelope: np.ndarray
    window: np.ndarray
    centre: float
    error: float
    coarse: bool


def dynamic_spectrum(result: xr.Dataset, *, omega: Any = None, window: str = "tukey") -> xr.Dataset:
    """S(k, ω), which says how each wave's variance is spread over frequencies.

    With C the time correlation ⟨ξ_k(t + lag) conj(ξ_k(t))⟩, w the window and T the longest lag,

        S(k, ω) = (1/π) Re ∫₀ᵀ w(lag) C(k, lag) exp(iω lag) d lag.

    So a wave that moves with the traffic at speed c peaks at ω = +ck, and the integral of S over
    all ω is C at lag 0, the ``spectrum``. The lags may be uneven: each mode's oscillation is
    divided out, and what is left is joined by straight lines and integrated exactly.

    Parameters
    ----------
    result : xarray.Dataset
        Any result or sweep that was run with `lags`.
    omega : array_like, optional
        The angular frequencies, in the result's units. The default covers every line, out to
        about 98% of its weight.
    window : {"tukey", "hann", "none"}
        ``tukey`` is 1 up to T/2, then falls to 0 as a cosine. ``hann`` falls from the start, so
        it is smoother and broadens more. ``none`` rings unless C has decayed by T.

    Returns
    -------
    xarray.Dataset
        ``dynamic_spectrum`` (lane, k, omega), and its ``_stderr`` if the correlation was sampled.
        That takes the correlation between lags to be a Gaussian process's, and is too large
        in a line's wings. ``resolution`` is π/∫w, the width in ω (area ÷ height) that the window
        gives to a wave that never decays. The attributes are the result's, and ``window``.

    Examples
    --------
    >>> theory = fl.theory.predict(fl.Model(), modes=2, lags=np.linspace(0, 4, 81))
    >>> waves = fl.dynamic_spectrum(theory, omega=np.linspace(-1, 2, 301))
    >>> peak = waves.dynamic_spectrum.sel(lane=0, k=1).idxmax("omega")
    >>> print(f"{peak:.2f} {waves.resolution:.2f}")
    0.29 1.05
    """
    reading.require(result, ["time_correlation_real", "time_correlation_imag"], _REMEDY)
    window = checks.choice("window", window, _FLAT)
    if "lag" not in result.dims or "k" not in result.coords:
        raise InputError(
            "The transform needs the dimension 'lag' and the coordinate 'k'. Keep them."
        )
    plain = units.reverted(result).sortby("lag")
    template = plain.time_correlation_real.isel(lag=0, drop=True)
    lines = _lines(plain, template, window)
    if not lines:
        raise InputError(f"The transform needs lag 0 and at least one other. {_REMEDY}")
    if omega is None:
        omega = _frequencies(list(lines.values()))
    else:
        omega = checks.real_array("omega", omega).ravel() / units.factor(result, "omega")
    size = omega.size * (2 * template.size + 3 * plain.lag.size)
    checks.memory("S(k, omega)", size, "Select fewer modes or omegas.")

    values, errors = np.full((2, *template.shape, omega.size), np.nan)
    widths = np.full(template.shape, np.nan)
    lags = phases = np.zeros(0)
    for index, line in lines.items():
        if not np.array_equal(lags, line.lags):  # the lines of one run share them
            lags, phases = line.lags, np.exp(1j * np.outer(omega, line.lags))
        values[index] = _transform(line, omega, phases)
        errors[index] = _stderr(line, values[index])
        widths[index] = np.pi / scipy.integrate.trapezoid(line.window, line.lags)
    dims = (*template.dims, "omega")
    waves = xr.Dataset({"dynamic_spectrum": (dims, values)}, {**template.coords, "omega": omega})
    if "time_correlation_real_stderr" in result:
        waves["dynamic_spectrum_stderr"] = dims, errors
    shared = [dim for dim in ("lane", "k") if dim in template.dims]
    waves["resolution"] = xr.Variable(template.dims, widths).max(shared)

    notes = reading.notes_of(result)
    if coarse := sum(line.coarse for line in lines.values()):
        notes.append(
            f"The lags are too far apart for {coarse} of {len(lines)} lines, whose correlation "
            "falls by more than half its first value from one lag to the next. Use closer lags."
        )
        warnings.warn(notes[-1], AccuracyWarning, stacklevel=2)
    waves.attrs = plain.attrs | {"window": window, "warnings": json.dumps(notes)}
    physical = units.of(result)
    return physical.convert(waves) if physical else waves


def _lines(result: xr.Dataset, template: xr.DataArray, window: str) -> dict[tuple[int, ...], _Line]:
    """Every series that has two lags. In a sweep each point has its own, and NaN at the rest."""

    def spread(name: str, default: float, *more: str) -> np.ndarray:
        variable = result[name].variable if name in result.variables else xr.Variable((), default)
        return variable.set_dims({dim: result.sizes[dim] for dim in (*template.dims, *more)}).values

    names = "time_correlation_real", "time_correlation_imag"
    lags, values = result.lag.values, spread(names[0], 0, "lag") + 1j * spread(names[1], 0, "lag")
    errors = np.hypot(*(spread(f"{name}_stderr", 0, "lag") for name in names))
    # Short waves ride with the vehicles, which settles how many turns a phase made between lags.
    guess = spread("k", 0) * np.nan_to_num(spread("velocity", 0))
    variance, lines = spread("spectrum", np.nan), {}
    for index in np.ndindex(template.shape):
        known = np.isfinite(values[index])
        times, series = lags[known], values[index][known]
        if times.size and times[0] > 0:
            times, series = np.r_[0, times], np.r_[variance[index], series]
        if times.size > 1 and np.isfinite(series[0]):
            error = float(np.sqrt(np.mean(errors[index][known] ** 2)))
            lines[index] = _line(times, series, error, guess[index], _FLAT[window])
    return lines


def _line(lags: np.ndarray, series: np.ndarray, error: float, guess: float, flat: float) -> _Line:
    steps = np.diff(lags)
    turns = series[1:] * series[:-1].conj() * np.exp(1j * guess * steps)
    weight = np.abs(turns) @ steps
    centre = guess - (np.abs(turns) @ np.angle(turns) / weight if weight else 0.0)
    envelope = series * np.exp(1j * centre * lags)
    window = np.cos(np.pi / 2 * (lags / lags[-1] - flat).clip(0) / ((1 - flat) or 1)) ** 2
    coarse = np.abs(np.diff(envelope)).max() > abs(series[0]) / 2 + 4 * error + 1e-20
    return _Line(lags, window * envelope, window, centre, error, bool(coarse))


def _frequencies(lines: list[_Line]) -> np.ndarray:
    reaches = []
    for line in lines:
        area = scipy.integrate.trapezoid(np.abs(line.envelope), line.lags)
        wings = _WINGS * (abs(line.envelope[0]) / area if area else 1 / line.lags[-1])
        reaches += [line.centre - wings, line.centre + wings]
    step = 1 / max(line.lags[-1] for line in lines)  # a quarter of the resolution
    step = max(step, np.ptp(reaches) / (_MOST_FREQUENCIES - 3))
    return step * np.arange(np.floor(min(reaches) / step), np.ceil(max(reaches) / step) + 1)


def _transform(line: _Line, omega: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Filon's rule, exact for an envelope that is straight between lags: by parts, twice."""
    lags, envelope, offset = line.lags, line.envelope, omega - line.centre
    turned = np.exp(-1j * line.centre * lags)
    kinks = -np.diff(np.diff(envelope) / np.diff(lags), prepend=0, append=0)
    ends = envelope[-1] * turned[-1] * phases[:, -1] - envelope[0]
    near = np.abs(offset) * lags[-1] < 1e-3  # where those terms cancel, and a series does not
    series = scipy.integrate.trapezoid(envelope, lags) + 1j * offset * scipy.integrate.trapezoid(
        lags * envelope, lags
    )
    offset = np.where(near, 1, offset)
    whole = ends / (1j * offset) + phases @ (kinks * turned) / offset**2
    return np.where(near, series, whole).real / np.pi


def _stderr(line: _Line, spectrum: np.ndarray) -> np.ndarray:
    """Bartlett's formula, scaled to the errors that were measured.

    The error's variance is spread over ω like S² if the run was sampled densely, and like S if
    its samples were independent. The result does not say which, so the larger counts.
    """
    power = scipy.integrate.trapezoid(np.abs(line.envelope) ** 2, line.lags) / np.pi
    if not (power and line.envelope[0]):
        return np.zeros_like(spectrum)
    shape = np.maximum(spectrum**2 / power, np.abs(spectrum / line.envelope[0]))
    return line.error * np.sqrt(
        shape * scipy.integrate.trapezoid(line.window**2, line.lags) / np.pi
    )
