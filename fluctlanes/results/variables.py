"""Every variable that a result can hold: its dimensions, its physical unit and its meaning.

A quantity has one name in every solver. Whatever is sampled has a twin, NAME_stderr, with the same
dimensions and unit. A row here is all that a new variable needs in order to be labelled, converted
to physical units, compared by `validate`, swept and saved.
"""

from __future__ import annotations

from typing import NamedTuple

from ..model.names import PARAMETER_UNITS


class Variable(NamedTuple):
    dims: tuple[str, ...]  # of one run; `validate`, `sweep` and `moments.evolve` put more in front
    unit: str  # after `Units.convert`, which lists those that it knows; "1" for a pure number
    meaning: str


def _row(dims: str, unit: str, meaning: str) -> Variable:
    return Variable(tuple(dims.split()), unit, meaning)


# fmt: off
#: Averages that a solver measures or predicts. `validate` gives each along `method`.
MEASURED = {
    "velocity": _row("", "km/h", "mean velocity, V"),
    "slowdown": _row("", "km/h", "slow-down, V* - V"),
    "fluctuation_slowdown": _row("", "km/h", "part of the slow-down that fluctuations cause"),
    "lane_velocity": _row("lane", "km/h", "mean velocity of each lane"),
    "lane_slowdown": _row("lane", "km/h", "slow-down of each lane"),
    "lane_share": _row("lane", "1", "mean share of the vehicles in each lane"),
    "state_velocity": _row("state", "km/h", "mean velocity of the vehicles in each state"),
    "state_share": _row("state", "1", "mean share of the vehicles in each state"),
    "spectrum": _row("lane k", "1", "mean squared Fourier amplitude of the density fluctuation"),
    "clipped_share": _row("", "1",
        "share of grid points where the noise's variance was clipped at zero"),
    "step_error": _row("", "km/h", "estimated bias of the slow-down from the time step"),
    "slowdown_tail": _row("", "km/h",
        "part of the slow-down that theory supplies above the cutoff"),
    "lane_covariance": _row("lane other_lane k", "1",
        "covariance of one Fourier mode between two lanes, real part"),
    "lane_covariance_imag": _row("lane other_lane k", "1",
        "covariance of one Fourier mode between two lanes, imaginary part"),
    "time_correlation_real": _row("lane k lag", "1",
        "covariance of a Fourier mode with itself a lag ago, real part"),
    "time_correlation_imag": _row("lane k lag", "1",
        "covariance of a Fourier mode with itself a lag ago, imaginary part"),
    "pair_correlation": _row("lane other_lane distance", "1",
        "relative density of other_lane at a distance ahead of a vehicle in lane"),
    "headway_density": _row("lane distance", "1/m",
        "probability density of the gap to the next vehicle in the lane"),
    "speed_density": _row("lane speed", "h/km", "probability density of a vehicle's speed"),
    "mode_covariance_real": _row("lane k shift", "1",
        "real part of the covariance of mode k with its partner"),
    "mode_covariance_imag": _row("lane k shift", "1",
        "imaginary part of the covariance of mode k with its partner"),
    "mode_correlation": _row("lane k shift", "1",
        "modulus of the correlation coefficient of mode k with its partner"),
    "comb_order": _row("lane", "1",
        "how evenly spaced the vehicles of a lane are: 1 for a perfect comb"),
}

#: What follows from the model alone, or belongs to one solver.
SPECIAL = {
    "equispaced_velocity": _row("", "km/h", "velocity of equally filled, equispaced lanes, V*"),
    "uniform_slowdown": _row("", "km/h", "part of the slow-down that uniform flow has too"),
    "slowdown_slow_limit": _row("", "km/h", "exact slow-down as the rate tends to 0 from above"),
    "slowdown_fast_limit": _row("", "km/h", "exact slow-down as the rate tends to infinity"),
    "refined_slowdown": _row("", "km/h", "slow-down by interpolation between the exact limits"),
    "refined_lane_slowdown": _row("lane", "km/h", "refined slow-down of each lane"),
    "growth_rate": _row("lane_mode k", "1/s", "growth rate of a small wave on uniform flow"),
    "wave_speed": _row("k", "km/h", "speed of a small wave on uniform flow"),
    "vehicle_wave_speed": _row("k", "km/h",
        "speed of a small wave of vehicles, which do not slow themselves"),
    "cutoff_error": _row("", "km/h", "slow-down at this cutoff minus that at half of it"),
    "dynamic_spectrum": _row("lane k omega", "s",
        "spectrum of a Fourier mode over angular frequency"),
    "resolution": _row("", "rad/s", "width in omega that the window gives to a sharp line"),
}

#: What `validate` finds by comparing the methods.
COMPARED = {
    "lna_error": _row("", "1", "relative error of the predicted slow-down, theory / particles - 1"),
    "refined_error": _row("", "1",
        "relative error of the refined slow-down, refined / particles - 1"),
    "verdict": _row("", "1", "whether the 95% interval of lna_error is within the tolerance"),
    "linearisation_error": _row("", "1", "slow-down of (linear SDE - nonlinear SDE) / particles"),
    "discreteness_error": _row("", "1", "slow-down of (nonlinear SDE - particles) / particles"),
    "spectrum_error": _row("k", "1",
        "relative error of the predicted spectrum, theory / particles - 1"),
    "spectrum_within_k": _row("", "1",
        "highest k up to which spectrum_error is within the tolerance"),
    "spectrum_misfit": _row("method", "1",
        "root-mean-square relative distance from the particles' spectrum"),
    "compared_lag": _row("k", "s", "lag at which each wave's decay and speed are read"),
    "decay_rate": _row("method lane k", "1/s", "mean rate at which a wave's correlation decays"),
    "decay_rate_error": _row("k", "1",
        "relative error of the predicted decay rate, theory / particles - 1"),
    "wave_speed_error": _row("k", "km/h", "predicted speed of a wave minus the particles'"),
    "pair_correlation_error": _row("lane other_lane distance", "1",
        "predicted pair correlation minus the particles'"),
}

#: The frames of `save_every`.
FRAMES = {
    "position": _row("replica time vehicle", "m", "position of each vehicle on the ring"),
    "vehicle_lane": _row("replica time vehicle", "1", "lane of each vehicle"),
    "vehicle_state": _row("replica time vehicle", "1",
        "state of each vehicle"),
    "density": _row("replica time lane x", "1/km",
        "lane density; its integrals over all lanes add up to 1"),
    "state_density": _row("replica time state x", "1/km",
        "density of each state"),
    "mode_real": _row("replica time lane k", "1/km",
        "real part of the Fourier coefficient of the lane density"),
    "mode_imag": _row("replica time lane k", "1/km",
        "imaginary part of the Fourier coefficient of the lane density"),
}

#: Where a run ended, and where it began if that was given.
ENDS = {
    "final_position": _row("replica vehicle", "m", "position of each vehicle at the end"),
    "final_lane": _row("replica vehicle", "1", "lane of each vehicle at the end"),
    "final_state": _row("replica vehicle", "1", "state of each vehicle at the end"),
    "final_density": _row("replica lane x", "1/km", "lane density at the end"),
    "final_state_density": _row("replica state x", "1/km", "density of each state at the end"),
    "initial_position": _row("start vehicle", "m", "position of each vehicle at the start"),
    "initial_lane": _row("start vehicle", "1", "state of each vehicle at the start"),
    "initial_density": _row("start lane point", "1/km", "density at the start"),
}
# fmt: on

VARIABLES = MEASURED | SPECIAL | COMPARED | FRAMES | ENDS

#: What depends on the model alone, and so is given once for all methods and times.
OF_THE_MODEL = (
    "equispaced_velocity",
    "uniform_slowdown",
    "slowdown_slow_limit",
    "slowdown_fast_limit",
)

#: What a sweep records of each point.
POINT_RECORDS = (
    "point_status",
    "point_reason",
    "point_options",
    "point_warnings",
    "point_warning_details",
    "point_seed",
    "point_runs",
)

#: The dimensions that one run can have.
DIMENSIONS = tuple(dict.fromkeys(dim for row in VARIABLES.values() for dim in row.dims))

#: The levels of description. Those that `validate` runs label its dimension `method`.
LEVELS = (
    "theory",
    "moments",
    "correlated_moments",
    "linear_sde",
    "nonlinear_sde",
    "mean_field",
    "particles",
)

#: The dimensions whose labels only count from 0.
COUNTED = ("lane", "other_lane", "lane_mode", "replica", "vehicle", "state")

#: The other coordinates of a run, and the dimension that each belongs to.
EDGES_AND_ALIASES = {
    **dict.fromkeys(("distance_low", "distance_high"), "distance"),
    **dict.fromkeys(("speed_low", "speed_high"), "speed"),
    "partner": "shift",
    "level": "method",
    "state_name": "state",
}

#: The solvers' options that are one number, and so can be swept.
NUMERICAL_OPTIONS = (
    "dt",
    "duration",
    "burn_in",
    "save_every",
    "modes",
    "cutoff",
    "replicas",
    "precision",
    "tolerance",
)

#: Each complex quantity, and the variables that hold its real and imaginary parts.
COMPLEX = {
    "lane_covariance": ("lane_covariance", "lane_covariance_imag"),
    "time_correlation": ("time_correlation_real", "time_correlation_imag"),
    "mode_covariance": ("mode_covariance_real", "mode_covariance_imag"),
}

#: The units of parameters and options. Those that are not listed are pure numbers.
SETTING_UNITS = {
    **PARAMETER_UNITS,
    **dict.fromkeys(("dt", "duration", "burn_in", "save_every", "times", "lags"), "s"),
    "distances": "m",
    "speeds": "km/h",
}
_COORDINATE_UNITS = {
    "time": "s",
    "lag": "s",
    "x": "m",
    "distance": "m",
    "speed": "km/h",
    "omega": "rad/s",
}


def unit_of(name: str) -> str:
    """The physical unit of a variable, coordinate, parameter or option."""
    quantity = name.removesuffix("_stderr")
    if quantity in VARIABLES:
        return VARIABLES[quantity].unit
    if name in SETTING_UNITS:
        return SETTING_UNITS[name]
    return _COORDINATE_UNITS.get(EDGES_AND_ALIASES.get(name, name), "1")
