"""SymPy tools for the theory: kernels, roads, jump processes, moments and sums over modes."""

from . import symbols
from .covariances import covariance_equations
from .jumps import Mean, drift_and_noise, moment_equations
from .kernels import fourier_coefficient
from .roads import linear_system
from .slowdown import lane_slowdown, slowdown_latex
from .sums import mode_sum
from .values import evaluate

__all__ = [
    "Mean",
    "covariance_equations",
    "drift_and_noise",
    "evaluate",
    "fourier_coefficient",
    "lane_slowdown",
    "linear_system",
    "mode_sum",
    "moment_equations",
    "slowdown_latex",
    "symbols",
]
