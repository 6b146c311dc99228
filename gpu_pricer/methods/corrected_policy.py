"""Regression on top of a learned value, which is already near the truth: only close decisions are corrected."""

from typing import TYPE_CHECKING, Any

from ..backends.specs import HIGHEST, NEVER, Array
from ..contracts.features import Observation
from ..controls.learned.control import LearnedControl
from ..problem import Problem
from .regression_policy import NEAR, RegressionPolicy, is_exercised

if TYPE_CHECKING:
    from .regression import Regression

BAND = 4.0  # in the learned value's errors: where the payoff is further from it than this, the learned value decides
# Barriers make those errors large by themselves. A wide band would take in rare states, where the correction is wild.
BAND_WITH_MEMORY = 1.0


def _not_far_below(xp: Any, exercisable: Array, payoff: Array, baseline: Array, band: float) -> Array:
    return exercisable & (payoff > baseline - band)


def _is_close(xp: Any, exercisable: Array, payoff: Array, baseline: Array, band: float) -> Array:
    return exercisable & (xp.abs(payoff - baseline) < band)


def _exercised_beyond(xp: Any, value: Array, exercisable: Array, payoff: Array, deepest: float) -> Array:
    return xp.where(exercisable & (payoff > deepest), xp.minimum(value, payoff), value)


class CorrectedPolicy(RegressionPolicy):
    """It has no fit away from the boundary. Its column HIGHEST holds the payoff beyond which it exercises."""

    shrinks = True

    def __init__(self, method: "Regression", problem: Problem, train: int) -> None:
        super().__init__(method, problem, train)
        self._bands = (BAND_WITH_MEMORY if problem.path else BAND) * self._learned.errors

    @property
    def _learned(self) -> LearnedControl:
        assert isinstance(self.problem.control, LearnedControl)
        return self.problem.control

    def _judged(self, formula: Any, date: int, observed: Observation) -> Array:
        known = observed.exercisable, observed.payoff, observed.baseline, float(self._bands[date])
        return self.problem.backend.elementwise(formula, *known)

    def _further_terms(self, date: int, state: Array) -> list[Array]:
        return [self._learned.terms(date, self.problem.backend.asarray(state)), *super()._further_terms(date, state)]

    def may_exercise(self, date: int, observed: Observation) -> Array:
        return observed.exercisable

    def worth_exercising(self, date: int, observed: Observation) -> Array:
        return self._judged(_not_far_below, date, observed)

    def trains_on(self, date: int, observed: Observation) -> Array:
        return self.worth_exercising(date, observed) if self.allowed.all() else observed.exercisable

    def fit_date(self, date: int, observed: Observation, realised: Array, everywhere: bool) -> tuple[Array, Array]:
        if not self.allowed.all():
            self._widen_band(date, observed, realised)
        close = self._judged(_is_close, date, observed)
        values, _ = self._fit(NEAR, date, observed, realised, close, observed.baseline.copy())
        exercised = self.problem.backend.elementwise(is_exercised, observed.exercisable, observed.payoff, values)
        if everywhere:
            self._set_deepest(date, observed, exercised)
        return values, exercised

    def _set_deepest(self, date: int, observed: Observation, exercised: Array) -> None:
        """Networks extrapolate wildly. If the largest payoff in training was exercised, so is any larger one."""
        _, (largest,), _ = self.problem.backend.extremes(observed.payoff[None], observed.exercisable)
        _, (of_exercised,), count = self.problem.backend.extremes(observed.payoff[None], exercised)
        self.tables[NEAR, date, HIGHEST] = largest if count and of_exercised == largest else NEVER

    def _widen_band(self, date: int, observed: Observation, realised: Array) -> None:
        """The networks know the value with exercise on every date. With fewer, holding is worth less than they say."""
        backend, near = self.problem.backend, self.worth_exercising(date, observed)
        (shortfall,), _, (count,) = backend.totals(((observed.baseline - realised) * near)[None])
        self._bands[date] += BAND * max(shortfall, 0) / max(count, 1)

    def fit_start(self, start: Observation, value: Array) -> None:
        """The learned value stands."""

    def continuation(self, date: int, observed: Observation) -> Array:
        close = self.problem.backend.subset(self._judged(_is_close, date, observed), self.row_work)
        values = close.put(observed.baseline.copy(), self._values(NEAR, date, observed.only(close)))
        if (deepest := float(self.tables[NEAR, date, HIGHEST])) == NEVER:
            return values
        return self.problem.backend.elementwise(
            _exercised_beyond, values, observed.exercisable, observed.payoff, deepest
        )

    def threshold(self, date: int, observed: Observation) -> Array:
        return self.problem.backend.xp.where(observed.exercisable, self.continuation(date, observed), NEVER)
