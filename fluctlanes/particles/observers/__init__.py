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
    asked = zip(plan.request, (Delays, Spacings, Speeds), strict=True)
    kinds = [Spectra, *(kind for values, kind in asked if values is not None)]
    return [kind(plan, control) for kind in kinds]
