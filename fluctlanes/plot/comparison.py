"""Figures that compare the levels of description: slow-downs and spectra."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import results
from ..results import reading, selection
from . import overlay, style

_REMEDY = "Pass what fl.validate returned."


def slowdowns(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The slow-down at each level, with 95% intervals and the tolerance about the particles.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.validate`, or from one solver, which is shown beside the theory.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> ax = fl.plot.slowdowns(fl.validate(fl.Model(), seed=1, precision=0.05))
    """
    remedy = "Pass the result of validate, predict or a simulator."
    result = style.require_one(result, "slowdown", [], remedy)
    result = result.isel(time=-1, missing_dims="ignore")
    # Where uniform flow is slowed too, the verdict is on the rest.
    split = "uniform_slowdown" in result and bool(abs(result.uniform_slowdown).max() > 1e-12)
    points = {}
    for level, run in overlay.with_theory(result, modes=0).items():
        part = selection.fluctuation_part(run) if split else selection.measured(run, "slowdown")
        if part is not None and np.isfinite(part.value):  # rounding errors would fill the axes
            points[level] = round(float(part.value), 12), 1.96 * round(float(part.error), 12)
    ax = style.axes(ax)
    for place, (level, (value, error)) in enumerate(points.items()):
        colour = style.METHODS[level][1]
        ax.errorbar(place, value, error or None, fmt="so"[error > 0], color=colour, capsize=4, ms=5)
    if "particles" in points and reading.solver_of(result) == "validate":
        centre, colour = points["particles"][0], style.METHODS["particles"][1]
        # A sweep records only the options that it was given.
        tolerance = reading.options_at(result).get("tolerance", results.DEFAULT_TOLERANCE)
        band = centre * (1 - tolerance), centre * (1 + tolerance)
        ax.axhspan(*band, color=colour, alpha=0.12, lw=0, label=f"particles ± {100 * tolerance:g}%")
        ax.axhline(centre, color=colour, lw=0.8)
        style.legend(ax, fontsize="medium")
    ax.set_xticks(range(len(points)), [style.METHODS[m][0].replace(" ", "\n") for m in points])
    ax.margins(y=0.25)
    ax.set_xlim(-0.5, max(len(points), 1) - 0.5)
    if not any(value for value, _ in points.values()):
        ax.set_ylim(-0.01, 0.01)
    text = "slow-down from fluctuations" if split else "slow-down $V^* - V$"
    ax.set_ylabel(style.label(result, text, "slowdown"))
    return ax


def spectra(result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None) -> Axes:
    """One lane's spectrum at each level, with 95% bands.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.validate`, or from one solver, which is shown beside the theory.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The default is the first.

    Examples
    --------
    >>> ax = fl.plot.spectra(fl.validate(fl.Model(), seed=1, precision=0.05))
    """
    remedy = "Pass the result of a solver that has a spectrum."
    result = style.require_one(result, "spectrum", ["k"], remedy)
    result = result.isel(time=-1, missing_dims="ignore")
    own = style.pick(result.spectrum, lane=lane)
    runs = overlay.with_theory(result)
    if "theory" in runs and reading.solver_of(result) == "validate":
        runs.pop("moments", None)  # the same line
    ax, highest = style.axes(ax), 0.0
    for level in sorted(runs, key=lambda level: level in style.MARKERS):
        part = overlay.quantity(runs[level], "spectrum", own).round(18)  # or noise fills the axes
        label = style.METHODS[level][0]
        if "correlated_moments" in runs and level in ("theory", "correlated_moments"):
            label = "theory, " + ("modes uncorrelated" if level == "theory" else label)
        overlay.draw(
            ax, part, level, label=label, ls="--" if level == "correlated_moments" else "-"
        )
        # The correlated spectrum grows like k², and would flatten the rest.
        if level != "correlated_moments" or len(runs) < 3:
            highest = np.fmax.reduce(part.value.values, initial=highest)
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.5 * highest) if highest > 0 else None)
    ax.set_ylabel(rf"spectrum $\langle|\xi_k|^2\rangle$ of {style.which(own)}")
    overlay.wavenumbers(ax)
    style.legend(ax, ncols=1 + (len(runs) > 3))
    return ax


def validation(result: xr.Dataset, figure: Figure | None = None) -> Figure:
    """Both :func:`slowdowns` and :func:`spectra`, side by side.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.validate`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Examples
    --------
    >>> figure = fl.plot.validation(fl.validate(fl.Model(), seed=1, precision=0.05))
    >>> figure.savefig("validation.pdf")
    """
    result = style.require_one(result, ["slowdown", "spectrum", "lna_error"], ["method"], _REMEDY)
    figure = style.figure(figure, (9.6, 3.9))
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.2))
    slowdowns(result, left)
    spectra(result, right)
    left.set_title(f"(a) {finding(result)}", loc="left", fontsize="medium")
    right.set_title("(b) spectra; bars and bands are 95% intervals", loc="left", fontsize="medium")
    figure.suptitle(style.describe(result), fontsize="medium")
    return figure


def finding(result: xr.Dataset) -> str:
    error, stderr = (100 * float(result.get(n, np.nan)) for n in ("lna_error", "lna_error_stderr"))
    digits = 1 if stderr >= 0.1 else 2
    text = f"theory's error {error:+.{digits}f}% ± {stderr:.{digits}f}%"
    return text if np.isfinite(error) else "no verdict"
