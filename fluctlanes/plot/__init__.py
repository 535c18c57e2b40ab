"""Figures. Each takes a result Dataset, and optional axes (or a figure), which it returns."""

from .comparison import slowdowns, spectra, validation
from .curves import fundamental_diagram, lane_velocities, velocities
from .fields import correlations, space_time, traces
from .validity import validity_map

__all__ = [
    "correlations",
    "fundamental_diagram",
    "lane_velocities",
    "slowdowns",
    "space_time",
    "spectra",
    "traces",
    "validation",
    "validity_map",
    "velocities",
]
