"""The particle simulator against the paper's method, and against itself."""

from __future__ import annotations

import json
import tracemalloc
from collections.abc import Iterator
from functools import partial
from typing import Any

import xarray as xr

import fluctlanes as fl

from . import pair_sum
from .measure import Row, best, duration, figures, one_core, seconds

MODEL = fl.Model(vehicles=600, lanes=3, beta=8, m=1)
_PAPER_STEP, _TIME, _SHORT = 1e-3, 1000, 400


def run(model: fl.Model, time: float, **options: Any) -> xr.Dataset:
    """Without a burn-in, so that every contender covers the same model time."""
    settings = {"replicas": 1, "modes": 0, "workers": 1, "progress": False, **options}
    return fl.particles.simulate(model, duration=time, burn_in=0, seed=1, **settings)


def _step(model: fl.Model) -> float:
    return json.loads(run(model, 1e-9).attrs["options"])["dt"]


def rows() -> Iterator[Row]:
    with one_core():
        yield from _against_the_paper()
        yield from _gaussian()
        yield from _sizes()
        yield _spectrum()


def _against_the_paper() -> Iterator[Row]:
    compiling = seconds(partial(pair_sum.compiled, MODEL, _PAPER_STEP, 1))
    for baseline in (pair_sum.compiled, pair_sum.with_numpy):  # it must solve the same model
        still = MODEL.replace(rate=1e-20)
        star = float(fl.theory.predict(still).equispaced_velocity)
        if abs(baseline(still, _PAPER_STEP, 2) - star) > 1e-9:
            raise AssertionError(f"{baseline.__name__} does not give V* on equispaced lanes")
    times = best(
        {
            "ours": partial(run, MODEL, _TIME, replicas=4),
            "compiled": partial(pair_sum.compiled, MODEL, _PAPER_STEP, _SHORT),
            "numpy": partial(pair_sum.with_numpy, MODEL, _PAPER_STEP, _SHORT),
        }
    )
    ours = times["ours"] / 4
    compiled, numpy = (times[name] * _TIME / _PAPER_STEP / _SHORT for name in ("compiled", "numpy"))
    yield Row(
        f"Particles: N = 600, three lanes, β = 8, λ = 1, T = 1000; {duration(ours)} a replica",
        f"the paper's method in Numba: {duration(compiled)} (and {duration(compiling)} to compile)",
        f"{figures(compiled / ours)}× faster",
        "3,000×",
        compiled / ours >= 3000,
    )
    yield Row("The same", f"in NumPy: {duration(numpy)}", f"{figures(numpy / ours)}× faster")


def _gaussian() -> Iterator[Row]:
    model = MODEL.replace(kernel="gaussian")
    dt, steps = _step(model), 50 * _SHORT
    jobs: dict[str, Any] = {"pairs": partial(pair_sum.compiled, model, dt, _SHORT)}
    for method in ("euler", "split"):
        jobs[method] = partial(run, model, steps * dt, dt=dt, method=method)
    times = best(jobs)
    pairs = times["pairs"] / _SHORT
    for method, label in (("split", "the default `split`"), ("euler", "`euler`")):
        ours = times[method] / steps
        yield Row(
            f"Particles: gaussian kernel, N = 600, {label}; {duration(ours)} a step",
            f"the compiled Euler pair sum at the same step: {duration(pairs)}",
            f"{figures(pairs / ours)}× faster",
            "20×",
            pairs / ours >= 20,
        )


def _sizes() -> Iterator[Row]:
    """The rate grows with N, so that a vehicle changes lane equally often in a step."""
    sizes, updates = (10**3, 10**4, 10**5, 10**6), 2e8
    jobs: dict[tuple[int, int], Any] = {}
    memory = []
    for size in sizes:
        model = MODEL.replace(vehicles=size, rate=size / MODEL.vehicles)
        time = _step(model) * updates / size
        # The difference between two lengths leaves out the setting up.
        jobs |= {(size, length): partial(run, model, length * time) for length in (1, 3)}
        tracemalloc.start()
        run(model, time / 10)
        memory.append(tracemalloc.get_traced_memory()[1] / size)
        tracemalloc.stop()
    times = best(jobs, rounds=3)
    costs = [(times[size, 3] - times[size, 1]) / (2 * updates) for size in sizes]
    yield Row(
        "Particles: a vehicle-step at N = 10³, 10⁴, 10⁵, 10⁶",
        "itself",
        f"{', '.join(map(duration, costs))}: within {figures(max(costs) / min(costs))}×",
        "2×",
        max(costs) <= 2 * min(costs),
    )
    yield Row(
        "Particles: peak memory at those N",
        "itself",
        f"{', '.join(map(figures, memory))} bytes a vehicle",
        "O(N)",
        memory[-1] <= 1.2 * memory[-2],
    )


def _spectrum() -> Row:
    models = {"N = 100": fl.Model(), "N = 600": MODEL}
    times = best(
        {
            (label, modes): partial(run, model, 2e6 / model.vehicles, modes=modes)
            for label, model in models.items()
            for modes in (None, 0)
        }
    )
    ratios = {label: times[label, None] / times[label, 0] for label in models}
    return Row(
        "Particles: measuring the spectrum at the default modes",
        "the same run without it",
        ", ".join(f"{figures(ratio)}× the time at {label}" for label, ratio in ratios.items()),
        "1.5×",
        max(ratios.values()) <= 1.5,
    )
