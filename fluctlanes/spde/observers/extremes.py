"""How large and how steep the waves become, to judge whether a run resolved them."""

from __future__ import annotations

import numpy as np

from ...model import road as roads
from ..equations import Equations
from ..plan import Plan
from . import base
from .base import Samples

#: The error that a resolved density may have, as a share of its range.
ACCURACY = 0.01
#: Waves below this share of the mean density are linear, and so exact at any cutoff and step.
NEGLIGIBLE = 1e-5
_SAMPLES_APART = 8  # looking at each would be slow, and a front takes many more steps to form


class Extremes(base.Observer):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        states, size = roads.of(plan.model).states, plan.equations.modes + 1
        # For each replica, over its whole run
        self.largest = np.zeros((plan.replicas, states, size), complex)  # d
        self.ripple = np.zeros(plan.replicas)
        self.range = np.zeros(plan.replicas)

    def observe(self, samples: Samples) -> None:
        plan, steps, own = self.plan, samples.steps, samples.replicas
        is_chosen = (steps % (_SAMPLES_APART * plan.stride) == 0) | (steps == plan.last_step)
        d = np.concatenate([self.largest[own, None], samples.snapshots.d[:, is_chosen]], 1)
        sizes = np.abs(d)
        self.largest[own] = d[np.arange(len(d)), sizes.sum((2, 3)).argmax(1)]
        self.ripple[own] = np.maximum(self.ripple[own], ripple(sizes, plan.equations.modes).max(1))
        self.range[own] = np.maximum(self.range[own], least_range(sizes).max(1))

    def cutoff_error(self) -> float:
        return cutoff_error(self.plan.equations, self.ripple, self.range)

    def resolution_notes(self) -> list[str]:
        error = self.cutoff_error()
        if error <= ACCURACY:
            return []
        return [
            f"modes = {self.plan.equations.modes} does not resolve the flow: beside its steepest "
            f"front, the density may be off by {min(error, 1):.0%} of its range or more. Raise "
            "modes, or smooth the fronts with a gentler start or a longer look-ahead (alpha)."
        ]


def ripple(sizes: np.ndarray, modes: int) -> np.ndarray:
    """From |d| as (..., state, k): the amplitudes added up, from k = 3M/4 on.

    That is about the ripple that the cutoff M leaves beside a step, and above the error of any
    smoother density.
    """
    return 2 * sizes[..., 3 * modes // 4 + 1 :].sum(-1).max(-1)


def least_range(sizes: np.ndarray) -> np.ndarray:
    """From the same: twice the density's standard deviation, which its range is never below."""
    return 2 * np.sqrt(2 * (sizes[..., 1:] ** 2).sum(-1).max(-1))


def cutoff_error(equations: Equations, ripple: np.ndarray, density_range: np.ndarray) -> float:
    """The cutoff's likely error in a density, as a share of its range; the worst replica's."""
    floor = NEGLIGIBLE / equations.model.lanes
    if equations.noisy:
        # Vehicles placed at random give each of those M/4 + 1 modes at most 1/√N. Noise seldom
        # gives four times as much.
        floor = 4 * 2 * (equations.modes / 4 + 1) / np.sqrt(equations.model.vehicles)
    errors = np.where(ripple > floor, ripple, 0.0) / np.maximum(density_range, floor)
    return float(errors.max())
