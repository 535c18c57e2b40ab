"""What is measured on snapshots of the vehicles. An observer knows no engine, and no engine it."""

from __future__ import annotations

from ..plan import Plan
from .base import Observer
from .control import Control
from .delays import Delays
from .distributions import Spacings, Speeds
from .spectra import Spectra

__all__ = ["Control", "Observer", "chosen"]


def chosen(plan: Plan, control: Control | None) -> list[Observer]:
    """Those that the run needs, apart from the control itself."""
    lags, distances, speeds = plan.request
    observers: list[Observer] = [Spectra(plan, control)]
    if lags is not None:
        observers.append(Delays(plan, control))
    if distances is not None:
        observers.append(Spacings(plan, control))
    if speeds is not None:
        observers.append(Speeds(plan, control))
    return observers
