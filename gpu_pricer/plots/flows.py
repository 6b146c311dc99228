"""The picture of a contract's expected cash flows."""

import numpy as np

from ..common import checks
from ..errors import InputError
from ..policies.expected_flows import CashFlows
from .style import BLUE, ORANGE, PALE, TIME, VERMILION, Axes, axes, legend_below


def cash_flows(flows: CashFlows, *, ax: Axes = None) -> Axes:
    """Bars of what each date is expected to pay, and on a second axis the chances of a coupon, a call and a loss.

    Args:
        flows: From `gp.cash_flows` or `Policy.cash_flows`.
        ax: The Matplotlib axes to draw on and return. By default, new ones.

    Example:
        >>> note = gp.Note(maturity=1, dates=4, coupon="8%", barrier="70%", autocall="100%")
        >>> ax = gp.plots.cash_flows(gp.cash_flows(note, gp.BlackScholes(spot=100, rate=0.02, vol=0.2), seed=1))
    """
    if not isinstance(flows, CashFlows):
        raise InputError(f"flows must be what gp.cash_flows returns, not {checks.show(flows)}")
    ax = axes(ax, TIME, "expected amount (currency)", "Expected cash flows")
    times = np.array(flows.times)
    width = 0.6 * np.diff(times).min(initial=times[-1] / 4 or 1)
    ax.bar(times, flows.expected, width, color=PALE, edgecolor=BLUE, linewidth=0.6, label="expected amount")
    chances = ax.twinx()
    chances.set(ylabel="chance (%)", ylim=(0, 104))
    coupon, call = flows.kinds
    lines = [(f"{coupon} then", times, flows.coupon, BLUE), (f"{call} by then", times, np.cumsum(flows.call), ORANGE)]
    lines += [] if flows.loss is None else [("loss", times[-1:], [flows.loss], VERMILION)]
    for label, when, values, color in lines:
        style = {"color": color, "marker": "o" if len(when) > 1 else "D", "markersize": 5 if len(when) < 50 else 0}
        chances.plot(when, 100 * np.array(values), **style)
        ax.plot([], [], label=label, **style)  # so that one legend has them all
    return legend_below(ax)
