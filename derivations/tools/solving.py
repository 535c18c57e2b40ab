"""Brings stated equations and the package's solvers to the same numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from . import sde_terms
from .notation import mu
from .points import MODES, Point


def in_first_lane(point: Point, of_lane_mode: Callable[[dict[Any, Any]], Any]) -> complex:
    """Sum a variance over lane modes, each given as {mu: eigenvalue}, with lane 0's weights."""
    edges = np.diff(np.eye(point.lanes), axis=0)
    values, vectors = np.linalg.eigh(edges.T @ edges)
    variances = [complex(of_lane_mode({mu: value})) for value in values[1:]]
    return complex(vectors[0, 1:] ** 2 @ variances)


def matrix_of(linear: Callable[[np.ndarray], Any], size: int) -> np.ndarray:
    return np.array([linear(unit) for unit in np.eye(size)], complex).T


def from_rest(rate: Callable[[np.ndarray], Any], size: int, time: float) -> np.ndarray:
    """y(time), where dy/dt = rate(y) is affine and y(0) = 0."""
    source = np.array(rate(np.zeros(size)), complex)
    system = np.zeros((size + 1, size + 1), complex)
    system[:size] = np.column_stack([matrix_of(rate, size) - source[:, None], source])
    return scipy.linalg.expm(system * time)[:size, size]


def covariance_from_rest(drift: np.ndarray, noise: np.ndarray, time: float) -> np.ndarray:
    """C(time), where dC/dt = AC + CA^H + B and C(0) = 0."""

    def rate(flat: np.ndarray) -> np.ndarray:
        covariance = flat.reshape(drift.shape)
        return (drift @ covariance + covariance @ drift.conj().T + noise).ravel()

    return from_rest(rate, drift.size, time).reshape(drift.shape)


def _modes(point: Point) -> np.ndarray:
    return np.array([[lane[k] for k in range(MODES + 1)] for lane in point.densities], complex)


def sde_drift(point: Point) -> np.ndarray:
    """The SDE solver's drift of each lane's mode k."""
    return sde_terms.drift(point.model(), _modes(point))[:, point.k]


def sde_noise(point: Point) -> np.ndarray:
    """The SDE solver's covariance of each lane's mode k with each lane's mode l, for l < 0."""
    conjugated, _ = sde_terms.noise_covariance(point.model(), _modes(point))
    return conjugated[:, -point.ell, :, point.k].T
