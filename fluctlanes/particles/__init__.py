"""Direct simulation of the vehicles: the model itself, with no approximation but the step."""

from .driver import simulate

__all__ = ["simulate"]
