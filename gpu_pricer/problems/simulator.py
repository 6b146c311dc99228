"""Puts the model's steps, the contract's events and the control into routes, and takes paths along them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..backends.specs import Array, Banks, Paths
from ..compiler.routes import Action, Route, Task, every
from ..compiler.routines import Routine, by_place, fixed, slot
from ..contracts.faults import Faults
from ..contracts.features import Features
from ..contracts.observation import BASELINE, COLLECTED, FEATURES, MARTINGALE, OBSERVED, SIZE, Observation
from ..contracts.path_state import LEDGER, PAID_SO_FAR, PathState
from ..controls.base import Control
from ..models.steps import Steps
from ..programs import expressions as ex
from ..programs.expressions import TRUE, Expr, Operand

IS_VALUED = slot("is valued")  # whether a path gets the control's values on this date


class Simulator:
    """Paths set out from a date as if they had been looked at there. `state_slots` hold the rows of their states."""

    def __init__(
        self,
        steps: Steps,
        path: PathState | None,
        features: Features,
        control: Control,
        discounts: np.ndarray,
        faults: Faults,
    ) -> None:
        self._steps = steps
        self._path = path
        self._features = features
        self._control = control
        self._dynamics = control.dynamics
        self._backend = control.backend
        self._discounts = discounts
        self._faults = faults
        self.state_slots = [self._dynamics.state, *(path.slots if path else ())]
        self.runs = path.runs if path else TRUE
        self.last = len(discounts) - 1
        self._routes_to_states: dict[tuple[int, ...], Route] = {}

    # What routes are made of.

    @cached_property
    def moves(self) -> list[Task]:
        """All that happens between the dates, but for the control's part."""
        tasks = self._dynamics.tasks(self._steps)
        return self._path.around(tasks, self._steps) if self._path else tasks

    def on(self, dates: np.ndarray, *actions: Routine | Action) -> list[Task]:
        """Each action on each of these dates, which are also its places."""
        return [Task(action, self._steps.at_dates(dates), dates) for action in actions]

    def observing(self, dates: np.ndarray) -> list[Task]:
        """The payoff and the features."""
        is_observed = np.zeros(self.last + 1, bool)
        is_observed[dates] = True
        places = [np.flatnonzero(is_observed[own]) for _, own in self._features.observers]
        pairs = zip(self._features.observers, places, strict=True)
        return [Task(routine, self._steps.at_dates(own[among]), among) for (routine, own), among in pairs]

    def _of_the_past(self, discounts: Expr) -> dict[Expr, Expr]:
        carried = self._control.carried * (1 / discounts)
        has_payments = self._path and self._path.program.has_payments
        return {MARTINGALE: carried} | ({COLLECTED: PAID_SO_FAR * (1 / discounts)} if has_payments else {})

    def screening(self, is_valued: Operand) -> Routine:
        """Picks the paths to value. The rest get a baseline of 0, and of the martingale only what they carry."""
        chosen = {IS_VALUED: ex.constant(is_valued), BASELINE: ex.ZERO}
        return Routine(self._of_the_past(by_place(self._discounts[:-1])) | chosen)

    def valuing(self, with_martingale: bool = True) -> list[Routine]:
        """Gives the paths that were picked the control's values, and feature 1."""
        return [self._valuings[with_martingale]] * (not self._control.is_absent)

    @cached_property
    def _valuings(self) -> list[Routine]:
        baseline, martingale = self._control.values
        found = {BASELINE: baseline, FEATURES[1]: FEATURES[0] - baseline / SIZE}
        return [Routine(found, IS_VALUED), Routine(found | {MARTINGALE: MARTINGALE + martingale}, IS_VALUED)]

    @cached_property
    def valuing_at_maturity(self) -> list[Task]:
        baseline, martingale = self._control.final_values
        found = self._of_the_past(fixed(self._discounts[-1]))
        found |= {BASELINE: baseline, MARTINGALE: found[MARTINGALE] + martingale}
        return self.on(np.array([self.last]), Routine(found))

    def route(self, tasks: list[Task], recorded: Sequence[Expr], *, ends_early: bool = False) -> Route:
        """With these tasks on the dates. If it `ends_early`, paths do not make the last move."""
        moves = self.moves
        if ends_early:
            ends = (np.searchsorted(task.moments, self._steps.at_dates(self.last - 1)) for task in moves)
            moves = [
                Task(action, moments[:end], places[:end])
                for (action, moments, places), end in zip(moves, ends, strict=True)
            ]
        tasks = self._control.around([*tasks, *moves], self._steps, self.runs)
        return Route(tasks, self._dynamics.factors, self.state_slots, recorded)

    def ledger(self) -> tuple[Route, np.ndarray]:
        """A route that records what each event pays, and the time step at whose end it makes each record."""
        tasks = self.moves
        steps = np.zeros(0, int)
        if self._path:
            tasks, steps = self._path.ledger(self._dynamics.tasks(self._steps), self._steps)
        return Route(tasks, self._dynamics.factors, self.state_slots, LEDGER), steps

    # Paths along them.

    def run(
        self, route: Route, paths: Paths, out: Banks, until: int, column: int = 0, stop_dates: Array = None
    ) -> None:
        """Fill the records `out`, from that column on. The paths go as far as the date `until`, and its tasks."""
        entries, end = (route.index(self._steps.at_dates(dates) + 1) for dates in (paths.dates, until))
        self._backend.simulate(route, paths, entries, int(end), out, column, stop_dates, self._faults.found)

    def records(self, route: Route, paths: Paths, count: int, until: int) -> Banks:
        """Of paths that each make `count` records."""
        out = self._backend.records(route, count, paths.total)
        self.run(route, paths, out, until)
        return out

    def states(self, paths: Paths, dates: Sequence[int]) -> Array:
        """(dates, rows, paths), on some dates after that on which all paths set out."""
        if (key := tuple(dates)) not in self._routes_to_states:
            tasks = [*self.moves, *every(Action.RECORD, self._steps.at_dates(list(dates)))]
            self._routes_to_states[key] = Route(tasks, self._dynamics.factors, self.state_slots, self.state_slots)
        return self.records(self._routes_to_states[key], paths, len(dates), dates[-1]).working

    @cached_property
    def _observing_route(self) -> Route:
        dates = np.arange(self.last + 1)
        tasks = [*self.observing(dates), *self.on(dates[:-1], self.screening(1.0), *self.valuing())]
        return self.route(
            [*tasks, *self.valuing_at_maturity, *self.on(dates, Action.RECORD)], [*OBSERVED, *self.state_slots]
        )

    def observed(self, paths: Paths, until: int) -> Observation:
        """On each date up to `until`, after that on which all paths set out."""
        return Observation(self.records(self._observing_route, paths, until - int(paths.dates[0]), until))

    def observe(self, date: int, states: Array) -> Observation:
        """Of paths that carry nothing of the control."""
        route = self._observing_route
        return Observation(
            self._backend.at_states(route, int(self._steps.at_dates(date)), states, None, self._faults.found)
        )
