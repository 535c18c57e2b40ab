"""Closed forms: the linear-noise prediction, the exact limits and the dispersion relation."""

from .driver import dispersion, predict

__all__ = ["dispersion", "predict"]
