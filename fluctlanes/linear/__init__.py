"""The linear-noise theory of any road, which every solver leans on."""

from . import comb, control, lane_basis, lyapunov, means, response
from .cautions import cautions
from .correlations import pair_correlation, resolved_pairs, self_phase, time_correlation
from .covariances import covariance, lane_covariance, spectrum, speed_scatter
from .kernel import (
    coefficients,
    comb_slowing,
    contact,
    damping,
    equispaced_velocity,
    fastest_damping,
    peak,
    self_speed,
)
from .lane_basis import slowdown_weights
from .response import uniform_slowdown
from .scales import (
    crowded_damping,
    fastest_mixing,
    longest_wave_time,
    mixing_rates,
    mixing_time,
    sliding_rate,
    speed_switching,
    stiffness,
    typical_damping,
)
from .stability import has_theory, require_size, require_stable
from .system import drift, fluxes, mean_speed, noise, waves

__all__ = [
    "cautions",
    "coefficients",
    "comb",
    "comb_slowing",
    "contact",
    "control",
    "covariance",
    "crowded_damping",
    "damping",
    "drift",
    "equispaced_velocity",
    "fastest_damping",
    "fastest_mixing",
    "fluxes",
    "has_theory",
    "lane_basis",
    "lane_covariance",
    "longest_wave_time",
    "lyapunov",
    "mean_speed",
    "means",
    "mixing_rates",
    "mixing_time",
    "noise",
    "pair_correlation",
    "peak",
    "require_size",
    "require_stable",
    "resolved_pairs",
    "response",
    "self_phase",
    "self_speed",
    "sliding_rate",
    "slowdown_weights",
    "spectrum",
    "speed_scatter",
    "speed_switching",
    "stiffness",
    "time_correlation",
    "typical_damping",
    "uniform_slowdown",
    "waves",
]
