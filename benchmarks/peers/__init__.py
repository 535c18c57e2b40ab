"""The SDE solver against general-purpose ones, at equal accuracy."""

from .race import rows

__all__ = ["rows"]
