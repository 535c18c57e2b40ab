"""Figures. Each function takes a result Dataset and optional axes, and returns the axes."""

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
