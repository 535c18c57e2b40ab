"""The stochastic equations for the Fourier modes of the lane densities."""

from .driver import simulate

__all__ = ["simulate"]
