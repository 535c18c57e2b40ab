"""The dynamic spectrum S(k, ω): the Fourier transform of a result's time correlation."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import AccuracyWarning, FluctlanesError, InputError
from ..messages import Message
from ..model import scales
from . import filon, lines, reading, shaping, spacing, texts, units
from .filon import Series
from .variables import COMPLEX, unit_of

#: The share of the lags that each window leaves alone, before it falls to 0 as a cosine.
_FLAT = {"tukey": 0.5, "hann": 0.0, "none": 1.0}
#: Half-widths to each side of a line, which hold 98% of a Lorentzian.
_WINGS = 32
#: Frequencies in a half-width, at least, which miss a peak's height by at most 1.5%.
_STEPS_IN_A_WIDTH = 4
#: The most even steps in ω, and the most uneven ones. Every line of a sweep is held at them all.
_MOST_EVEN_STEPS = 4096
_MOST_STEPS = 16384
#: Fewer frequencies than this are single values that were asked for, not a grid to draw S on.
_FEWEST_IN_A_GRID = 32
_REMEDY = "Run predict, a simulator or validate with lags='auto'."

Index = tuple[int, ...]


def dynamic_spectrum(result: xr.Dataset, *, omega: Any = None, window: str = "tukey") -> xr.Dataset:
    """S(k, ω), which says how each wave's variance is spread over frequencies.

    With C the time correlation ⟨ξ_k(t + lag) conj(ξ_k(t))⟩, w the window and T the longest lag,

        S(k, ω) = (1/π) Re ∫₀ᵀ w(lag) C(k, lag) exp(iω lag) d lag.

    So a wave that moves with the traffic at speed c peaks at ω = +ck, and the integral of S over
    all ω is C at lag 0, the ``spectrum``. The lags may be uneven: each mode's oscillation is
    divided out, and what is left is joined by straight lines and integrated exactly. An
    :class:`AccuracyWarning` says if the lags are too far apart for that, or end too soon.

    Parameters
    ----------
    result : xarray.Dataset
        Any result or sweep that was run with `lags`.
    omega : array_like, optional
        The angular frequencies, in the result's units unless they have a ``units`` attribute.
        The default covers every line, out to about 98% of its weight. Its steps are even if 4096
        of them resolve every line, and are otherwise closest at each peak. A grid of your own that
        is too coarse for the narrowest lines shortens the window over uneven lags, so that no peak
        falls between its points.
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
    result = shaping.restored(result, COMPLEX["time_correlation"])
    if "lag" not in result.dims or "k" not in result.coords:
        raise InputError(
            "The transform needs the dimension 'lag' and the coordinate 'k'. Keep them."
        )
    plain = units.reverted(result).sortby("lag")
    template = plain.time_correlation_real.isel(lag=0, drop=True)
    taper = filon.Window(_FLAT[window])
    if omega is not None:
        omega = _read_frequencies(omega, result)
        taper = taper._replace(longest=_longest_useful_lag(omega))
    every = dict(_series(plain, template, taper))
    if not every:
        raise InputError(f"The transform needs lag 0 and at least one other. {_REMEDY}")
    notes = _lag_notes(list(every.values()))
    if omega is None:
        omega, more = _frequencies(list(every.values()), template.size)
        notes += more
    longest = max(series.lags.size for series in every.values())
    size = omega.size * (2 * template.size + 3 * longest)
    checks.memory("S(k, omega)", size, "Select fewer modes or omegas.")

    values, errors = np.full((2, *template.shape, omega.size), np.nan)
    widths = np.full(template.shape, np.nan)
    lags = phases = np.zeros(0)
    for index, series in every.items():
        if not np.array_equal(lags, series.lags):  # the modes of one run share them
            lags = series.lags
            phases = np.exp(1j * np.outer(omega, lags))
        values[index] = filon.transform(series, omega, phases)
        errors[index] = filon.stderr(series, values[index])
        widths[index] = series.resolution
    dims = (*template.dims, "omega")
    waves = xr.Dataset({"dynamic_spectrum": (dims, values)}, {**template.coords, "omega": omega})
    if "time_correlation_real_stderr" in result:
        waves["dynamic_spectrum_stderr"] = dims, errors
    shared = [dim for dim in ("lane", "k") if dim in template.dims]
    waves["resolution"] = xr.Variable(template.dims, widths).max(shared)
    if "equispaced_velocity" in plain:  # which shows whether the attributes are of this model
        waves["equispaced_velocity"] = plain.equispaced_velocity

    waves.attrs = plain.attrs | {"window": window}
    texts.add_warnings(waves, notes)
    physical = units.of(result)
    for note in notes:
        warnings.warn(texts.written(note, physical), AccuracyWarning, stacklevel=2)
    return physical.convert(waves) if physical else waves


def _read_frequencies(omega: Any, result: xr.Dataset) -> np.ndarray:
    """In the model's units. They are given in their own, or else in the result's."""
    known = reading.scales_of(result)
    if not scales.has_label(omega):
        return checks.real_array("omega", omega).ravel() / units.factor(result, "omega")
    if known is None:
        raise InputError(
            "omega has a physical unit, but the result is in the model's units.",
            "Convert the result first, with fl.Units(...).convert.",
        )
    return np.ravel(scales.in_model_units("omega", omega, unit_of("omega"), known))


def _longest_useful_lag(omega: np.ndarray) -> float:
    """Longer lags would make peaks so narrow that they fall between these frequencies."""
    if np.unique(omega).size < _FEWEST_IN_A_GRID:
        return math.inf
    return math.pi / np.diff(np.unique(omega)).min()


def _series(
    result: xr.Dataset, template: xr.DataArray, taper: filon.Window
) -> Iterator[tuple[Index, Series]]:
    """Every series that has two lags. In a sweep each point has its own, and NaN at the rest."""

    def spread(name: str, default: float, *more: str) -> np.ndarray:
        variable = result[name].variable if name in result.variables else xr.Variable((), default)
        return variable.set_dims({dim: result.sizes[dim] for dim in (*template.dims, *more)}).values

    real, imaginary = "time_correlation_real", "time_correlation_imag"
    values = spread(real, 0, "lag") + 1j * spread(imaginary, 0, "lag")
    errors = np.hypot(spread(f"{real}_stderr", 0, "lag"), spread(f"{imaginary}_stderr", 0, "lag"))
    k, lane = spread("k", 0), spread("lane", 0)
    velocity, variance = np.nan_to_num(spread("velocity", 0)), spread("spectrum", np.nan)
    theory, all_lags = _Theory(result, template), result.lag.values
    for index in np.ndindex(template.shape):
        known = np.isfinite(values[index])
        lags, correlation, error = all_lags[known], values[index][known], errors[index][known]
        if lags.size and lags[0] > 0:  # the spectrum is the correlation at lag 0
            lags = np.r_[0, lags]
            correlation = np.r_[variance[index], correlation]
            error = np.r_[error[0], error]
        if lags.size < 2 or not np.isfinite(correlation[0]):
            continue
        expected = theory.expected(index, lane[index], float(k[index]))
        if expected is None:
            # Short waves ride with the vehicles, and long ones fall back by about their slowing.
            doubt = abs(k[index] * (1 - velocity[index]))
            expected = filon.Expected(k[index] * velocity[index], doubt)
        yield index, filon.series(lags, correlation, error, expected, taper)


class _Theory:
    """The theory's lines at each point of a result, which is each run of a sweep."""

    def __init__(self, result: xr.Dataset, template: xr.DataArray) -> None:
        self._result, self._dims = result, template.dims
        self._k = np.unique(result.k)
        self._found: dict[tuple[Any, ...], lines.Lines | None] = {}

    def expected(self, index: Index, lane: Any, k: float) -> filon.Expected | None:
        place = dict(zip(self._dims, index, strict=True))
        point = tuple((dim, i) for dim, i in place.items() if dim not in ("lane", "k", "method"))
        if point not in self._found:
            self._found[point] = None
            with contextlib.suppress(FluctlanesError):  # a selection may have lost its model
                model = reading.model_at(self._result.isel(dict(point)))
                self._found[point] = lines.expected(model, self._k)
        found = self._found[point]
        if found is None or lane not in range(len(found.weight)):
            return None
        lane, mode = int(lane), np.searchsorted(self._k, k)
        own = lines.Lines(
            found.decay[:, [mode]], found.frequency[:, [mode]], found.weight[lane][None, :, [mode]]
        )
        counts = own.weight[0, :, 0] > 0
        if not counts.any():
            return None
        return filon.Expected(
            own.main_frequency().item(),
            doubt=0.0,
            decays=own.decay[counts, 0],
            frequencies=own.frequency[counts, 0],
            weights=own.weight[0, counts, 0],
        )


def _lag_notes(every: list[Series]) -> list[str]:
    """What the lags cannot resolve."""
    notes: list[str] = []
    if coarse := [series.needed_step for series in every if series.needed_step is not None]:
        notes.append(
            Message(
                "The lags are too far apart to follow {count} of {total} waves, whose peaks may "
                "be misplaced or of the wrong height. Use lags='auto', or steps of at most "
                "{step:.2g|lags}.",
                kind="coarse_lags",
                count=len(coarse),
                total=len(every),
                step=min(coarse),
            )
        )
    if cut_short := [series.needed_span for series in every if series.needed_span is not None]:
        notes.append(
            Message(
                "The lags end before {count} of {total} waves have decayed, so their peaks are "
                "too wide and too low. To resolve them, give lags up to {span:.2g|lags}.",
                kind="short_lags",
                count=len(cut_short),
                total=len(every),
                span=max(cut_short),
            )
        )
    return notes


def _frequencies(every: list[Series], rows: int) -> tuple[np.ndarray, list[str]]:
    """Frequencies that cover every line and resolve every peak, or a warning that they do not."""
    low = min(series.centre - _WINGS * series.broadest for series in every)
    high = max(series.centre + _WINGS * series.broadest for series in every)
    centres, widths = np.concatenate([series.peaks() for series in every], axis=1)
    low = min(low, (centres - _WINGS * widths).min())
    high = max(high, (centres + _WINGS * widths).max())

    # The window blurs S over about 4/T, so a step of 1/T resolves any line at all.
    finest = 1 / max(series.lags[-1] for series in every)
    step = max(finest, (high - low) / (_MOST_EVEN_STEPS - 2))
    if step <= max(finest, widths.min() / _STEPS_IN_A_WIDTH):
        return step * np.arange(math.floor(low / step), math.ceil(high / step) + 1), []

    wanted = spacing.needs(centres - widths, centres + widths, widths / _STEPS_IN_A_WIDTH)
    affordable = checks.MAX_BYTES // 8 // (4 * rows)  # half of the memory, for S and its error
    most = int(np.clip(affordable, _MOST_EVEN_STEPS, _MOST_STEPS))
    omega = spacing.points(low, high, wanted, 0, most)
    steps = np.diff(omega)[np.searchsorted(omega, centres) - 1]
    if missed := np.count_nonzero(steps > widths):
        note = Message(
            "There are too many narrow lines for one set of frequencies, and {missed} of their "
            "peaks fall between them. Select fewer modes or points, or give omega in steps of "
            "{step:.2g|omega}.",
            kind="coarse_frequencies",
            missed=missed,
            step=wanted.step.min(),
        )
        return omega, [note]
    return omega, []
