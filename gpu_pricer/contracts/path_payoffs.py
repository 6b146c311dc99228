"""Asian, lookback and moving-average payoffs. Several assets enter as their basket."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..backends.specs import Array
from ..common import checks
from ..errors import InputError
from ..models.base import Model
from ..programs import expressions as ex
from ..programs.actions import Actions
from ..programs.expressions import Expr
from ..programs.program import TIME, Variable
from ..programs.timeline import Clause
from ..times import SAME_TIME, Dates
from .continuous import Bridge
from .past_fixings import Past, passed
from .payoffs import Weighted

LONGEST_WINDOW = 64


class Fixings(NamedTuple):
    """What a payoff remembers, the `clause` that updates it, and the `amount` that exercise then pays.

    Under continuous monitoring there is no clause. It `look_back`s over each time step, for a side and a `level` as
    `Bridge.watch` takes them.
    """

    variable: Variable
    clause: Clause | None
    amount: Callable[[Actions], Expr]
    look_back: Callable[[Actions, Bridge], None] = lambda actions, bridge: None
    level: tuple[int, float] = (0, 0.0)


class PathPayoff(Weighted, ABC):
    name: ClassVar[str]

    @property
    def sign(self) -> int:
        return 1 if self.name.endswith("call") else -1

    def underlying(self, prices: Array) -> Array:
        return prices @ np.asarray(self.asset_weights(prices.shape[1]), like=prices)

    def underlying_formula(self, prices: Expr) -> Expr:
        return ex.dot(prices, self.asset_weights(prices.size))

    def _now(self, model: Model) -> float:
        return float(self.underlying(np.array([model.spot]))[0])

    def __post_init__(self) -> None:
        self._settle_weights(must_sum_to_one=False)
        if hasattr(self, "strike"):
            checks.settle(self, strike=checks.number("strike", self.strike))

    @abstractmethod
    def fixings(self, model: Model, monitoring: Dates | None, past: Past) -> Fixings:
        """`monitoring` has the past dates too. It is None if it is continuous."""


@dataclass(frozen=True)
class _WithNoStrike(PathPayoff, ABC):
    weights: Any = None
    names: Any = field(default=None, repr=False, kw_only=True)


@dataclass(frozen=True)
class _WithAStrike(PathPayoff, ABC):
    strike: float
    weights: Any = None
    names: Any = field(default=None, repr=False, kw_only=True)


def _from(first: float, amount: Expr) -> Expr:
    """Nothing before a time."""
    return ex.where(first - SAME_TIME < TIME, amount, 0.0)


class _Average(PathPayoff, ABC):
    """It remembers the mean so far."""

    is_geometric: ClassVar[bool] = False

    @abstractmethod
    def _gain(self, mean: Expr, level: Expr) -> Expr:
        """Of a call."""

    def _past_mean(self, model: Model, past: Past) -> float:
        levels = np.atleast_1d(past.average if past.average is not None else past.given or self._now(model))
        if not self.is_geometric:
            return float(np.mean(levels))
        if levels.min() <= 0 or self.asset_weights(len(model.spot)).min() < 0:
            raise InputError(f"payoff {self.name!r} needs fixings and weights that are positive")
        return float(np.exp(np.mean(np.log(levels))))

    def fixings(self, model: Model, monitoring: Dates | None, past: Past) -> Fixings:
        variable = Variable("mean", self._past_mean(model, past), "the geometric mean" if self.is_geometric else None)
        into, out_of = (ex.log, ex.exp) if self.is_geometric else (ex.number, ex.number)

        def take_in(actions: Actions, term: Expr, weight: Expr) -> None:
            actions["mean"] = out_of(into(actions["mean"]) * (1 - weight) + term * weight)

        def amount(actions: Actions) -> Expr:
            return self.sign * self._gain(actions["mean"], self.underlying_formula(actions.prices))

        def look_back(actions: Actions, bridge: Bridge) -> None:
            take_in(actions, ex.take(bridge.mean(into), 0), bridge.step.years / ex.maximum(TIME, SAME_TIME))

        def fix(actions: Actions) -> None:
            take_in(actions, into(self.underlying_formula(actions.prices)), actions.values["weight"])

        if monitoring is None:
            if past.count:
                raise InputError("past_fixings have no weight in a continuous average; list the monitoring dates")
            return Fixings(variable, None, amount, look_back)
        to_come = past.to_come(monitoring)
        if passed(monitoring) and past.count + len(to_come.years) != len(monitoring.years):
            raise past.mismatch(monitoring)
        clause = Clause(to_come, fix, {"weight": 1 / (past.count + np.arange(1, len(to_come.years) + 1))})
        return Fixings(variable, clause, amount if past.count else lambda each: _from(to_come.years[0], amount(each)))


class _Asian(_WithAStrike, _Average):
    def _gain(self, mean: Expr, level: Expr) -> Expr:
        return mean - self.strike


class _AverageStrike(_WithNoStrike, _Average):
    def _gain(self, mean: Expr, level: Expr) -> Expr:
        return level - mean


class _Lookback(PathPayoff, ABC):
    """It remembers the highest level so far if its `side` is 1, and else the lowest."""

    side: ClassVar[int]

    @abstractmethod
    def _gain(self, extreme: Expr, level: Expr) -> Expr:
        """Of a call."""

    def fixings(self, model: Model, monitoring: Dates | None, past: Past) -> Fixings:
        if monitoring is not None and passed(monitoring) > 1 and not past.count:
            raise past.mismatch(monitoring)
        so_far = (max if self.side > 0 else min)([*past.levels(self.name), self._now(model)])

        def take_in(actions: Actions, level: Expr) -> None:
            actions["extreme"] = (ex.maximum if self.side > 0 else ex.minimum)(actions["extreme"], level)

        return Fixings(
            Variable("extreme", so_far),
            monitoring
            and Clause(monitoring, lambda actions: take_in(actions, self.underlying_formula(actions.prices))),
            lambda actions: self.sign * self._gain(actions["extreme"], self.underlying_formula(actions.prices)),
            lambda actions, bridge: take_in(actions, ex.take(bridge.highest if self.side > 0 else bridge.lowest, 0)),
            (self.side, so_far),
        )


class _FloatingStrike(_WithNoStrike, _Lookback):
    def _gain(self, extreme: Expr, level: Expr) -> Expr:
        return level - extreme


class _FixedStrike(_WithAStrike, _Lookback):
    def _gain(self, extreme: Expr, level: Expr) -> Expr:
        return extreme - self.strike


@dataclass(frozen=True)
class _MovingAverage(PathPayoff):
    """Entry j of what it remembers is the mean of the last j + 1 fixings."""

    window: int
    weights: Any = None
    names: Any = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.settle(self, window=checks.count("window", self.window, 2, LONGEST_WINDOW))

    def fixings(self, model: Model, monitoring: Dates | None, past: Past) -> Fixings:
        if monitoring is None:
            raise InputError('a moving average is of a window of fixings, so its monitoring cannot be "continuous"')
        if past.count < min(passed(monitoring), self.window - 1):
            raise past.mismatch(monitoring)
        to_come = past.to_come(monitoring)
        lacking = self.window - past.count
        if lacking > len(to_come.years):
            raise InputError(f"window is {self.window}, but there are only {past.count + len(to_come.years)} fixings")
        newest_first = [*past.levels(self.name)[::-1], *[self._now(model)] * self.window][: self.window]
        counts = np.arange(1.0, self.window + 1)

        def fix(actions: Actions) -> None:
            level = self.underlying_formula(actions.prices)
            shorter = ex.take(actions["means"], range(self.window - 1))
            actions["means"] = ex.stack([level, shorter * (1 - 1 / counts[1:]) + level / counts[1:]])

        def amount(actions: Actions) -> Expr:
            gain = self.sign * (self.underlying_formula(actions.prices) - ex.take(actions["means"], self.window - 1))
            return _from(to_come.years[lacking - 1], gain) if lacking > 0 else gain

        return Fixings(
            Variable("means", tuple((np.cumsum(newest_first) / counts).tolist())), Clause(to_come, fix), amount
        )


class AsianCall(_Asian):
    """The mean of the monitored prices, less the strike.

    Args:
        strike: The level that it is compared with.
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.Bermudan(gp.AsianCall(strike=100), maturity=1, dates=12, monitoring=52)
    """

    name = "asian-call"


class AsianPut(_Asian):
    """The strike less the mean of the monitored prices.

    Args:
        strike: The level that it is compared with.
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.Bermudan(gp.AsianPut(strike=100), maturity=1, dates=12, monitoring=52)
    """

    name = "asian-put"


class GeometricAsianCall(_Asian):
    """The geometric mean of the monitored prices, less the strike.

    Args:
        strike: The level that it is compared with.
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.European(gp.GeometricAsianCall(strike=100), maturity=1, monitoring=52)
    """

    name, is_geometric = "geometric-asian-call", True


class GeometricAsianPut(_Asian):
    """The strike less the geometric mean of the monitored prices.

    Args:
        strike: The level that it is compared with.
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.European(gp.GeometricAsianPut(strike=100), maturity=1, monitoring=52)
    """

    name, is_geometric = "geometric-asian-put", True


class AverageStrikeCall(_AverageStrike):
    """The price less the mean of the monitored prices.

    Args:
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.European(gp.AverageStrikeCall(), maturity=1, monitoring=52)
    """

    name = "average-strike-call"


class AverageStrikePut(_AverageStrike):
    """The mean of the monitored prices, less the price.

    Args:
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.European(gp.AverageStrikePut(), maturity=1, monitoring=52)
    """

    name = "average-strike-put"


class LookbackCall(_FloatingStrike):
    """The price less the lowest monitored price, that of t = 0 included.

    Args:
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.Bermudan(gp.LookbackCall(), maturity=1, dates=12, monitoring=52)
    """

    name, side = "lookback-call", -1


class LookbackPut(_FloatingStrike):
    """The highest monitored price, that of t = 0 included, less the price.

    Args:
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.Bermudan(gp.LookbackPut(), maturity=1, dates=12, monitoring=52)
    """

    name, side = "lookback-put", 1


class FixedStrikeLookbackCall(_FixedStrike):
    """The highest monitored price, that of t = 0 included, less the strike.

    Args:
        strike: The level that it is compared with.
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.European(gp.FixedStrikeLookbackCall(strike=100), maturity=1, monitoring=52)
    """

    name, side = "fixed-strike-lookback-call", 1


class FixedStrikeLookbackPut(_FixedStrike):
    """The strike less the lowest monitored price, that of t = 0 included.

    Args:
        strike: The level that it is compared with.
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.European(gp.FixedStrikeLookbackPut(strike=100), maturity=1, monitoring=52)
    """

    name, side = "fixed-strike-lookback-put", -1


class MovingAverageCall(_MovingAverage):
    """The price less the mean of the last `window` monitored prices, once there are that many.

    Args:
        window: How many monitored prices the mean takes.
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.Bermudan(gp.MovingAverageCall(window=5), maturity=1, dates=12, monitoring=52)
    """

    name = "moving-average-call"


class MovingAveragePut(_MovingAverage):
    """The mean of the last `window` monitored prices, once there are that many, less the price.

    Args:
        window: How many monitored prices the mean takes.
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.Bermudan(gp.MovingAveragePut(window=5), maturity=1, dates=12, monitoring=52)
    """

    name = "moving-average-put"


PATH_PAYOFFS: dict[str, Any] = {
    kind.name: kind
    for kind in (
        *(AsianCall, AsianPut, GeometricAsianCall, GeometricAsianPut, AverageStrikeCall, AverageStrikePut),
        *(LookbackCall, LookbackPut, FixedStrikeLookbackCall, FixedStrikeLookbackPut),
        *(MovingAverageCall, MovingAveragePut),
    )
}
