"""Regression on top of a learned value, which is already near the truth: only close decisions are corrected."""

from typing import Any

from ..backends.specs import NEVER, Array
from ..contracts.features import Observation
from ..controls.learned.control import LearnedControl
from .regression_policy import NEAR, RegressionPolicy

BAND = 4.0  # in the learned value's errors: where the payoff is further from it than this, the learned value decides


def _not_far_below(xp: Any, payoff: Array, baseline: Array, band: float) -> Array:
    return (payoff > 0) & (payoff > baseline - band)


def _is_close(xp: Any, payoff: Array, baseline: Array, band: float) -> Array:
    return (payoff > 0) & (xp.abs(payoff - baseline) < band)


def _exercised(xp: Any, payoff: Array, value: Array) -> Array:
    return (payoff > 0) & (payoff >= value)


class CorrectedPolicy(RegressionPolicy):
    """It has no fit away from the boundary, and no bounds on exercise."""

    @property
    def _learned(self) -> LearnedControl:
        assert isinstance(self.problem.control, LearnedControl)
        return self.problem.control

    def _judged(self, formula: Any, date: int, observed: Observation) -> Array:
        band = BAND * float(self._learned.errors[date])
        return self.problem.backend.elementwise(formula, observed.payoff, observed.baseline, band)

    def _further_terms(self, date: int, state: Array) -> list[Array]:
        return [self._learned.terms(date, self.problem.backend.asarray(state)), *super()._further_terms(date, state)]

    def worth_exercising(self, date: int, observed: Observation) -> Array:
        return self._judged(_not_far_below, date, observed)

    def fit_date(self, date: int, observed: Observation, realised: Array, everywhere: bool) -> tuple[Array, Array]:
        close = self._judged(_is_close, date, observed)
        self.ceilings[date] = self._learned.ceilings[date]
        values, _ = self._fit(NEAR, date, observed, realised, close, observed.baseline.copy())
        return values, self.problem.backend.elementwise(_exercised, observed.payoff, values)

    def fit_start(self, start: Observation, value: Array) -> None:
        """The learned value stands."""

    def continuation(self, date: int, observed: Observation) -> Array:
        close = self.problem.backend.subset(self._judged(_is_close, date, observed), self.row_work)
        return close.put(observed.baseline.copy(), self._values(NEAR, date, observed.only(close)))

    def threshold(self, date: int, observed: Observation) -> Array:
        return self.problem.backend.xp.where(observed.payoff > 0, self.continuation(date, observed), NEVER)
