"""Two cores against one."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from . import particles, spde
from .measure import Row, best, figures


def rows() -> Iterator[Row]:
    simulators = {
        "Particles": partial(particles.run, particles.MODEL, 1000, replicas=8, modes=None),
        "SDE": partial(spde.run, spde.MODEL, spde.DT, 8000),
    }
    for name, simulate in simulators.items():
        times = best({workers: partial(simulate, workers=workers) for workers in (1, 2)}, 15)
        gain = times[1] / times[2]
        yield Row(f"{name}: two cores", "one", f"{figures(gain)}× faster")
