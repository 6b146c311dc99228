"""Continuous monitoring. Between two time steps a watched quantity is taken as a Brownian bridge.

Under Black-Scholes that is exact for the logarithm of one price or of a geometric mean, and for each of several
independent prices. Otherwise its error falls with the steps, and the schedule measures it as it does that of any step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..models.base import Model
from ..programs import expressions as ex
from ..programs import program as p
from ..programs.actions import Actions
from ..programs.expressions import Expr, Operand
from ..programs.program import StepInputs, Watch

STEPS_A_YEAR = 24  # to start from where the bridge is not exact, and to time a rebate where it is


@dataclass(frozen=True, eq=False)
class Bridge:
    """Of an `underlying`: a formula of the prices, or the vector of the prices themselves.

    It `is_lognormal` if it is a price or a product of powers of the prices.
    """

    underlying: Expr
    is_lognormal: bool
    model: Model

    @property
    def step(self) -> StepInputs:
        return StepInputs.of(self.underlying.size)

    @property
    def _in_logs(self) -> bool:
        return self.is_lognormal and self.model.steps_log_prices

    def _measured(self, level: Operand) -> Expr:
        return ex.log(level) if self._in_logs else ex.constant(level)

    def _level(self, measured: Expr) -> Expr:
        return ex.exp(measured) if self._in_logs else measured

    def _extreme(self, side: int) -> Expr:
        """By inverting its law. The two sides take opposite random numbers, since few steps touch both."""
        before, after, variance, uniform, *_ = self.step
        reach = ex.sqrt(
            (after - before) * (after - before) - 2 * variance * ex.log(1 - uniform if side > 0 else uniform)
        )
        return self._level((before + after + side * reach) / 2)

    @property
    def lowest(self) -> Expr:
        return self._extreme(-1)

    @property
    def highest(self) -> Expr:
        return self._extreme(1)

    def mean(self, of: Callable[[Expr], Expr]) -> Expr:
        """Of a function of the underlying over the step, by the trapezoidal rule."""
        return (of(self._level(self.step.before)) + of(self._level(self.step.after))) / 2

    def interest_since_touching(self, level: float, side: int) -> Expr:
        """What 1 grows to from the mean time at which the bridge first passes a level, given that it does.

        That time is a multiple of Mills's ratio, for which Boyd's (1959) bound stands in, to about 1%.
        """
        before, after, variance, _, _, interest = self.step
        distance = ex.maximum(side * (self._measured(level) - before), 0.0)
        way = distance + ex.elementwise("absolute", after - self._measured(level))
        share = math.pi * distance / ((math.pi - 1) * way + ex.sqrt(way * way + 2 * math.pi * variance) + 1e-300)
        return ex.exp(interest * (1 - share))

    def watch(self, actions: Actions, *, is_one_extreme: bool, is_timed: bool = False) -> Watch:
        """From the `actions` at the end of each step.

        They read one extreme and nothing else of the bridge, or more. A payment `is_timed` by when it was touched.
        """
        model, is_alone = self.model, self.underlying.size <= 1
        is_exact = is_one_extreme and self._in_logs and (is_alone or (model.has_independent_assets and not is_timed))
        pillars = tuple(model.pillars.tolist())  # a bridge has constant parameters
        steps = STEPS_A_YEAR if is_timed or not is_exact else 0
        return Watch(self._measured(self.underlying), actions.event(np.zeros(0), {}), is_exact, steps, pillars)


def of_each_price(model: Model) -> Bridge:
    return Bridge(p.prices(len(model.spot)), True, model)
