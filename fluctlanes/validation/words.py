"""Says in plain words what a validation found, as far as a slice of it still shows."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from .. import results
from ..ensemble.sizing import NEGLIGIBLE
from ..messages import Message, Quantity, join
from ..results.texts import percent
from .compare import Z95, verdict

_NEAR = 0.05  # an error in the pair correlation, which is 1 far away, that hardly shows
_VERDICTS = {
    "within": "within the {} tolerance.",
    "outside": "outside the {} tolerance.",
    "undecided": (
        "undecided, since the 95% interval straddles the {} tolerance. A smaller precision may "
        "settle it."
    ),
}


def verdict_sentence(
    error: float, stderr: float, tolerance: float, *, of_fluctuations: bool = False
) -> str:
    """The answer, from `lna_error` and its standard error.

    Where uniform flow is slowed too, only the part `of_fluctuations` is judged. That can be
    negative, so it is called too large or too small, and not too high or too low.
    """
    if math.isnan(error):
        return "The verdict is undecided: it needs both the theory and the particles."
    subject, above, below = "The linear theory", "high", "low"
    if of_fluctuations:
        subject, above, below = "The linear theory's slow-down from fluctuations", "large", "small"
    if math.isinf(error):
        finding = "is not zero here, but the vehicles' is"
        subject = subject if of_fluctuations else "The linear theory's slow-down"
    elif error < -1:
        finding = f"has the wrong sign here, an error of {percent(error, stderr)}"
    elif error == stderr == 0:
        finding = "is exact here"
    else:
        size = percent(abs(error), stderr, sign="")
        finding = f"is {size} too {above if error > 0 else below} here"
    ending = _VERDICTS[verdict(error, stderr, tolerance)].format(f"{100 * tolerance:g}%")
    return f"{subject} {finding}: {ending}"


def summary(result: xr.Dataset, tolerance: float) -> str:
    """Record the findings as the result's attribute `summary`, and give its text."""
    results.record(result, summary=findings(result, tolerance))
    return result.attrs["summary"]


def findings(result: xr.Dataset, tolerance: float) -> Message:
    """One paragraph a line, for a result in the model's units."""
    parts = [answer(result, tolerance), causes(result), _spectrum(result, tolerance)]
    return join(*parts, _linked_waves(result), of_options(result), separator="\n")


def of_options(result: xr.Dataset) -> Message:
    """What was found because `lags`, `distances` or `check_step` asked for it."""
    return join(_in_time(result), _in_space(result), _steps(result), separator="\n")


def _measured(result: xr.Dataset, name: str) -> str:
    return percent(float(result[name]), float(result[f"{name}_stderr"]))


def _has(result: xr.Dataset, *names: str) -> bool:
    return all(
        name in result and f"{name}_stderr" in result and result[name].notnull().any()
        for name in names
    )


def has_uniform_part(result: xr.Dataset) -> bool:
    return "uniform_slowdown" in result and bool(abs(result.uniform_slowdown).max() > NEGLIGIBLE)


def answer(result: xr.Dataset, tolerance: float) -> str:
    if not {"lna_error", "lna_error_stderr"} <= set(result):
        return ""
    error, stderr = float(result.lna_error), float(result.lna_error_stderr)
    return verdict_sentence(error, stderr, tolerance, of_fluctuations=has_uniform_part(result))


def causes(result: xr.Dataset) -> str:
    if not _has(result, "linearisation_error", "discreteness_error"):
        return ""
    linearising = _measured(result, "linearisation_error")
    if _has(result, "lna_error"):  # the theory is what the linear SDE samples, without its noise
        rest = float(result.lna_error - result.discreteness_error)
        if math.isfinite(rest):
            linearising = percent(rest, float(result.discreteness_error_stderr))
    return (
        "Treating the vehicles as a smooth density gives "
        f"{_measured(result, 'discreteness_error')}, and linearising gives {linearising}."
    )


def _spectrum(result: xr.Dataset, tolerance: float) -> str:
    if not (_has(result, "spectrum_error") and "k" in result.dims):
        return ""
    # k = 0 is no wave: it only counts each lane's vehicles.
    waves = result.isel(k=((result.k > 0) & result.spectrum_error.notnull()).values)
    k, error, stderr = (waves[n].values for n in ("k", "spectrum_error", "spectrum_error_stderr"))
    if not k.size:
        return ""
    limit, outside = f"{100 * tolerance:g}%", np.flatnonzero(np.abs(error) > tolerance)
    text = "The predicted spectrum (the mean square of the density wave with k crests) is "
    if not outside.size:
        return f"{text}within {limit} for every wave compared, up to k = {k[-1]}."
    first = outside[0]
    if first:
        text += f"within {limit} up to k = {k[first - 1]}, and then off by more"
    else:
        where = "from the longest wave on" if outside.size == k.size else "for the longest wave"
        text += f"off by more than {limit} {where}"
    text += f" (k = {k[first]}: {percent(error[first], stderr[first])})."
    clear = np.flatnonzero(np.abs(error) - Z95 * np.nan_to_num(stderr) > tolerance)
    if not clear.size:
        return f"{text} That may be sampling error: no wave is clearly outside."
    if clear[0] > first:
        return f"{text} That may be sampling error, but k = {k[clear[0]]} is clearly outside."
    return text


def _linked_waves(result: xr.Dataset) -> str:
    methods = ["moments", "correlated_moments", "particles"]
    whole = _has(result, "spectrum", "spectrum_misfit") and {"method", "lane", "k"} <= {
        *result.dims
    }
    if not (whole and set(methods) <= set(result.method.values)):
        return ""
    runs = result[["spectrum", "spectrum_misfit", "spectrum_misfit_stderr"]].sel(
        {"method": methods}
    )
    spectra = runs.spectrum.mean("lane").isel(k=(result.k > 0).values).dropna("k")
    plain, linked, measured = spectra.transpose("method", "k").values
    (without, with_them, _), errors = (
        runs.spectrum_misfit.values,
        runs.spectrum_misfit_stderr.values,
    )
    if not (plain.size and plain.min() > NEGLIGIBLE and np.isfinite(without + with_them)):
        return ""
    if abs(with_them - without) <= Z95 * errors[:2].sum():
        effect = "bring it no nearer to the particles, within error"
    else:
        effect = "bring it nearer to" if with_them < without else "take it further from"
        effect += " the particles"
    change = linked / plain - 1
    worst = int(np.abs(change).argmax())
    nearer = int((np.abs(linked - measured) < np.abs(plain - measured)).sum())
    return (
        "Cross-mode correlations, as correlated_moments has them for a rigid comb of vehicles, "
        f"change the spectrum by up to {100 * change[worst]:+.1f}%, at k = "
        f"{spectra.k[worst].item()}. They improve {nearer} of {change.size} waves, and overall "
        f"{effect} (typically {with_them:.1%} off, against {without:.1%} without them). That "
        "method is known to diverge at short waves, and has no part in the verdict."
    )


def _first_and_worst(result: xr.Dataset, name: str, written: Callable[[float, float], str]) -> str:
    """An error at the longest wave, and where it is largest beyond its sampling error."""
    waves = result[[name, f"{name}_stderr"]].dropna("k")
    k, error, stderr = (waves[n].values[waves.k.values > 0] for n in ("k", name, f"{name}_stderr"))
    if not k.size:
        return ""
    worst = int(np.argmax(np.abs(error) - Z95 * stderr))
    places = dict.fromkeys((0, worst))
    found = [join(written(error[i], stderr[i]), f"at k = {k[i]}") for i in places]
    return join(*found, separator=", and at worst by ")


def _difference(value: float, error: float, name: str) -> Message:
    """A value of the variable `name`, to two figures of its error."""
    digits = min(5, max(1, 1 - math.floor(math.log10(error)))) if 0 < error < math.inf else 4
    return Message.from_parts(
        [
            Quantity(float(value), f"+.{digits}f", name),
            " +/- ",
            Quantity(float(error), f".{digits}f", name),
        ]
    )


def _in_time(result: xr.Dataset) -> str:
    if "decay_rate_error" not in result or "k" not in result.dims:
        return ""
    if not _has(result, "decay_rate_error"):
        return (
            "The waves' decay rates and speeds could not be compared: their correlation is lost in "
            "noise. Ask for a finer precision, and include lags short enough for a wave to survive."
        )
    parts = []
    if rates := _first_and_worst(result, "decay_rate_error", percent):
        parts.append(f"The theory's decay rate of a wave is off by {rates}.")
        if not (abs(result.decay_rate_error) > Z95 * result.decay_rate_error_stderr).any():
            parts.append("That is within sampling error.")
    name = "wave_speed_error"
    if _has(result, name):
        speeds = _first_and_worst(result, name, functools.partial(_difference, name=name))
        if speeds:
            parts.append(Message("Its wave speed is off by {speeds}.", speeds=speeds))
    return join(*parts)


def _in_space(result: xr.Dataset) -> str:
    name = "pair_correlation_error"
    if not (_has(result, name) and "distance" in result.dims):
        return ""
    # Each bin's worst pair of lanes, by how far it is off beyond its sampling error.
    error, stderr = (
        result[n].transpose("distance", ...).values.reshape(result.sizes["distance"], -1)
        for n in (name, f"{name}_stderr")
    )
    excess = np.nan_to_num(np.abs(error) - Z95 * stderr, nan=-np.inf)
    worst = np.unravel_index(excess.argmax(), excess.shape)
    distance = result.distance.values
    text = Message(
        "The theory's pair correlation is off by at most {error}, at a distance of "
        "{where:.3g|distance}.",
        error=_difference(float(error[worst]), float(stderr[worst]), name),
        where=distance[worst[0]],
    )
    off = np.flatnonzero(excess.max(1) > _NEAR)
    if not off.size or off[-1] + 1 == distance.size:
        return text
    beyond = Message(
        "Beyond {last:.3g|distance} it is within {near}, or sampling error.",
        last=distance[off[-1]],
        near=_NEAR,
    )
    return join(text, beyond)


def _steps(result: xr.Dataset) -> str:
    if not (_has(result, "step_error", "slowdown") and "method" in result.dims):
        return ""
    parts = []
    for method in (name for name in ("nonlinear_sde", "particles") if name in result.method):
        run = result.sel({"method": method})
        if abs(whole := float(run.slowdown - run.get("uniform_slowdown", 0))) > NEGLIGIBLE:
            share = float(run.step_error) / whole, abs(float(run.step_error_stderr) / whole)
            parts.append(f"{percent(*share)} for {method}")
    judged = "the slow-down from fluctuations" if has_uniform_part(result) else "the slow-down"
    return f"The time step biases {judged} by {' and '.join(parts)}." if parts else ""
