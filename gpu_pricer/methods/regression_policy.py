"""The fitted premium at each date: how it is fitted, evaluated and handed to the fused kernel."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..backends import specs as s
from ..backends.monomials import monomials
from ..backends.specs import NEVER, Array, PolynomialPolicy
from ..contracts.features import Observation
from ..errors import InputError
from ..problem import Problem, worth_exercising
from .base import ExercisePolicy
from .least_squares import Design

if TYPE_CHECKING:
    from .regression import Regression

NEAR, FAR = 0, 1  # the fit where exercise may be right, and the one elsewhere
ROWS_PER_TERM = 10
# The bounds on exercise reach this share of the way to the furthest row, and this many mean gaps between rows beyond.
BOUND_SLACK, BOUND_GAPS = 0.1, 4
FEWEST_FOR_BOUNDS = 32
AT_THE_STRIKE = 1e-6  # a moneyness within this of 0 may be 0 but for rounding


def own_basis(basis: Any, problem: Problem, state: Array) -> Array:
    """(M, points) values of a user's functions."""
    backend, xp, prices = problem.backend, problem.backend.xp, problem.dynamics.prices(state)
    functions = [basis] if callable(basis) else basis
    parts = [xp.asarray(backend.call("basis", function, prices), dtype=np.float64) for function in functions]
    parts = [xp.full(len(prices), 1.0) * part if part.ndim == 0 else part for part in parts]
    for part in parts:
        if part.ndim > 2 or len(part) != len(prices):
            raise InputError(
                f"basis returned the shape {part.shape} for prices of shape {prices.shape}; keep one row a path"
            )
    rows = xp.concatenate([part[None] if part.ndim == 1 else part.T for part in parts])
    if not xp.isfinite(rows).all():
        raise InputError("basis returned NaN or infinity")
    return rows


# Formulas for `Backend.elementwise`. The continuation value is base + scale * fit.


def _targets(xp: Any, realised: Array, base: Array, scale: Array) -> Array:
    return (realised - base) / scale


def _value(xp: Any, fit: Array, base: Array, scale: Array, least_fit: float, floor: float, ceiling: float) -> Array:
    return xp.minimum(xp.maximum(base + scale * xp.maximum(fit, least_fit), floor), ceiling)


def _within_bounds(
    xp: Any, exercisable: Array, moneyness: Array, nearness: Array, lowest: float, highest: float
) -> Array:
    return exercisable & (moneyness > lowest) & (nearness <= highest)


def _threshold(xp: Any, exercisable: Array, *rest: Any) -> Array:
    known, bounds, fit = rest[:4], rest[4:8], rest[8:]
    open_question = worth_exercising(xp, _within_bounds(xp, exercisable, *bounds), *known)
    return xp.where(open_question, _value(xp, *fit), NEVER)


def is_exercised(xp: Any, allowed: Array, payoff: Array, value: Array) -> Array:
    return allowed & (payoff >= value)


class RegressionPolicy(ExercisePolicy):
    """`tables[fit, date]` is laid out as a row of `PolynomialPolicy.table`, but in the basis's order of coefficients.

    `ceilings[date]` is the most that holding can be worth, where the payoff has a cap: a polynomial overshoots one, and
    would then hold where nothing more can be won. With no inner control a fit is added to `intercepts[date]`, which is
    0 unless a saved policy says otherwise.
    """

    method: "Regression"
    shrinks = False  # whether a fit is kept only as far as it stands out from the noise

    def __init__(self, method: "Regression", problem: Problem, train: int) -> None:
        super().__init__(method, problem, train)
        self.terms = method.terms(problem, train)
        self._monomials = monomials(problem.active_features, method.monomial_count(problem, train))
        self.tables = np.zeros((2, problem.last + 1, s.COEFFICIENTS + self.terms))
        self.tables[..., [s.LOWEST, s.HIGHEST]] = -NEVER, NEVER
        self.ceilings, self.intercepts = np.full(problem.last + 1, NEVER), np.zeros(problem.last + 1)
        # A user's basis must see no state but those that it is meant for.
        self.row_work = self.effort.train_work / train / problem.last if method.basis is None else np.inf

    def _design(self, date: int, row: np.ndarray, observed: Observation) -> Design:
        problem, scaling = self.problem, row[s.CENTRE : s.COEFFICIENTS].reshape(2, -1)

        def build(piece: slice) -> Array:
            if self.method.basis is not None:
                return own_basis(self.method.basis, problem, observed.state[:, piece])
            rows = problem.backend.monomials(self._monomials, observed.features[:, piece], scaling)
            further = self._further_terms(date, observed.state[:, piece])
            return problem.backend.xp.concatenate([rows, *further]) if further else rows

        return Design(problem.backend, build, len(observed), self.terms)

    def _further_terms(self, date: int, state: Array) -> list[Array]:
        return [self.problem.features.asset_terms(date, state)] if self.method.per_asset else []

    def _frame(self, date: int, observed: Observation) -> tuple[Array, Array]:
        """The base and the scale of the fit."""
        base = observed.baseline if self.method.inner_control else float(self.intercepts[date])
        return base, observed.size if self.method.basis is None else 1.0

    def _fitted(self, which: int, date: int, observed: Observation, design: Design | None = None) -> tuple[Any, ...]:
        """The arguments of `_value`."""
        row = self.tables[which, date]
        fit = (design or self._design(date, row, observed)).values(row[s.COEFFICIENTS :])
        limits = 0.0 if self.floored else -NEVER, self.problem.least_value, float(self.ceilings[date])
        return fit, *self._frame(date, observed), *limits

    def _values(self, which: int, date: int, observed: Observation, design: Design | None = None) -> Array:
        return self.problem.backend.elementwise(_value, *self._fitted(which, date, observed, design))

    def _bounds(self, date: int, observed: Observation) -> tuple[Any, ...]:
        """The arguments of `_within_bounds` after the first."""
        return observed.features[0], observed.features[2], *self.tables[NEAR, date, [s.LOWEST, s.HIGHEST]].tolist()

    def trains_on(self, date: int, observed: Observation) -> Array:
        """The rows that the fit of a date may need, among those that pay."""
        return self.worth_exercising(date, observed)

    def fit_date(self, date: int, observed: Observation, realised: Array, everywhere: bool) -> tuple[Array, Array]:
        """Fit to realised continuation values. Return the fitted ones, and where the policy then exercises.

        Unless `everywhere`, the values mean nothing where exercise is ruled out. A fit with no rows is the next date's.
        """
        backend, near = self.problem.backend, self.worth_exercising(date, observed)
        self.tables[:, date] = self.tables[:, date + 1]
        values, ranges = self._fit(NEAR, date, observed, realised, near, backend.xp.zeros(len(observed)))
        if everywhere:
            far = ~near if observed.running is None else ~near & observed.running
            values, _ = self._fit(FAR, date, observed, realised, far, values)
        exercised = backend.elementwise(is_exercised, near, observed.payoff, values)
        if not everywhere:
            self._set_bounds(self.tables[NEAR, date], observed.features, exercised, *ranges)
        return values, exercised

    def _fit(
        self, which: int, date: int, observed: Observation, realised: Array, rows: Array, values: Array
    ) -> tuple[Array, tuple[np.ndarray, np.ndarray]]:
        """Fit on the marked rows. Return `values` with theirs filled in, and the range of their features."""
        backend, row = self.problem.backend, self.tables[which, date]
        subset = backend.subset(rows, self.row_work)
        observed, realised = observed.only(subset), subset.take(realised)
        low, high, count = backend.extremes(observed.features, subset.mask)
        if not count:
            return values, (low, high)
        varies = high - low > 1e-5 * np.maximum(np.abs(high), np.abs(low)) + 1e-7
        row[s.CENTRE : s.SLOPE] = (low + high) / 2
        row[s.SLOPE : s.COEFFICIENTS] = np.divide(2, high - low, out=np.zeros(s.FEATURES), where=varies)
        terms = min(self.terms, max(count // ROWS_PER_TERM, 1)) if self.method.basis is None else self.terms
        design, targets = (
            self._design(date, row, observed),
            backend.elementwise(_targets, realised, *self._frame(date, observed)),
        )
        row[s.COEFFICIENTS :] = design.fit(targets, terms, subset.mask, count if self.shrinks else 0)
        fitted = self._values(which, date, observed, design)
        return subset.put(values, fitted), (low, high)

    def _set_bounds(
        self, row: np.ndarray, features: Array, exercised: Array, low: np.ndarray, high: np.ndarray
    ) -> None:
        """Bound two cheap features by the training paths that exercised, so that most testing paths skip the baseline.

        Where few exercised, the next date's bounds stay, widened to take those few in.
        """
        least, most, count = self.problem.backend.extremes(features[:3:2], exercised)
        if not count:
            return
        slack = (high - low) * BOUND_GAPS / max(count, FEWEST_FOR_BOUNDS)
        lowest = least[0] - (BOUND_SLACK * (least[0] - low[0]) + slack[0] + 1e-6)
        highest = most[1] + BOUND_SLACK * (high[2] - most[1]) + slack[2] + 1e-6 * (1 + abs(most[1]))
        if count < FEWEST_FOR_BOUNDS:
            lowest, highest = min(lowest, row[s.LOWEST]), max(highest, row[s.HIGHEST])
        row[[s.LOWEST, s.HIGHEST]] = lowest, highest

    def fit_start(self, start: Observation, value: Array) -> None:
        """All paths share one state at t = 0. The next date's fit gives the shape, scaled to the value there."""
        backend = self.problem.backend
        self.tables[:, 0] = self.tables[:, 1]
        row = self.tables[NEAR if backend.to_host(self.worth_exercising(0, start))[0] else FAR, 0]
        design, target = self._design(0, row, start), backend.elementwise(_targets, value, *self._frame(0, start))
        miss = target - design.values(row[s.COEFFICIENTS :])
        row[s.COEFFICIENTS :] += design.fit(miss, 1 if self.method.basis is None else self.terms)

    def finished(self) -> "RegressionPolicy":
        if self.method.fuses(self.problem):
            basis, asarray = self._monomials, self.problem.backend.asarray
            table = np.zeros((self.problem.last + 1, s.COEFFICIENTS + basis.horner_size))
            table[:, [*range(s.COEFFICIENTS), *np.add(basis.horner_places, s.COEFFICIENTS)]] = self.tables[NEAR]
            table[:, s.LOWEST] = np.where(self.allowed, np.maximum(table[:, s.LOWEST], 0), NEVER)
            self.fused = PolynomialPolicy(
                basis.degree, asarray(basis.caps, np.int32), self.least_premium, asarray(table)
            )
        return self

    def may_exercise(self, date: int, observed: Observation) -> Array:
        return self.problem.backend.elementwise(_within_bounds, observed.exercisable, *self._bounds(date, observed))

    def threshold(self, date: int, observed: Observation) -> Array:
        if self.method.needs_state(self.problem):  # such a basis is worth evaluating only where the question is open
            return super().threshold(date, observed)
        known = observed.payoff, observed.baseline, observed.size, self.least_premium
        rest = *self._bounds(date, observed), *self._fitted(NEAR, date, observed)
        return self.problem.backend.elementwise(_threshold, observed.exercisable, *known, *rest)

    def continuation(self, date: int, observed: Observation) -> Array:
        backend, near = self.problem.backend, self.worth_exercising(date, observed)
        if self.problem.features.terms is not None and self.least_premium < 0:
            near = near | (observed.features[0] > -AT_THE_STRIKE)  # or else rounding would choose the fit there
        values = backend.xp.zeros(len(observed))
        for which, rows in ((NEAR, near), (FAR, ~near)):
            subset = backend.subset(rows, self.row_work)
            values = subset.put(values, self._values(which, date, observed.only(subset)))
        return values

    def arrays(self) -> dict[str, np.ndarray]:
        return {"tables": self.tables, "ceilings": self.ceilings, "intercepts": self.intercepts}
