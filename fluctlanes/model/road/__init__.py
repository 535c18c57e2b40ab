"""The road: the states that a vehicle can be in, and its moves between them.

A `Road` is what a user declares, and `builtin` is one such declaration. `of(model)` turns either
into arrays, and `uniform_flow(model)` finds their steady state. Solvers read only those two. A
state's index says nothing about it: whatever a solver needs to know, it asks the arrays.
"""

from .arrays import MAX_WILLINGNESS, RoadArrays, of, whole_numbers, willingness
from .declaration import Road
from .flow import UniformFlow, uniform_flow

__all__ = [
    "MAX_WILLINGNESS",
    "Road",
    "RoadArrays",
    "UniformFlow",
    "of",
    "uniform_flow",
    "whole_numbers",
    "willingness",
]
