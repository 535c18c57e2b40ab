"""Time averages and their standard errors, by batch means.

Each replica adds to a few consecutive blocks as it runs. At the end these merge into at least
32 batches in all, each as long as possible, whose scatter gives the error.
"""

from __future__ import annotations

import numpy as np
from scipy import special

BATCHES = 32
_BLOCKS_PER_BATCH = 4  # so that an interrupted run still has batches
_FOLDS = 16
_REPLICAS_SUFFICE = 6  # for an error from their scatter alone
_PAYS = 0.75  # the most that a control's error may be, as a share of the plain one


def batches_per_replica(replicas: int) -> int:
    return -(-BATCHES // replicas)


def blocks_per_replica(replicas: int) -> int:
    return _BLOCKS_PER_BATCH * batches_per_replica(replicas)


def estimate(sums: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ sums / Σ weights over the axes (replica, block), and its standard error.

    `weights` has the leading axes of `sums`. The error carries Student's factor, so that
    ±1.96 errors is a 95% interval. It is infinite with one batch, and the mean is NaN with none.
    """
    weights = weights.reshape(weights.shape + (1,) * (sums.ndim - weights.ndim))
    reached = np.flatnonzero(weights.any(axis=(0, *range(2, weights.ndim))))
    filled = reached[-1] + 1 if reached.size else 1
    per_replica = min(batches_per_replica(len(sums)), filled)
    starts = np.arange(per_replica) * filled // per_replica
    sums, weights = (np.add.reduceat(array, starts, axis=1) for array in (sums, weights))

    total = weights.sum((0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = sums.sum((0, 1)) / total
        residuals, count = sums - mean * weights, (weights > 0).sum((0, 1))
        error, variance = _scatter(residuals, count)
        if len(sums) >= _REPLICAS_SUFFICE and per_replica > 1:
            # Some of a quantity may outlast the whole run. Replicas then differ by more than
            # their batches explain, and only they are independent.
            whole, between = _scatter(residuals.sum(1, keepdims=True), weights.any(1).sum(0))
            error = np.where(between > 1.45 * variance, np.fmax(error, whole), error)
        return mean, np.where(count > 1, error / total, np.inf)


def _scatter(residuals: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The error of the batches' sum, and its variance were they independent."""
    squares, freedom = (residuals**2).sum((0, 1)), count - 1.0
    variance = squares * count / freedom
    student = special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
    # Slow quantities, such as the longest waves, can outlast a batch. As far as neighbouring
    # batches are alike, widen the error as for an autoregressive series.
    alike = (residuals[:, 1:] * residuals[:, :-1]).sum((0, 1)) / squares
    alike = np.where(alike > 0, np.minimum(alike, 0.95), 0.0)
    longer = (1 + alike) / (1 - alike)
    # What a control variate leaves comes in bursts, and a short run that meets few has both a low
    # mean and a small error. Cornish and Fisher's shift of the 2.5% point allows for that, as far
    # as the skewness is more than chance.
    skew = np.abs((residuals**2 * residuals).sum((0, 1))) * np.sqrt(count) / squares**1.5
    skew = np.where(np.isfinite(skew), np.maximum(skew - 1.5 / np.sqrt(count), 0), 0.0)
    widening = np.sqrt(longer) * (1 + 0.74 * skew * np.sqrt(longer / count))
    return student * np.sqrt(variance) * widening, variance


def best_estimate(
    plain: np.ndarray, controlled: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Element by element: the better estimate, its error, and whether it is the controlled one.

    Taking whichever error is the smaller would favour those that are small by chance, so the
    control must win by more than the scatter of an estimated error.
    """
    mean, error = estimate(plain, weights)
    other, other_error = estimate(controlled, weights)
    pays = other_error < _PAYS * error
    return np.where(pays, other, mean), np.where(pays, other_error, error), pays


def fitted(
    values: np.ndarray, controls: list[np.ndarray], time: np.ndarray, first: float = 1.0
) -> np.ndarray:
    """The θ for which values + Σ θ controls varies least, as (replica, block, ..., control).

    Each block's are fitted to other blocks, since its own noise would bias them. With too few
    blocks, the first control gets the weight `first`, and the others none.
    """
    usual, filled = first * np.eye(len(controls))[0], np.flatnonzero(time)
    weights = np.zeros((time.size, *values.shape[2:], usual.size)) + usual
    if filled.size >= 2 * _FOLDS:
        both = np.stack([*controls, values + first * controls[0]], -1)
        both = both.reshape(time.size, *both.shape[2:])[filled]
        both -= np.multiply.outer(time.flat[filled] / time.sum(), both.sum(0))
        folds = np.array_split(np.arange(filled.size), _FOLDS)
        own = np.array([np.einsum("n...i,n...j->...ij", both[f], both[f]) for f in folds])
        others = own.sum(0) - own
        normal = others[..., :-1, :-1]
        ridge = 1e-9 * np.trace(normal, 0, -2, -1)[..., None, None] + 1e-300
        change = np.linalg.solve(normal + ridge * np.eye(usual.size), -others[..., :-1, -1:])
        for fold, more in zip(folds, change[..., 0], strict=True):
            weights[filled[fold]] += more
    return weights.reshape(*time.shape, *weights.shape[1:])
