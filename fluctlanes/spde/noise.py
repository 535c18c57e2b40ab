"""Random deviates for each step, from streams that belong to one pair of replicas."""

from __future__ import annotations

import math

import numpy as np

from ..ensemble import seeds
from ..ensemble.jit import compiled_with_generator, inlined

# ±√3 with probability 1/6 each, and otherwise 0, has a normal deviate's first five moments.
# That is all that weak order 2 needs, and it takes only 16 random bits.
_TAIL = round(2**16 / 6)
_JUMP = math.sqrt(2**15 / _TAIL)
_PIECE = 2**15  # words drawn at once, few enough to need no fresh pages of memory
GRID, MODES = 2, 3  # the streams' keys


@inlined
def expand(bits: np.ndarray, out: np.ndarray) -> None:
    """Three-point deviates from 16-bit integers."""
    for i in range(out.size):
        out[i] = (_JUMP if bits[i] < _TAIL else 0.0) - (_JUMP if bits[i] >= 2**16 - _TAIL else 0.0)


@compiled_with_generator
def fill_normal(rng: np.random.Generator, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = rng.standard_normal()


class Source:
    """The deviates of some pairs of replicas. They do not depend on how many are drawn at once.

    With `halvings`, the steps are that many times halved, on the same Brownian path.
    """

    def __init__(self, seed: int, pairs: range, key: int, halvings: int = 0) -> None:
        self._name = seed, pairs, key, halvings
        self._streams: list[np.random.Generator] = []
        self._coarse = Source(seed, pairs, key, halvings - 1) if halvings else None

    def _each(self, out: np.ndarray) -> list[tuple[np.random.Generator, np.ndarray]]:
        seed, pairs, key, halvings = self._name
        if not out.size:
            return []
        if not self._streams:  # seeding takes as long as many steps
            self._streams = [seeds.stream(seed, pair, key, halvings) for pair in pairs]
        return list(zip(self._streams, out.reshape(len(out), -1), strict=True))

    def normals(self, out: np.ndarray) -> None:
        """Fill (pair, step, ...), where the steps are a multiple of 2 ** halvings."""
        halved = (len(out), out.shape[1] // 2, *out.shape[2:])
        fresh = np.empty(halved) if self._coarse else out
        for stream, row in self._each(fresh):
            fill_normal(stream, row)
        if self._coarse:
            self._coarse.normals(whole := np.empty(halved))
            np.add(whole, fresh, out[:, ::2])
            np.subtract(whole, fresh, out[:, 1::2])
            out *= math.sqrt(0.5)

    def bits(self, out: np.ndarray) -> None:
        """Fill (pair, step, ...) with what `expand` takes. A step must fill whole 64-bit words."""
        for stream, row in self._each(out):
            words = row.view(np.uint64)
            for first in range(0, words.size, _PIECE):
                piece = words[first : first + _PIECE]
                piece[:] = stream.bit_generator.random_raw(piece.size)
