"""Users' Python functions as parts of a program: traced where that can be done, and otherwise called as they are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..backends.specs import Array
from ..errors import InputError
from ..models.base import Model
from ..programs import expressions as ex
from ..programs import program as p
from ..programs.evaluator import Caller
from ..programs.expressions import Expr
from ..programs.tracing import Argument, ArrayFunction, trace


class PriceFunction(NamedTuple):
    """A function of the prices alone: as a formula of them, and as a function of (paths, assets) arrays."""

    formula: Expr
    on_arrays: Callable[[Array], Array]
    notes: tuple[str, ...] = ()


def prices_argument(model: Model) -> Argument:
    return Argument(p.prices(len(model.spot)), model.spot, is_price=True)


def of_the_prices(role: str, function: Callable[[Array], Array], model: Model) -> PriceFunction:
    prices = prices_argument(model)
    found = trace(function, [prices], lambda paths: [(paths,)])
    if found.expr is None:
        return PriceFunction(
            ex.call(_PriceCall(role, function), [prices.expr], 0), function, found.note(role, function)
        )
    return PriceFunction(ex.number(found.expr), ArrayFunction(found.expr, [prices.expr]))


def formula_of(payoff: Callable[[Array], Array], prices: Expr) -> Expr:
    """Of a function that `of_the_prices` or a script gave."""
    if isinstance(payoff, ArrayFunction):
        return ex.number(payoff.formula(prices))
    return ex.call(_PriceCall("payoff", payoff), [prices], 0)


def amounts_of(caller: Caller, function: Callable[[Array], Array], prices: Array, role: str = "payoff") -> Array:
    """Float64 values of a function at (paths, assets) prices."""
    amounts = caller.xp.asarray(caller.call("payoff", function, prices), dtype=np.float64)
    if amounts.shape != (len(prices),):
        raise InputError(
            f"{role} returned the shape {amounts.shape} for prices of shape {prices.shape}; return one amount a row"
        )
    return caller.xp.ascontiguousarray(amounts)


@dataclass(frozen=True, eq=False)
class _PriceCall:
    role: str
    function: Callable[[Array], Array]

    def __call__(self, caller: Caller, prices: Array) -> Any:
        return amounts_of(caller, self.function, prices.copy().T, self.role)
