"""Asian, lookback and moving-average payoffs. Several assets enter as their basket."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .. import checks
from ..backends.specs import Array
from ..errors import InputError
from ..models.base import Model
from ..times import SAME_TIME
from .payoffs import Weighted
from .terms import PathRules

LONGEST_WINDOW = 64


class Past(NamedTuple):
    """The fixings before today. `given` is those, or with an `average` their number."""

    given: tuple[float, ...] | int | None
    average: float | None

    @staticmethod
    def checked(fixings: Any, average: Any) -> "Past":
        if average is not None:
            if fixings is None or checks.is_list(fixings):
                raise InputError("running_average needs past_fixings to be the number of fixings in it")
            count = checks.count("past_fixings", fixings, 1, checks.MAX_STEPS)
            return Past(count, checks.number("running_average", average))
        if fixings is None or (checks.is_list(fixings) and not len(fixings)):
            return Past(None, None)
        if not checks.is_list(fixings):
            raise InputError("past_fixings must be a list of levels, or else their number beside running_average")
        return Past(checks.vector("past_fixings", fixings, checks.MAX_STEPS), None)

    @property
    def count(self) -> int:  # type: ignore[override]
        return self.given if isinstance(self.given, int) else len(self.given or ())

    def levels(self, name: str) -> tuple[float, ...]:
        if isinstance(self.given, int):
            raise InputError(f"running_average has no meaning for payoff {name!r}; list its past_fixings")
        return self.given or ()


class PathPayoff(Weighted, ABC):
    name: ClassVar[str]

    @property
    def sign(self) -> int:
        return 1 if self.name.endswith("call") else -1

    def underlying(self, prices: Array) -> Array:
        return prices @ np.asarray(self.asset_weights(prices.shape[1]), like=prices)

    def __post_init__(self) -> None:
        self._settle_weights(must_sum_to_one=False)

    @abstractmethod
    def rules(self, model: Model, monitoring: np.ndarray, past: Past, passed: int) -> PathRules:
        """`monitoring` holds the times still to come, and `passed` counts the calendar dates that are not."""


def _fixings_until(time: float, monitoring: np.ndarray) -> int:
    return int(np.searchsorted(monitoring, time + SAME_TIME))


def _lacking(passed: int, past: Past) -> InputError:
    return InputError(
        f"{passed} monitoring dates are past, today's included, but past_fixings has {past.count}; give their levels"
    )


@dataclass(frozen=True)
class _Asian(PathPayoff):
    strike: float
    weights: Any = None
    names: Any = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.settle(self, strike=checks.number("strike", self.strike))

    def rules(self, model: Model, monitoring: np.ndarray, past: Past, passed: int) -> PathRules:
        """The memory is the mean so far."""
        if past.count < passed:
            raise _lacking(passed, past)
        so_far = past.average or float(np.mean(past.given or self.underlying(np.array([model.spot]))))

        def update(time: float, prices: Array, memory: Array) -> Array:
            count = max(past.count + _fixings_until(time, monitoring), 1)
            return memory[:, 0] + (self.underlying(prices) - memory[:, 0]) / count

        def payoff(time: float, prices: Array, memory: Array) -> Array:
            has_mean = past.count + _fixings_until(time, monitoring) > 0
            return self.sign * (memory[:, 0] - self.strike) if has_mean else 0 * memory[:, 0]

        return PathRules((so_far,), monitoring, update, payoff)


@dataclass(frozen=True)
class _Lookback(PathPayoff):
    weights: Any = None
    names: Any = field(default=None, repr=False, kw_only=True)

    def rules(self, model: Model, monitoring: np.ndarray, past: Past, passed: int) -> PathRules:
        """The memory is the lowest level so far for a call, and the highest for a put."""
        if passed > 1 and not past.count:
            raise _lacking(passed, past)
        extreme = np.minimum if self.sign > 0 else np.maximum
        so_far = extreme.reduce([*past.levels(self.name), *self.underlying(np.array([model.spot]))])

        def update(time: float, prices: Array, memory: Array) -> Array:
            return extreme(memory[:, 0], self.underlying(prices))

        def payoff(time: float, prices: Array, memory: Array) -> Array:
            return self.sign * (self.underlying(prices) - memory[:, 0])

        is_the_price = len(model.spot) == 1 and self.asset_weights(1)[0] > 0
        return PathRules(
            (float(so_far),), monitoring, update, payoff, extreme=extreme.__name__ if is_the_price else None
        )


@dataclass(frozen=True)
class _MovingAverage(PathPayoff):
    window: int
    weights: Any = None
    names: Any = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.settle(self, window=checks.count("window", self.window, 2, LONGEST_WINDOW))

    def rules(self, model: Model, monitoring: np.ndarray, past: Past, passed: int) -> PathRules:
        """Number j of the memory is the mean of the last j + 1 fixings."""
        if past.count < min(passed, self.window - 1):
            raise _lacking(passed, past)
        if self.window > past.count + len(monitoring):
            raise InputError(f"window is {self.window}, but there are only {past.count + len(monitoring)} fixings")
        newest_first = [*past.levels(self.name)[::-1], *[self.underlying(np.array([model.spot]))[0]] * self.window]
        counts = np.arange(1.0, self.window + 1)

        def update(time: float, prices: Array, memory: Array) -> Array:
            level, lengths = self.underlying(prices)[:, None], np.asarray(counts[1:], like=prices)
            return np.concatenate([level, memory[:, :-1] + (level - memory[:, :-1]) / lengths], axis=1)

        def payoff(time: float, prices: Array, memory: Array) -> Array:
            is_full = past.count + _fixings_until(time, monitoring) >= self.window
            return self.sign * (self.underlying(prices) - memory[:, -1]) if is_full else 0 * memory[:, 0]

        return PathRules(tuple((np.cumsum(newest_first[: self.window]) / counts).tolist()), monitoring, update, payoff)


class AsianCall(_Asian):
    """The mean of the monitored prices after t = 0, less the strike.

    Args:
        strike: The level that it is compared with.
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.Bermudan(gp.AsianCall(strike=100), maturity=1, dates=12, monitoring=52)
    """

    name = "asian-call"


class AsianPut(_Asian):
    """The strike less the mean of the monitored prices after t = 0.

    Args:
        strike: The level that it is compared with.
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.Bermudan(gp.AsianPut(strike=100), maturity=1, dates=12, monitoring=52)
    """

    name = "asian-put"


class LookbackCall(_Lookback):
    """The price less the lowest monitored price, that of t = 0 included.

    Args:
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.Bermudan(gp.LookbackCall(), maturity=1, dates=12, monitoring=52)
    """

    name = "lookback-call"


class LookbackPut(_Lookback):
    """The highest monitored price, that of t = 0 included, less the price.

    Args:
        weights: Of the assets in their basket. By default they are equal.

    Example:
        >>> option = gp.Bermudan(gp.LookbackPut(), maturity=1, dates=12, monitoring=52)
    """

    name = "lookback-put"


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
    kind.name: kind for kind in (AsianCall, AsianPut, LookbackCall, LookbackPut, MovingAverageCall, MovingAveragePut)
}
