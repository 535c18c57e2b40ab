"""The function G of `linear.control`, made ready for vehicles that are spread on a grid.

Summing its modes directly would cost N × N/m. So the vehicles of each state are spread on a grid by
cubic splines, and an FFT gives the Fourier sums Z_k. G is then, for each mean that it serves,

    G = ℓ·Z_0/N + Σ_k Z_kᴴ X_k Z_k.

That is not quite the theory's G: short waves alias, and at high k a *band* of wavenumbers shares
one X_k. But any G will do so long as its 𝓛G is exact, so these only leave a little more noise.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ... import linear
from ...model import Model
from ...model import road as roads

MAX_TABLE = 1e7  # complex numbers in the X_k of all means: 160 MB

# The grid. These set only how much noise is left, which `python -m benchmarks precision` measures.
_POINTS_PER_KERNEL = 1.2  # the modes beyond carry little of the slow-down's noise
_MOST_PER_VEHICLE = 8  # of a lane: finer costs more than the vehicles do, however short the kernel
_FEWEST_PER_VEHICLE = 0.6  # coarser would alias a lane's comb of vehicles on to the long waves
_FEWEST_POINTS = 16
_OWN_BANDS = 64  # up to here each wavenumber has an X_k of its own
_BANDS_PER_E_FOLD = 50  # beyond, a band is 2% wide, over which X_k hardly changes
_FEWEST_BANDS = 16  # fewer would cancel too little to pay


class ControlTable(NamedTuple):
    """The *means* are each state's loss and then, on an informed road, each state's share."""

    points: int  # of the grid
    band_edges: np.ndarray
    forms: np.ndarray  # (mean, a, b, band): X, for k and −k together
    per_move: np.ndarray  # (mean, move): what one move adds to G, apart from its terms in X Z


def _means(model: Model) -> int:
    return roads.of(model).states * (2 if roads.of(model).informed else 1)


def _grid_points(model: Model) -> int:
    in_lane = model.vehicles / model.lanes
    kernels = 2 * math.pi * linear.peak(model) / model.alpha  # that fit round the ring
    wanted = min(_POINTS_PER_KERNEL * kernels, _MOST_PER_VEHICLE * in_lane)
    wanted = max(wanted, _FEWEST_PER_VEHICLE * in_lane, _FEWEST_POINTS)
    return min(odd * 2 ** math.ceil(math.log2(wanted / odd)) for odd in (1, 3, 5))  # for a fast FFT


def _band_count(model: Model) -> int:
    """As many as are useful, or as fit in memory."""
    e_folds = math.log(max(_grid_points(model) / 2 / _OWN_BANDS, 1))
    useful = _OWN_BANDS + _BANDS_PER_E_FOLD * e_folds
    return int(min(useful, MAX_TABLE / (_means(model) * roads.of(model).states ** 2)))


def _band_edges(model: Model) -> np.ndarray:
    highest, bands = _grid_points(model) // 2, _band_count(model)
    own = min(_OWN_BANDS, highest)
    if bands < own:
        own = bands // 2
    shared = np.geomspace(own, highest, max(bands - own, 1) + 1).round()
    return np.union1d(np.arange(own), shared).astype(np.int64)


def exists(model: Model) -> bool:
    """Whether the particles can have a control variate for this model."""
    return (
        roads.of(model).mixes
        and model.beta > 0
        and _band_count(model) >= _FEWEST_BANDS
        and linear.has_theory(model)
    )


@functools.lru_cache(maxsize=4)
def of(model: Model) -> ControlTable:
    road, points, edges = roads.of(model), _grid_points(model), _band_edges(model)
    middle = (edges[1:] + edges[:-1] - 1) / 2
    # The splines damp mode k by sinc⁴, which is undone. All but k = 0 stand for −k too.
    factor = np.where(middle, 2, 1) / np.sinc(middle / points) ** 8 / model.vehicles**2
    forms = np.moveaxis(linear.control.for_means(model, middle, _means(model)), 1, -1) * factor

    # A move changes G by its own vehicle's |Z_k|² too. That depends on where the vehicle is between
    # grid points, but the grid's offset differs from sample to sample, so its mean will do. The
    # mean is the transform of the spline's autocorrelation, which has these values at whole points.
    angle = 2 * np.pi * np.arange(points // 2) / points
    power = (1208 + 1191 * np.cos(angle) + 120 * np.cos(2 * angle) + np.cos(3 * angle)) / 2520
    of_one_vehicle = forms.real @ np.add.reduceat(power, edges[:-1])
    per_move = np.einsum("ta,oab,tb->ot", road.jumps, of_one_vehicle, road.jumps)
    per_move += linear.response.of(model).linear[: _means(model)] @ road.jumps.T / model.vehicles
    return ControlTable(points, edges, np.ascontiguousarray(forms), per_move)
