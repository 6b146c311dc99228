"""What all figures share."""

import os
from collections.abc import Callable
from typing import Any

from ..common import checks
from ..files.atomic import replacing

Axes = Any
# The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, PALE = "#777777", "#D5E6F2"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
MARKERS = "os^Dv<"
MOST_COLUMNS = 4  # of a legend
TIME = "time (years)"


def axes(ax: Axes, x_label: str, y_label: str, title: str) -> Axes:
    if ax is None:
        _, ax = checks.require("matplotlib.pyplot", "plot").subplots(figsize=(6.4, 4.2), layout="constrained")
    ax.set(xlabel=x_label, ylabel=y_label, title=literal(title))
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def legend_below(ax: Axes, title: str | None = None) -> Axes:
    """For pictures that leave no corner free. It takes as many rows as keep it within the width of the plot."""
    shift = checks.require("matplotlib.transforms", "plot").offset_copy(ax.transAxes, ax.figure, y=-30, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": shift}
    look = {"frameon": False, "fontsize": "small", "columnspacing": 1.2, "handlelength": 1.5}
    for columns in range(MOST_COLUMNS, 0, -1):
        if ax.legend(ncols=columns, title=title, **look, **place).get_window_extent().width <= ax.bbox.width:
            break
    return ax


def plain_numbers(axis: Any) -> None:
    """Label a short logarithmic axis with round numbers, and leave a long one to its powers of ten."""
    ticker = checks.require("matplotlib.ticker", "plot")
    low, high = sorted(axis.get_view_interval())
    if high < 3000 * low:
        if high > 30 * low:
            locator = ticker.LogLocator(subs=(1, 3))
        else:
            locator = (
                ticker.LogLocator(subs=(1, 2, 5)) if high > 5 * low else ticker.MaxNLocator(5, steps=(1, 2, 5, 10))
            )
        axis.set_major_locator(locator)
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        axis.set_minor_locator(ticker.NullLocator())


def save(draw: Callable[[Axes], object], path: str | os.PathLike[str]) -> None:
    """A picture of one plot, as a PNG file. No display is needed."""
    figure = checks.require("matplotlib.figure", "plot").Figure(figsize=(6.4, 4.2), layout="constrained")
    draw(figure.subplots())
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")
