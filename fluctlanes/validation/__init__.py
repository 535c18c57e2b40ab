"""Solves one model at every level, and judges the linear-noise approximation."""

from .driver import METHODS, validate

__all__ = ["METHODS", "validate"]
