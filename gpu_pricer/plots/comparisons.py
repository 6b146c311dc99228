"""The picture of a ladder, or of any comparison."""

import numpy as np

from ..common import checks
from ..common.display import printable
from ..errors import InputError
from ..risk.comparison import Comparison
from .style import BLUE, GREY, PALE, Axes, axes, literal

SPREAD = 2  # standard errors to either side


def changes(comparison: Comparison, *, ax: Axes = None) -> Axes:
    """A ladder's prices over its moves, or a bar for each change of a comparison; with two standard errors.

    Args:
        comparison: From `gp.ladder` or `gp.compare`.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> ax = gp.plots.changes(gp.ladder(*gp.example("put"), "spot", [-0.1, 0, 0.1], seed=1))
    """
    if not isinstance(comparison, Comparison):
        raise InputError(f"comparison must be what gp.ladder or gp.compare returns, not {checks.show(comparison)}")
    errors = SPREAD * np.array(comparison.change_std_error)
    if comparison.over is None:
        ax = axes(ax, "change of the price (currency)", "", "Changes from the base")
        places = np.arange(len(comparison))
        ax.barh(places, comparison.change, 0.6, xerr=errors, color=PALE, edgecolor=BLUE, ecolor=BLUE, capsize=3)
        ax.set_yticks(places, [literal(printable(str(label))) for label in comparison["label"]])
        ax.invert_yaxis()
        ax.axvline(0, color=GREY, linewidth=0.8)
        return ax
    is_a_share = comparison.over in ("spot", "vol")
    moves = np.array(comparison["label"]) * (100 if is_a_share else 1)
    order = np.argsort(moves)
    x_label = literal(printable(comparison.heading)) + " (%)" * is_a_share
    ax = axes(ax, x_label, "price (currency)", f"Ladder over the {comparison.over}")
    prices = np.array(comparison["price"])
    ax.errorbar(moves[order], prices[order], errors[order], color=BLUE, marker="o", markersize=4, capsize=2)
    ax.axhline(comparison.base.price, color=GREY, linewidth=0.8)
    return ax
