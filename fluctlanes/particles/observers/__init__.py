"""What is measured on snapshots of the vehicles. An observer knows no engine, and no engine it."""

from __future__ import annotations

from ..plan import Plan
from .base import Observer, Samples
from .control import Control
from .cross_modes import CrossModes
from .distances import Distances
from .spectra import Spectra
from .speeds import Speeds
from .time_correlation import TimeCorrelation

__all__ = ["Control", "Observer", "Samples", "chosen"]


def chosen(plan: Plan, control: Control | None) -> list[Observer]:
    """Those that the run needs, apart from the control variate, whose snapshots they share."""
    request = plan.request
    observers: list[Observer] = [Spectra(plan, control)]
    if request.lags is not None:
        observers.append(TimeCorrelation(plan, control, request.lags))
    if request.distances is not None:
        observers.append(Distances(plan, control, request.distances))
    if request.speeds is not None:
        observers.append(Speeds(plan, control, request.speeds))
    if plan.correlations:
        observers.append(CrossModes(plan, control))
    return observers
