"""Paths that carry a contract: its events happen as the model's state moves from one date to the next.

A state's rows are the model's, the numbers of the program's variables, whether the contract still runs, and the sum
of its payments so far. That sum is discounted to t = 0, and is in the problem's units and sign.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ..backends.specs import Array, Noise
from ..models.dynamics import Dynamics, Steps
from ..programs import reading
from ..programs.expressions import Expr
from ..programs.interpreter import Holdings, Interpreter
from ..programs.program import Occurrence, Program
from .bridge_steps import BridgeSteps
from .terms import payment_discounts

RUNNING, COLLECTED = -2, -1
Ledger = Callable[[float, str, Array], None]  # is told the time, the kind and the amounts of each payment


class PathState:
    def __init__(self, program: Program, dynamics: Dynamics) -> None:
        self.program, self._dynamics, self._xp = program, dynamics, dynamics.backend.xp
        self.interpreter = Interpreter(program, dynamics.backend.caller)
        self.bridges = program.watch and BridgeSteps(program.watch, self.interpreter, dynamics)
        self.memory = slice(len(dynamics.start), RUNNING)
        self._events = {
            dynamics.place_of(time): occurrence
            for time, occurrence in program.occurrences()
            if time > 0 and occurrence.event.actions
        }
        # At these places of the grid the prices only join the extremes on which the next event will happen.
        self._deferred: dict[int, str] = {}
        sides = {event: reading.decided_by_extremes(event, program.assets) for event in program.events}
        for place in set(self._events).difference(dynamics.places):
            event, following = self._events[place].event, self._events.get(place + 1)
            if following and following.event is event and (side := sides[event]):
                self._deferred[place] = side

    @property
    def events_performed(self) -> int:
        """On a whole path."""
        return len(self._events) - len(self._deferred)

    @property
    def events_deferred(self) -> int:
        return len(self._deferred)

    def worth(self, time: float) -> float:
        """Of 1 that falls due then: at t = 0, and in the problem's units and sign."""
        discount = payment_discounts(self.program, self._dynamics.model, np.array(time))
        return self.program.sign * float(discount) / self._dynamics.unit

    def holdings(self, state: Array) -> Holdings:
        running = state[RUNNING] > 0 if self.program.can_end else True
        return self.interpreter.holdings(state[self.memory].astype(np.float64), running)

    def inputs(self, place: int, state: Array, seen: Array = None) -> dict[Expr, Array]:
        """At a place of the grid. `seen` stands in for the state after any dividend."""
        dynamics = self._dynamics
        seen = dynamics.ex_dividend(place, state) if seen is None else seen
        prices = dynamics.prices(seen).T
        before = dynamics.prices(state).T if place in dynamics.drops else prices
        return self.interpreter.inputs(float(dynamics.grid[place]), prices, before)

    def advance(
        self, state: Array, intervals: Iterable[Steps], noise: Noise, ids: Array, all_steps: int, ledger: Ledger | None
    ) -> Array:
        """The state after these intervals. `all_steps` counts those of a whole path."""
        dynamics, after, holdings = self._dynamics, state.copy(), self.holdings(state)
        moved, extremes, inputs = state[: len(dynamics.start)], None, None

        def perform(occurrence: Occurrence, time: float, inputs: Mapping[Expr, Array]) -> None:
            for label, amounts in self.interpreter.perform(occurrence, inputs, holdings):
                after[COLLECTED] += amounts * self.worth(time)
                if ledger:
                    ledger(time, label, amounts)

        for steps in intervals:
            moved, place = dynamics.ex_dividend(steps.interval, moved), steps.interval + 1
            if self.program.watch is None or self.bridges is None:
                moved = dynamics.advance(steps, moved, noise, ids)
            else:
                for step in steps.one_by_one():
                    before, moved = moved, dynamics.advance(step, moved, noise, ids)
                    inputs = self.bridges.inputs(step, before, moved, noise, ids, all_steps)
                    perform(Occurrence(self.program.watch.event, 0), step.end, inputs)
            if place not in self._events:
                continue
            seen = dynamics.ex_dividend(place, moved)[: dynamics.assets]
            if extremes is not None:
                seen = getattr(self._xp, self._deferred[place - 1])(extremes, seen)
            extremes = seen if place in self._deferred else None
            if extremes is None:
                inputs = self.inputs(place, moved, seen)
                perform(self._events[place], steps.end, inputs)
        after[: len(moved)] = moved
        if inputs is not None:
            self.interpreter.store(holdings, after[self.memory], inputs)
        if self.program.can_end:
            after[RUNNING] = holdings.running
        return after
