"""Regression on top of a learned value, which is already near the truth: only close decisions are corrected."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..backends.functions import Function
from ..backends.specs import HIGHEST, NEVER, Array
from ..compiler.routines import by_place, fixed
from ..contracts.observation import BASELINE, PAYOFF
from ..controls.learned.control import LearnedControl
from ..problems.problem import Problem
from ..programs import expressions as ex
from ..programs.expressions import Expr
from .base import IS_EXERCISABLE
from .induction import Induction, Rows, by_cash_flows
from .least_squares import solve_with_ridge
from .regression_basis import RegressionBasis
from .regression_policy import NEAR, RegressionPolicy

BAND = 4.0  # in the learned value's errors: where the payoff is further from it than this, the learned value decides


class CorrectedPolicy(RegressionPolicy):
    """It has no fit away from the boundary. Its column HIGHEST holds the payoff beyond which it exercises."""

    def __init__(self, method: RegressionBasis, problem: Problem, train: int) -> None:
        super().__init__(method, problem, train)
        assert isinstance(problem.control, LearnedControl)
        self._learned = problem.control
        self.bands = BAND * self._learned.errors

    @property
    def training_marks(self) -> tuple[Expr, Expr]:
        """With exercise on only some dates, the bands are yet to be widened."""
        is_open = fixed(not self.allowed.all())
        return IS_EXERCISABLE & (is_open | self.worth_exercising), IS_EXERCISABLE & (is_open | self.is_close)

    @cached_property
    def _frames(self) -> Function:
        return self._learned.frames(self.problem.simulator.state_slots)

    def further_terms(self, date: int, states: Array) -> list[Array]:
        return [self._learned.terms(date, self._frames(date, states).working), *super().further_terms(date, states)]

    def _further_fit(self, coefficients: np.ndarray) -> Expr:
        of_units, others = np.hsplit(coefficients, [self._learned.term_count])
        return self._learned.expected(of_units) + super()._further_fit(others)

    may_exercise = IS_EXERCISABLE

    @property
    def worth_exercising(self) -> Expr:
        return IS_EXERCISABLE & (BASELINE - by_place(self.bands) < PAYOFF)

    @property
    def is_close(self) -> Expr:
        return IS_EXERCISABLE & (abs(PAYOFF - BASELINE) < by_place(self.bands))

    def _exercised_beyond(self, value: Expr) -> Expr:
        is_beyond = IS_EXERCISABLE & (by_place(self.tables[NEAR, :-1, HIGHEST]) < PAYOFF)
        return ex.where(is_beyond, ex.minimum(value, PAYOFF), value)

    @property
    def clear_threshold(self) -> Expr:
        return ex.where(IS_EXERCISABLE, self._exercised_beyond(BASELINE), NEVER)

    @property
    def close_value(self) -> Expr:
        return self._exercised_beyond(self._value(NEAR))

    @property
    def _continuation(self) -> Expr:
        return self._exercised_beyond(ex.where(self.is_close, self._value(NEAR), BASELINE))


def _shortfalls(xp: Any, exercisable: Array, payoff: Array, baseline: Array, band: Array, *rest: Array) -> Array:
    targets, scale = rest
    return xp.where((exercisable > 0) & (payoff > baseline - band), -targets * scale, 0.0)


def _is_close(xp: Any, is_candidate: Array, payoff: Array, baseline: Array, band: Array) -> Array:
    return is_candidate * (xp.abs(payoff - baseline) < band)


class CorrectingInduction(Induction):
    _policies: Sequence[CorrectedPolicy]

    @property
    def _has_a_far_fit(self) -> bool:
        return False

    def _solve(self, products: np.ndarray) -> np.ndarray:
        return solve_with_ridge(products)

    def _bands(self, date: int) -> Array:
        return self._backend.asarray([[policy.bands[date]] for policy in self._policies], np.float64)

    def _with_near_rows(self, date: int, rows: Rows, targets: Array) -> Rows:
        """The networks know the value with exercise on every date. With fewer, holding is worth less than they say."""
        if self._allowed.all():
            return rows
        backend = self._backend
        known = (rows.is_candidate, rows.payoff, rows.base)
        totals = backend.totals(backend.elementwise(_shortfalls, *known, self._bands(date), targets, rows.scale))
        for policy, shortfall, count in zip(self._policies, totals.sums, totals.nonzero, strict=True):
            policy.bands[date] += 0 if policy.allowed.all() else BAND * max(shortfall, 0) / max(count, 1)
        return rows._replace(is_near=backend.elementwise(_is_close, *known, self._bands(date)))

    def _value(self, date: int, rows: Rows, fit: Array) -> Array:
        return self._xp.where(rows.is_near, super()._value(date, rows, fit), rows.base)

    def _settle(self, date: int, rows: Rows, fit: Array, collected: Array, exercised: Array, discount: Array) -> None:
        known = rows.is_candidate, rows.payoff, rows.control, discount
        self._backend.elementwise(by_cash_flows, collected, exercised, self._value(date, rows, fit), *known)

    def _finish(self, working: Array, precise: Array, exercised: Array) -> None:
        """Networks extrapolate wildly. If the largest payoff in training was exercised, so is any larger one."""
        if self._everywhere:
            exercisable = Rows.of(working.swapaxes(0, 1), [None] * 3).exercisable > 0
            (_, largest, _), (_, of_exercised, counts) = (
                self._backend.extremes(precise, 1, each) for each in (exercisable, exercised)
            )
            is_exercised = (counts > 0) & (of_exercised == largest)[..., 0]
            self._tables[:, NEAR, self._dates, HIGHEST] = np.where(is_exercised, largest[..., 0], NEVER).T

    def _fit_start(self, policy: RegressionPolicy, mean_collected: float) -> None:
        """The learned value stands."""
