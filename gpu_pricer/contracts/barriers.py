"""Knock-out and knock-in barriers, on top of any payoff. Each adds one flag to the state: whether it was touched."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..common import checks
from ..errors import InputError
from ..programs import expressions as ex
from ..programs.actions import Actions
from ..programs.expressions import Expr
from .continuous import Bridge


@dataclass(frozen=True)
class Barrier:
    """It is touched where the underlying is at or above the one level, or at or below the other."""

    above: float | None = None
    below: float | None = None

    def __repr__(self) -> str:
        return repr({name: level for name, level in vars(self).items() if level is not None})

    @property
    def sides(self) -> dict[int, float]:
        """Its levels: by 1 the one above, and by -1 the one below."""
        return {side: level for side, level in ((1, self.above), (-1, self.below)) if level is not None}

    def is_touched(self, level: float) -> bool:
        return any(side * (level - own) >= 0 for side, own in self.sides.items())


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


def doubt_a_single_date(field: str) -> None:
    checks.doubt(
        f"{field} is watched at maturity alone, since that is the only date and monitoring is not given; give "
        'monitoring = "continuous", "daily", a count or a list, or "maturity" if that is meant'
    )


class Knock(NamedTuple):
    """A barrier of an option. `field` is "knock_out" or "knock_in", and names its flag too.

    At a monitoring time, a knock-out that has a `payoff` pays that if it is more than the rebate.
    """

    field: str
    barrier: Barrier
    rebate: float
    payoff: Expr | None = None

    @property
    def knocks_out(self) -> bool:
        return self.field == "knock_out"

    def look(self, actions: Actions, underlying: Expr) -> None:
        """At one monitoring time."""
        touches = ex.FALSE
        for side, level in self.barrier.sides.items():
            touches |= underlying >= level if side > 0 else underlying <= level
        self._record(actions, touches, ex.ONE)

    def look_back(self, actions: Actions, bridge: Bridge) -> None:
        """Over one time step. On a bridge of each price, any of them may touch it."""
        for side, level in self.barrier.sides.items():
            touches = bridge.highest >= level if side > 0 else bridge.lowest <= level
            growth = ex.where(touches, bridge.interest_since_touching(level, side), 0.0)
            self._record(actions, ex.reduced("any", touches), ex.reduced("max", growth))

    def _record(self, actions: Actions, touches: Expr, growth: Expr) -> None:
        actions[self.field] = ex.maximum(actions[self.field], touches)
        if self.knocks_out:
            with actions.when(touches):
                rebate = self.rebate * growth if self.rebate else ex.ZERO
                actions.pay(rebate if self.payoff is None else ex.maximum(rebate, self.payoff), "rebate")
                actions.stop()

    def at_maturity(self, actions: Actions) -> None:
        if not self.knocks_out:
            with actions.when(~ex.truth(actions[self.field])):
                actions.pay(self.rebate, "rebate")

    def is_alive(self, actions: Actions) -> Expr:
        """1 where the option may be exercised, and else 0."""
        return 1 - actions[self.field] if self.knocks_out else actions[self.field]
