"""Figures that compare the methods on one model: their slow-downs and their spectra."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..reports.answer import tolerance_of
from ..results import reading, selection
from . import inputs, labels, overlay, style

SLOWDOWNS_TITLE = "the speed that fluctuations cost"
SPECTRA_TITLE = "the size of each wave of density"

_ROUNDING = 12  # decimals; beyond them a slow-down is rounding, which would fill the axes
_HEADROOM = 1.2  # the top of the spectra's axis, as a multiple of their greatest value
_GLOSSES = {"particles": "simulated vehicles", "nonlinear_sde": "a smooth density"}
#: The first two solve the linear theory's own equations. The last has no slow-down.
_VARIANTS_OF_THE_THEORY = ("moments", "linear_sde", "correlated_moments")


def slowdowns(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each method's slow-down, with its error in per cent and the tolerance about the particles.

    Where uniform flow is slowed too, it shows ``fluctuation_slowdown``, which is what `validate`
    judges. Bars are 95% intervals.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.validate`, or from one method, which is shown beside the theory.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> ax = fl.plot.slowdowns(fl.validate(fl.Model(), seed=1, precision=0.05))
    """
    remedy = "Pass the result of validate, predict or a simulator."
    result = inputs.require_one(result, "slowdown", [], remedy)
    result = result.isel(time=-1, missing_dims="ignore")
    name = "fluctuation_slowdown" if slows_uniform_flow(result) else "slowdown"
    rows = _slowdown_rows(result, name)
    truth = rows["particles"][0] if "particles" in rows else 0.0

    ax = style.axes(ax)
    for place, (method, (value, stderr)) in enumerate(rows.items()):
        colour, spread = style.METHODS[method].colour, style.Z95 * stderr
        ax.errorbar(value, place, xerr=spread or None, fmt="o", color=colour, capsize=4, ms=7)
        if truth and method != "particles":
            ax.hlines(place, truth, value, color=colour, lw=1)
            side = 1 if value >= truth else -1  # the error is written on the far side
            ax.annotate(
                f"{value / truth - 1:+z.1%}".replace("-", "−"),
                (value + side * spread, place),
                (side * 7, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                color=colour,
            )
    if truth:
        ax.axvline(truth, color=style.METHODS["particles"].colour, lw=0.8, zorder=1)
    if truth and reading.solver_of(result) == "validate":
        _tolerance_band(ax, truth, tolerance_of(result))

    ax.set_yticks(range(len(rows)), [_row_label(method) for method in rows])
    ax.set_ylim(len(rows) - 0.5, -0.9)
    ax.margins(x=0.38)
    ax.locator_params("x", nbins=5)
    if not any(value for value, _ in rows.values()):
        ax.set_xlim(-0.01, 0.01)
    ax.set_xlabel(labels.quantity(result, name))
    return ax


def slows_uniform_flow(result: xr.Dataset) -> bool:
    """Whether some of the slow-down is not from fluctuations."""
    return "uniform_slowdown" in result and bool(result.uniform_slowdown.round(_ROUNDING).any())


def _slowdown_rows(result: xr.Dataset, name: str) -> dict[str, tuple[float, float]]:
    """The value and standard error of each method that has one, with the particles first."""
    runs = overlay.with_refined(overlay.with_theory(result, modes=0))
    rows = {}
    for method in sorted(runs, key=lambda method: method != "particles"):
        if name == "slowdown":
            part = selection.measured(runs[method], name)
        else:
            part = selection.fluctuation_part(runs[method])
        if part is not None and np.isfinite(part.value):
            part = part.round(_ROUNDING)
            rows[method] = float(part.value), float(part.error)
    return rows


def _row_label(method: str) -> str:
    label = style.METHODS[method].label
    return f"{label}\n({_GLOSSES[method]})" if method in _GLOSSES else label


def _tolerance_band(ax: Axes, truth: float, tolerance: float) -> None:
    ax.axvspan(truth * (1 - tolerance), truth * (1 + tolerance), **style.TOLERANCE)
    ax.text(
        truth,
        0.97,
        f"±{100 * tolerance:g}% tolerance",
        transform=ax.get_xaxis_transform(),
        ha="center",
        va="top",
        fontsize="small",
        bbox={"color": style.TOLERANCE["color"], "lw": 0, "pad": 2},
    )


def spectra(result: xr.Dataset, ax: Axes | None = None, *, lane: int | None = None) -> Axes:
    """One lane's spectrum by each method, with 95% bands.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.validate`, or from one method, which is shown beside the theory.
    ax : matplotlib.axes.Axes, optional
    lane : int, optional
        The default is the first in which vehicles come and go.

    Examples
    --------
    >>> ax = fl.plot.spectra(fl.validate(fl.Model(), seed=1, precision=0.05))
    """
    remedy = "Pass the result of a method that has a spectrum."
    result = inputs.require_one(result, "spectrum", ["k"], remedy)
    result = result.isel(time=-1, missing_dims="ignore")
    own = inputs.pick(result.spectrum, lane=inputs.lane_to_show(result, lane))
    runs = overlay.with_theory(result)
    is_validation = len(selection.levels(result)) > 1
    if "theory" in runs and is_validation:
        runs.pop("moments", None)  # the same line
    ax, highest = style.axes(ax), 0.0
    for method, run in runs.items():
        part = overlay.quantity(run, "spectrum", own).round(18)  # or rounding fills the axes
        overlay.draw(ax, part, method)
        # The correlated spectrum grows like k², and would flatten the rest.
        if method != "correlated_moments" or not is_validation:
            highest = np.fmax.reduce(part.value.values, initial=highest)
    ax.set_ylim(0, _HEADROOM * highest or None)
    ax.set_ylabel(rf"spectrum $\langle|\xi_k|^2\rangle$ of {labels.which(own)}")
    overlay.wavenumbers(ax)
    style.legend(ax)
    return ax


def validation(result: xr.Dataset, figure: Figure | None = None) -> Figure:
    """The verdict, over the slow-downs and spectra of the theory and the simulations.

    It leaves out the theory's variants: ``moments``, ``linear_sde`` and ``correlated_moments``.
    :func:`slowdowns` and :func:`spectra` draw those too.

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
    needed = ["slowdown", "spectrum", "lna_error"]
    result = inputs.require_one(result, needed, ["method"], "Pass what fl.validate returned.")
    figure = style.figure(figure, (9.6, 4.1))
    left, right = figure.subplots(1, 2)
    style.panel_title(slowdowns(without_variants(result), left), 0, SLOWDOWNS_TITLE)
    style.panel_title(spectra(without_variants(result), right), 1, SPECTRA_TITLE)
    labels.figure_title(figure, result, labels.INTERVALS, headline(result))
    return figure


def without_variants(result: xr.Dataset) -> xr.Dataset:
    """A validation without the methods that only repeat its theory, or vary it."""
    methods = list(selection.levels(result))
    if "theory" not in methods or "method" not in result.dims:
        return result
    return result.isel({"method": ~np.isin(methods, _VARIANTS_OF_THE_THEORY)})


def headline(result: xr.Dataset) -> str:
    """A validation's answer, in the words of its report."""
    from ..validation import words  # which loads both simulators

    return words.answer(result, tolerance_of(result)).replace("+/-", "±").removesuffix(".")
