"""What the figures look like: their colours, lines, markers, axes and legends."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError

Z95 = 1.96  # the standard errors on each side of a 95% interval

#: Okabe and Ito's palette, which stays distinct with any common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLOURS
GREY = "#555555"
MARKERS = "osD^vP*"

GUIDE: dict[str, Any] = {"color": GREY, "lw": 0.9, "ls": "--"}
ZERO: dict[str, Any] = {"color": "#bbbbbb", "lw": 0.6, "zorder": 0}
TOLERANCE: dict[str, Any] = {"color": "#e8e8e8", "lw": 0, "zorder": 0}
# It has no edge, but hides any guide that runs behind its words.
_LEGEND: dict[str, Any] = {"fontsize": "small", "edgecolor": "none", "framealpha": 0.8}


class Method(NamedTuple):
    label: str
    colour: str
    marker: str = ""  # only what is sampled has one
    line: str = "-"


METHODS = {
    "theory": Method("linear theory", BLACK),
    "refined": Method("refined theory", BLUE, line="-."),
    "moments": Method("moment ODEs", "#777777"),
    "correlated_moments": Method("correlated moments", PURPLE, line="--"),
    "linear_sde": Method("linear SDE", SKY, marker="^"),
    "nonlinear_sde": Method("nonlinear SDE", GREEN, marker="s"),
    "particles": Method("particles", VERMILION, marker="o"),
    "mean_field": Method("mean field", BLUE),
    "selected": Method("selected method", BLUE),
}


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then every open figure. This one closes in between."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        close_in_notebook(self)
        return {}


def close_in_notebook(figure: Figure) -> None:
    """Keeps a notebook from showing a figure of ours again, at the end of the cell."""
    if isinstance(figure, _ShownOnce):
        import matplotlib.pyplot as plt

        if "inline" in plt.get_backend():
            plt.close(figure)


def figure(given: Figure | None, size: tuple[float, float]) -> Figure:
    """The given figure, or a new one of pyplot's, so that scripts and notebooks show it."""
    if given is None:
        import matplotlib.pyplot as plt

        given = plt.figure(FigureClass=_ShownOnce)
    elif not isinstance(given, Figure):
        raise InputError(
            f"figure is a {type(given).__name__}, but must be a Matplotlib Figure or None. "
            "For axes of your own, use a function that draws one panel, such as fl.plot.spectra."
        )
    given.set_size_inches(size)
    given.set_layout_engine("constrained")
    return given


def axes(ax: Axes | None, size: tuple[float, float] = (5.2, 3.8)) -> Axes:
    """The given axes, or new ones."""
    if ax is None:
        return figure(None, size).subplots()
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}, but must be Matplotlib Axes or None.")
    return ax


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def per_cent(share: float, _position: object = None) -> str:
    """A tick's label."""
    return f"{round(100 * share, 9):zg}%".replace("-", "−")


def marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]


def points(ax: Axes, x: Any, y: Any, stderr: Any, index: int, label: str, **looks: Any) -> None:
    """One of several series of measurements, with 95% intervals."""
    looks = {"fmt": marker(index), "ms": 4, "mfc": "none", **looks}
    ax.errorbar(x, y, Z95 * stderr, color=colour(index), label=label, **looks)


def key(ax: Axes, entries: Mapping[str, Mapping[str, Any]]) -> None:
    """Adds entries to the legend that stand for no one line."""
    for label, looks in entries.items():
        ax.plot([], **{"color": GREY, "lw": 1.2, **looks}, label=label)


def colour_key(ax: Axes, labels: list[str]) -> None:
    """Adds a swatch to the legend for each colour in turn, which cannot be taken for a line."""
    for index, label in enumerate(labels):
        ax.plot([], color=colour(index), lw=8, solid_capstyle="butt", label=label)


def legend(ax: Axes, **options: Any) -> None:
    """Measurements come first, though Matplotlib lists them last."""
    entries = list(zip(*ax.get_legend_handles_labels(), strict=True))
    entries.sort(key=lambda entry: entry[0] not in ax.containers)
    if entries:
        handles, labels = zip(*entries, strict=True)
        ax.legend(handles, labels, **_LEGEND | options)


def legend_below(ax: Axes) -> None:
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15)}
    legend(ax, ncols=3, fontsize=8, columnspacing=1.2, **below)


def panel_title(ax: Axes, index: int, text: str = "") -> None:
    """Letters one panel of several, whose model is in the title of the whole figure."""
    ax.set_title("")
    ax.set_title(f"({chr(ord('a') + index)}) {text}", loc="left", fontsize="medium")
