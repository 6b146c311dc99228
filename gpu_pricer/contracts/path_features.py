"""What the methods see of a state that carries a contract. An issuer is a holder of the negated amounts."""

from functools import cached_property

import numpy as np

from ..backends import specs
from ..backends.functions import Function
from ..backends.specs import Array
from ..compiler.routines import Routine, by_place
from ..effort import work
from ..models.dynamics import Dynamics
from ..programs import algebra
from ..programs import expressions as ex
from ..programs.expressions import FALSE, Expr
from ..programs.program import NOBODY, Event, Occurrence
from .faults import Explanation
from .features import Observer, StateFeatures
from .observation import EXERCISABLE, FEATURES, PAYOFF
from .path_state import PathState


class PathFeatures(StateFeatures):
    """`least_value` is 0 if holding is never worth less, and else minus infinity."""

    def __init__(self, path: PathState, dynamics: Dynamics, discounts: np.ndarray, least_value: float) -> None:
        super().__init__(None, dynamics, path.faults)
        self._path = path
        self._program = path.program
        self._least_value = least_value
        # Of 1 that falls due on each date: in that date's money, and in the problem's units and sign.
        self.worths = path.worth(dynamics.times) / discounts
        numbers = len(path.program.memory)
        self.work = _work_of_a_date(path, dynamics)
        # The memory takes those of the five features that the model's own rows leave free.
        self._free = [2, 3, 4][self._rows :][:numbers] if self._rows < specs.FEATURES - 1 else []
        self.blurs_assets = self.blurs_assets or numbers > len(self._free)

    def active(self, has_baseline: bool) -> tuple[bool, ...]:
        return tuple(used or index in self._free for index, used in enumerate(super().active(has_baseline)))

    def _offer_on(self, date: int) -> Occurrence | None:
        """At t = 0 the first offer stands in for a missing one, so that a policy's value there has a shape."""
        return self._program.offer_at(float(self._dynamics.times[date])) or (
            None if date else self._program.first_offer
        )

    def amounts(self, date: int, states: Array) -> Array:
        """What the holder gets on exercise, in the user's money; 0 where that is not allowed."""
        amount = ex.ZERO
        if offer := self._offer_on(date):
            amount = self._offered(offer.event, np.array([offer.place]), np.array([date]))[0]
        given = [self._dynamics.state, *self._path.slots]
        return Function.of(self._dynamics.backend, amount, 1, given)(0, states).precise[0]

    def _offered(
        self, event: Event, own_places: np.ndarray, dates: np.ndarray
    ) -> tuple[Expr, Expr, list[tuple[Expr, Explanation]]]:
        """On some dates: the holder's amount on exercise in the user's money, where that is allowed, and any fault."""
        assert event.offer is not None
        path, dynamics = self._path, self._dynamics
        inputs = path.inputs(event, own_places, np.take(dynamics.places, dates)) | path.remembered
        amount, allowed = ex.replaced(event.offered, inputs.get)
        stands = path.runs & allowed
        amount, faults = path.checked(ex.where(stands, amount, 0.0), event.offer.source, dynamics.times[dates])
        return amount, stands, faults

    @cached_property
    def observers(self) -> list[Observer]:
        last = len(self.worths) - 1
        groups: dict[Event | None, list[tuple[int, int]]] = {}
        for date in range(last + 1):
            offer = self._offer_on(date) if date == last or self._program.exercised_by != NOBODY else None
            event, place = offer or (None, 0)
            groups.setdefault(event, []).append((date, place))
        return [self._observer(event, *np.transpose(pairs)) for event, pairs in groups.items()]

    def _observer(self, event: Event | None, dates: np.ndarray, own_places: np.ndarray) -> Observer:
        amount, exercisable, faults = self._offered(event, own_places, dates) if event else (ex.ZERO, FALSE, [])
        payoff = amount * by_place(self.worths[dates])
        is_last = dates == len(self.worths) - 1
        may_decline = by_place((self._least_value == 0) | (is_last & (not self._program.must_take_last_offer)))
        exercisable = ex.where(may_decline, payoff > 0, exercisable)
        payoff = ex.where(may_decline, ex.maximum(payoff, 0.0), payoff)
        found = self._of_the_state() | {PAYOFF: payoff, EXERCISABLE: exercisable, FEATURES[0]: payoff}
        for number, feature in enumerate(self._free):
            assert self._path.memory is not None
            found[FEATURES[feature]] = ex.take(self._path.memory, number)
        return Observer(Routine(found | self._noted(faults, dates)), dates)

    @property
    def asset_terms(self) -> Expr:
        return algebra.precise(ex.stack([self._dynamics.state, *self._path.slots[:-2]]))


def _work_of_a_date(path: PathState, dynamics: Dynamics) -> float:
    """Every event counts as the longest does."""
    program = path.program
    dates = len(dynamics.times) - 1
    longest = max(sum(node.size or 1 for node in ex.nodes(event.formulas) if node.args) for event in program.events)
    each = work.EVENT_PER_ASSET * dynamics.assets + work.OPERATION * longest
    if not program.is_readable:
        each += work.OWN_PAYOFF_PER_VARIABLE * dynamics.assets + work.PATH_FUNCTION * (1 + len(program.memory))
    deferred = path.events_deferred / dates * work.EXTREME_PER_ASSET * dynamics.assets
    return (path.events_performed / dates + 1) * each + deferred
