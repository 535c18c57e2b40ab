"""The engine for the linear equations about uniform flow, which is exact at any step h:

    u' = e^{Λh} u + √Q(h) ξ,

where ξ are independent normal deviates for each mode. `linear_part` defines Λ and Q, and `pairs`
the mode rows that hold u.
"""

from __future__ import annotations

import numpy as np

from ...ensemble.jit import compiled
from . import linear_part, pairs
from .buffers import Buffers
from .deviates import Deviates, DeviatesPerStep
from .linear_part import LinearPart
from .pairs import ModeMatrix
from .snapshots import Looks, Snapshots


class Scheme:
    """`engine.Scheme` describes it."""

    def __init__(self, linear: LinearPart, dt: float) -> None:
        step = np.array([dt])
        (decay,), (covariance,) = linear.propagators(step, 1)[0], linear.covariance(step)
        root = linear.root(covariance, scale=covariance)
        driven = linear_part.driven_columns(root)
        self.linear = linear
        self.decay = pairs.matrix(decay)
        self.root = pairs.matrix(root, columns=driven)
        self.to_d = linear.to_states()
        self.deviates = DeviatesPerStep(0, 0, mode_rows=driven.size, modes=linear.modes)

    def start(self, d: np.ndarray, buffers: Buffers) -> Engine:
        return Engine(self, d, buffers)


class Engine:
    """`engine.Engine` describes it."""

    def __init__(self, scheme: Scheme, d: np.ndarray, buffers: Buffers) -> None:
        self._scheme, self._buffers = scheme, buffers
        self._u = pairs.joined(scheme.linear.basis.T @ d)

    def advance(self, deviates: Deviates, looks: Looks) -> Snapshots:
        scheme, linear = self._scheme, self._scheme.linear
        count, spare = len(self._u), pairs.zeros(linear.states, modes=linear.modes)
        seen = self._buffers.array("u", (count, looks.steps.size, *spare.shape))
        _advance(scheme.decay, scheme.root, self._u, deviates.of_modes, looks.steps, spare, seen)

        leading, size = (2 * count, looks.steps.size), linear.modes + 1
        d = self._buffers.array("d", (*leading, linear.states, size), complex)
        pairs.part(scheme.to_d, seen, spare, d)
        return Snapshots(
            d=d,
            nonlinear=np.zeros((*leading, 0, size), complex),
            variance=np.zeros((*leading, 0)),
            clipped=np.zeros(leading),
        )


@compiled
def _advance(
    decay: ModeMatrix,
    root: ModeMatrix,
    of_pairs: np.ndarray,
    deviates: np.ndarray,
    look_steps: np.ndarray,
    later: np.ndarray,
    seen: np.ndarray,
) -> None:
    for pair in range(len(of_pairs)):
        u, step = of_pairs[pair], 0
        for look in range(look_steps.size):
            while step < look_steps[look]:
                pairs.clear(later)
                pairs.add_product(decay, u, later)
                pairs.add_product(root, deviates[pair, step], later)
                pairs.copy(later, u)
                step += 1
            pairs.copy(u, seen[pair, look])
