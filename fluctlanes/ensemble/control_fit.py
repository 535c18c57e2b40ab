"""How much of a control variate to add to a measurement.

A control c has mean zero, so F + θc has the mean of F for any weight θ. The θ that leaves the least
variance is found by least squares, over the blocks of a run. Sums are (replica, block, ...), as in
`statistics`.
"""

from __future__ import annotations

import numpy as np

from . import statistics

# The blocks are split into this many folds, and each fold's weight is fitted to the others, since
# its own noise would bias it. With 16, a fit loses only a sixteenth of the data.
_FOLDS = 16
_RIDGE = 1e-9  # of the controls' variance; keeps the fit finite if two of them are the same
# A control whose measured mean is this many errors from zero has not been sampled, as when it is
# the share of a lane that nobody entered. Chance alone goes so far once in 10⁶ runs.
_UNSAMPLED = 6.0
# Taking whichever error is the smaller would favour those that are small by chance. So an estimate
# must win by a quarter, which is twice the uncertainty of an error from 32 batches.
_CLEAR_GAIN = 0.75


def weights(
    values: np.ndarray, controls: list[np.ndarray], time: np.ndarray, first: float = 1.0
) -> np.ndarray:
    """The θ for which values + Σ θ controls varies least, as (replica, block, ..., control).

    With under two blocks a fold, or a control that was not sampled, nothing is fitted: the first
    control gets the weight `first`, and the others none.
    """
    count = len(controls)
    usual = first * np.eye(count)[0]
    found = np.zeros((time.size, *values.shape[2:], count)) + usual
    filled = np.flatnonzero(time)
    if filled.size >= 2 * _FOLDS:
        # The last column is what is left to cancel after the usual weights.
        columns = np.stack([*controls, values + first * controls[0]], -1)
        columns = columns.reshape(time.size, *columns.shape[2:])[filled]
        folds = np.array_split(np.arange(filled.size), _FOLDS)
        changes = _fit_without_each_fold(columns, time.flat[filled] / time.sum(), folds)
        for fold, change in zip(folds, changes, strict=True):
            found[filled[fold]] += change
    return found.reshape(*time.shape, *found.shape[1:])


def _fit_without_each_fold(
    columns: np.ndarray, time_shares: np.ndarray, folds: list[np.ndarray]
) -> np.ndarray:
    """The weights, as (fold, ..., control), from columns as (block, ..., control or target)."""
    totals = columns.sum(0)
    residuals = columns - np.multiply.outer(time_shares, totals)
    in_fold = np.array([np.einsum("n...i,n...j->...ij", residuals[f], residuals[f]) for f in folds])
    products = in_fold.sum(0) - in_fold
    among_controls, with_target = products[..., :-1, :-1], products[..., :-1, -1:]

    ridge = _RIDGE * np.trace(among_controls, 0, -2, -1)[..., None, None] + 1e-300
    identity = np.eye(among_controls.shape[-1])
    change = np.linalg.solve(among_controls + ridge * identity, -with_target)[..., 0]

    sums = (totals - np.array([columns[fold].sum(0) for fold in folds]))[..., :-1]
    variances = np.diagonal(among_controls, 0, -2, -1)
    sampled = (sums**2 <= _UNSAMPLED**2 * variances).all(-1, keepdims=True)
    return np.where(sampled, change, 0.0)


def is_clearly_better(estimate: statistics.Estimate, than: statistics.Estimate) -> np.ndarray:
    """Element by element."""
    return estimate.error < _CLEAR_GAIN * than.error
