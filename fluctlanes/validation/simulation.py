"""One simulator's part in a validation: how to run it, and what is known of it beforehand."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import linear, particles, results, spde
from ..ensemble import bias, continuation, cost, seeds, timing
from ..ensemble.continuation import Start
from ..errors import UnstableError
from ..model import Model, road
from ..particles import step_size as particle_steps
from ..spde import defaults as sde_defaults
from ..spde import step_size as sde_steps
from . import linear_start

#: For each method: its replicas, and how many mixing times each measures at least. The nonlinear
#: SDE is by far the dearest. The linear one takes one step a mixing time, and has no control
#: variate. `test_coverage.py` tests runs of this length.
SHORTEST = {"particles": (8, 12), "nonlinear_sde": (8, 6), "linear_sde": (16, 32)}
#: A run lasts at least this many times its longest lag.
SPANS_PER_LAG = 4

# Mixing times of burn-in after a sample of the linear theory. Only the nonlinear corrections have
# to build up, and variances relax twice as fast as waves, so e⁻⁶ of those is left.
_BURN_IN_AFTER_THEORY = 3
# Damping times of burn-in, for the total density's short waves, which outlast many mixing times if
# lanes mix fast. Without them the slow-down came out 0.45% low, and with them under 0.06%, for m
# from 1 to 4.
_BURN_IN_FOR_SHORT_WAVES = 2
# Those waves also keep a longer step's bias after the step has shrunk: 0.07% at m = 4 and a rate of
# 20, which was one error bar. Their variance relaxes to e⁻² in this many damping times.
_BURN_IN_AT_A_NEW_STEP = 1
_EXACT_BURN_IN = 10  # slowest relaxation times, for the linear SDE, which takes them in a few steps
_LONGEST_EXACT_BURN_IN = 1e6  # mixing times, and so steps

_START_STREAM = 99  # any key that no run has


class Simulation(NamedTuple):
    method: str
    model: Model
    seed: int
    precision: float
    options: dict[str, Any]  # of every run
    measures: dict[str, Any]  # what to measure beside the slow-down

    @property
    def replicas(self) -> int:
        return SHORTEST[self.method][0]

    @property
    def start(self) -> Start | None:
        """The first run's, as far as its long waves go; None if they leave no bias."""
        if self.method == "linear_sde":
            return None
        from_theory = self.method == "nonlinear_sde" and linear.has_theory(self.model)
        return Start(continuation.LINEAR_THEORY if from_theory else "uniform")

    @property
    def longest_lag(self) -> float:
        return max(self.measures.get("lags", [0]))

    def first_step(self) -> float:
        """The simulator's default; but an SDE's slow-down may do with the longest that is stable.

        That is up to four times as long, and `precision` shortens it as far as the error bar needs.
        It judges only the slow-down, so time correlations keep the default.
        """
        if self.method == "particles":
            return particle_steps.default(self.model, "split", for_lags=self.longest_lag > 0)
        equations = self._equations()
        uniform = np.zeros((road.of(self.model).states, equations.modes + 1))
        if self.longest_lag:
            return sde_steps.default(equations, uniform)
        return sde_steps.stable(equations, sde_steps.explicit_rate(equations, uniform))

    def step_cost(self) -> float:
        """Nanoseconds for one step of one replica, roughly."""
        if self.method == "particles":
            return cost.particle_step(self.model)
        return cost.sde_step(self.model, self._equations().modes)

    def step_bias(self) -> bias.StepBias:
        if self.method == "particles":
            return bias.of_particles(self.model, "split", self.first_step())
        return sde_defaults.step_bias(self._equations())

    def shortest_duration(self, dt: float) -> float:
        """The least that gives sound error bars."""
        return timing.round_up(SHORTEST[self.method][1] * timing.memory(self.model, dt))

    def burn_in_at_new_step(self, dt: float) -> float:
        return timing.round_up(self._damping_times(_BURN_IN_AT_A_NEW_STEP, dt))

    def first_options(self) -> dict[str, Any]:
        """Where the first run starts, and how long it lasts."""
        dt = self.first_step()
        if not timing.memory(self.model):  # nothing is random, so there is nothing to size
            return self.measures
        options = self.for_duration(self.shortest_duration(dt))
        options["burn_in"] = timing.round_up(self._first_burn_in(dt))
        if self.method == "nonlinear_sde" and not self.longest_lag:
            options["dt"] = dt
        if self._starts_from_theory():
            rng = seeds.stream(self.seed, _START_STREAM)
            modes = self._equations().modes
            options["initial"] = linear_start.sample(self.model, modes, self.replicas, rng)
            options["settled_start"] = True
        return options

    def for_duration(self, duration: float) -> dict[str, Any]:
        """The measures of a run that may be too short for some lags, which also set its step."""
        lags = {min(lag, duration / SPANS_PER_LAG) for lag in self.measures.get("lags", ())}
        return {**self.measures, "duration": duration, **({"lags": sorted(lags)} if lags else {})}

    def run(self, number: int, **options: Any) -> xr.Dataset:
        """A rare deep dip in an SDE's density may need half the step, so that is tried."""
        simulate: Any = particles.simulate if self.method == "particles" else spde.simulate
        seed = seeds.derive(self.seed, number)
        options |= {**self.options, "replicas": self.replicas, "seed": seed}
        with results.quietly():
            try:
                return simulate(self.model, **options)
            except UnstableError:
                if "dt" not in options:
                    raise
                return simulate(self.model, **options | {"dt": options["dt"] / 2})

    def _equations(self) -> sde_defaults.Equations:
        modes, is_linear = self.options["modes"], self.method == "linear_sde"
        return sde_defaults.equations(self.model, modes, is_linear, "uniform", noise=True)

    def _starts_from_theory(self) -> bool:
        return self.start is not None and self.start.kind == continuation.LINEAR_THEORY

    def _first_burn_in(self, dt: float) -> float:
        """It leaves out the long waves, since how much they matter depends on the error bar."""
        model, memory = self.model, timing.memory(self.model, dt)
        if self.method == "linear_sde":
            slowest = max(memory, linear.longest_wave_time(model))
            return min(_EXACT_BURN_IN * slowest, _LONGEST_EXACT_BURN_IN * memory)
        mixing_times = _BURN_IN_AFTER_THEORY if self._starts_from_theory() else continuation.MIXED
        return max(mixing_times * memory, self._damping_times(_BURN_IN_FOR_SHORT_WAVES, dt))

    def _damping_times(self, count: float, dt: float) -> float:
        """So many of the short waves', but no longer than a simulator's own burn-in."""
        damping = linear.fastest_damping(self.model)
        usual = timing.default_burn_in(self.model, dt, smooth=True)
        return min(count / damping, usual) if damping else 0.0
