"""The Fourier transform of one mode's correlation C, from lags that may be far apart.

    S(ω) = (1/π) Re ∫₀ᵀ window(lag) C(lag) exp(iω lag) d lag

A wave may turn many times between two lags. So C is written as an envelope × exp(−i centre lag),
and only the slow envelope is joined by straight lines. The integral is then exact (Filon's rule).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy  # which loads its slow parts only when they are used

from .lines import LIFETIMES, NEGLIGIBLE

#: Standard errors that a correlation needs to stand out. Noise alone gets there at one lag in 8000.
_SIGNIFICANT = 3
#: The lags are too far apart if C falls by this share of its first value from one to the next.
_STEEPEST_FALL = 0.5
#: Or if a line that still has this share of the strongest one's weight turns against the centre by
#: this many radians in a step, which takes 17% off its height.
_VISIBLE = 0.1
_LARGEST_BEAT = 1.5
#: The lags are too short if they end within this many decay times of the tallest line. The Tukey
#: window then leaves it two thirds of its height.
_FEWEST_DECAY_TIMES = 1.5
#: A sampled wave's window ends at this multiple of the last lag at which it stands out, so that
#: the flat half of a Tukey window still reaches beyond that lag.
_BEYOND_THE_NOISE = 3
#: Under this |ω − centre| × T, the terms of Filon's rule cancel, and a series is more precise.
_NEAR_THE_CENTRE = 1e-3


class Window(NamedTuple):
    """A taper that is 1 over the share `flat` of its length, then falls to 0 as a cosine."""

    flat: float
    longest: float = np.inf

    def at(self, lags: np.ndarray, longest: float = np.inf) -> np.ndarray:
        """It ends at the last lag, or at `longest` if the steps have widened by then."""
        steps = np.diff(lags)
        wider = np.flatnonzero(steps > 1.5 * steps[0])  # automatic steps double
        shortest = lags[wider[0]] if wider.size else lags[-1]
        end = np.clip(min(self.longest, longest), shortest, lags[-1])
        if self.flat == 1:
            return np.where(lags <= end, 1.0, 0.0)
        tapered = ((lags / end - self.flat) / (1 - self.flat)).clip(0, 1)
        return np.cos(np.pi / 2 * tapered) ** 2


class Expected(NamedTuple):
    """What is known of a mode beforehand. The lags give its frequency only up to whole turns."""

    frequency: float
    doubt: float  # how far that may be from the truth
    decays: np.ndarray = np.zeros(0)  # of the theory's lines, if it has any
    frequencies: np.ndarray = np.zeros(0)
    weights: np.ndarray = np.zeros(0)


class Series(NamedTuple):
    """One mode's windowed correlation, with its oscillation at `centre` taken out."""

    lags: np.ndarray
    envelope: np.ndarray
    window: np.ndarray
    centre: float
    error: float  # the root mean square over the lags
    expected: Expected
    resolution: float
    narrowest: float  # the half-width of its longest-lived part
    broadest: float  # the half-width that its wings fall like
    needed_step: float | None  # if the lags are too far apart
    needed_span: float | None  # if they end too soon

    def peaks(self) -> np.ndarray:
        """The frequency and the half-width of each peak that it may have, as two rows."""
        blurred = np.maximum(self.expected.decays, self.resolution / np.pi)
        return np.array([[self.centre, *self.expected.frequencies], [self.narrowest, *blurred]])


def series(
    lags: np.ndarray,
    correlation: np.ndarray,
    errors: np.ndarray,
    expected: Expected,
    window_shape: Window,
) -> Series:
    """From rising lags that begin at 0."""
    first = abs(correlation[0])
    error = float(np.sqrt(np.mean(errors**2)))
    noise = _SIGNIFICANT * np.nan_to_num(errors)
    clear = np.where(np.abs(correlation) > np.maximum(noise, NEGLIGIBLE * first), correlation, 0)
    centre = _centre(lags, clear, expected.frequency)
    envelope = correlation * np.exp(1j * centre * lags)
    # Long lags are for slow waves. In a wave that has gone, their noise, joined by long straight
    # lines, would make a false peak far taller than the true one.
    last_seen = lags[np.abs(correlation) > noise].max(initial=0)
    window = window_shape.at(lags, _BEYOND_THE_NOISE * last_seen)

    # For exp(−γ lag), both the mean lag and the first slope give γ.
    size = np.abs(window * clear)
    moment = scipy.integrate.trapezoid(lags * size, lags)
    narrowest = scipy.integrate.trapezoid(size, lags) / moment if moment else 1 / lags[1]
    change = np.abs(envelope[1:] - envelope[0]) - noise[1:]
    slope = (change / lags[1:]).max() / first if first else 0.0
    return Series(
        lags,
        window * envelope,
        window,
        centre,
        error,
        expected,
        resolution=np.pi / scipy.integrate.trapezoid(window_shape.at(lags), lags),
        narrowest=narrowest if first else 1 / lags[-1],
        broadest=max(slope, 1 / lags[-1]),
        needed_step=_needed_step(lags, envelope, noise, centre, expected) if first else None,
        needed_span=_needed_span(lags[-1], expected) if first else None,
    )


def _centre(lags: np.ndarray, correlation: np.ndarray, guess: float) -> float:
    """The frequency that leaves the smoothest envelope. Of its aliases, the nearest to `guess`."""
    steps = np.diff(lags)
    turns = correlation[1:] * correlation[:-1].conj()
    sizes = np.sqrt(np.abs(turns))
    if not sizes.any():
        return float(guess)

    def left_over(frequency: float | np.ndarray) -> np.ndarray:
        return np.angle(turns * np.exp(1j * np.multiply.outer(frequency, steps)))

    def corrected(frequency: float, weights: np.ndarray) -> float:
        return frequency - weights @ left_over(frequency) / (weights @ steps)

    # Short steps count the whole turns that longer ones then refine, an octave at a time.
    candidates = [corrected(guess, sizes * steps**2)]
    octaves = np.round(np.log2(steps / steps.min()))
    frequency = guess
    for octave in np.unique(octaves[sizes > 0]):
        frequency = corrected(frequency, np.where(octaves == octave, sizes, 0))
        candidates.append(frequency)
    roughness = (1 - np.cos(left_over(np.array(candidates)))) @ (sizes * steps)
    return float(candidates[roughness.argmin()])


def _needed_step(
    lags: np.ndarray, envelope: np.ndarray, noise: np.ndarray, centre: float, expected: Expected
) -> float | None:
    """A step that would follow this mode, if those of `lags` do not."""
    steps, needed = np.diff(lags), []
    falls = np.abs(np.diff(envelope)) - noise[1:] - noise[:-1]
    if (steep := falls > _STEEPEST_FALL * abs(envelope[0])).any():
        # The theory's lines say how much closer the lags must be; the lags themselves cannot.
        needed.append(steps[steep].min() / 2)
        needed += list(_STEEPEST_FALL / expected.decays)
    if expected.doubt * steps.min() > np.pi:  # the whole turns cannot be counted
        needed.append(np.pi / expected.doubt)
    beats = np.abs(expected.frequencies - centre)[:, None]
    left = expected.weights[:, None] * np.exp(-np.outer(expected.decays, lags[:-1]))
    lost = ((left > _VISIBLE) & (beats * steps > _LARGEST_BEAT)).any(axis=1)
    # The line at the centre may be a little off the theory's, which is no fault of the lags.
    if np.ptp(np.r_[expected.frequency, expected.frequencies]) > 0:
        lost[beats.argmin()] = False
        needed += list(_LARGEST_BEAT / beats[lost, 0])
    return min(needed, default=None)


def _needed_span(longest: float, expected: Expected) -> float | None:
    """The lag by which the theory's tallest line has gone, if `longest` is far short of that."""
    if not expected.decays.size:
        return None
    decay = expected.decays[np.argmax(expected.weights / expected.decays)]
    return LIFETIMES / decay if decay * longest < _FEWEST_DECAY_TIMES else None


def transform(series: Series, omega: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """S at each ω, by parts twice. `phases` is exp(iω lag), as (ω, lag)."""
    lags, envelope = series.lags, series.envelope
    offset = omega - series.centre
    near = np.abs(offset) * lags[-1] < _NEAR_THE_CENTRE
    area = scipy.integrate.trapezoid(envelope, lags)
    moment = scipy.integrate.trapezoid(lags * envelope, lags)
    expanded = area + 1j * offset * moment

    turned = np.exp(-1j * series.centre * lags)
    slopes = np.diff(envelope) / np.diff(lags)
    kinks = -np.diff(slopes, prepend=0, append=0)
    ends = envelope[-1] * turned[-1] * phases[:, -1] - envelope[0]
    offset = np.where(near, 1, offset)
    whole = ends / (1j * offset) + phases @ (kinks * turned) / offset**2
    return np.where(near, expanded, whole).real / np.pi


def stderr(series: Series, spectrum: np.ndarray) -> np.ndarray:
    """Bartlett's formula, scaled to the errors that were measured.

    The error's variance is spread over ω like S² if the run was sampled densely, and like S if
    its samples were independent. The result does not say which, so the larger counts.
    """
    power = scipy.integrate.trapezoid(np.abs(series.envelope) ** 2, series.lags) / np.pi
    if not (power and series.envelope[0]):
        return np.zeros_like(spectrum)
    shape = np.maximum(spectrum**2 / power, np.abs(spectrum / series.envelope[0]))
    span = scipy.integrate.trapezoid(series.window**2, series.lags)
    return series.error * np.sqrt(shape * span / np.pi)
