"""SymPy tools for the theory: kernels, jump processes, moments and sums over modes."""

from . import symbols
from .jumps import Mean, drift_and_noise, moment_equations
from .kernels import fourier_coefficient
from .slowdown import evaluate, lane_slowdown, slowdown_latex
from .sums import mode_sum

__all__ = [
    "Mean",
    "drift_and_noise",
    "evaluate",
    "fourier_coefficient",
    "lane_slowdown",
    "mode_sum",
    "moment_equations",
    "slowdown_latex",
    "symbols",
]
