"""Kernel shapes: their text, and the numbers that solvers need from it."""

from .expression import NAMED, kernel_text
from .shape import Shape, shape_of

__all__ = ["NAMED", "Shape", "kernel_text", "shape_of"]
