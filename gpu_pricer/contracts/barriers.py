"""Knock-out and knock-in barriers, on top of any payoff. Each adds one number of memory: whether it was touched."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..backends.specs import LINEAR, MAXIMUM, MINIMUM, Array
from ..errors import InputError
from ..models.base import Model
from .payoffs import Payoff
from .terms import PathRules, updated


@dataclass(frozen=True)
class Barrier:
    """It is touched where the underlying is at or above the one level, or at or below the other."""

    above: float | None = None
    below: float | None = None

    def __repr__(self) -> str:
        return repr({name: level for name, level in vars(self).items() if level is not None})

    def is_touched(self, level: Array) -> Array:
        return (level >= (math.inf if self.above is None else self.above)) | (
            level <= (-math.inf if self.below is None else self.below)
        )


def checked(field: str, value: Any) -> Barrier | None:
    if value is None or isinstance(value, Barrier):
        return value
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"{field} must say on which side it lies, as {{above = 170}} does, not {checks.show(value)}")
    levels = checks.keys(field, value, ("above", "below"))
    barrier = Barrier(**{side: checks.number(f"{field}'s {side}", level) for side, level in levels.items()})
    if barrier.above is not None and barrier.below is not None and barrier.above <= barrier.below:
        raise InputError(f"{field} is always touched: above = {barrier.above:g} is not over below = {barrier.below:g}")
    return barrier


def _watched(payoff: Any, model: Model) -> Callable[[Array], Array]:
    """The payoff's underlying. A user's function on several assets must have one as an attribute of that name."""
    if hasattr(payoff, "underlying"):
        return payoff.underlying
    if len(model.spot) > 1:
        raise InputError(
            "a barrier watches the payoff's underlying, and a function of several assets has none; set "
            "payoff.underlying to a function of the prices"
        )
    return lambda prices: prices[:, 0]


def _extreme(barrier: Barrier, payoff: Any, model: Model) -> str | None:
    """Which extreme of each asset's prices shows whether the barrier was touched, if one does."""
    if not isinstance(payoff, Payoff):
        return None
    is_the_price = len(model.spot) == 1 and payoff.shape != LINEAR
    if barrier.below is None and (is_the_price or payoff.shape == MAXIMUM):
        return "maximum"
    if barrier.above is None and (is_the_price or payoff.shape == MINIMUM):
        return "minimum"
    return None


def added(rules: PathRules, field: str, barrier: Barrier, touched: bool, plain_payoff: Any, model: Model) -> PathRules:
    """`field` is "knock_out" or "knock_in". The barrier watches the underlying of `plain_payoff`."""
    underlying = _watched(plain_payoff, model)
    if not touched and barrier.is_touched(now := float(underlying(np.array([model.spot]))[0])):
        checks.doubt(
            f"{field} is {barrier}, and the underlying is already past that at {now:g}. Is it on the wrong side? "
            "Today does not count as a touch unless touched is true"
        )

    def update(time: float, prices: Array, memory: Array) -> Array:
        rest = memory[:, :-1]
        rest = updated(rules.update(time, prices, rest), rest) if rules.update else rest
        return np.concatenate(
            [rest, np.maximum(memory[:, -1], barrier.is_touched(underlying(prices)))[:, None]], axis=1
        )

    def payoff(time: float, prices: Array, memory: Array) -> Array:
        is_alive = memory[:, -1] if field == "knock_in" else 1 - memory[:, -1]
        return rules.payoff(time, prices, memory[:, :-1]) * is_alive

    def ends(time: float, prices: Array, memory: Array) -> Array:
        return memory[:, -1] > 0

    return replace(
        rules,
        memory=(*rules.memory, float(touched)),
        update=update,
        payoff=payoff,
        ends=ends if field == "knock_out" else None,
        extreme=None if rules.update else _extreme(barrier, plain_payoff, model),
    )
