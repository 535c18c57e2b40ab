"""The densities at every multiple of `save_every`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...model import road as roads
from ...results import Variables
from ..equations import Equations
from ..plan import Plan
from . import base
from .base import Samples, SpectrumSums


class Frames(base.Observer):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        schedule, states = plan.schedule, roads.of(plan.model).states
        self._steps_apart = round((schedule.save_every or schedule.duration) / schedule.dt)
        shape = (plan.replicas, schedule.saves(), states, plan.equations.modes + 1)
        self._d = np.zeros(shape, complex)
        self._saved = np.zeros(plan.replicas, int)

    def steps(self, first: int, last: int) -> np.ndarray:
        return base.multiples(self._steps_apart, first, last)

    def observe(self, samples: Samples) -> None:
        frame, steps_past = np.divmod(samples.steps, self._steps_apart)
        is_frame = (steps_past == 0) & (frame < self._d.shape[1])
        self._d[samples.replicas, frame[is_frame]] = samples.snapshots.d[:, is_frame]
        self._saved[samples.replicas] += is_frame.sum()

    def _times(self) -> np.ndarray:
        """As far as every replica has come."""
        return self.plan.schedule.times(self._saved.min())

    def on_road(self) -> np.ndarray:
        """d as (replica, time, state, k)."""
        times = self.plan.schedule.burn_in + self._times()
        return self.plan.equations.on_road(self._d[:, : times.size], times)

    def estimates(self, spectrum: SpectrumSums) -> Variables:
        equations, d = self.plan.equations, self.on_road()
        of_lanes = roads.of(equations.model).weights.T @ _coefficients(equations, d)
        dims = ("replica", "time", "lane", "k")
        return densities(equations, d, "", ("replica", "time")) | {
            "mode_real": (dims, of_lanes.real.copy()),
            "mode_imag": (dims, of_lanes.imag.copy()),
        }

    def coordinates(self) -> dict[str, Any]:
        return {"time": self._times()}


def _coefficients(equations: Equations, d: np.ndarray) -> np.ndarray:
    """φ_k of each state, without a comb's teeth."""
    coefficients = d / (2 * np.pi)
    coefficients[..., 0] += roads.uniform_flow(equations.model).shares / (2 * np.pi)
    return coefficients


def densities(equations: Equations, d: np.ndarray, prefix: str, dims: tuple[str, ...]) -> Variables:
    """Each lane's density and, where that is not all, each state's; d is (*dims, state, k)."""
    road = roads.of(equations.model)
    density = np.fft.irfft(_coefficients(equations, d), equations.grid_size(), norm="forward")
    if road.states_are_lanes:
        return {f"{prefix}density": ((*dims, "lane", "x"), density)}
    return {
        f"{prefix}state_density": ((*dims, "state", "x"), density),
        f"{prefix}density": ((*dims, "lane", "x"), road.weights.T @ density),
    }
