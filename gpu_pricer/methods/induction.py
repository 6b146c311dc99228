"""Backward induction for regression. Policies of one basis are fitted side by side, with one wait for each date."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends import specs as s
from ..backends.specs import CENTRE, COEFFICIENTS, HIGHEST, LOWEST, Array, Banks, Stream, take
from ..compiler.routes import Action, Route
from ..compiler.routines import Routine, by_place, fixed, slot
from ..contracts.observation import EXERCISABLE, FEATURES, PAYOFF
from .base import IS_EXERCISABLE
from .least_squares import Design, solve
from .regression_policy import FAR, NEAR, RegressionPolicy, fitted_value

ROWS_PER_TERM = 10
# The bounds on exercise reach this share of the way to the furthest row, and this many mean gaps between rows beyond.
BOUND_SLACK, BOUND_GAPS = 0.1, 4
FEWEST_FOR_BOUNDS = 32

SCALE, IS_CANDIDATE, IS_NEAR, RUNS = map(slot, ("scale", "is a candidate", "is near", "runs"))
BASE, CONTROL = slot("base", is_precise=True), slot("inner control", is_precise=True)


class Rows(NamedTuple):
    """Views of the records of one date, which are (rows, policies, paths). Only `state` may have no rows."""

    features: Array
    scale: Array
    is_candidate: Array
    is_near: Array
    exercisable: Array
    runs: Array
    state: Array
    payoff: Array
    base: Array
    control: Array

    @staticmethod
    def of(working: Array, precise: Array) -> "Rows":
        first = s.FEATURES
        end = s.FEATURES + 5
        return Rows._make([working[:first], *working[first:end], working[end:], *precise])


RECORDED = (*FEATURES, SCALE, IS_CANDIDATE, IS_NEAR, EXERCISABLE, RUNS, PAYOFF, BASE, CONTROL)


def _targets(xp: Any, collected: Array, control: Array, base: Array, scale: Array, discount: Array) -> Array:
    return (collected / discount + control - base) / scale


def by_cash_flows(xp: Any, collected: Array, exercised: Array, value: Array, is_candidate: Array, *rest: Array) -> None:
    """Sets its first two."""
    payoff, control, discount = rest
    is_exercised = (is_candidate > 0) & (payoff >= value)
    collected[...] = xp.where(is_exercised, (payoff - control) * discount, collected)
    exercised[...] = is_exercised


def _by_fitted_cash_flows(xp: Any, collected: Array, exercised: Array, *arguments: Any) -> None:
    """Two formulas in one launch."""
    by_cash_flows(xp, collected, exercised, fitted_value(xp, *arguments[:6]), *arguments[6:])


def _by_values(xp: Any, value: Array, exercisable: Array, runs: Array, payoff: Array, *rest: Array) -> Array:
    control, discount = rest
    return (xp.where(exercisable > 0, xp.maximum(payoff, value), value) * runs - control) * discount


class Induction:
    """Fills the tables of policies that share their method, their basis, their dates and their count of paths.

    `everywhere` asks for values far from the boundary too.
    """

    def __init__(self, policies: Sequence[RegressionPolicy], everywhere: bool) -> None:
        first = self._first = policies[0]
        self._policies = policies
        self._backend = first.problem.backend
        self._xp = first.problem.backend.xp
        self._by_value = first.method.target == "value"
        self._fits_the_start = everywhere
        self._everywhere = everywhere or self._by_value
        self._allowed = np.array([policy.allowed for policy in policies])
        self._dates = (
            np.flatnonzero(self._allowed[:, 1:-1].any(axis=0)) + 1
        )  # of the records, which end with maturity's
        self._tables = np.stack([policy.tables for policy in policies])
        for policy, tables in zip(policies, self._tables, strict=True):
            policy.tables = tables
        # A user's basis must see no state but those that it is meant for.
        work = first.effort.train_work / first.problem.last if first.method.basis is None else np.inf
        self._gathers = len(policies) == 1 and self._backend.gathers(work)
        constants = [[policy.problem.discounts, policy.ceilings] for policy in policies]
        self._discounts, self._ceilings = self._backend.asarray(
            np.transpose(constants, (1, 2, 0))[..., None], np.float64
        )

    def run(self, stream: Stream) -> None:
        backend, first = self._backend, self._first
        working, precise = self._simulate(stream)
        # What each path goes on to collect, less the control at that time, discounted to t = 0.
        collected = (precise[-1, 0] - precise[-1, 2]) * self._discounts[-1]
        working = working[:-1]
        precise = precise[:-1]
        self._prepare(working)
        exercised = self._xp.zeros((len(working), *collected.shape), bool)
        for record in reversed(range(len(working))):
            self._step(record, working[record], precise[record], collected, exercised[record])
            for policy in self._policies:
                if policy.allowed[self._dates[record]]:
                    policy.problem.budget.spend(0, policy.effort.train_work / 2 / policy.problem.last)
        self._finish(working, precise, exercised)
        if self._fits_the_start:
            for policy, total in zip(self._policies, backend.totals(collected).sums, strict=True):
                self._fit_start(policy, total / first.train)

    # The training paths.

    def _route(self, policy: RegressionPolicy) -> Route:
        simulator = policy.problem.simulator
        dates = self._dates
        allowed = by_place(policy.allowed[:-1])
        is_candidate, is_near = policy.training_marks
        marks = {IS_CANDIDATE: allowed & is_candidate, IS_NEAR: allowed & is_near, RUNS: simulator.runs}
        marking = Routine(marks | {SCALE: policy.scale, BASE: policy.base, CONTROL: policy.inner_control})
        screening = simulator.screening(allowed & (IS_EXERCISABLE | fixed(self._everywhere)))
        last = np.array([simulator.last])
        tasks = [*simulator.observing(np.append(dates, last)), *simulator.on(dates, screening, *simulator.valuing())]
        tasks += [*simulator.valuing_at_maturity, *simulator.on(last, Routine({CONTROL: policy.inner_control}))]
        tasks += [*simulator.on(dates, marking), *simulator.on(np.append(dates, last), Action.RECORD)]
        return simulator.route(
            tasks, [*RECORDED, *(simulator.state_slots if policy.method.needs_state(policy.problem) else ())]
        )

    def _simulate(self, stream: Stream) -> Banks:
        """The (dates, rows, policies, paths) records."""
        routes = [self._route(policy) for policy in self._policies]
        train = self._first.train
        out = self._backend.records(routes[0], len(self._dates) + 1, len(routes) * train)
        for number, (policy, route) in enumerate(zip(self._policies, routes, strict=True)):
            problem = policy.problem
            path_work = policy.effort.train_work / train / 2

            def run(
                first: int, count: int, problem: Any = problem, route: Route = route, column: int = number * train
            ) -> int:
                problem.simulator.run(route, problem.paths(stream, first, count), out, problem.last, column + first)
                return count

            for count in self._backend.batches(run, 0, train, 24 * problem.rows + 200, path_work):
                problem.budget.spend(0, path_work * count)
        for faults in dict.fromkeys(policy.problem.faults for policy in self._policies):
            faults.check()
        return Banks(*(bank.reshape(*bank.shape[:2], len(routes), train) for bank in out))

    def _is_far(self, is_near: Array, runs: Array) -> Array:
        return (is_near == 0) & (runs > 0)

    def _prepare(self, working: Array) -> None:
        """Scale the features of each fit to the range that they have on its rows."""
        rows = Rows.of(working.swapaxes(0, 1), [None] * 3)
        marks = [rows.is_near > 0, *([self._is_far(rows.is_near, rows.runs)] if self._has_a_far_fit else [])]
        self._ranges = [self._backend.extremes(working, s.FEATURES, each) for each in marks]
        self._scalings = []
        for which, (low, high, counts) in enumerate(self._ranges):
            low[counts == 0] = high[counts == 0] = 0
            varies = high - low > 1e-5 * np.maximum(np.abs(high), np.abs(low)) + 1e-7
            scalings = np.stack([(low + high) / 2, np.divide(2, high - low, out=np.zeros_like(low), where=varies)], 2)
            self._tables[:, which, self._dates, CENTRE:COEFFICIENTS] = scalings.reshape(
                *counts.shape, 2 * s.FEATURES
            ).swapaxes(0, 1)
            self._scalings.append(self._backend.asarray(scalings, np.float64))

    @property
    def _has_a_far_fit(self) -> bool:
        return self._everywhere

    # One date.

    def _step(self, record: int, working: Array, precise: Array, collected: Array, exercised: Array) -> None:
        """Fit a date, mark where the policies exercise, and set what the paths then collect."""
        backend = self._backend
        date = int(self._dates[record])
        chosen = None
        later = collected
        marks = exercised
        if self._gathers and not self._everywhere:
            chosen = self._xp.flatnonzero(Rows.of(working, precise).is_candidate > 0)
            working, precise, later, marks = (take(each, chosen, axis=-1) for each in (working, precise, later, marks))
        rows = Rows.of(working, precise)
        discount = self._discounts[date]
        targets = backend.elementwise(_targets, later, rows.control, rows.base, rows.scale, discount)
        rows = self._with_near_rows(date, rows, targets)
        fit = self._fit(NEAR, record, rows, targets, rows.is_near)
        if self._has_a_far_fit:
            fit += self._fit(FAR, record, rows, targets, self._is_far(rows.is_near, rows.runs).astype(backend.dtype))
        self._settle(date, rows, fit, later.copy() if self._by_value else later, marks, discount)
        if self._by_value:
            known = rows.exercisable, rows.runs, rows.payoff, rows.control, discount
            better = backend.elementwise(_by_values, self._value(date, rows, fit), *known)
            collected[...] = self._xp.where(self._xp.asarray(self._allowed[:, date, None]), better, collected)
        elif chosen is not None:
            collected[0, chosen] = later[0]
            exercised[0, chosen] = marks[0]

    def _with_near_rows(self, date: int, rows: Rows, targets: Array) -> Rows:
        return rows

    def _of_the_value(self, date: int, rows: Rows, fit: Array) -> tuple[Any, ...]:
        """The arguments of `fitted_value`."""
        return fit, rows.base, rows.scale, self._first.least_fit, self._first.problem.least_value, self._ceilings[date]

    def _value(self, date: int, rows: Rows, fit: Array) -> Array:
        return self._backend.elementwise(fitted_value, *self._of_the_value(date, rows, fit))

    def _settle(self, date: int, rows: Rows, fit: Array, collected: Array, exercised: Array, discount: Array) -> None:
        known = rows.is_candidate, rows.payoff, rows.control, discount
        self._backend.elementwise(
            _by_fitted_cash_flows, collected, exercised, *self._of_the_value(date, rows, fit), *known
        )

    def _design(self, policies: Sequence[RegressionPolicy], date: int, scalings: Array, *arrays: Array) -> Design:
        """From the features, the states, the targets and any marks."""
        backend = self._backend
        basis = self._first.monomials
        terms = self._first.terms

        def build(piece: slice) -> Array:
            features, states, targets = (each[..., piece] for each in arrays[:3])
            marks = None if arrays[3] is None else arrays[3][..., piece]
            rows = backend.design(basis, features, scalings, marks, targets, terms + 1)
            for group, policy in enumerate(policies if terms > basis.count else ()):
                start = basis.count
                for values in policy.further_terms(date, states[:, group]):
                    rows[group, start : start + len(values)] = values if marks is None else values * marks[group]
                    start += len(values)
            return rows

        return Design(backend, build, arrays[0].shape[-1], terms)

    def _fit(self, which: int, record: int, rows: Rows, targets: Array, marks: Array) -> Array:
        """On the marked rows. Return the fit there, and 0 elsewhere."""
        date = int(self._dates[record])
        shape = targets.shape
        chosen = None
        arrays = [rows.features, rows.state, targets, marks]
        if not self._ranges[which][2][record].any():
            return self._xp.zeros(shape)
        if self._gathers:
            if not len(chosen := self._xp.flatnonzero(marks > 0)):
                return self._xp.zeros(shape)
            chosen = None if len(chosen) == shape[1] else chosen
            arrays[-1] = None
            arrays[:-1] = arrays[:-1] if chosen is None else [take(each, chosen, axis=-1) for each in arrays[:-1]]
        design = self._design(self._policies, date, self._scalings[which][record], *arrays)
        self._tables[:, which, date, COEFFICIENTS:] = coefficients = self._solve(design.products())
        if chosen is None:
            return design.values(coefficients)
        fit = self._xp.zeros(shape)
        fit[0, chosen] = design.values(coefficients)[0]
        return fit

    def _solve(self, products: np.ndarray) -> np.ndarray:
        terms = np.full(len(products), self._first.terms)
        if self._first.method.basis is None:  # whose first function is 1, and so counts the rows
            terms = np.minimum(np.maximum(products[:, 0, 0] // ROWS_PER_TERM, 1), terms)
        return solve(products, terms)

    # After the last.

    def _finish(self, working: Array, precise: Array, exercised: Array) -> None:
        """A fit that had no rows is the next date's."""
        is_fitted = np.zeros(self._tables.shape[:3], bool)
        for which, (_, _, counts) in enumerate(self._ranges):
            is_fitted[:, which, self._dates] = counts.T > 0
        dates = np.arange(self._tables.shape[2])
        sources = np.minimum.accumulate(np.where(is_fitted, dates, dates[-1])[..., ::-1], axis=2)[..., ::-1]
        self._tables[:, :, 1:] = np.take_along_axis(self._tables, sources[..., None], axis=2)[:, :, 1:]
        if not self._everywhere:
            self._set_bounds(*self._backend.extremes(working, 3, exercised))

    def _set_bounds(self, least: np.ndarray, most: np.ndarray, counts: np.ndarray) -> None:
        """Bound two cheap features by the training paths that exercised, so that most testing paths skip the baseline.

        Where few exercised, the next date's bounds stay, widened to take those few in.
        """
        low, high, _ = self._ranges[NEAR]
        tables = self._tables[:, NEAR]
        slack = (high - low) * BOUND_GAPS / np.maximum(counts, FEWEST_FOR_BOUNDS)[..., None]
        least, most = (np.where(counts > 0, each, 0) for each in (least[..., 0], most[..., 2]))
        lowest = least - (BOUND_SLACK * (least - low[..., 0]) + slack[..., 0] + 1e-6)
        highest = most + BOUND_SLACK * (high[..., 2] - most) + slack[..., 2] + 1e-6 * (1 + np.abs(most))
        for number, table in enumerate(tables):
            bounds = table[-1, [LOWEST, HIGHEST]].tolist()
            found = []
            for count, below, above in zip(
                *(each[::-1, number].tolist() for each in (counts, lowest, highest)), strict=True
            ):
                if count:
                    bounds = (
                        [below, above] if count >= FEWEST_FOR_BOUNDS else [min(below, bounds[0]), max(above, bounds[1])]
                    )
                found.append(bounds)
            table[self._dates, :CENTRE] = np.reshape(found[::-1], (-1, 2))

    def _fit_start(self, policy: RegressionPolicy, mean_collected: float) -> None:
        """All paths share one state at t = 0. The next date's fit gives the shape, scaled to the value there."""
        backend = self._backend
        problem = policy.problem
        has_monomials = policy.method.basis is None
        start = problem.simulator.observe(0, problem.start)
        formulas = policy.worth_exercising, policy.inner_control, policy.base, policy.scale
        is_near, control, base, scale = (backend.to_host(policy.at(each, 0, start))[0] for each in formulas)
        policy.tables[:, 0] = policy.tables[:, 1]
        row = policy.tables[NEAR if is_near else FAR, 0]
        scaling = backend.asarray(row[CENTRE:COEFFICIENTS].reshape(1, 2, -1), np.float64)
        design = self._design(
            [policy], 0, scaling, start.features[:, None], start.state[:, None], self._xp.ones((1, 1)), None
        )
        miss = (control + mean_collected - base) / scale - backend.to_host(design.values(row[None, COEFFICIENTS:]))[
            0, 0
        ]
        row[COEFFICIENTS:] += miss * solve(design.products(), np.array([1 if has_monomials else policy.terms]))[0]
