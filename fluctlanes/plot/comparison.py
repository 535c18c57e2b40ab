"""Figures of a validation."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import results
from ..errors import InputError
from . import style

_REMEDY = "Pass what fl.validate returned."


def slowdowns(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The slow-down by method, with 95% intervals and the tolerance about the particles.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.validate`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> ax = fl.plot.slowdowns(fl.validate(fl.Model(), seed=1, precision=0.05))
    """
    style.require_one(result, "lna_error", ["method"], _REMEDY)
    result = result.assign(slowdown=result.slowdown.round(12))  # or rounding would fill the axes
    ax = style.axes(ax)
    shown = [
        str(m) for m in result.method.values if np.isfinite(result.slowdown.sel({"method": m}))
    ]
    for place, method in enumerate(shown):
        run = result.sel({"method": method})
        error = 1.96 * round(float(run.slowdown_stderr), 12)
        marker = "o" if error else "s"
        ax.errorbar(
            place,
            run.slowdown,
            error or None,
            fmt=marker,
            color=style.METHODS[method][1],
            capsize=4,
            ms=5,
        )
    if "particles" in shown:
        centre = float(result.slowdown.sel({"method": "particles"}))
        # A sweep records only the options that it was given.
        tolerance = results.options_of(result).get("tolerance", results.DEFAULT_TOLERANCE)
        colour = style.METHODS["particles"][1]
        band = centre * (1 - tolerance), centre * (1 + tolerance)
        ax.axhspan(*band, color=colour, alpha=0.12, lw=0, label=f"particles ± {100 * tolerance:g}%")
        ax.axhline(centre, color=colour, lw=0.8)
        ax.legend(frameon=False)
    ax.set_xticks(range(len(shown)), [style.METHODS[m][0].replace(" ", "\n") for m in shown])
    ax.margins(x=0.12, y=0.25)
    if not result.slowdown.fillna(0).any():
        ax.set_ylim(-0.01, 0.01)
    ax.set_ylabel("slow-down $V^* - V$")
    return ax


def spectra(result: xr.Dataset, ax: Axes | None = None, *, lane: int = 0) -> Axes:
    """The spectra of the particles, both SDEs and both closures, with 95% bands.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`fluctlanes.validate`.
    ax : matplotlib.axes.Axes, optional
    lane : int

    Examples
    --------
    >>> ax = fl.plot.spectra(fl.validate(fl.Model(), seed=1, precision=0.05))
    """
    style.require_one(result, "lna_error", ["method", "lane", "k"], _REMEDY)
    result = result[["spectrum", "spectrum_stderr"]].round(18)  # or rounding would fill the axes
    ax = style.axes(ax)
    lines = {"theory": "-", "correlated_moments": "--"}
    markers = {"linear_sde": "^", "nonlinear_sde": "s", "particles": "o"}
    for method in (m for m in (*lines, *markers) if m in result.method):
        spectrum, error = (
            style.pick(result[n], method=method, lane=lane) for n in ("spectrum", "spectrum_stderr")
        )
        if not np.isfinite(spectrum).any():
            continue
        label, colour = style.METHODS[method]
        if method in lines:
            label = "theory, " + ("modes uncorrelated" if method == "theory" else label)
            ax.plot(result.k, spectrum, lines[method], color=colour, lw=1.3, label=label, zorder=3)
            continue
        every = 1 + result.sizes["k"] // 40
        ax.plot(
            result.k,
            spectrum,
            marker=markers[method],
            ms=3,
            markevery=every,
            lw=0.6,
            color=colour,
            label=label,
        )
        ax.fill_between(
            result.k,
            spectrum - 1.96 * error,
            spectrum + 1.96 * error,
            color=colour,
            alpha=0.25,
            lw=0,
        )
    ax.set(xlabel="wavenumber $k$", ylabel=rf"spectrum $\langle|\xi_k|^2\rangle$ of lane {lane}")
    # The correlated spectrum grows like k², and would flatten the rest.
    others = result.spectrum.drop_sel({"method": "correlated_moments"}, errors="ignore")
    ceiling = 1.5 * float(others.max())
    ax.set_ylim(0, min(ax.get_ylim()[1], ceiling) if ceiling > 0 else None)
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if ax.lines:
        ax.legend(frameon=False, fontsize="small", ncols=2)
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
    style.require_one(result, "lna_error", ["method"], _REMEDY)
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    elif not isinstance(figure, Figure):
        raise InputError(
            f"figure is a {type(figure).__name__}, but must be a Matplotlib Figure or None. "
            "For axes of your own, use fl.plot.slowdowns and fl.plot.spectra."
        )
    figure.set_size_inches(9.6, 3.9)
    figure.set_layout_engine("constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.2))
    slowdowns(result, left)
    spectra(result, right)
    error, stderr = 100 * float(result.lna_error), 100 * float(result.lna_error_stderr)
    finding = (
        f"theory's error {error:+.1f}% ± {stderr:.1f}%" if np.isfinite(error) else "no verdict"
    )
    left.set_title(f"(a) {finding}", loc="left", fontsize="medium")
    right.set_title("(b) spectra; bars and bands are 95% intervals", loc="left", fontsize="medium")
    figure.suptitle(style.describe(result), fontsize="medium")
    return figure
