"""Continuous monitoring. Between two time steps a watched quantity is taken as a Brownian bridge.

Under Black-Scholes that is exact for the logarithm of one price or of a geometric mean, and for each of several
independent prices. Otherwise its error falls with the steps, and the schedule measures it as it does that of any step.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..models.base import Model
from ..programs import expressions as ex
from ..programs import program as p
from ..programs.actions import Actions
from ..programs.expressions import Expr, Operand
from ..programs.program import StepInputs, Watch

LEAST_LEVEL = 1e-300  # stands in for a barrier at or below 0, which has no logarithm
STEPS_A_YEAR = 24  # to start from, where the bridge is not exact
TIMING_STEPS_A_YEAR = 12  # where it is. A rebate is then off by under 1 / 2000 of its interest for a year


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
        level = ex.constant(level)
        if not self._in_logs:
            return level
        return ex.log(ex.maximum(level, LEAST_LEVEL) if level.is_constant else level)

    def _level(self, measured: Expr) -> Expr:
        return ex.exp(measured) if self._in_logs else measured

    def _extreme(self, side: int) -> Expr:
        """By inverting its law. Where a price's variance moves with it, that halfway to the extreme is taken."""
        step = self.step
        move = self.step.after - self.step.before
        rarity = -ex.log(step.uniform(side))
        squared_reach = move * move + 2 * step.variance * rarity
        lean = ex.ZERO
        if self.underlying.size and self.model.skews.any():
            lean = rarity * (step.years * (self.model.skews / 4))
        return self._level((step.before + step.after + lean + side * ex.sqrt(squared_reach + lean * lean)) / 2)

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
        before, after, variance, *_, interest = self.step
        distance = ex.maximum(side * (self._measured(level) - before), 0.0)
        way = distance + ex.elementwise("absolute", after - self._measured(level))
        share = math.pi * distance / ((math.pi - 1) * way + ex.sqrt(way * way + 2 * math.pi * variance) + 1e-300)
        return ex.exp(interest * (1 - share))

    def watch(
        self, actions: Actions, levels: Sequence[tuple[int, float]], *, is_timed: bool = False, unit: Any = 1.0
    ) -> Watch:
        """From the `actions` at the end of each step. They ask whether the extreme on each side passed these levels.

        A side of 0 stands for the mean. A payment `is_timed` by when a level was passed. The levels are multiples of
        the `unit`, which may differ between the prices.
        """
        model = self.model
        sides = sorted({side for side, _ in levels})
        is_one_bridge = self.underlying.size <= 1 or (model.has_independent_assets and not is_timed)
        is_exact = self._in_logs and is_one_bridge and 0 not in sides
        measured = {side: [self._measured(level).data for own, level in levels if own == side] for side in (-1, 1)}
        return Watch(
            quantity=self._measured(self.underlying),
            event=actions.event(np.zeros(0), {}),
            is_exact=is_exact,
            steps_a_year=STEPS_A_YEAR if not is_exact else TIMING_STEPS_A_YEAR if is_timed else 0,
            stops=tuple(model.pillars.tolist()),  # a bridge has constant parameters
            sides=tuple(side for side in sides if side),
            corridor=min(measured[1], default=math.inf) - max(measured[-1], default=-math.inf),
            crossings=tuple(self.underlying / unit <= level for side, level in levels if side),
        )


def of_each_price(model: Model) -> Bridge:
    return Bridge(p.prices(len(model.spot)), True, model)
