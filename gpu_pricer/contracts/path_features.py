"""What the methods see of a state that carries a contract. An issuer is a holder of the negated amounts."""

from dataclasses import replace

import numpy as np

from .. import work
from ..backends.specs import FEATURES, Array
from ..models.dynamics import Dynamics
from ..programs import expressions as ex
from ..programs.program import NOBODY
from .features import Observation, StateFeatures
from .path_state import COLLECTED, RUNNING, PathState


class PathFeatures(StateFeatures):
    """`least_value` is 0 if holding is never worth less, and else minus infinity."""

    def __init__(self, path: PathState, dynamics: Dynamics, discounts: np.ndarray, least_value: float) -> None:
        super().__init__(None, dynamics)
        self._path, self._program, self._discounts, self._least_value = path, path.program, discounts, least_value
        numbers = len(path.program.memory)
        self.work = _work_of_a_date(path, dynamics)
        # The memory takes those of the five features that the model's own rows leave free.
        self._free = [2, 3, 4][self._rows :][:numbers] if self._rows < FEATURES - 1 else []
        self.blurs_assets = self.blurs_assets or numbers > len(self._free)

    def active(self, has_baseline: bool) -> tuple[bool, ...]:
        return tuple(used or index in self._free for index, used in enumerate(super().active(has_baseline)))

    def offered(self, date: int, state: Array) -> tuple[Array, Array]:
        """The holder's amounts on exercise, in the user's money, and where that is allowed. Either may be a scalar.

        At t = 0 the first offer stands in for a missing one, so that a policy's value there has a shape.
        """
        dynamics, path = self._dynamics, self._path
        offer = self._program.offer_at(float(dynamics.times[date])) or (None if date else self._program.first_offer)
        if offer is None:
            return 0.0, False
        inputs = path.inputs(dynamics.places[date], state[: self._rows])
        return path.interpreter.offered(offer, inputs, path.holdings(state))

    def worth(self, date: int) -> float:
        """Of 1 that falls due on a date: in that date's money, and in the problem's units and sign."""
        return self._path.worth(float(self._dynamics.times[date])) / float(self._discounts[date])

    def observe(self, date: int, state: Array) -> Observation:
        program, xp, paths = self._program, self._dynamics.backend.xp, state.shape[1]
        is_last = date == len(self._discounts) - 1
        payoff, exercisable = xp.zeros(paths), xp.zeros(paths, bool)
        if is_last or program.exercised_by != NOBODY:
            amounts, allowed = self.offered(date, state)
            payoff += amounts * self.worth(date)
            exercisable |= allowed
        if self._least_value == 0 or (is_last and not program.must_take_last_offer):
            payoff, exercisable = xp.maximum(payoff, 0.0), payoff > 0
        observed = self._observed(date, state[: self._rows], payoff)
        observed.features[0] = payoff
        if self._free:
            observed.features[self._free[0] : self._free[-1] + 1] = state[self._path.memory][: len(self._free)]
        running = state[RUNNING] > 0 if program.can_end else None
        collected = state[COLLECTED].astype(np.float64) / float(self._discounts[date]) if program.has_payments else None
        return replace(
            observed, state=state, payoff=payoff, exercisable=exercisable, running=running, collected=collected
        )

    def check(self) -> None:
        super().check()
        self._path.interpreter.check()

    def with_payments(self, date: int, value: Array, before: Array, after: Array) -> Array:
        """The value at a date of the paths that still run, and all that the step to it has paid."""
        return value * after[RUNNING] + (after[COLLECTED] - before[COLLECTED]) / float(self._discounts[date])

    def asset_terms(self, date: int, state: Array) -> Array:
        return state[:RUNNING].astype(np.float64)


def _work_of_a_date(path: PathState, dynamics: Dynamics) -> float:
    """An event counts as a usual Python function does, unless its formulas are longer."""
    program, dates = path.program, len(dynamics.times) - 1
    usual = work.OWN_PAYOFF_PER_VARIABLE * dynamics.assets + work.PATH_FUNCTION * (1 + len(program.memory))
    longest = max(sum(node.size or 1 for node in ex.nodes(event.formulas) if node.args) for event in program.events)
    events = path.events_performed / dates + 1 + program.has_payments + program.can_end
    deferred = path.events_deferred / dates * work.EXTREME_PER_ASSET * dynamics.assets
    return events * max(usual, work.OPERATION * longest) + deferred
