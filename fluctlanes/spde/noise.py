"""Normal deviates for each step, edge and grid point, from one stream a replica."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..ensemble import seeds
from . import loops

AHEAD = 32768  # deviates drawn for a replica at once: handing over a Generator holds the GIL


def normals(
    seed: int, replicas: range, edges: int, points: int, halvings: int = 0
) -> Iterator[tuple[np.ndarray, int]]:
    """Yields (buffer, index) for each step; buffer[index] is (edge, replica, point).

    With `halvings`, the steps are that many times halved, on the same Brownian path.
    """
    streams = [seeds.stream(seed, replica, 2, halvings) for replica in replicas]
    buffer = np.zeros((max(1, AHEAD // max(edges * points, 64)), edges, len(replicas), points))

    def fresh() -> Iterator[tuple[np.ndarray, int]]:
        while True:
            for b, stream in enumerate(streams):
                loops.fill_normal(stream, buffer, b)
            for index in range(len(buffer)):
                yield buffer, index

    if not halvings:
        yield from fresh()
    pair = np.zeros((2, *buffer.shape[1:]))
    whole = normals(seed, replicas, edges, points, halvings - 1)
    for (coarse, i), (bridge, j) in zip(whole, fresh(), strict=True):
        np.add(coarse[i], bridge[j], out=pair[0])
        np.subtract(coarse[i], bridge[j], out=pair[1])
        pair *= math.sqrt(0.5)
        yield pair, 0
        yield pair, 1
