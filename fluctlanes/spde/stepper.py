"""Steps a batch of replicas: planned transforms, with the compiled loops between them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pyfftw

from .. import linear
from . import loops, scheme
from .scheme import Equations

#: A timed plan can differ from run to run, and its rounding with it.
PLANNING = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")


def _plan(source: np.ndarray, target: np.ndarray, direction: str) -> Callable[[], None]:
    """An unnormalised transform along the last axis, or nothing if there are no rows."""
    if not source.size:
        return lambda: None
    source, target = (array.reshape(-1, array.shape[-1]) for array in (source, target))
    return pyfftw.FFTW(source, target, direction=direction, flags=PLANNING, threads=1).execute


class Stepper:
    """Holds δφ for some replicas. A step allocates nothing.

    Call `prepare` with a step's normal deviates and then `finish`; `observe` belongs between the
    two, where the state at the step's start is known.
    """

    def __init__(self, equations: Equations, points: int, dt: float, start: np.ndarray) -> None:
        """`start` is δφ as (replica, lane, k)."""
        replicas, lanes, size = start.shape
        edges, rows = equations.edges(), scheme.layout(equations)
        self._table = scheme.table(equations, points, dt)
        self._vectors = linear.lane_basis.modes(equations.model)[1]
        self._work = np.zeros(size, complex)
        self._carry = np.zeros((lanes, replicas, size), complex)
        self.waves = pyfftw.zeros_aligned((rows.rows, replicas, points // 2 + 1), complex)
        self._grid = grid = pyfftw.zeros_aligned((rows.rows, replicas, points), float)
        self.modes = np.zeros(start.shape, complex)
        self.squares = np.zeros(start.shape)
        self.clipped = np.zeros(replicas)

        if equations.linear and not equations.comb:  # nothing to multiply
            self._table[[loops.PREDICT, loops.CORRECT]] = 0
            inward, outward = slice(0), slice(lanes, lanes + edges)
        else:
            inward, outward = slice(None), slice(lanes + edges)
        self.to_grid = _plan(self.waves[inward], grid[inward], "FFTW_BACKWARD")
        self.from_grid = _plan(grid[outward], self.waves[outward], "FFTW_FORWARD")

        mean = 1 / (2 * math.pi * lanes)
        self._pointwise: Callable[..., None]
        if equations.linear:
            self._pointwise = loops.linearised
            self._extra: tuple[object, ...] = (scheme.background(equations, points), rows.second)
        elif edges == 1 and not rows.second:
            self._pointwise, self._extra = loops.two_lanes, (mean, self.clipped)
        else:
            self._pointwise = loops.many_lanes
            work = np.zeros((lanes + 1, 1, points))
            self._extra = (
                mean,
                self.clipped,
                scheme.mixing(lanes),
                rows.second,
                rows.midpoints,
                work,
            )
        self.finish = partial(
            loops.advance,
            self._carry,
            self.waves,
            self._table,
            edges,
            rows.midpoints,
            rows.second,
            self._work,
        )
        self._start(start, rows, np.zeros((1, edges, replicas, points)))

    def _start(self, start: np.ndarray, rows: scheme.Layout, silence: np.ndarray) -> None:
        """Set `carry` and `waves` as if the previous step had predicted `start` exactly."""
        lanes, _, size = self._carry.shape
        table = self._table[:, :, None]
        state = np.einsum("ja,bjk->abk", self._vectors, start) / table[loops.UNSCALE]
        waves = self.waves[..., :size]

        def load(product: np.ndarray) -> None:
            self.waves[:] = 0
            waves[:lanes] = state
            middle = table[loops.HALF_DECAY] * state + table[loops.HALF_PREDICT] * product
            waves[lanes : lanes + rows.midpoints] = middle[: rows.midpoints]
            if rows.second:
                waves[rows.second :] = table[loops.SECOND] * state

        load(0 * state)
        self.prepare(silence, 0)
        product = waves[:lanes].copy()
        self._carry[:] = state - table[loops.CORRECT] * product
        load(product)
        self.clipped[:] = 0

    def prepare(self, normals: np.ndarray, step: int) -> None:
        """Evaluate the nonlinear term, and the noise from normals[step]."""
        self.to_grid()
        self._pointwise(self._grid, normals, step, *self._extra)
        self.from_grid()

    def observe(self) -> float:
        """Set `modes`, add to `squares`, and return the largest Σ|δφ|² of a replica."""
        return loops.observe(
            self._carry,
            self.waves,
            self._table,
            self._vectors,
            self._work,
            self.modes,
            self.squares,
        )
