"""Says in plain words what a validation found."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .compare import Z95
from .sizing import NEGLIGIBLE

_VERDICTS = {
    "within": "within the {} tolerance. The linear-noise approximation holds for the slow-down.",
    "outside": "outside the {} tolerance. The linear-noise approximation is off for the slow-down.",
    "undecided": (
        "undecided. The 95% interval straddles the {} tolerance; a smaller precision may settle it."
    ),
}


def summary(result: xr.Dataset, tolerance: float) -> str:
    """One paragraph a line."""
    parts = [_verdict(result, tolerance), _sources(result), _spectrum(result, tolerance)]
    return "\n".join(filter(None, [*parts, _correlations(result), _steps(result)]))


def _percent(value: float, error: float) -> str:
    digits = 2 if 0 < error < 1e-3 else 1
    return f"{100 * value:+.{digits}f}% +/- {100 * error:.{digits}f}%"


def _measured(result: xr.Dataset, name: str) -> str:
    return _percent(float(result[name]), float(result[f"{name}_stderr"]))


def _verdict(result: xr.Dataset, tolerance: float) -> str:
    if np.isnan(result.lna_error):
        return "Verdict: undecided. It needs both the theory and the particles."
    return (
        f"The theory's error in the slow-down is {_measured(result, 'lna_error')}.\nVerdict: "
        + _VERDICTS[str(result.verdict.item())].format(f"{100 * tolerance:g}%")
    )


def _sources(result: xr.Dataset) -> str:
    if not np.isfinite(result.get("linearisation_error", np.nan)):
        return ""
    return (
        f"Linearising accounts for {_measured(result, 'linearisation_error')} (linear against "
        "nonlinear SDE), and the vehicles' discreteness for "
        f"{_measured(result, 'discreteness_error')} "
        "(nonlinear SDE against particles)."
    )


def _spectrum(result: xr.Dataset, tolerance: float) -> str:
    error, stderr = result.spectrum_error.values, result.spectrum_error_stderr.values
    if np.isnan(error).all():
        return ""
    last, limit = int(result.spectrum_within_k), f"{100 * tolerance:g}%"
    if last == error.size - 1:
        return f"The predicted spectrum is within {limit} at every k compared, up to k = {last}."
    reach = f"is within {limit} up to k = {last}" if last >= 0 else f"starts outside {limit}"
    text = f"The predicted spectrum {reach}; at k = {last + 1} it is off by "
    text += _percent(error[last + 1], stderr[last + 1])
    clear = np.flatnonzero(np.abs(error) - Z95 * np.nan_to_num(stderr) > tolerance)
    if not clear.size:
        return text + ", but no mode is outside beyond its sampling error."
    if clear[0] > last + 1:
        return text + f", and k = {clear[0]} is the first outside beyond its sampling error."
    return text + "."


def _correlations(result: xr.Dataset) -> str:
    pair = ["moments", "correlated_moments"]
    if not set(pair) <= set(result.method.values):
        return ""
    plain, coupled = result.spectrum.sel({"method": pair}).mean("lane").values
    if not (np.isfinite(coupled).all() and plain.min() > NEGLIGIBLE):
        return ""
    change = coupled / plain - 1
    worst = int(np.abs(change).argmax())
    text = (
        f"Cross-mode correlations change the spectrum by {100 * change[1]:+.1f}% at k = 1, and by "
        f"at most {100 * change[worst]:+.1f}%, at k = {worst}."
    )
    without, with_them = result.spectrum_misfit.sel({"method": pair}).values
    if not np.isfinite(without + with_them):
        return text
    if abs(with_them - without) <= Z95 * result.spectrum_misfit_stderr.sel({"method": pair}).sum():
        effect = "bring it no nearer to the particles, within error"
    else:
        effect = "bring it nearer to" if with_them < without else "take it further from"
        effect += " the particles"
    measured = result.spectrum.sel({"method": "particles"}).mean("lane").values
    nearer = int((np.abs(coupled - measured) < np.abs(plain - measured))[1:].sum())
    return (
        f"{text} Overall they {effect} (rms distance {with_them:.1%}, against {without:.1%} "
        f"without); they are nearer for {nearer} of {change.size - 1} modes."
    )


def _steps(result: xr.Dataset) -> str:
    if "step_error" not in result:
        return ""
    parts = []
    for method in ("nonlinear_sde", "particles"):
        if (
            method in result.method
            and abs((run := result.sel({"method": method})).slowdown) > NEGLIGIBLE
        ):
            share = (
                float(run.step_error / run.slowdown),
                abs(float(run.step_error_stderr / run.slowdown)),
            )
            parts.append(f"{_percent(*share)} for {method}")
    return f"The time step biases the slow-down by {' and '.join(parts)}." if parts else ""
