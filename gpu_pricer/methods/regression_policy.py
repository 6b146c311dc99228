"""A premium that is fitted at each date, as formulas of a path. `induction` fits it."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from ..backends.functions import Function
from ..backends.monomials import monomials
from ..backends.specs import CENTRE, COEFFICIENTS, HIGHEST, LOWEST, NEVER, SLOPE, Array, PolynomialPolicy
from ..compiler.routines import Routine, by_place
from ..contracts.observation import BASELINE, FEATURES, SIZE, Observation
from ..problems.problem import Problem
from ..programs import algebra
from ..programs import expressions as ex
from ..programs.expressions import Expr
from .base import IS_EXERCISABLE, THRESHOLD, ExercisePolicy
from .regression_basis import RegressionBasis, own_basis

NEAR, FAR = 0, 1  # the fit where exercise may be right, and the one elsewhere
AT_THE_STRIKE = 1e-6  # a moneyness within this of 0 may be 0 but for rounding


def fitted_value(xp: Any, fit: Any, base: Any, scale: Any, least_fit: float, floor: float, ceiling: Any) -> Any:
    """The continuation value: of arrays, or with the module of expressions as `xp` of formulas."""
    return xp.minimum(xp.maximum(base + scale * xp.maximum(fit, least_fit), floor), ceiling)


class RegressionPolicy(ExercisePolicy):
    """`tables[fit, date]` is laid out as a row of `PolynomialPolicy.table`, but in the basis's order of coefficients.

    `ceilings[date]` is the most that holding can be worth, where the payoff has a cap: a polynomial overshoots one, and
    would then hold where nothing more can be won. With no inner control a fit is added to `intercepts[date]`, which is
    0 unless a saved policy says otherwise.
    """

    method: RegressionBasis

    def __init__(self, method: RegressionBasis, problem: Problem, train: int) -> None:
        super().__init__(method, problem, train)
        self.terms = method.terms(problem, train)
        self.monomials = monomials(problem.active_features, method.monomial_count(problem, train))
        self.tables = np.zeros((2, problem.last + 1, COEFFICIENTS + self.terms))
        self.tables[..., [LOWEST, HIGHEST]] = -NEVER, NEVER
        self.ceilings = np.full(problem.last + 1, NEVER)
        self.intercepts = np.zeros(problem.last + 1)
        self.least_fit = 0.0 if self.floored else -NEVER

    # What its fit needs.

    @property
    def base(self) -> Expr:
        return BASELINE if self.method.inner_control else by_place(self.intercepts[:-1])

    @property
    def scale(self) -> Expr:
        return SIZE if self.method.basis is None else ex.ONE

    @property
    def training_marks(self) -> tuple[Expr, Expr]:
        """The paths that may be exercised in training, and those among them that the NEAR fit takes."""
        return self.worth_exercising, self.worth_exercising

    @cached_property
    def _terms_of_the_state(self) -> Expr | None:
        """A user's basis, or the terms for each asset."""
        dynamics = self.problem.dynamics
        if self.method.basis is not None:
            return ex.call(partial(own_basis, self.method.basis), [dynamics.prices_of(dynamics.state)], self.terms)
        return self.problem.features.asset_terms if self.method.per_asset else None

    @cached_property
    def _state_function(self) -> Function | None:
        if (terms := self._terms_of_the_state) is None:
            return None
        return Function.of(self.problem.backend, terms, self.problem.last, self.problem.simulator.state_slots)

    def further_terms(self, date: int, states: Array) -> list[Array]:
        """The (terms, paths) values of the basis beyond the monomials."""
        return [self._state_function(date, states).precise] if self._state_function else []

    # Its formulas, with a place for each date before the last.

    def _further_fit(self, coefficients: np.ndarray) -> Expr:
        terms = self._terms_of_the_state
        return ex.ZERO if terms is None else algebra.total(by_place(coefficients) * terms)

    def _value(self, which: int) -> Expr:
        basis = self.monomials
        table = self.tables[which, :-1]
        coefficients = table[:, COEFFICIENTS:]
        fit = ex.ZERO
        if basis.count:
            features = ex.stack([FEATURES[each] for each in basis.variables])
            centres, slopes = (by_place(table[:, np.add(first, basis.variables)]) for first in (CENTRE, SLOPE))
            scaled = algebra.clip((features - centres) * slopes, -1.0, 1.0)
            fit = algebra.polynomial(
                by_place(basis.in_horner_order(coefficients), any_length=True), basis.degree, scaled
            )
        fit = algebra.precise(fit + self._further_fit(coefficients[:, basis.count :]))
        limits = self.least_fit, self.problem.least_value, by_place(self.ceilings[:-1])
        return fitted_value(ex, fit, self.base, self.scale, *limits)

    @cached_property
    def may_exercise(self) -> Expr:
        lowest, highest = (by_place(self.tables[NEAR, :-1, column]) for column in (LOWEST, HIGHEST))
        return IS_EXERCISABLE & (FEATURES[0] > lowest) & (FEATURES[2] <= highest)

    @property
    def close_value(self) -> Expr:
        return self._value(NEAR)

    @property
    def _continuation(self) -> Expr:
        near = self.worth_exercising
        if self.problem.features.terms is not None and self.least_premium < 0:
            near = near | (FEATURES[0] > -AT_THE_STRIKE)  # or else rounding would choose the fit there
        return ex.where(near, self._value(NEAR), self._value(FAR))

    @cached_property
    def _valuing(self) -> Function:
        return self._function([Routine({THRESHOLD: self._continuation})])

    def continuation(self, date: int, observed: Observation) -> Array:
        return self._valuing(date, *observed.banks).precise[0]

    @cached_property
    def fused(self) -> PolynomialPolicy | None:
        if not self.method.fuses(self.problem):
            return None
        basis = self.monomials
        asarray = self.problem.backend.asarray
        bounds, fits = np.hsplit(self.tables[NEAR], [COEFFICIENTS])
        table = np.hstack([bounds, basis.in_horner_order(fits)])
        table[:, LOWEST] = np.where(self.allowed, np.maximum(table[:, LOWEST], 0), NEVER)
        return PolynomialPolicy(basis.degree, asarray(basis.caps, np.int32), self.least_premium, asarray(table))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"tables": self.tables, "ceilings": self.ceilings, "intercepts": self.intercepts}
