"""Paths that carry a contract: its events happen as the model's state moves from one date to the next.

A state's rows are the model's, the numbers of the program's variables, whether the contract still runs, and the sum
of its payments so far. That sum is discounted to t = 0, and is in the problem's units and sign.
"""

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np

from ..compiler.routes import Action, Task, every
from ..compiler.routines import Routine, by_place, slot
from ..errors import InputError
from ..models.dynamics import Dynamics
from ..models.steps import Steps
from ..programs import algebra, reading
from ..programs import expressions as ex
from ..programs import program as p
from ..programs.expressions import FALSE, TRUE, Expr
from ..programs.interpreter import LARGEST, not_finite
from ..programs.program import CALL, REDEMPTION, Event, Program
from .bridge_steps import BridgeSteps
from .faults import Explanation, Faults
from .terms import payment_discounts

RUNNING, COLLECTED = -2, -1  # rows of the state
IS_RUNNING, PAID_SO_FAR = slot("is running"), slot("paid so far")
# What the last event paid, in the user's money: on the way, and as the contract ends. Only a ledger sets them.
LEDGER = slot("paid on the way", is_precise=True), slot("paid at the end", is_precise=True)


def memory_slot(numbers: int) -> Expr:
    return slot("memory", numbers)


class PathState:
    """`slots` are those of the state's rows after the model's. Between two dates the variables are in float64."""

    def __init__(self, program: Program, dynamics: Dynamics) -> None:
        self.program, self._dynamics = program, dynamics
        self.memory = memory_slot(len(program.memory)) if program.memory else None
        self.slots = [*([] if self.memory is None else [self.memory]), IS_RUNNING, PAID_SO_FAR]
        self.faults = Faults(dynamics.backend, len(dynamics.start) + len(program.memory) + 2)
        self.bridges = program.watch and BridgeSteps(program.watch, dynamics)
        self.runs = IS_RUNNING > 0 if program.can_end else TRUE
        self._held = {
            variable: slot(f"variable {number}", variable.size, is_precise=True)
            for number, variable in enumerate(program.variables)
        }
        # The places of the grid at which each event acts, and its own places there.
        self._places = {
            event: (dynamics.place_of(event.times[event.times > 0]), np.flatnonzero(event.times > 0))
            for event in program.events
            if event.actions and event.times[-1] > 0
        }
        self._sides = {event: reading.decided_by_extremes(event, program.assets) for event in self._places}

    def _is_deferred(self, event: Event) -> np.ndarray:
        """At these of its places the prices only join the extremes on which the event will happen next."""
        places = self._places[event][0]
        dynamics = self._dynamics
        is_followed = np.append(np.diff(places) == 1, False) & bool(self._sides[event])
        return is_followed & ~np.isin(places, [*dynamics.places, *dynamics.drops])

    @cached_property
    def events_deferred(self) -> int:
        """On a whole path."""
        return sum(int(self._is_deferred(event).sum()) for event in self._places)

    @property
    def events_performed(self) -> int:
        return sum(len(places) for places, _ in self._places.values()) - self.events_deferred

    def worth(self, times: np.ndarray | float) -> np.ndarray:
        """Of 1 that falls due then: at t = 0, and in the problem's units and sign."""
        discounts = payment_discounts(self.program, self._dynamics.model, np.asarray(times))
        return self.program.sign * discounts / self._dynamics.unit

    @cached_property
    def remembered(self) -> dict[Expr, Expr]:
        """Each variable as the state has it on a date."""
        found = {}
        row = 0
        for variable in self.program.variables:
            assert self.memory is not None
            found[variable.expr] = algebra.precise(
                ex.take(self.memory, range(row, row + variable.size) if variable.size else row)
            )
            row += variable.size or 1
        return found

    def inputs(self, event: Event, own_places: np.ndarray, places: np.ndarray) -> dict[Expr, Expr]:
        """What an event's formulas read, but for the variables, at some places of the grid."""
        dynamics = self._dynamics
        assets = self.program.assets
        prices = dynamics.prices_of(dynamics.state)
        found = {name: by_place(table[own_places]) for name, table in event.values.items()}
        found |= {p.prices(assets): dynamics.after_dividends(prices, places), p.prices_before_dividend(assets): prices}
        return found | {p.TIME: by_place(dynamics.grid[places])}

    def checked(
        self, value: Expr, source: str | None, times: np.ndarray, matters: Expr = TRUE
    ) -> tuple[Expr, list[tuple[Expr, Explanation]]]:
        """The value, with 0 where it is not finite; and that as a fault, on the paths where it `matters`."""
        if source is None:
            return value, []
        is_fault = ~algebra.is_finite(value, LARGEST) & matters & self._dynamics.is_sound  # or the fault is the model's
        return ex.where(abs(value) < LARGEST, value, 0.0), [(is_fault, partial(self._explain, source, times))]

    def _explain(self, source: str, times: np.ndarray, place: int, _: np.ndarray) -> InputError:
        return not_finite(self.program, source, float(times[place]))

    def _performed(self, event: Event, inputs: Mapping[Expr, Expr], times: np.ndarray, for_a_ledger: bool) -> Routine:
        """Nothing is paid on a path that has ended."""
        known = {**inputs, **{variable.expr: held for variable, held in self._held.items()}}
        values = dict(zip(event.actions, ex.replaced(event.actions, known.get), strict=True))
        assignments = {self._held[variable]: values[value] for variable, value in event.updates.items()}
        faults = []
        paid = dict.fromkeys(LEDGER, ex.ZERO)
        for value, condition, checked_for in event.checks:
            faults += self.checked(values[value], checked_for, times, self.runs & values[condition])[1]
        for amount, condition, label, source in event.payments:
            due, fault = self.checked(ex.where(self.runs & values[condition], values[amount], 0.0), source, times)
            paid[LEDGER[label in (CALL, REDEMPTION)]] += due
            faults += fault
        if event.payments:
            assignments[PAID_SO_FAR] = PAID_SO_FAR + (paid[LEDGER[0]] + paid[LEDGER[1]]) * by_place(self.worth(times))
        if event.ends is not FALSE:
            assignments[IS_RUNNING] = self.runs & ~values[event.ends]
        assignments |= self.faults.noted(faults, len(times))
        return Routine(assignments | paid if for_a_ledger else assignments)

    def _of_an_event(self, event: Event, for_a_ledger: bool) -> list[tuple[Routine, np.ndarray]]:
        """Its routines, each with its places of the grid. The last is the event's own."""
        dynamics = self._dynamics
        places, own_places = self._places[event]
        is_deferred = self._is_deferred(event)
        inputs = self.inputs(event, own_places[~is_deferred], places[~is_deferred])
        routines = []
        if is_deferred.any():
            side = self._sides[event] or ""
            prices = p.prices(dynamics.assets)
            extremes = slot("extremes", dynamics.assets)
            now = dynamics.assets_of(dynamics.state)
            has_extremes = np.append(False, is_deferred[:-1])
            joined = ex.where(by_place(has_extremes[is_deferred]), ex.elementwise(side, extremes, now), now)
            routines.append((Routine({extremes: joined}), places[is_deferred]))
            extreme_prices = ex.elementwise(side, dynamics.prices_of(extremes), inputs[prices])
            inputs[prices] = ex.where(by_place(has_extremes[~is_deferred]), extreme_prices, inputs[prices])
        places = places[~is_deferred]
        return [*routines, (self._performed(event, inputs, dynamics.grid[places], for_a_ledger), places)]

    @cached_property
    def _events(self) -> list[tuple[Routine, np.ndarray]]:
        return [pair for event in self._places for pair in self._of_an_event(event, False)]

    @cached_property
    def _around_dates(self) -> tuple[Routine, Routine]:
        """What takes the variables out of the state as paths leave a date, and what puts them back at the next."""
        assert self.memory is not None
        times = self._dynamics.times[1:]
        actions = self.program.action_times
        if len(actions) and not self.program.watch:  # a fault is dated by the last event
            times = actions[np.maximum(np.searchsorted(actions, times + 1e-9) - 1, 0)]
        values, faults = zip(
            *(self.checked(held, variable.source, times, self.runs) for variable, held in self._held.items()),
            strict=True,
        )
        opening = Routine({held: self.remembered[variable.expr] for variable, held in self._held.items()})
        noted = self.faults.noted([fault for own in faults for fault in own], len(times))
        return opening, Routine({self.memory: ex.stack(values)} | noted)

    def around(self, moves: list[Task], steps: Steps, for_a_ledger: bool = False) -> list[Task]:
        """The model's tasks with the contract's. For a ledger, the tasks that pay also set its slots."""
        events = self._events
        dates = self._dynamics.places
        if for_a_ledger:
            events = [pair for event in self._places for pair in self._of_an_event(event, True)]
        before = []
        after = [task for routine, places in events for task in every(routine, steps.reaching(places))]
        if self.bridges and self.program.watch:
            *moves, step = moves
            moves = [*self.bridges.uniforms(steps), *moves, *self.bridges.keeping_the_start(steps), step]
            watched = self._performed(self.program.watch.event, self.bridges.inputs(steps), steps.ends, for_a_ledger)
            after = [*every(watched, steps.moments), *after]
        if self.memory is not None:
            before = every(self._around_dates[0], steps.leaving(dates[:-1]))
            after += every(self._around_dates[1], steps.reaching(dates[1:]))
        return [*before, *moves, *after]

    def ledger(self, moves: list[Task], steps: Steps) -> tuple[list[Task], np.ndarray]:
        """Tasks that record the ledger's slots after each payment, and the step at whose end each record is made."""
        tasks, moments = [], [np.zeros(0, int)]
        for task in self.around(moves, steps, True):
            tasks.append(task)
            if isinstance(task.action, Routine) and PAID_SO_FAR in task.action.assignments:
                tasks += every(Action.RECORD, task.moments)
                moments.append(task.moments)
        return tasks, np.sort(np.concatenate(moments)) // 2
