"""The wait for a default validation of ten ordinary motorways, on every core."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import fluctlanes as fl

from .measure import Row, duration, figures, seconds

_SEEDS = 3  # how long a run takes depends on the error bar that it happens to find


def models() -> list[fl.Model]:
    """The file's columns are the arguments of `Units` and of `Units.model`."""
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        roads = [{name: float(text) for name, text in row.items()} for row in csv.DictReader(file)]
    return [
        fl.Units(road.pop("length_km"), road.pop("free_speed_kmh")).model(**road)  # type: ignore[arg-type]
        for road in roads
    ]


def _wait(model: fl.Model, methods: list[str] | None) -> float:
    validate = partial(fl.validate, model, methods=methods, progress=False)
    return sum(seconds(partial(validate, seed=seed)) for seed in range(_SEEDS)) / _SEEDS


def rows() -> Iterator[Row]:
    for model in models():  # compiles what each needs
        fl.validate(model, seed=0, precision=0.5, progress=False)
    whole = [_wait(model, None) for model in models()]
    verdict = [_wait(model, []) for model in models()]
    for label, of in (("geometric mean", geometric_mean), ("slowest", max)):
        yield Row(
            f"`validate` on ten motorways, {label}: {duration(of(whole))}",
            f"the verdict alone, with `methods=[]`: {duration(of(verdict))}",
            f"{figures(of(whole) / of(verdict))}× the time",
        )
