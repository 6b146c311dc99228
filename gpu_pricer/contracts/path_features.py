"""A path-dependent contract as the holder's stopping problem that the methods solve.

Its state is the model's, the contract's memory, whether it still runs, and its discounted cash flows so far. An issuer
is a holder of the negated amounts. The methods exercise only payoffs above 0. So where amounts may be negative,
every end of the contract pays a further `level`, in the money of t = 0, which the cash flows take back.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import work
from ..backends.specs import FEATURES, Array
from ..errors import InputError
from ..models.dynamics import Dynamics
from .features import Observation, StateFeatures
from .terms import PathRules, updated

RUNNING, COLLECTED = -2, -1  # rows of the state
LEVEL_MARGIN = 4  # over the largest amounts that a sample of paths has shown


class PathFeatures(StateFeatures):
    def __init__(self, rules: PathRules, dynamics: Dynamics, discounts: np.ndarray) -> None:
        super().__init__(None, dynamics)
        self.rules, self._discounts, self._memory = rules, discounts, slice(self._rows, RUNNING)
        self.sign, self.level = -1 if rules.exercised_by == "issuer" else 1, 0.0
        self.needs_level = rules.exercised_by != "holder" or rules.cash_flow is not None
        self.start = np.concatenate([dynamics.start, rules.memory, [1, 0]])
        self._monitored = {dynamics.place_of(time) for time in rules.monitoring} if rules.update else set()
        # At these times of the grid, the prices only join the extremes that a later call of `update` will see.
        between = self._monitored.difference(dynamics.places) if rules.extreme else set()
        self._deferred = {place for place in between if place + 1 in between}
        updates, dates = len(self._monitored) - len(self._deferred), len(discounts) - 1
        calls = updates / dates + 1 + bool(rules.cash_flow) + bool(rules.ends)
        self.work = calls * (
            work.OWN_PAYOFF_PER_VARIABLE * dynamics.assets + work.PATH_FUNCTION * (1 + len(rules.memory))
        )
        self.work += len(self._deferred) / dates * work.EXTREME_PER_ASSET * dynamics.assets
        # The memory takes those of the five features that the model's own rows leave free.
        self._free = [2, 3, 4][self._rows :][: len(rules.memory)] if self._rows < FEATURES - 1 else []
        self.blurs_assets = self.blurs_assets or len(rules.memory) > len(self._free)

    def call(self, name: str, time: float, prices: Array, memory: Array) -> Array:
        """Float64 values of one of the rules, for each path."""
        backend, shape = self._dynamics.backend, memory.shape if name == "update" else (len(prices),)
        function = getattr(self.rules, name)
        if name == "update":
            values = backend.call("contract", _updating, function, time, prices, memory)
        else:
            values = backend.call("contract", function, time, prices, memory)
        values = backend.xp.asarray(values, dtype=np.float64)
        if values.shape not in (shape, ()):
            raise InputError(f"{name} returned the shape {values.shape}, where {shape} is needed")
        return backend.xp.broadcast_to(values, shape)

    def _seen(self, state: Array) -> tuple[Array, Array]:
        return self._dynamics.prices(state), state[self._memory].astype(np.float64).T

    def advance(self, date: int, state: Array, walk: Iterable[tuple[int, Array]]) -> Array:
        """The state at `date`. The `walk` there gives each place in the grid, and the model's state at it."""
        dynamics, xp = self._dynamics, self._dynamics.backend.xp
        after, extremes = state.copy(), None
        for place, moved in walk:
            if place not in self._monitored:
                continue
            seen = dynamics.ex_dividend(place, moved)
            if extremes is not None:
                seen = (xp.minimum if self.rules.extreme == "minimum" else xp.maximum)(extremes, seen)
            extremes = seen if place in self._deferred else None
            if extremes is None:
                memory = after[self._memory].astype(np.float64).T
                after[self._memory] = self.call("update", float(dynamics.grid[place]), dynamics.prices(seen), memory).T
        after[: self._rows] = moved
        self._settle(date, after)
        return after

    def _settle(self, date: int, state: Array) -> None:
        """Pay a date's cash flows and end the paths that end, in place."""
        rules, time = self.rules, float(self._dynamics.times[date])
        seen = self._seen(state) if rules.cash_flow or rules.ends else ()
        if rules.cash_flow:
            worth = self.sign * float(self._discounts[date]) / self._dynamics.unit
            state[COLLECTED] += self.call("cash_flow", time, *seen) * state[RUNNING] * worth
        if rules.ends:
            state[RUNNING] *= self.call("ends", time, *seen) == 0

    def amounts(self, date: int, state: Array) -> Array:
        """What exercise pays to the holder, in the user's money."""
        return self.call("payoff", float(self._dynamics.times[date]), *self._seen(state))

    def with_cash_flows(self, date: int, value: Array, before: Array, after: Array) -> Array:
        """The value at a date of the paths that still run, and all that the step to it has paid."""
        paid = after[COLLECTED] - before[COLLECTED] + self.level * (before[RUNNING] - after[RUNNING])
        return value * after[RUNNING] + paid / float(self._discounts[date])

    def set_level(self, dates: list[Array]) -> None:
        """From a sample of the states at each date after t = 0."""
        to_host, largest = self._dynamics.backend.to_host, 0.0
        for date, state in enumerate(dates, 1):
            amounts = to_host(self.amounts(date, state)) * self._discounts[date] / self._dynamics.unit
            largest = max(largest, np.nanmax(np.abs(amounts) + np.abs(to_host(state[COLLECTED])), initial=0))
        self.level = 2.0 ** math.ceil(math.log2(LEVEL_MARGIN * min(max(largest, 1e-12), 1e12)))

    def active(self, has_baseline: bool) -> tuple[bool, ...]:
        return tuple(used or index in self._free for index, used in enumerate(super().active(has_baseline)))

    def observe(self, date: int, state: Array) -> Observation:
        backend, unit, discount = self._dynamics.backend, self._dynamics.unit, float(self._discounts[date])
        amounts, running = self.amounts(date, state), state[RUNNING]
        may_pay = self.rules.exercised_by != "nobody" or date == len(self._discounts) - 1
        terms = self.sign if may_pay else 0, self.level * unit / discount if may_pay else 0.0
        raised = backend.elementwise(_raised, amounts, running, state[COLLECTED], *map(float, terms))
        observed = self._observed(date, state[: self._rows], raised)
        if self._free:
            observed.features[self._free[0] : self._free[-1] + 1] = state[self._memory][: len(self._free)]
        if not self.needs_level:
            return replace(observed, state=state, running=running if self.rules.ends else None)
        collected = backend.elementwise(_collected, state[COLLECTED], running, self.level, discount)
        return replace(observed, state=state, payoff=raised / unit, running=running, collected=collected)

    def asset_terms(self, date: int, state: Array) -> Array:
        return state[:RUNNING].astype(np.float64)


def _updating(update: Any, time: float, prices: Array, memory: Array) -> Array:
    return updated(update(time, prices, memory), memory)


def _raised(xp: Any, amounts: Array, running: Array, collected: Array, sign: float, level: float) -> Array:
    """A cash flow that was NaN makes this NaN too, which is then reported."""
    return (sign * amounts + level) * running + 0 * collected


def _collected(xp: Any, collected: Array, running: Array, level: float, discount: float) -> Array:
    return (collected.astype(np.float64) - running.astype(np.float64) * level) / discount
