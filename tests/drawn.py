"""Reads back what a figure shows."""

import numpy as np
from matplotlib.figure import Figure


def axes():
    return Figure().subplots()


def points(ax):
    """(x, y, half the bar's length) of each series."""
    return [
        (
            *container.lines[0].get_xydata().T,
            np.ptp(container.lines[2][0].get_segments(), axis=1)[:, 1] / 2,
        )
        for container in ax.containers
    ]


def lines(ax, style="-"):
    drawn = (line for line in ax.lines if line.get_ls() == style)
    return [line.get_xydata() for line in drawn if len(line.get_xdata())]


def heights(ax, style):
    """Those of the level lines."""
    return sorted(float(line[0, 1]) for line in lines(ax, style))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]
