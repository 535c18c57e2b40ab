"""The slow-downs and shares of the road, its lanes and its states, with their errors.

For each block of time and each state, the engine gives two *plain* integrals:

    loss = ∫ Σ (V* − v) dt / N,        share = ∫ (its number of vehicles) dt / N.

The road's slow-down is the sum of all losses over the time. A state's own is its loss over its
share, and a lane's is the same ratio for its states together.

The control observer estimates the same integrals from snapshots, with 𝓛G added. Its excess over the
plain ones is a control variate: a term of mean zero. So the estimate of each loss is

    plain loss + θ (observer's loss − plain loss) + φ (observer's share − plain share),

where the shares are those of the state's lane. θ is fitted for the least variance of the road's
total, and then φ for that of each state. At θ = 1 the engine's own loss cancels. Unless the road is
informed, the mean shares are known exactly, and stand in for the observer's. Integrals are
(replica, block, state), and `statistics.estimate` turns them into a mean and an error bar.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..ensemble import continuation, control_fit, statistics, timing
from ..ensemble.statistics import Estimate
from ..model import road as roads
from .run import Run

# A state or lane that was entered fewer times than this is measured too seldom for its scatter to
# be trusted.
_FEWEST_VISITS = 10
# A lane's controlled estimate is the usual one, so that the lanes add up to the road. But the
# theory's G says little of a lane that is nearly always empty, and may then make it this much
# worse.
_CONTROL_FAILED = 2


class Integrals(NamedTuple):
    loss: np.ndarray
    share: np.ndarray


class ControlFit(NamedTuple):
    """How much of each control to add, in each block. No choice changes the expected means."""

    #: θ, as (replica, block, 1). It is 1 where the theory is good, and more on informed roads,
    #: where a vehicle's nearest neighbour sways its moves more than the theory knows.
    of_loss: np.ndarray
    #: φ, for each state too, since it loses more while its lane is fuller.
    of_share: np.ndarray


class PartMeans(NamedTuple):
    """Each lane's, or each state's."""

    slowdown: Estimate
    share: Estimate


def _plain(run: Run) -> Integrals:
    vehicles = run.plan.model.vehicles
    return Integrals(run.distance_lost / vehicles, run.vehicle_time / vehicles)


def _controls(run: Run) -> Integrals:
    assert run.control is not None
    model, road, plain = run.plan.model, roads.of(run.plan.model), _plain(run)
    samples, time = run.control.samples[..., None], run.time[..., None]
    share = run.control.share
    if not road.informed:  # the control would then give just the known shares
        share = samples * roads.uniform_flow(model).shares
    return Integrals(
        _as_integrals(run.control.loss, samples, time) - plain.loss,
        _as_integrals(share, samples, time) - plain.share,
    )


def _of_own_lanes(run: Run, share: np.ndarray) -> np.ndarray:
    """For each state, the share of its lane, or the mean of those that it is astride.

    The state's own share would add noise to the road's total: 1.7 times, with many astride.
    """
    in_lanes = roads.of(run.plan.model).weights
    return share @ in_lanes @ in_lanes.T


def _as_integrals(sums: np.ndarray, samples: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Sums over each block's samples as integrals over its time, with the same mean and scatter.

    Not sums/samples × time: blocks hold unequal numbers of samples, and some hold none.
    """
    mean = sums.sum((0, 1)) / samples.sum()
    return mean * time + (sums - mean * samples) * (time.sum() / samples.sum())


def fit_controls(run: Run) -> ControlFit | None:
    """None if the run has no control variate, or one that has not sampled or only adds noise."""
    if run.control is None or np.count_nonzero(run.control.samples) < 2:
        return None
    plain, controls = _plain(run), _controls(run)
    of_loss = control_fit.weights(plain.loss.sum(-1), [controls.loss.sum(-1)], run.time)
    sharpened = plain.loss + of_loss * controls.loss
    fullness = _of_own_lanes(run, controls.share)
    of_share = control_fit.weights(sharpened, [fullness], run.time, first=0.0)
    fit = ControlFit(of_loss, of_share[..., 0])
    harms = control_fit.is_clearly_better(slowdown(run, None), than=slowdown(run, fit))
    return None if harms else fit


def slowdown(run: Run, fit: ControlFit | None) -> Estimate:
    return statistics.estimate(integrals(run, fit).loss.sum(-1), run.time)


def integrals(run: Run, fit: ControlFit | None) -> Integrals:
    """With the controls added, if there is a fit."""
    plain = _plain(run)
    if fit is None:
        return plain
    controls = _controls(run)
    fullness = _of_own_lanes(run, controls.share)
    # Shares that are known are exact, and want no fitted weight.
    for_shares = fit.of_loss if roads.of(run.plan.model).informed else 1.0
    return Integrals(
        plain.loss + fit.of_loss * controls.loss + fit.of_share * fullness,
        plain.share + for_shares * controls.share,
    )


def control_gain(run: Run, fit: ControlFit | None) -> float:
    """The factor by which the control cut the slow-down's error."""
    plain, controlled = slowdown(run, None).error, slowdown(run, fit).error
    return float(plain / controlled) if 0 < controlled < np.inf else 1.0


def of_parts(run: Run, fit: ControlFit | None, members: np.ndarray) -> PartMeans:
    """`members[state, part]` is how much of a vehicle in that state counts in that part."""
    plain = PartMeans(
        _plain_slowdowns(run, members), statistics.estimate(_plain(run).share @ members, run.time)
    )
    if fit is None:
        return plain
    loss, share = (each @ members for each in integrals(run, fit))
    sharp = PartMeans(statistics.estimate(loss, share), statistics.estimate(share, run.time))
    sound = (sharp.share.mean > 0) & ~seldom_entered(run, members)
    sound &= sharp.slowdown.error < _CONTROL_FAILED * plain.slowdown.error
    # A blind road's shares are known, so the plain ones are given, as a check.
    share_is_sound = sound & roads.of(run.plan.model).informed
    return PartMeans(
        Estimate(*np.where(sound, sharp.slowdown, plain.slowdown)),
        Estimate(*np.where(share_is_sound, sharp.share, plain.share)),
    )


def _plain_slowdowns(run: Run, members: np.ndarray) -> Estimate:
    """On the paper's road a lane is slow mainly while it happens to be full.

    Its mean count is known to be N/L, so that part of the noise can be regressed out, unless the
    lanes have not had time to level.
    """
    plan, model, road = run.plan, run.plan.model, roads.of(run.plan.model)
    loss, vehicle_time = run.distance_lost @ members, run.vehicle_time @ members
    level = not plan.start.arrays or plan.start.settled
    level = level or plan.schedule.burn_in >= continuation.MIXED * timing.memory(model)
    if not (road.plain and road.mixes and level) or seldom_entered(run, members).any():
        return statistics.estimate(loss, vehicle_time)

    expected = run.time * (model.vehicles / model.lanes)
    excess = vehicle_time - expected[..., None]
    batches = (plan.replicas, statistics.batches_per_replica(plan.replicas), -1, model.lanes)
    fullness, slowness = excess.reshape(batches).sum(2), loss.reshape(batches).sum(2)
    # One slope for all lanes keeps the road's slow-down the mean of theirs.
    spread = (fullness**2).sum()
    slope = (fullness * slowness).sum() / spread if spread > 1e-18 * (expected**2).sum() else 0.0
    return statistics.estimate(loss - slope * excess, expected)


def one_visit(run: Run, members: np.ndarray) -> np.ndarray:
    """What one vehicle's stay adds to each part's mean share; 0 if nobody comes or goes."""
    model, road = run.plan.model, roads.of(run.plan.model)
    leaving = -np.diag(road.generator(roads.uniform_flow(model).g))
    stay = np.divide(1, leaving, out=np.zeros(road.states), where=road.occupied & (leaving > 0))
    stay = np.minimum(stay, min(timing.memory(model), run.time.sum()))
    return (stay[:, None] * members).max(0) / (run.time.sum() * model.vehicles)


def seldom_entered(run: Run, members: np.ndarray) -> np.ndarray:
    """For each part, whether it held vehicles for less time than a few visits take."""
    share = _plain(run).share.sum((0, 1)) @ members / run.time.sum()
    return share < _FEWEST_VISITS * one_visit(run, members)
