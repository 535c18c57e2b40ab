"""The cutoff of the nonlinear equations with noise, and what to say when they diverge.

Noise now and then takes a density below zero. Driving damps waves in proportion to the density, so
in such a dip they grow, until moves fill it. The more short waves there are, the deeper the dips,
and far above M = n/2 a run always diverges. On some roads it does so sooner.

The constants here were fitted to long runs, and are no theory.
`test_the_default_cutoff_is_stable` would show them too bold. A run that diverges all the same is
repeated at a lower cutoff, so a bad value only costs time.
"""

from __future__ import annotations

import numpy as np

from .. import checks, linear, results
from ..errors import UnstableError
from ..messages import Message
from ..model import Model
from ..model import road as roads
from . import noise_levels
from .equations import Equations

# The risk of divergence is full once a fifth of the vehicles are astride. It is also full once one
# vehicle just ahead changes a move's z by a half, or lanes slide past each other at a speed of 2
# over what that vehicle takes off.
_FULL_RISK_ASTRIDE = 0.2
_FULL_RISK_CHANGE_OF_Z = 0.5
_FULL_RISK_SLIDING = 2.0
# At full risk, the cutoff is this share of n/2, if the kernel reaches over at most 2 vehicles.
# A longer kernel averages over the dips, and the cut shrinks in proportion.
_SHARE_AT_FULL_RISK = 0.5
_SHORT_REACH = 2.0
# It is a lower share if the kernel is at most half as long as a gap.
_SHARE_AT_VERY_SHORT_REACH = 0.4
_VERY_SHORT_REACH = 0.5
# In a state that meets another class, a dip of so many standard deviations must grow no faster than
# this many times the rate at which moves renew the state. On 170 roads, 45 of them motorways with
# lorries, that cut the divergences from 30 to 5, and the cutoff by a quarter on average.
# `test_a_motorway_with_lorries_keeps_its_default_cutoff` is a case near the edge.
_DIP_IN_DEVIATIONS = 4
_GROWTH_OVER_RENEWAL = 1.5
# Each time that a run diverges, the cutoff falls to this share. A half was enough wherever a whole
# was not, so two lowerings bracket that.
_LOWERED = 0.7

# A real density has |d_k| ≤ 1, and a dip that recovers stays far below this.
_DIVERGED = 20.0
_DIVERGED_IF_LINEAR = 1e50  # linear waves may grow, as long as their products do not overflow


def reach(model: Model) -> float:
    """The kernel's width, in gaps between the vehicles of a lane."""
    return model.m / linear.peak(model)


def risk_of_divergence(model: Model) -> float:
    """From 0 to 1: how much more readily a dip deepens than on the paper's road.

    There, lane changes fill a dip at once. They do so late if vehicles linger astride, at a rate
    that saturates if one vehicle ahead is enough to change a driver's mind, and in the wrong place
    if the lanes slide past one another. No move at all fills a dip in a whole class.
    """
    road, flow = roads.of(model), roads.uniform_flow(model)
    if not road.mixes:
        return 0.0
    if _meets_another_class(model).any():
        return 1.0
    one_vehicle = linear.contact(model) * linear.peak(model)  # the most that it slows another
    happens = (road.rates > 0) & road.occupied[road.source]
    sensing = np.abs(road.sensing[happens][:, road.occupied]).max()
    lingering = flow.shares[road.in_transit].sum() / _FULL_RISK_ASTRIDE
    saturating = sensing * one_vehicle / _FULL_RISK_CHANGE_OF_Z
    sliding = np.ptp(flow.speeds[road.occupied]) * one_vehicle / _FULL_RISK_SLIDING
    return min(1.0, float(lingering + saturating + sliding))


def _meets_another_class(model: Model) -> np.ndarray:
    """(state,): whether it shares a lane with another class that drives at another speed."""
    road, speeds = roads.of(model), roads.uniform_flow(model).speeds
    meet = (road.weights @ road.weights.T > 0) & np.outer(road.occupied, road.occupied)
    differ = (road.vehicle_class[:, None] != road.vehicle_class) & (speeds[:, None] != speeds)
    return (meet & differ).any(1)


def default(model: Model) -> int:
    """n/2, the shortest wave that a lane can carry; or less, where the equations would diverge."""
    modes = _for_its_risk(model)
    has_exposed_dips = roads.of(model).mixes and _meets_another_class(model).any()
    if modes > checks.MAX_MODES or not has_exposed_dips:  # too many are refused later
        return modes
    return _highest_whose_dips_close(Equations(model, modes))


def _for_its_risk(model: Model) -> int:
    cut = (1 - _SHARE_AT_FULL_RISK) * min(1, _SHORT_REACH / reach(model))
    if reach(model) <= _VERY_SHORT_REACH:
        cut = 1 - _SHARE_AT_VERY_SHORT_REACH
    return max(1, round(results.default_modes(model) * (1 - risk_of_divergence(model) * cut)))


def default_notes(equations: Equations) -> list[str]:
    """A warning, if a thin state has more than halved the default.

    On a motorway with lorries, 3 modes in place of 12 missed half of the nonlinear effect.
    """
    usual = _for_its_risk(equations.model)
    if 2 * equations.modes >= usual:
        return []
    return [
        Message(
            "The default cutoff is only {modes} modes here, since a state with few vehicles may "
            "make the SDE diverge. Shorter waves come from the linear theory, so nonlinear effects "
            "are understated. Try modes = {usual}, or as near to it as runs.",
            kind="low_cutoff",
            modes=equations.modes,
            usual=usual,
        )
    ]


def _highest_whose_dips_close(equations: Equations) -> int:
    """The highest cutoff, up to that of the equations, at which moves outpace the growth of a dip.

    A state at a speed of its own has waves of its own, which only its own density damps. So where
    that is −δ, they grow at the rate δ × size × k Im K_k. Lorries are often that thin.
    """
    model, road, k = equations.model, roads.of(equations.model), np.arange(equations.modes + 1)
    flow, levels = roads.uniform_flow(model), noise_levels.of(equations)
    power, leaving = levels.power(np.eye(road.states)), -np.diag(road.generator(flow.g))
    damping = np.maximum.accumulate(k * linear.coefficients(model, k).imag)  # for each cutoff
    closes = np.ones(k.size, bool)
    for a in np.flatnonzero(_meets_another_class(model)):
        depth = _DIP_IN_DEVIATIONS * levels.deviation(power[:, a]) - flow.shares[a]
        renewal = leaving[a] or 1 / linear.mixing_time(model)  # the others' moves stir it even so
        closes &= depth * road.size[a] * damping <= _GROWTH_OVER_RENEWAL * renewal
    return int(k[closes].max(initial=1))


def lowered(equations: Equations) -> Equations:
    return equations._replace(modes=max(1, int(_LOWERED * equations.modes)))


def check_divergence(equations: Equations, d: np.ndarray, times: np.ndarray, dt: float) -> None:
    """Raise if any replica has diverged. d is (replica, look, state, k), at these times."""
    limit = _DIVERGED_IF_LINEAR if equations.linear else _DIVERGED
    if np.abs(d[:, -1]).max() < limit:
        return
    is_sound = (np.abs(d) < limit).all((0, 2, 3))
    problem = Message(
        "The SDE diverged at t = {time:.4g|time}, counting the burn-in.",
        time=times[is_sound.argmin()],
    )
    raise UnstableError(problem, _remedy(equations, dt))


def _remedy(equations: Equations, dt: float) -> str:
    modes, safe = equations.modes, default(equations.model)
    if equations.linear:
        return "Some modes grow (see theory.dispersion): run for a shorter time, or lower dt."
    if not equations.noise:
        return Message(
            "Lower dt (now {dt:.3g|dt}), or raise modes (now {modes}) to resolve the flow.",
            dt=dt,
            modes=modes,
        )
    if modes > safe:
        limit = "has no meaning below the vehicle spacing"
        if not roads.of(equations.model).plain:
            limit = "cannot carry such short waves on this road"
        return f"It {limit}: lower modes from {modes} to {safe}."
    return Message(
        "Lower modes (now {modes}) or dt (now {dt:.3g|dt}), or use the particles: with few "
        "vehicles in the kernel's range, densities turn negative and then grow.",
        modes=modes,
        dt=dt,
    )
