"""What a road is made of, and how the expressions in it become numbers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class State(NamedTuple):
    """Its numbers are floats, or the texts of expressions, until `Parts.evaluated`."""

    name: str
    lanes: tuple[int, ...]  # that it fills; the first is the one that it is in, or is leaving
    free_speed: Any
    size: Any  # the factor on its slowing of those behind
    share: Any  # of the vehicles that are in its class; None on all but one state of a class


class Move(NamedTuple):
    """It happens at `rate` × g(z), where z is `incentive` × the speed to be gained in `aim`."""

    source: int
    target: int
    aim: int
    rate: Any
    incentive: Any


#: From a number or an expression, its key, and the state or move that holds it, to its value.
Evaluator = Callable[[Any, str, str], Any]


class Parts(NamedTuple):
    states: tuple[State, ...]
    moves: tuple[Move, ...]

    @property
    def lanes(self) -> int:
        return 1 + max(max(state.lanes) for state in self.states)

    def evaluated(self, value_of: Evaluator) -> Parts:
        """The same with each number as `value_of` gives it: as a float, or in SymPy's symbols."""

        def with_values(part: Any, where: str, *keys: str) -> Any:
            given = {key: getattr(part, key) for key in keys if getattr(part, key) is not None}
            return part._replace(**{key: value_of(given[key], key, where) for key in given})

        return Parts(
            tuple(
                with_values(state, state_label(state.name), "free_speed", "size", "share")
                for state in self.states
            ),
            tuple(
                with_values(move, self.move_label(i), "rate", "incentive")
                for i, move in enumerate(self.moves)
            ),
        )

    def move_label(self, index: int) -> str:
        move = self.moves[index]
        source, target = self.states[move.source].name, self.states[move.target].name
        return f"move {index + 1} (from {source!r} to {target!r})"

    def reachable(self, moves: list[Move] | None = None) -> np.ndarray:
        """[a, b]: whether a vehicle in state a can come to be in b, by these moves or by all."""
        reached = np.eye(len(self.states), dtype=np.float32)
        for move in self.moves if moves is None else moves:
            reached[move.source, move.target] = 1
        for _ in range(len(self.states).bit_length()):  # each squaring doubles the path's length
            reached = np.minimum(reached @ reached, 1)
        return reached > 0

    def classes(self) -> np.ndarray:
        """Each state's class, numbered in the order in which they first appear."""
        first_of_its_class = self.reachable().argmax(1)
        return np.unique(first_of_its_class, return_inverse=True)[1]


def state_label(name: str) -> str:
    return f"state {name!r}"
