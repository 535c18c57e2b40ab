"""The spectrum, and the correlations between lanes and in space, from the lanes' covariance."""

from __future__ import annotations

import numpy as np

from .. import linear, results
from ..ensemble import statistics
from ..linear import covariances
from ..model import Model
from . import averages
from .observers.moments import unpacked
from .plan import Plan


def of(plan: Plan, packed: np.ndarray, time: np.ndarray, notes: list[str]) -> results.Variables:
    """`packed` is `averages.Sums.covariance`."""
    sums = unpacked(packed)
    covariance, error = statistics.complex_estimate(sums, time)
    if plan.control:
        error += averages.ROUNDING * np.abs(covariance.real)
    variables = results.labelled("lane_covariance", covariance, error)
    variables |= results.labelled("spectrum", _diagonal(covariance), _diagonal(error))

    edges = plan.request.distances
    if edges is not None:
        pairs, error = statistics.estimate(linear.resolved_pairs(plan.model, sums, edges), time)
        pairs += _unresolved_pairs(plan.model, plan.equations.modes, edges, notes)
        variables |= results.labelled("pair_correlation", pairs, error)
    return variables


def _diagonal(between_lanes: np.ndarray) -> np.ndarray:
    return np.einsum("iik->ik", between_lanes.real).copy()


def _unresolved_pairs(model: Model, modes: int, edges: np.ndarray, notes: list[str]) -> np.ndarray:
    """The theory's pair correlation, less what its modes up to the cutoff put in."""
    if not linear.has_theory(model):  # no tail, but a vehicle is still not its own neighbour
        own = covariances.between_lanes(model, covariances.far_covariance(model)[None])
        return 1 - linear.resolved_pairs(model, own.repeat(modes + 1, -1), edges)
    whole, cautions = linear.pair_correlation(model, edges)
    notes += cautions
    return whole - linear.resolved_pairs(model, linear.lane_covariance(model, modes), edges)
