"""The road's and the lanes' slow-downs and shares, with their errors.

A lane's *deficit* is Σ (V* − v) over its vehicles, divided by N. The deficits add up to the road's
slow-down, and a lane's own slow-down is its mean deficit over its mean share of the vehicles.

The *plain* integrals of both over each block come from the engine. The control observer samples
F + 𝓛G, and its excess over the plain integral is a control variate: a term of mean zero. All arrays
here are (replica, block, lane), unless they are means.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..ensemble import continuation, control_fit, statistics, timing
from ..ensemble.statistics import Estimate
from ..model import road as roads
from .run import Run

# A lane that was entered fewer times than this is measured too seldom for its scatter to be
# trusted.
_FEWEST_VISITS = 10
# A lane's controlled estimate is the usual one, so that the lanes add up to the road. But the
# theory's G says little of a lane that is nearly always empty, and may then make it this much
# worse.
_CONTROL_FAILED = 2


class Integrals(NamedTuple):
    deficit: np.ndarray
    share: np.ndarray


class ControlWeights(NamedTuple):
    """How much of each control to add, in each block. Any weight leaves the means as they are."""

    #: (replica, block, 1): of 𝓛G. It is 1 where the theory is good, and more on informed roads,
    #: where a vehicle's nearest neighbour sways its moves more than the theory knows.
    theory: np.ndarray
    #: Of the control on a lane's own share, since a full lane fluctuates more, too.
    share: np.ndarray


class Velocities(NamedTuple):
    slowdown: Estimate
    lane_slowdown: Estimate
    lane_share: Estimate
    gain: float  # by which the control cut the slow-down's error


def _plain(run: Run) -> Integrals:
    vehicles = run.plan.model.vehicles
    return Integrals(run.deficit / vehicles, run.vehicle_time / vehicles)


def _controls(run: Run) -> Integrals:
    assert run.control is not None
    model, road, plain = run.plan.model, roads.of(run.plan.model), _plain(run)
    samples, time = run.control.samples[..., None], run.time[..., None]
    share = run.control.share
    if not road.informed:  # the control would then give just the known shares
        share = samples * (roads.uniform_flow(model).shares @ road.weights)
    return Integrals(
        _as_integrals(run.control.deficit, samples, time) - plain.deficit,
        _as_integrals(share, samples, time) - plain.share,
    )


def _as_integrals(sums: np.ndarray, samples: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Sums over each block's samples as integrals over its time, with the same mean and scatter."""
    mean = sums.sum((0, 1)) / samples.sum()
    return mean * time + (sums - mean * samples) * (time.sum() / samples.sum())


def control_weights(run: Run) -> ControlWeights | None:
    """None if the run has no control variate, or one that has not sampled or only adds noise."""
    if run.control is None or np.count_nonzero(run.control.samples) < 2:
        return None
    plain, controls = _plain(run), _controls(run)
    theory = control_fit.weights(plain.deficit.sum(-1), [controls.deficit.sum(-1)], run.time)
    sharpened = plain.deficit + theory * controls.deficit
    share = control_fit.weights(sharpened, [controls.share], run.time, first=0.0)
    weights = ControlWeights(theory, share[..., 0])
    harms = control_fit.is_clearly_better(_slowdown(run, None), than=_slowdown(run, weights))
    return None if harms else weights


def _slowdown(run: Run, weights: ControlWeights | None) -> Estimate:
    return statistics.estimate(integrals(run, weights).deficit.sum(-1), run.time)


def integrals(run: Run, weights: ControlWeights | None) -> Integrals:
    """With the controls added, if there are weights."""
    plain = _plain(run)
    if weights is None:
        return plain
    controls = _controls(run)
    # Shares that are known are exact, and want no fitted weight.
    for_shares = weights.theory if roads.of(run.plan.model).informed else 1.0
    return Integrals(
        plain.deficit + weights.theory * controls.deficit + weights.share * controls.share,
        plain.share + for_shares * controls.share,
    )


def estimate(run: Run, weights: ControlWeights | None) -> Velocities:
    plain = _plain(run)
    plain_slowdown = _slowdown(run, None)
    plain_lanes = _plain_lane_slowdown(run)
    plain_share = statistics.estimate(plain.share, run.time)
    if weights is None:
        return Velocities(plain_slowdown, plain_lanes, plain_share, 1.0)

    controlled = integrals(run, weights)
    slowdown = _slowdown(run, weights)
    lanes = statistics.estimate(controlled.deficit, controlled.share)
    share = statistics.estimate(controlled.share, run.time)
    sound = (lanes.error >= 0) & (lanes.error < _CONTROL_FAILED * plain_lanes.error)
    sound &= (share.mean > 0) & ~seldom_entered(run)
    lanes = Estimate(*np.where(sound, lanes, plain_lanes))
    share = Estimate(*np.where(sound & roads.of(run.plan.model).informed, share, plain_share))
    measurable = 0 < slowdown.error < np.inf
    return Velocities(
        slowdown, lanes, share, float(plain_slowdown.error / slowdown.error) if measurable else 1.0
    )


def _plain_lane_slowdown(run: Run) -> Estimate:
    """On the paper's road a lane is slow mainly while it happens to be full.

    Its mean count is known to be N/L, so that part of the noise can be regressed out, unless the
    lanes have not had time to level.
    """
    plan, model, road = run.plan, run.plan.model, roads.of(run.plan.model)
    level = not plan.start.arrays or plan.start.settled
    level = level or plan.schedule.burn_in >= continuation.MIXED * timing.memory(model)
    if not (road.plain and road.mixes and level) or seldom_entered(run).any():
        return statistics.estimate(run.deficit, run.vehicle_time)

    expected = run.time * (model.vehicles / model.lanes)
    excess = run.vehicle_time - expected[..., None]
    batches = (plan.replicas, statistics.batches_per_replica(plan.replicas), -1, model.lanes)
    fullness, slowness = excess.reshape(batches).sum(2), run.deficit.reshape(batches).sum(2)
    # One slope for all lanes keeps the road's slow-down the mean of theirs.
    spread = (fullness**2).sum()
    slope = (fullness * slowness).sum() / spread if spread > 1e-18 * (expected**2).sum() else 0.0
    return statistics.estimate(run.deficit - slope * excess, expected)


def one_visit(run: Run) -> float:
    """What one vehicle's stay adds to a lane's mean share, at most; 0 if nobody moves."""
    model = run.plan.model
    return min(timing.memory(model) / run.time.sum(), 1) / model.vehicles


def seldom_entered(run: Run) -> np.ndarray:
    """For each lane, whether it held vehicles for less time than a few visits take."""
    share = _plain(run).share.sum((0, 1)) / run.time.sum()
    return share < _FEWEST_VISITS * one_visit(run)
