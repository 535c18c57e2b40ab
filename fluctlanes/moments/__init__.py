"""Itô equations for the second moments of the linearised fluctuations."""

from .driver import evolve, stationary

__all__ = ["evolve", "stationary"]
