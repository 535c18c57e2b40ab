"""A sweep has the same report."""

from .tables import report

__all__ = ["report"]
