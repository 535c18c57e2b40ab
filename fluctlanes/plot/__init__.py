"""Figures. Each function takes a result Dataset and optional axes, and returns the axes."""

from .comparison import slowdowns, spectra, validation
from .fields import correlations, space_time

__all__ = ["correlations", "slowdowns", "space_time", "spectra", "validation"]
