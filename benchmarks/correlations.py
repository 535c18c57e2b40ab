"""What asking for every correlation at its automatic settings adds to a run."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import fluctlanes as fl

from .measure import Row, best, one_core

_SIZES = (100, 1000, 10_000)


def rows() -> Iterator[Row]:
    simulators: dict[str, Any] = {
        "Particles": (fl.particles.simulate, ("lags", "distances", "speeds"), 8, 1500),
        "Nonlinear SDE": (fl.spde.simulate, ("lags", "distances"), 4, 1500),
    }
    with one_core():
        for name, (simulate, asked, replicas, length) in simulators.items():
            ratios = []
            for size in _SIZES:
                # The rate grows with N, so that each ring is the default one, made longer.
                scale = size / 100
                run = partial(
                    simulate,
                    fl.Model(size, rate=scale),
                    duration=length / scale / min(scale, 30),
                    burn_in=3 / scale,
                    replicas=replicas,
                    seed=1,
                    workers=1,
                    progress=False,
                )
                times = best({"all": partial(run, **dict.fromkeys(asked, "auto")), "none": run}, 2)
                ratios.append(f"{times['all'] / times['none']:.2f}×")
            yield Row(
                f"{name} with automatic {', '.join(asked)}, at N = 10², 10³, 10⁴",
                "the same run without them",
                f"{', '.join(ratios)} the time",
            )
        yield _cross_modes()


def _cross_modes() -> Row:
    ratios = []
    for size in (20, 100, 400):
        run = partial(
            fl.particles.simulate,
            fl.Model(size),
            duration=4e4 / size,
            seed=1,
            workers=1,
            progress=False,
        )
        times = best({"with": partial(run, correlations=True), "without": run}, 2)
        ratios.append(f"{times['with'] / times['without']:.2f}×")
    return Row(
        "Particles with `correlations=True`, at N = 20, 100, 400",
        "the same run without it",
        f"{', '.join(ratios)} the time",
    )
