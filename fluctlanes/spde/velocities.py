"""The mean velocities and shares: what the run resolved, and the theory's tail above its cutoff."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import linear, results
from ..ensemble import statistics
from ..linear import means as theory
from ..linear import response
from ..model import Model, is_declared
from ..model import road as roads
from . import averages
from .equations import Equations
from .plan import Plan

_EMPTY = 1e-12  # a share below this is rounding error
_CLEARLY_OCCUPIED = 3  # standard errors above zero; a ratio to a smaller share has no error bar


class Tail(NamedTuple):
    """What the resolved modes leave out of each mean."""

    means: np.ndarray
    notes: list[str]


def tail(equations: Equations) -> Tail:
    """The waves |k| > M, by the linear theory, and that a vehicle does not act on itself."""
    model, modes, road = equations.model, equations.modes, roads.of(equations.model)
    if not equations.noise:  # the mean field has no vehicles
        return Tail(np.zeros(2 * road.states), [])
    if equations.comb or not equations.noisy:
        return Tail(response.own_size(model), [])
    if not linear.has_theory(model):
        note = (
            "The linear theory has no stationary state here (theory.predict says why), so it "
            f"supplies no tail: the result counts only modes up to {modes}."
        )
        return Tail(response.own_size(model), [note])

    whole = theory.stationary(model)
    if road.plain:  # lane modes spare the matrices, and the shares do not shift
        of_lanes = linear.spectrum(model, modes) @ linear.slowdown_weights(model, modes)
        losses = whole.loss - of_lanes / model.lanes
        return Tail(np.concatenate([losses, np.zeros(road.states)]), list(whole.notes))
    resolved = response.resolved(model, linear.covariance(model, np.arange(modes + 1)))
    means = np.concatenate([whole.loss, whole.share]) - response.of(model).uniform - resolved
    return Tail(means, [*linear.cautions(model), *whole.notes])


def with_errors(
    plan: Plan, sums: np.ndarray, time: np.ndarray, notes: list[str]
) -> results.Variables:
    """From block sums of the means, with the tail."""
    variables = results.velocities(plan.model, *statistics.estimate(averages.slowdown(sums), time))
    for part, members in _parts(plan.model).items():
        losses, shares = averages.losses(sums) @ members, averages.shares(sums) @ members
        share, share_error = statistics.estimate(shares, time)
        if plan.control:
            share_error += averages.ROUNDING * np.abs(share)
        divisor = _nan_where_empty(plan.model, part, share, share_error, notes)
        # A ratio of two means scatters as loss − ratio × share does, over the share.
        slowdown = statistics.estimate(losses, time).mean / divisor
        error = statistics.estimate(losses - slowdown * shares, time).error / divisor
        variables |= results.velocities_of(part, plan.model, slowdown, share, error, share_error)
    return variables


def of_mean_field(model: Model, means: np.ndarray, notes: list[str]) -> results.Variables:
    """A smooth density slows itself, so its losses are from uniform lanes' speed, and not V*."""
    speed = 1 - model.beta / (2 * np.pi * model.lanes)
    variables = results.labelled("velocity", speed - averages.slowdown(means))
    for part, members in _parts(model).items():
        loss, share = averages.losses(means) @ members, averages.shares(means) @ members
        divisor = _nan_where_empty(model, part, share, np.zeros(share.size), notes)
        variables |= results.labelled(f"{part}_velocity", speed - loss / divisor)
        variables |= results.labelled(f"{part}_share", share)
    return variables | results.labelled("uniform_slowdown", linear.uniform_slowdown(model))


def _parts(model: Model) -> dict[str, np.ndarray]:
    """How much of a vehicle in each state counts in each "lane", and in each declared "state"."""
    road = roads.of(model)
    if is_declared(model):
        return {"lane": road.weights, "state": np.eye(road.states)}
    return {"lane": road.weights}


def _nan_where_empty(
    model: Model, part: str, share: np.ndarray, error: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The shares of each "lane" or "state", to divide by.

    Those that nobody can be in need no warning: every solver's result names them itself.
    """
    road = roads.of(model)
    least = np.maximum(_EMPTY, _CLEARLY_OCCUPIED * np.where(np.isinf(error), 0.0, error))
    is_empty = share < least
    if part == "lane":
        places = [
            str(lane) for lane in np.flatnonzero(is_empty & (road.occupied @ road.weights > 0))
        ]
    elif road.states_are_lanes:
        places = []
    else:
        places = [repr(road.names[a]) for a in np.flatnonzero(is_empty & road.occupied)]
    if places:
        notes.append(
            f"This run cannot tell the share of {part} {', '.join(places)} from zero, so the "
            "velocity there is undefined (NaN). If it should not be empty, run for longer."
        )
    return np.where(is_empty, np.nan, share)
