"""The full report of one model: velocities, lanes, states, the spectrum and waves."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from .. import linear, messages
from ..errors import InputError
from ..model import road
from ..results import reading, selection, texts, units
from ..theory.driver import left_out
from . import answer, correlations
from .layout import Block
from .tables import Columns, against_slowdown, column, few, if_any, number, scalar, tabulate

_NOTES = {
    "theory": "the prediction",
    "moments": "theory, wave by wave",
    "linear_sde": "theory, simulated",
    "nonlinear_sde": "smooth noisy density",
    "particles": "the vehicles: truth",
    "correlated_moments": "gives only a spectrum",
}
# Any other status is the message of a failure. It is empty where `where` has masked it.
_UNFINISHED = {"interrupted": "interrupted", "": ""}
_LIMITS = {
    "slowdown_slow_limit": "With very rare lane changes, the slow-down would be exactly {}.",
    "slowdown_fast_limit": "With very frequent ones, it would be exactly {}.",
}
_WAVES = (
    "Small waves on uniform flow, with k crests round the ring. Each lane_mode is one pattern "
    "across the lanes. A wave decays if its growth rate is negative. It is faster among vehicles "
    "than in a smooth density, because a vehicle does not slow itself."
)
_BIASES = {
    "step_error": "Bias from the time step, in the slow-down: {}.",
    "cutoff_error": "Change in the slow-down from that at half the cutoff: {}.",
}


def blocks(result: xr.Dataset) -> Iterator[Block]:
    is_validation = reading.solver_of(result) == "validate"
    if is_validation:
        yield _findings(result)
    if is_validation and "method" in result.dims:
        yield from _of_all_methods(result)
    else:
        yield from _of_one_method(result)
    yield from correlations.blocks(result)
    yield from correlations.across_modes(result)
    yield _omissions(result)


def _findings(result: xr.Dataset) -> str:
    from ..validation import words  # which loads the simulators

    found = words.findings(units.reverted(result), answer.tolerance_of(result))
    return texts.written(found, reading.scales_of(result))


def _of_all_methods(result: xr.Dataset) -> Iterator[Block]:
    yield _methods(result)
    yield " ".join(filter(None, [parts(result), refined(result), *_limits(result)]))
    yield _cutoff(result)
    if selection.leaves_plain_road(result):
        yield from _by_method(result, "lane")
        yield from _by_method(result, "state")


def _of_one_method(result: xr.Dataset) -> Iterator[Block]:
    yield answer.of_one_method(result)
    if "correlated_moments" in selection.levels(result):
        yield "This method gives a spectrum but no slow-down, because its sum over waves diverges."
    yield tabulate(result, "", speeds(result)) if evolves(result) else lanes(result)
    yield states(result)
    yield " ".join(filter(None, [parts(result), mean_field(result), refined(result)]))
    yield " ".join(filter(None, [*_limits(result), *biases(result), _cutoff(result)]))
    yield _spectrum(result)
    yield waves(result, _WAVES, k=few(result.sizes.get("k", 1), 6), lane_mode=slice(4))


def evolves(result: xr.Dataset) -> bool:
    return any(name in result and "time" in result[name].dims for name in ("velocity", "slowdown"))


def speeds(result: xr.Dataset, when: str = "") -> Columns:
    columns = column(result, f"velocity{when}", "velocity")
    columns |= column(result, f"slow-down{when}", "slowdown")
    if selection.leaves_plain_road(result):
        heading = "from fluctuations" + units.suffix(result, "slowdown")
        columns[heading] = selection.fluctuation_part(result)
    return columns


def _methods(result: xr.Dataset) -> Block:
    columns = speeds(result)
    if all(part is None for part in columns.values()):
        return None
    status = result.status.values if "status" in result else ["ok"] * result.method.size
    notes = [
        _NOTES.get(method, "") if state == "ok" else _UNFINISHED.get(state, "failed")
        for method, state in zip(result.method.values, status, strict=True)
    ]
    if selection.leaves_plain_road(result) and "slowdown" in result:
        del columns[next(iter(columns))]  # a row has no room for the velocity too
    columns["note"] = xr.Dataset({"value": ("method", notes)}, {"method": result.method.values})
    return tabulate(result, "", columns)


def lanes(result: xr.Dataset) -> Block:
    """Each lane, under a row for the whole road."""
    columns = column(result, "velocity", "lane_velocity")
    columns |= column(result, "slow-down", "lane_slowdown")
    columns |= if_any(column(result, "refined slow-down", "refined_lane_slowdown"))
    if selection.leaves_plain_road(result):
        columns |= column(result, "share of vehicles", "lane_share")
    table = tabulate(result, "", columns)
    refined = if_any(column(result, "refined slow-down", "refined_slowdown"))
    whole = tabulate(result, "", speeds(result) | refined)
    if table is None or whole is None:
        return table or whole
    head, *rows = table.rows
    if head[0] != "lane":
        head = ["lane", *head]
        rows = [[str(result.lane.item()) if "lane" in result.coords else "?", *rows[0]]]
    totals = dict(zip(*whole.rows, strict=True))
    return table._replace(rows=[head, ["all", *(totals.get(name, "") for name in head[1:])], *rows])


def states(result: xr.Dataset) -> Block:
    last, when = answer.at_last_time(result)
    columns = column(last, f"velocity{when}", "state_velocity")
    return tabulate(last, "", columns | column(last, "share of vehicles", "state_share"))


def _by_method(result: xr.Dataset, part: str) -> Iterator[Block]:
    runs = {k: v for k, v in selection.levels(result).items() if k in ("theory", "particles")}
    for name, caption in (("share", "share of the vehicles"), ("velocity", "velocity")):
        columns: Columns = {}
        for method, run in runs.items():
            columns |= column(run, method, f"{part}_{name}")
        yield tabulate(result, f"Each {part}'s {caption}:", columns)


def parts(result: xr.Dataset) -> str:
    if not (
        {"uniform_slowdown", "slowdown"} <= set(result) and selection.leaves_plain_road(result)
    ):
        return ""
    uniform = result.uniform_slowdown.max()  # the same at every level and time
    if np.isnan(uniform):
        return "The slow-down is not split into parts, since uniform flow is not unique here."
    unit, part = units.suffix(result, "slowdown", " {}"), selection.fluctuation_part(result)
    rest = number(part.value, part.error) + unit if part and not part.value.ndim else "the rest"
    return (
        f"The slow-down has two parts. Traffic of uniform density would already lose "
        f"{number(uniform)}{unit} on this road; fluctuations of the density cost {rest}."
    )


def mean_field(result: xr.Dataset) -> str:
    model = reading.known_model(result)
    if "mean_field" not in selection.levels(result) or "velocity" not in result or not model:
        return ""
    flow = road.uniform_flow(model)
    uniform = flow.shares @ flow.speeds
    factor, unit = units.factor(result, "velocity"), units.suffix(result, "velocity", " {}")
    return (
        "Do not compare this velocity with V*. A smooth density slows itself, by "
        f"{factor * linear.self_speed(model):.4f}{unit}, whereas a vehicle is slowed only by "
        f"others. Spread uniformly, it would move at {factor * uniform:.4f}{unit}."
    )


def _cutoff(result: xr.Dataset) -> str:
    """What an SDE did not simulate."""
    sentences, unit = [], units.suffix(result, "slowdown", " {}")
    if "slowdown_tail" in result and (tail := float(abs(result.slowdown_tail).max())) > 0:
        values = result.slowdown_tail.values
        owner = "an SDE's" if values.ndim else "the"
        sentences.append(
            f"{np.copysign(tail, np.nansum(values)):.2g}{unit} of {owner} slow-down comes from "
            "theory, for waves shorter than the shortest that it simulates (its cutoff)."
        )
    if "clipped_share" in result and (share := float(result.clipped_share.max())) >= 5e-4:
        sentences.append(
            f"The simulated density was negative at {share:.1%} of points, and had no noise there."
        )
    return " ".join(sentences)


def refined(result: xr.Dataset) -> str:
    if not answer.is_one_number(result, "refined_slowdown"):
        return ""
    text = "The refined slow-down interpolates between the exact limits of slow and fast changing"
    if not (answer.is_one_number(result, "refined_error") and "refined_error_stderr" in result):
        return f"{text}."
    error = texts.percent(float(result.refined_error), float(result.refined_error_stderr))
    return f"{text}. It is {scalar(result, 'refined_slowdown')}, an error of {error}."


def _limits(result: xr.Dataset) -> Iterator[str]:
    for name, sentence in _LIMITS.items():
        if answer.is_one_number(result, name):
            yield sentence.format(scalar(result, name))


def biases(result: xr.Dataset) -> Iterator[str]:
    for name, sentence in _BIASES.items():
        if answer.is_one_number(result, name):
            text, share = scalar(result, name), against_slowdown(result, name)
            if share is not None and np.isfinite(share.value):
                text += f", or {texts.percent(float(share.value), float(share.error))}"
            yield sentence.format(text)


def _omissions(result: xr.Dataset) -> str:
    """Why some variables are missing. It follows from the model, so it holds for any selection."""
    solver, model = reading.solver_of(result), reading.known_model(result)
    if model is None:
        return ""
    reasons = []
    if solver == "validate" and "method" in result.dims:
        try:
            linear.comb.teeth(model)
        except InputError as error:  # whose remedy is for another command
            reasons += ["The method correlated_moments is left out.", error.problem]
    if solver in ("theory.predict", "validate") and "slowdown" in result:
        reasons += left_out(model)
    return texts.written(messages.join(*reasons), reading.scales_of(result))


def _spectrum(result: xr.Dataset) -> Block:
    if "spectrum" not in result:
        return None
    last, when = answer.at_last_time(result)
    shown = few(last.sizes.get("k", 1))
    columns: Columns = {}
    for place in range(min(last.sizes.get("lane", 1), 3)):
        lane = last.isel(lane=place, missing_dims="ignore")
        if lane.spectrum.notnull().any():
            heading = f"lane {lane.lane.item()}" if "lane" in lane.coords else "spectrum"
            columns |= column(lane, heading, "spectrum", k=shown)
    caption = (
        f"The spectrum{when}: the mean square of the density wave with k crests round the ring."
    )
    return tabulate(result, caption, columns)


def waves(result: xr.Dataset, caption: str, **places: Any) -> Block:
    """The dispersion relation, at these places along `k` and `lane_mode`."""
    if reading.solver_of(result) != "theory.dispersion":
        return None
    columns = column(result, "growth rate", "growth_rate", **places)
    columns |= column(result, "wave speed", "wave_speed", **places)
    columns |= column(result, "among vehicles", "vehicle_wave_speed", **places)
    return tabulate(result, caption, columns)
