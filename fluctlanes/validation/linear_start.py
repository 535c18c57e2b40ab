"""Densities drawn from the linear theory's stationary state, for the nonlinear SDE to start from.

Each mode is Gaussian, with the covariance C_k of `linear.covariance`, and φ_k = uniform + ξ_k/√N.
The longest waves, which would take longest to build up, are then there from the start.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from .. import linear
from ..model import Model, road

_ROUNDING = 1e-12  # of a variance, beside the largest; a conserved sum must get none at all


def sample(model: Model, modes: int, replicas: int, rng: np.random.Generator) -> xr.DataArray:
    """As (replica, state, x), with the waves up to `modes`."""
    covariance = linear.covariance(model, np.arange(modes + 1))
    variances, vectors = np.linalg.eigh(covariance)
    variances[variances < _ROUNDING * variances.max()] = 0
    root = vectors * np.sqrt(variances)[:, None] @ linear.lyapunov.adjoint(vectors)

    real, imag = rng.standard_normal((2, replicas, *variances.shape))
    deviates = (real + 1j * imag) / np.sqrt(2)
    deviates[:, 0] = real[:, 0]  # mode 0 is real
    amplitudes = np.einsum("kab,rkb->rak", root, deviates) / np.sqrt(model.vehicles)
    amplitudes[..., 0] += road.uniform_flow(model).shares / (2 * np.pi)
    density = np.fft.irfft(amplitudes, 2 * modes + 2, norm="forward")
    return xr.DataArray(density, dims=("replica", "state", "x"))
