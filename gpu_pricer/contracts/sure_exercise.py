"""Where an American option is exercised for certain: just before it is knocked out, and as soon as it reaches a cap.

A set of dates misses those moments by the root of its spacing. So a pricing takes them as knock-outs that pay the
payoff, and leaves only the gradual choices to its dates.
"""

import math
from collections.abc import Callable

import numpy as np

from ..models.base import Model
from ..programs import expressions as ex
from ..programs import program as p
from ..programs.expressions import Expr
from ..programs.profiles import Reader
from .barriers import Barrier, Knock

NEARLY = 1 - 1e-9


def before_knock_out(knock: Knock, payoff: Expr, model: Model, is_continuous: bool) -> Knock | None:
    """The same knock-out, which pays the larger of its rebate and the payoff. None if that cannot be said."""
    assets = len(model.spot)
    if not is_continuous:
        before_dividend = ex.replaced([payoff], {p.prices(assets): p.prices_before_dividend(assets)}.get)[0]
        return knock._replace(payoff=before_dividend)
    if len(knock.barrier.sides) > 1 or (at_level := _on_one_price(payoff, model)) is None:
        return None
    ((side, level),) = knock.barrier.sides.items()
    return knock._replace(rebate=max(knock.rebate, at_level(level, -side)))


def at_the_cap(payoff: Expr, model: Model) -> Knock | None:
    """A knock-out at the nearest prices at which the payoff is at its largest, if there are such."""
    if model.rates.values.min() < 0 or (near := _on_one_price(payoff, model)) is None:
        return None
    curve = Reader(1).read(payoff)[0].curve
    (spot,) = model.spot
    cap = curve.range(-math.inf, math.inf)[1]
    levels = [knot for knot in curve.knots if knot > 0 and max(near(knot, -1), near(knot, 1)) >= NEARLY * cap]
    if not levels or cap <= 0 or max(near(spot, -1), near(spot, 1)) >= NEARLY * cap:
        return None
    above = min((level for level in levels if level > spot), default=None)
    below = max((level for level in levels if level < spot), default=None)
    return Knock("knock_out", Barrier(above, below), cap)


def _on_one_price(payoff: Expr, model: Model) -> Callable[[float, int], float] | None:
    """The payoff's limit at a price, from below (-1) or above (1). None unless paths reach each price on their way."""
    if len(model.spot) > 1 or model.drops:
        return None
    underlying, curve = Reader(1).read(payoff)[0]
    if underlying.asset is None:
        return None
    return lambda price, side: curve.line_at(np.nextafter(price, side * math.inf)).at(price)
