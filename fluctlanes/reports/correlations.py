"""The tables of correlations in time, in space, and between modes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..results import reading, selection, units
from .layout import Block, Table
from .tables import Columns, column, few, label, number, tabulate, texts


def blocks(result: xr.Dataset) -> Iterator[Block]:
    yield _in_time(result)
    yield _fitted(result)
    yield _pairs(result)
    lane = _lane(result)
    yield _table(
        result,
        f"The probability density of the headway, the gap to the next vehicle{lane}:",
        "distance",
        {"density": ("headway_density", {})},
    )
    yield of_speeds(result)


def of_speeds(result: xr.Dataset) -> Block:
    caption = f"The probability density of a vehicle's speed{_lane(result)}:"
    return _table(result, caption, "speed", {"density": ("speed_density", {})})


def across_modes(result: xr.Dataset) -> Iterator[Block]:
    """The strongest link between two waves by each method, and how much of the comb is left."""
    runs = selection.levels(result)
    if "mode_correlation" in result and {"k", "shift"} <= set(result.dims):
        rows = [row for method, run in runs.items() if (row := _strongest_link(method, run))]
        caption = (
            "Cross-mode correlations: the largest correlation coefficient between a wave k and "
            "another wave, its partner."
        )
        if "mode_correlation_stderr" in result:
            caption += " The largest of many sampled values errs on the high side."
        yield Table(caption, [["method", "correlation", "k", "partner"], *rows]) if rows else None
    if "comb_order" in result and "particles" in runs:
        caption = "The comb's order: 1 for evenly spaced vehicles"
        fixed = reading.fixed_parameters(result)
        if {"vehicles", "lanes"} <= set(fixed):
            at_random = math.sqrt(math.pi * fixed["lanes"] / (4 * fixed["vehicles"]))
            caption += f", and about {at_random:.3f} for vehicles placed at random"
        yield tabulate(result, f"{caption}.", column(runs["particles"], "comb_order", "comb_order"))


def _strongest_link(method: str, run: xr.Dataset) -> list[str]:
    links = selection.measured(run, "mode_correlation")
    assert links is not None
    sizes = links.value.where(links["shift"] != 0)  # a shift of 0 pairs a wave with itself
    if not sizes.notnull().any():
        return []
    strongest = links.isel(sizes.argmax(...))
    partner = label(strongest.partner.item()) if "partner" in strongest.coords else "?"
    return [method, number(strongest.value, strongest.error), label(strongest.k.item()), partner]


def lines(result: xr.Dataset) -> Iterator[Block]:
    """The peaks of a dynamic spectrum."""
    if "method" in result.dims:  # some methods have no time correlation
        result = result.dropna("method", how="all", subset=["dynamic_spectrum"])
    places = {"lane": 0, "k": few(result.sizes.get("k", 1))}
    columns = column(result, "S", "dynamic_spectrum", **places)
    caption = f"The dynamic spectrum S(k, omega){_lane(result)}"
    if "omega" in result.dims:
        part = selection.measured(result, "dynamic_spectrum", **places)
        assert part is not None
        peak = part.isel(omega=part.value.fillna(-np.inf).argmax("omega"))
        where = texts(peak.omega.where(peak.value.notnull()), "z.2g")
        columns = {
            "omega" + units.suffix(result, "omega"): where,
            "S" + units.suffix(result, "dynamic_spectrum"): peak,
        }
        caption += ", at the peak of each wave with k crests round the ring"
    caption += ". A wave of speed c peaks at omega = ck."
    if "resolution" in result:
        width = f"{float(result.resolution.max()):.3g}{units.suffix(result, 'omega', ' {}')}"
        caption += f" The window ({result.attrs.get('window')}) gives a resolution of {width}."
    yield tabulate(result, caption, columns)


def _lane(result: xr.Dataset) -> str:
    return f" in lane {result.lane.values.flat[0]}" if "lane" in result.coords else ""


def _in_time(result: xr.Dataset) -> Block:
    if "time_correlation_real" not in result or "k" not in result.coords:
        return None
    place = selection.longest_wave(result)
    caption = (
        f"The time correlation of the wave k = {result.k.values.flat[place]}{_lane(result)}: how "
        "much of it is left after each lag. Its phase turns as the wave travels."
    )
    parts = {"real": "time_correlation_real", "imaginary": "time_correlation_imag"}
    return _table(result, caption, "lag", {k: (name, {"k": place}) for k, name in parts.items()})


def _fitted(result: xr.Dataset) -> Block:
    """What a validation read off the time correlations."""
    if "decay_rate" not in result:
        return None
    waves = result.isel(k=(result.k > 0).values) if "k" in result.dims else result
    caption = f"How fast each wave{_lane(result)} decays and travels:"
    return _table(
        waves, caption, "k", {"decay": ("decay_rate", {}), "speed": ("vehicle_wave_speed", {})}
    )


def _pairs(result: xr.Dataset) -> Block:
    if "pair_correlation" not in result:
        return None
    others = np.atleast_1d(result.other_lane if "other_lane" in result.coords else "?")
    quantities = {
        f"lane {label(other)}": ("pair_correlation", {"other_lane": place})
        for place, other in enumerate(others[:2].tolist())
    }
    caption = (
        f"The pair correlation: the density at each distance ahead of a vehicle{_lane(result)}, "
        "as a multiple of the mean."
    )
    return _table(result, caption, "distance", quantities)


def _table(
    result: xr.Dataset, caption: str, along: str, quantities: dict[str, tuple[str, dict[str, Any]]]
) -> Block:
    """A few rows for the first lane. Of a validation's methods, the theory and the particles."""
    runs = selection.levels(result)
    runs = {method: runs[method] for method in ("theory", "particles") if method in runs} or runs
    size = result.sizes.get(along, 1)
    rows = np.unique(np.linspace(0, size - 1, 9).astype(int)) if along == "speed" else few(size)
    columns: Columns = {}
    for heading, (name, places) in quantities.items():
        for method, run in runs.items():
            if name in run and run[name].notnull().any():
                title = heading if len(runs) == 1 else f"{heading}, {method}"
                columns |= column(run, title, name, lane=0, **places, **{along: rows})
    return tabulate(result, caption, columns)
