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
TIME = "time (years)"


def axes(ax: Axes, x_label: str, y_label: str, title: str) -> Axes:
    if ax is None:
        _, ax = checks.require("matplotlib.pyplot", "plot").subplots(figsize=(6.4, 4.2), layout="constrained")
    ax.set(xlabel=x_label, ylabel=y_label, title=literal(title))
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def legend_below(ax: Axes) -> Axes:
    """For pictures that leave no corner free."""
    shift = checks.require("matplotlib.transforms", "plot").offset_copy(ax.transAxes, ax.figure, y=-30, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": shift}
    ax.legend(ncols=4, frameon=False, fontsize="small", columnspacing=1.2, handlelength=1.5, **place)
    return ax


def save(draw: Callable[[Axes], object], path: str | os.PathLike[str]) -> None:
    """A picture of one plot, as a PNG file. No display is needed."""
    figure = checks.require("matplotlib.figure", "plot").Figure(figsize=(6.4, 4.2), layout="constrained")
    draw(figure.subplots())
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)


def literal(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")
