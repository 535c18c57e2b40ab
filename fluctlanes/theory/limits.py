"""The exact slow-downs on the paper's road as the rate of lane changing tends to 0 and to ∞."""

from __future__ import annotations

import math

import numpy as np

from .. import linear
from ..messages import Message
from ..model import Model, departures, road


def slow(model: Model) -> float:
    """Lanes are equispaced, and a vehicle shares its lane with Binomial(N − 1, 1/L) others."""
    others, share = model.vehicles - 1, 1 / model.lanes
    if model.lanes == 1:
        return 0.0
    mean, spread = others * share, math.sqrt(others * share * (1 - share))
    low, high = max(0, int(mean - 10 * spread) - 20), min(others, int(mean + 10 * spread) + 20)
    counts = np.arange(low, high + 1)
    # Ratios of successive probabilities keep their precision where factorials would not.
    ratios = (others - counts[:-1]) / (counts[1:] * (model.lanes - 1))
    log_weights = np.concatenate([[0.0], np.cumsum(np.log(ratios))])
    stride = max(1, int(spread / 32))  # a wide binomial is smooth from one count to the next
    weights = np.exp(log_weights - log_weights.max())[::stride]
    deficits = np.array([linear.comb_slowing(model, count + 1) for count in counts[::stride]])
    excess = deficits - linear.comb_slowing(model, model.vehicles / model.lanes)
    return float(weights @ excess / weights.sum())


def fast(model: Model) -> float:
    """All vehicles are equispaced; others count with weight 1/L, one's own images with 1."""
    share = 1 / model.lanes
    mixed = share * linear.comb_slowing(model, model.vehicles) + (1 - share) * linear.comb_slowing(
        model, 1
    )
    return mixed - linear.comb_slowing(model, model.vehicles / model.lanes)


def left_out(model: Model) -> list[str]:
    """Why the limits are not given for this model, if they are not."""
    if road.of(model).plain:
        return []
    return [
        Message(
            "The exact limits of slow and fast lane changing are left out: they hold on the "
            "paper's road, not with {rules}.",
            rules=departures(model),
        )
    ]
