"""What is measured on snapshots of the modes. An observer never changes the path of a run."""

from __future__ import annotations

from ..plan import Plan
from .base import Observer, Samples
from .cross_modes import CrossModes
from .extremes import Extremes
from .frames import Frames
from .moments import Moments
from .time_correlation import TimeCorrelation

__all__ = ["Extremes", "Frames", "Moments", "Observer", "Samples", "chosen"]


def chosen(plan: Plan) -> list[Observer]:
    """Those that the run needs, apart from the `Moments` that every run has."""
    equations = plan.equations
    observers: list[Observer] = []
    if equations.comb:
        observers.append(CrossModes(plan))
    if plan.request.lags is not None:
        observers.append(TimeCorrelation(plan, plan.request.lags))
    if plan.schedule.save_every:
        observers.append(Frames(plan))
    follows_a_given_wave = plan.start.density is not None and not plan.stationary
    if not equations.linear and (follows_a_given_wave or not equations.noise):
        observers.append(Extremes(plan))
    return observers
