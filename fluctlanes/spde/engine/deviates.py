"""Random deviates for each step, from streams that belong to one pair of replicas.

A step takes one deviate for each channel and point of the grid, and may take more for each mode.
All have mean 0 and variance 1. Those of the modes are normal.

Those of the grid are normal too, or else *three-point*: ±√3 with probability 1/6 each, and
otherwise 0. That has a normal deviate's first five moments, which is all that weak order 2 needs,
and takes only 16 random bits.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...ensemble import seeds
from ...ensemble.jit import compiled_with_generator, inlined
from . import pairs
from .buffers import Buffers

_OUTCOMES = 2**16
_EACH_TAIL = round(_OUTCOMES / 6)
_JUMP = math.sqrt(_OUTCOMES / (2 * _EACH_TAIL))  # √3, but for the rounding of the tails
_WORDS_AT_ONCE = 2**15  # NumPy allocates what it draws, and so few need no fresh pages of memory
_GRID_STREAM, _MODE_STREAM = 2, 3  # keys; the random start has 1


class DeviatesPerStep(NamedTuple):
    """What one step of one pair takes."""

    channels: int
    points: int
    mode_rows: int
    modes: int

    def size(self, normal: bool) -> int:
        """In bytes."""
        on_grid = self.channels * 2 * self.points * (8 if normal else 2)
        return on_grid + 8 * self.mode_rows * 2 * pairs.width(self.modes)


class Deviates(NamedTuple):
    """All are (pair, step, ...). One of the first two has no rows."""

    normal: np.ndarray  # a grid row for each channel
    bits: np.ndarray  # the same, as what `three_point` takes
    of_modes: np.ndarray  # mode rows


@inlined
def three_point(bits: int) -> float:
    """The deviate from 16 random bits."""
    up = _JUMP if bits < _EACH_TAIL else 0.0
    down = _JUMP if bits >= _OUTCOMES - _EACH_TAIL else 0.0
    return up - down


class DeviateSupply:
    """The deviates of some pairs of replicas. They do not depend on how many are drawn at once.

    With `halvings`, each step is that many times halved, on the same Brownian path. Deviates are
    drawn for the cutoff `modes`, so that a run at a lower one shares them too.
    """

    def __init__(self, seed: int, numbers: range, modes: int, normal: bool, halvings: int) -> None:
        self._count, self._modes, self._normal = len(numbers), modes, normal
        self._of_grid = _Streams(seed, numbers, _GRID_STREAM, halvings)
        self._of_modes = _Streams(seed, numbers, _MODE_STREAM, halvings)

    def draw(self, each: DeviatesPerStep, steps: int, buffers: Buffers) -> Deviates:
        leading, row = (self._count, steps), 2 * each.points
        normal_rows, bit_rows = (each.channels, 0) if self._normal else (0, each.channels)
        normal = buffers.array("normal", (*leading, normal_rows, row))
        self._of_grid.fill_normal(normal, row)
        bits = buffers.array("bits", (*leading, bit_rows, row), np.uint16)
        self._of_grid.fill_bits(bits)

        shape = (*leading, each.mode_rows, 2, pairs.width(self._modes))
        of_modes = buffers.array("of_modes", shape)
        self._of_modes.fill_normal(of_modes, 2 * self._modes + 1)
        if dropped := self._modes - each.modes:
            lower, size = pairs.zeros(*shape[:3], modes=each.modes), 2 * each.modes + 1
            lower[..., :size] = of_modes[..., dropped : dropped + size]
            of_modes = lower
        return Deviates(normal, bits, of_modes)


class _Streams:
    """One stream for each pair, and for each halving of the step."""

    def __init__(self, seed: int, numbers: range, key: int, halvings: int) -> None:
        # Seeding takes as long as many steps, so it waits until a stream is used.
        self._unseeded = (seeds.stream(seed, pair, key, halvings) for pair in numbers)
        self._seeded: list[np.random.Generator] = []
        self._coarser = _Streams(seed, numbers, key, halvings - 1) if halvings else None

    def _generators(self) -> list[np.random.Generator]:
        self._seeded += self._unseeded
        return self._seeded

    def fill_normal(self, out: np.ndarray, used: int) -> None:
        """Fill (pair, step, row, ...), where the steps are a multiple of 2 ** halvings.

        Along the last axis, what follows the first `used` is padding, and gets zeros.
        """
        if not out.size:
            return
        if self._coarser is None:
            self._fill_independent(out, used)
            return
        # A Brownian bridge: the halves are (whole ± difference)/√2, and add up to the whole step.
        whole, difference = np.empty((2, len(out), out.shape[1] // 2, *out.shape[2:]), out.dtype)
        self._coarser.fill_normal(whole, used)
        self._fill_independent(difference, used)
        np.add(whole, difference, out[:, ::2])
        np.subtract(whole, difference, out[:, 1::2])
        out *= math.sqrt(0.5)

    def _fill_independent(self, out: np.ndarray, used: int) -> None:
        for rng, of_pair in zip(self._generators(), out, strict=True):
            _fill_rows(rng, of_pair.reshape(-1, out.shape[-1]), used)

    def fill_bits(self, out: np.ndarray) -> None:
        """Fill (pair, step, ...) with random bits. A step must fill whole 64-bit words."""
        if not out.size:
            return
        for rng, of_pair in zip(self._generators(), out, strict=True):
            words = of_pair.reshape(-1).view(np.uint64)
            for first in range(0, words.size, _WORDS_AT_ONCE):
                piece = words[first : first + _WORDS_AT_ONCE]
                piece[:] = rng.bit_generator.random_raw(piece.size)


@compiled_with_generator
def _fill_rows(rng: np.random.Generator, out: np.ndarray, used: int) -> None:
    """Compiled, the generator is over twice as fast as from Python."""
    for row in range(len(out)):
        for i in range(used):
            out[row, i] = rng.standard_normal()
        for i in range(used, out.shape[1]):
            out[row, i] = 0.0
