"""The particle simulator against the paper's method, and against itself."""

from __future__ import annotations

import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import fluctlanes as fl
from fluctlanes.particles import step_size

from . import pair_sum
from .measure import Row, best, duration, figures, one_core, settings

MODEL = fl.Model(vehicles=600, lanes=3, beta=8, m=1)
_SIZES = (10**3, 10**4, 10**5, 10**6)
_ROADS: tuple[dict[str, Any], ...] = (
    {"change_time": 0.05},
    {"incentive": 5},
    {"change_time": 0.1, "lane_bias": 0.1, "speed_step": 0.4, "incentive": 2},
)
_PAPER_STEP, _TIME, _SHORT = 1e-3, 1000, 400


def run(model: fl.Model, time: float, **options: Any) -> xr.Dataset:
    """Without a burn-in or a control, so that every contender does the same job."""
    usual = {"replicas": 1, "modes": 0, "workers": 1, "burn_in": 0, "control": False, **options}
    return fl.particles.simulate(model, duration=time, seed=1, progress=False, **usual)


def _step(model: fl.Model) -> float:
    return step_size.default(model, "split")


def rows() -> Iterator[Row]:
    with one_core():
        yield from _against_the_paper()
        yield from _gaussian()
        yield from _sizes()
        yield from _roads()
        yield _declared_road()
        yield _spectrum()


def _against_the_paper() -> Iterator[Row]:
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
        f"the paper's method in NumPy: {duration(numpy)}",
        f"{figures(numpy / ours)}× faster",
    )
    yield Row("The same", f"in Numba: {duration(compiled)}", f"{figures(compiled / ours)}× faster")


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
        )


def _scaled(size: int, change_time: float = 0.0, **rules: Any) -> fl.Model:
    """Times shrink as N grows, so that a vehicle changes lane equally often in a step."""
    scale = size / MODEL.vehicles
    return MODEL.replace(vehicles=size, rate=scale, change_time=change_time / scale, **rules)


def _step_costs(models: list[fl.Model], updates: float) -> list[float]:
    """Seconds for a vehicle-step. Two lengths of burn-in leave out the setting up and measuring."""
    jobs = {
        (model, length): partial(
            run, model, 1e-3 * dt, burn_in=length * dt * updates / model.vehicles
        )
        for model, dt in zip(models, map(_step, models), strict=True)
        for length in (1, 5)
    }
    times = best(jobs, rounds=2)
    return [(times[model, 5] - times[model, 1]) / (4 * updates) for model in models]


def _sizes() -> Iterator[Row]:
    models, memory = [_scaled(size) for size in _SIZES], []
    costs = _step_costs(models, 4e7)  # first, so that compiling is not counted as memory
    for model in models:
        tracemalloc.start()
        run(model, 10 * _step(model))
        memory.append(tracemalloc.get_traced_memory()[1] / model.vehicles)
        tracemalloc.stop()
    yield Row(
        "Particles: a vehicle-step at N = 10³, 10⁴, 10⁵, 10⁶",
        "itself",
        f"{', '.join(map(duration, costs))}: within {figures(max(costs) / min(costs))}×",
    )
    yield Row(
        "The same: peak memory", "itself", f"{', '.join(map(figures, memory))} bytes a vehicle"
    )


def _roads() -> Iterator[Row]:
    models = [_scaled(size, **rules) for rules in ({}, *_ROADS) for size in _SIZES]
    plain, *others = np.reshape(_step_costs(models, 2e7), (-1, len(_SIZES)))
    for rules, costs in zip(_ROADS, others, strict=True):
        yield Row(
            f"A vehicle-step at those N with {settings(rules)}: {', '.join(map(duration, costs))}",
            "the paper's road",
            f"{', '.join(f'{ratio:.1f}×' for ratio in costs / plain)} the time",
        )


def _declared_road() -> Row:
    """Both roads have five states, and informed moves."""
    road = fl.Road.load(Path(__file__).parents[1] / "examples/roads/motorway.toml")
    built_in = [_scaled(size, speed_step=0.2, incentive=2).replace(lanes=5) for size in _SIZES[:3]]
    declared = [
        fl.Model(model.vehicles, beta=model.beta, rate=model.rate, incentive=2, road=road)
        for model in built_in
    ]
    ours, theirs = np.reshape(_step_costs(declared + built_in, 2e7), (2, -1))
    return Row(
        "A vehicle-step on `motorway.toml`, with five states and `incentive=2`, at N = 10³, 10⁴, "
        f"10⁵: {', '.join(map(duration, ours))}",
        "five built-in lanes with `speed_step=0.2`, `incentive=2`",
        f"{', '.join(f'{ratio:.1f}×' for ratio in ours / theirs)} the time",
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
    )
