"""Time averages and their standard errors, by batch means.

Each replica adds what it measures to a few consecutive *blocks* of time. At the end the blocks
merge into at least 32 *batches* in all, each as long as possible. With s_b the sum and w_b the
weight (a time, or a number of samples) of batch b, out of n,

    mean = Σ s_b / Σ w_b,     r_b = s_b − mean × w_b,     error = √(n/(n − 1) Σ r_b²) / Σ w_b.

That error would be right for many independent Gaussian batches. It is widened for each way in which
they are not, so that ±1.96 errors is a 95% interval. `test_calibration.py` measures the coverage.
One replica has nothing to check its batches against: if neighbouring ones have a correlation as
high as a half, it covers only 91%.

`sums` is (replica, block, ...), and `weights` has its leading axes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

#: Enough to know an error to an eighth of itself. More batches would each be shorter, and so less
#: independent of their neighbours.
BATCHES = 32
_BLOCKS_PER_BATCH = 4  # so that a run that is interrupted after a quarter still has its batches
_Z95 = float(special.ndtri(0.975))  # 1.96

# With fewer replicas than this, Student's factor on their own scatter is above 1.3.
_REPLICAS_FOR_OWN_SCATTER = 6
# Independent batches make the replicas' variance this many times theirs in about one run of five.
# It is the ratio that gave 95% in `test_error_bars_allow_for_a_part_that_outlasts_the_run`.
_CLEARLY_MORE_VARIANCE = 1.45
# A measured correlation nearer to 1 than this is a drift, and would make the error infinite.
_HIGHEST_CORRELATION = 0.95
# The median of |skewness| × √n for 32 Gaussian batches. Only what exceeds it counts as real.
_CHANCE_SKEWNESS = 1.5
# Cornish and Fisher: skewness γ moves the 2.5% point of Student's t by (2z² + 1) γ / 6√n.
_SHIFT_PER_SKEWNESS = (2 * _Z95**2 + 1) / (6 * _Z95)

#: The least error of a count, in events. If none was seen, up to 3 = 1.96 × 1.53 may be expected.
UNSEEN_EVENTS = 3 / _Z95


class Estimate(NamedTuple):
    mean: np.ndarray  # NaN without samples
    error: np.ndarray  # NaN without samples, and infinite if only one batch has any


def batches_per_replica(replicas: int) -> int:
    return -(-BATCHES // replicas)


def blocks_per_replica(replicas: int) -> int:
    return _BLOCKS_PER_BATCH * batches_per_replica(replicas)


def estimate(sums: np.ndarray, weights: np.ndarray) -> Estimate:
    """Σ sums / Σ weights over the replicas and blocks, and its standard error."""
    weights = weights.reshape(weights.shape + (1,) * (sums.ndim - weights.ndim))
    sums, weights = _in_batches(sums, weights)
    replicas, batches_each = sums.shape[:2]
    total_weight = weights.sum((0, 1))
    batches = (weights > 0).sum((0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = sums.sum((0, 1)) / total_weight
        residuals = sums - mean * weights
        error = _error_of_sum(residuals, batches)
        if replicas >= _REPLICAS_FOR_OWN_SCATTER and batches_each > 1:
            error = _allowing_for_replicas(error, residuals, weights)
        error = np.where(batches > 1, error / total_weight, np.inf)
    return Estimate(mean, np.where(np.isnan(mean), np.nan, error))


def complex_estimate(sums: np.ndarray, weights: np.ndarray) -> Estimate:
    """A complex mean, and the errors of its real and imaginary parts as one complex number."""
    mean, error = estimate(np.ascontiguousarray(sums).view(float), weights)
    return Estimate(mean.view(complex), error.view(complex))


def _in_batches(sums: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both as (replica, batch, ...). Blocks that an interrupted run never reached are left out."""
    other_axes = (0, *range(2, weights.ndim))
    reached = np.flatnonzero(weights.any(axis=other_axes))
    blocks = reached[-1] + 1 if reached.size else 1
    batches = min(batches_per_replica(len(sums)), blocks)
    first_blocks = np.arange(batches) * blocks // batches
    return np.add.reduceat(sums, first_blocks, 1), np.add.reduceat(weights, first_blocks, 1)


def _variance_of_sum(residuals: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """If the batches were independent."""
    return (residuals**2).sum((0, 1)) * batches / (batches - 1.0)


def _error_of_sum(residuals: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """The error of the sum over all batches, widened in three ways."""
    squares = (residuals**2).sum((0, 1))

    # 1. The variance is itself estimated, from few batches.
    student = special.stdtrit(batches - 1.0, 0.975) / _Z95

    # 2. Slow quantities, such as the longest waves, can outlast a batch. If neighbouring batches
    # have the correlation ρ, as in an autoregressive series, the variance grows (1 + ρ)/(1 − ρ).
    correlation = (residuals[:, 1:] * residuals[:, :-1]).sum((0, 1)) / squares
    correlation = np.where(correlation > 0, np.minimum(correlation, _HIGHEST_CORRELATION), 0.0)
    inflation = (1 + correlation) / (1 - correlation)

    # 3. What a control variate leaves comes in bursts. A short run that meets few of them has both
    # a low mean and a small error, so a skewed quantity needs a wider interval.
    skewness = np.abs((residuals**2 * residuals).sum((0, 1))) * np.sqrt(batches) / squares**1.5
    beyond_chance = np.maximum(skewness - _CHANCE_SKEWNESS / np.sqrt(batches), 0)
    beyond_chance = np.where(np.isfinite(skewness), beyond_chance, 0.0)
    independent_batches = batches / inflation
    for_skewness = 1 + _SHIFT_PER_SKEWNESS * beyond_chance / np.sqrt(independent_batches)

    return student * np.sqrt(inflation * _variance_of_sum(residuals, batches)) * for_skewness


def _allowing_for_replicas(
    error: np.ndarray, residuals: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The error from the replicas' own scatter, wherever that is clearly the larger.

    Part of a quantity may outlast the whole run. The replicas then differ by more than their
    batches explain, and only they are independent.
    """
    of_replicas = residuals.sum(1, keepdims=True)
    replicas = weights.any(1).sum(0)
    from_batches = _variance_of_sum(residuals, (weights > 0).sum((0, 1)))
    clearly_more = _variance_of_sum(of_replicas, replicas) > _CLEARLY_MORE_VARIANCE * from_batches
    return np.where(clearly_more, np.fmax(error, _error_of_sum(of_replicas, replicas)), error)
