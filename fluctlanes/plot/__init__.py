"""Figures. Each takes a result Dataset, and optional axes (or a figure), which it returns."""

from .animation import animate
from .comparison import slowdowns, spectra, validation
from .cross_modes import correlations
from .curves import fundamental_diagram, lane_velocities, velocities
from .distributions import headways, pair_correlation, speeds
from .fields import space_time, traces
from .overview import show
from .validity import validity_map
from .waves import dynamic_spectrum, lane_covariance, time_correlation

__all__ = [
    "animate",
    "correlations",
    "dynamic_spectrum",
    "fundamental_diagram",
    "headways",
    "lane_covariance",
    "lane_velocities",
    "pair_correlation",
    "show",
    "slowdowns",
    "space_time",
    "spectra",
    "speeds",
    "time_correlation",
    "traces",
    "validation",
    "validity_map",
    "velocities",
]
