"""The built-in payoffs. Like a user's own, each is a function from (paths, assets) prices to (paths,) amounts."""

import copy
import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from ..backends.specs import GEOMETRIC, LINEAR, MAXIMUM, MINIMUM, Array
from ..common import checks, labels
from ..errors import InputError
from ..models.base import Model
from ..programs import expressions as ex
from ..programs.expressions import Expr


@dataclass(frozen=True)
class Payoff:
    """A call or a put on one underlying quantity of the assets."""

    strike: float
    name: ClassVar[str]
    shape: ClassVar[int]
    assets: ClassVar[int | None] = None  # how many it is written on, where that is fixed

    def __post_init__(self) -> None:
        checks.settle(self, strike=checks.number("strike", self.strike, -math.inf if self.shape == LINEAR else 0))

    @property
    def sign(self) -> int:
        return 1 if self.name.endswith("call") else -1

    def shape_on(self, assets: int) -> int:
        """The largest or the smallest of one price is that price."""
        return GEOMETRIC if assets == 1 and self.shape != LINEAR else self.shape

    def asset_weights(self, assets: int) -> np.ndarray:
        """Each asset's weight in the underlying; an error if the payoff does not fit that many assets."""
        if self.assets not in (None, assets):
            mend = f"; use max-{self.name}, basket-{self.name} or the like" if self.assets == 1 else ""
            raise InputError(f"payoff {self.name!r} is written on {self.assets} asset(s), but spot has {assets}{mend}")
        return np.full(assets, 1 / assets)

    def under(self, model: Model) -> Self:
        """With any weights in the order of the model's assets; an error if it does not fit them."""
        self.asset_weights(len(model.spot))
        return self

    def underlying(self, prices: Array) -> Array:
        """The quantity that the option is written on."""
        weights = self.asset_weights(prices.shape[1])
        if len(weights) == 1 and weights[0] == 1:
            return prices[:, 0]
        if self.shape in (MAXIMUM, MINIMUM):
            return prices.max(axis=1) if self.shape == MAXIMUM else prices.min(axis=1)
        weights = np.asarray(weights, like=prices)
        return prices @ weights if self.shape == LINEAR else np.exp(np.log(prices) @ weights)

    def __call__(self, prices: Array) -> Array:
        level = self.underlying(prices if hasattr(prices, "shape") else np.asarray(prices, float))
        return np.maximum(level - self.strike if self.sign > 0 else self.strike - level, 0)

    def underlying_formula(self, prices: Expr) -> Expr:
        if self.shape in (MAXIMUM, MINIMUM):
            return ex.reduced("max" if self.shape == MAXIMUM else "min", prices)
        weights = self.asset_weights(prices.size)
        return (
            ex.dot(prices, weights)
            if self.shape == LINEAR or prices.size == 1
            else ex.exp(ex.dot(ex.log(prices), weights))
        )

    def formula(self, prices: Expr) -> Expr:
        """The same function as part of a program."""
        level = self.underlying_formula(prices)
        return ex.maximum(level - self.strike if self.sign > 0 else self.strike - level, 0.0)

    def log_gradient(self, prices: Array) -> Array:
        """(paths, assets) derivatives of the payoff in the log-prices. Assets that tie share equally."""
        level = self.underlying(prices)
        weights = np.asarray(self.asset_weights(prices.shape[1]), like=prices)
        slope = (self.sign * (level - self.strike) > 0) * float(self.sign)
        if self.shape == LINEAR:
            return slope[:, None] * prices * weights
        if self.shape == GEOMETRIC:
            return (slope * level)[:, None] * weights
        leads = prices == level[:, None]
        return (slope * level / leads.sum(axis=1))[:, None] * leads


class Weighted:
    """For a frozen dataclass with the fields `weights` and `names`. Weights with labels are matched to the model's."""

    weights: Any
    names: Any

    def _settle_weights(self, *, must_sum_to_one: bool) -> None:
        if self.weights is None:
            return
        given = labels.vector("weights", self.weights)
        weights = checks.vector("weights", given.value)
        if not any(weights):
            raise InputError("weights are all 0; leave them out for equal weights")
        if abs(sum(weights) - 1) > 1e-3:
            if must_sum_to_one:
                raise InputError(f"weights of a geometric mean must sum to 1, not {sum(weights):g}")
            checks.doubt(f"weights sum to {sum(weights):g}, not 1; they are used as given")
        checks.settle(self, weights=weights, names=given.labels or self.names)

    def asset_weights(self, assets: int) -> np.ndarray:
        if self.weights is None:
            return np.full(assets, 1 / assets)
        return np.array(checks.per_asset("weights", self.weights, assets))

    def under(self, model: Model) -> Self:
        ordered = copy.copy(self)
        if self.names is not None:
            if model.names is None:
                raise InputError(f"weights has the labels {checks.show(self.names)}, but the assets have no names")
            weights = labels.Labelled(self.weights, self.names).ordered("weights", model.names)
            checks.settle(ordered, weights=tuple(weights), names=model.names)
        ordered.asset_weights(len(model.spot))
        return ordered


@dataclass(frozen=True)
class _Basket(Weighted, Payoff):
    weights: Any = None
    names: Any = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._settle_weights(must_sum_to_one=self.shape == GEOMETRIC)


class _Spread(Payoff):
    shape = LINEAR
    assets = 2

    def asset_weights(self, assets: int) -> np.ndarray:
        return np.sign(super().asset_weights(assets)) * [1, -1]


class Call(Payoff):
    """(S - K)+ on one asset.

    Args:
        strike: The level that it is compared with.

    Example:
        >>> gp.Call(strike=100)([[110]]).round(6).tolist()
        [10.0]
    """

    name = "call"
    shape = GEOMETRIC
    assets = 1


class Put(Payoff):
    """(K - S)+ on one asset.

    Args:
        strike: The level that it is compared with.

    Example:
        >>> gp.Put(strike=100)([[90]]).round(6).tolist()
        [10.0]
    """

    name = "put"
    shape = GEOMETRIC
    assets = 1


class MaxCall(Payoff):
    """A call on the largest price.

    Args:
        strike: The level that it is compared with.

    Example:
        >>> gp.MaxCall(strike=100)([[90, 120]]).round(6).tolist()
        [20.0]
    """

    name = "max-call"
    shape = MAXIMUM


class MaxPut(Payoff):
    """A put on the largest price.

    Args:
        strike: The level that it is compared with.

    Example:
        >>> gp.MaxPut(strike=100)([[80, 95]]).round(6).tolist()
        [5.0]
    """

    name = "max-put"
    shape = MAXIMUM


class MinCall(Payoff):
    """A call on the smallest price.

    Args:
        strike: The level that it is compared with.

    Example:
        >>> gp.MinCall(strike=100)([[110, 120]]).round(6).tolist()
        [10.0]
    """

    name = "min-call"
    shape = MINIMUM


class MinPut(Payoff):
    """A put on the smallest price.

    Args:
        strike: The level that it is compared with.

    Example:
        >>> gp.MinPut(strike=100)([[90, 120]]).round(6).tolist()
        [10.0]
    """

    name = "min-put"
    shape = MINIMUM


class BasketCall(_Basket):
    """A call on the weighted mean of the prices, with equal weights by default.

    Args:
        strike: The level that it is compared with.
        weights: One for each asset: a list, or a Series or dict by name. By default they are equal.

    Example:
        >>> gp.BasketCall(strike=100)([[90, 120]]).round(6).tolist()
        [5.0]
    """

    name = "basket-call"
    shape = LINEAR


class BasketPut(_Basket):
    """A put on the weighted mean of the prices, with equal weights by default.

    Args:
        strike: The level that it is compared with.
        weights: One for each asset: a list, or a Series or dict by name. By default they are equal.

    Example:
        >>> gp.BasketPut(strike=100)([[70, 120]]).round(6).tolist()
        [5.0]
    """

    name = "basket-put"
    shape = LINEAR


class GeometricCall(_Basket):
    """A call on the weighted geometric mean of the prices, with equal weights by default.

    Args:
        strike: The level that it is compared with.
        weights: One for each asset: a list, or a Series or dict by name. By default they are equal.

    Example:
        >>> gp.GeometricCall(strike=100)([[100, 144]]).round(6).tolist()
        [20.0]
    """

    name = "geometric-call"
    shape = GEOMETRIC


class GeometricPut(_Basket):
    """A put on the weighted geometric mean of the prices, with equal weights by default.

    Args:
        strike: The level that it is compared with.
        weights: One for each asset: a list, or a Series or dict by name. By default they are equal.

    Example:
        >>> gp.GeometricPut(strike=100)([[64, 100]]).round(6).tolist()
        [20.0]
    """

    name = "geometric-put"
    shape = GEOMETRIC


class SpreadCall(_Spread):
    """A call on the first asset less the second.

    Args:
        strike: The level that it is compared with.

    Example:
        >>> gp.SpreadCall(strike=5)([[120, 100]]).round(6).tolist()
        [15.0]
    """

    name = "spread-call"


class SpreadPut(_Spread):
    """A put on the first asset less the second.

    Args:
        strike: The level that it is compared with.

    Example:
        >>> gp.SpreadPut(strike=5)([[100, 105]]).round(6).tolist()
        [10.0]
    """

    name = "spread-put"


PAYOFFS: dict[str, Any] = {
    kind.name: kind
    for kind in (
        *(Call, Put, MaxCall, MaxPut, MinCall, MinPut),
        *(BasketCall, BasketPut, GeometricCall, GeometricPut, SpreadCall, SpreadPut),
    )
}
