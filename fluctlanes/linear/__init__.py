"""The linear-noise theory of any road, which every solver leans on."""

from . import comb, control, lane_basis, lyapunov, means
from .cautions import cautions
from .correlations import pair_correlation, resolved_pairs, self_phase, time_correlation
from .covariances import covariance, lane_covariance, spectrum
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
from .means import uniform_slowdown
from .scales import (
    crowded_damping,
    fastest_mixing,
    longest_wave_time,
    mixing_rates,
    mixing_time,
    sliding_rate,
    stiffness,
    typical_damping,
)
from .system import (
    drift,
    fluxes,
    has_theory,
    mean_speed,
    noise,
    require_size,
    require_stable,
    waves,
)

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
    "self_phase",
    "self_speed",
    "sliding_rate",
    "slowdown_weights",
    "spectrum",
    "stiffness",
    "time_correlation",
    "typical_damping",
    "uniform_slowdown",
    "waves",
]
