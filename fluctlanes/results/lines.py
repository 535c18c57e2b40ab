"""The lines of S(k, ω) that the linear theory expects, which lags and frequencies must resolve.

A lane's time correlation is a sum of damped waves, one for each eigenvalue of A_k:

    C(k, lag) = Σ_line weight × exp(−(decay + i frequency) × lag).

Each is a line in S(k, ω) at its frequency, with its decay rate for a half-width.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import linear
from ..model import Model, road

#: A line is ignored if it has under this share of the strongest one's weight. It is also the share
#: of a wave, about exp(−4), that is left when the wave counts as gone.
NEGLIGIBLE = 0.02
#: Decay times after which a wave counts as gone.
LIFETIMES = 4


class Lines(NamedTuple):
    decay: np.ndarray  # (line, k)
    frequency: np.ndarray  # (line, k), among vehicles and as seen from the roadside
    weight: np.ndarray  # (lane, line, k), as a share of the strongest line's; 0 if negligible

    def heights(self) -> np.ndarray:
        """Each peak's height as a share of the tallest one's, as (lane, line, k)."""
        heights = self.weight / np.where(self.decay > 0, self.decay, np.inf)
        return _shares_of_largest(heights)

    def main_frequency(self) -> np.ndarray:
        """The frequency of the line that is left at long lags, as (lane, k).

        It has the greatest height × life, so a faint line must last much longer to be chosen.
        """
        main = (self.heights() / np.where(self.decay > 0, self.decay, np.inf)).argmax(axis=1)
        return np.take_along_axis(self.frequency, main, axis=0)


def expected(model: Model, k: np.ndarray) -> Lines | None:
    """None where there is no noise, or the theory has no stationary state."""
    described, k = road.of(model), np.asarray(k, float)
    if not (described.mixes and linear.has_theory(model)):
        return None
    if described.plain:  # every lane mode has one speed, and the total density gets no noise
        growth, speed = linear.waves(model, k)
        decay, frequency = -growth[1:], k * speed[1:]
        rates, vectors = linear.lane_basis.modes(model)
        weight = vectors[:, 1:, None] ** 2 * rates[1:, None] / decay
    else:
        frame = linear.mean_speed(model)
        values, vectors = np.linalg.eig(linear.drift(model, k, frame))
        decay, frequency = -values.real.T, k * frame - values.imag.T
        seen = described.weights.T @ vectors
        driven = np.linalg.pinv(vectors) @ linear.covariance(model, k) @ described.weights
        weight = np.abs(np.einsum("kjb,kbj->jbk", seen, driven))
    weight = _shares_of_largest(weight)
    counts = (weight >= NEGLIGIBLE) & (decay > 0)
    return Lines(decay, frequency + k * linear.self_speed(model), np.where(counts, weight, 0))


def _shares_of_largest(values: np.ndarray) -> np.ndarray:
    largest = values.max(axis=1, keepdims=True)
    return values / np.where(largest > 0, largest, 1)
