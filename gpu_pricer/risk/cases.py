"""How each side of a comparison is valued on a path: like the base where that is good enough, and else in its own way.

Policies that are trained alike, on common random numbers, have nearly the same bias, which then drops out of a change.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..adaptive import exercise_dates, schedule, training
from ..adaptive.estimate import Interim
from ..adaptive.shares import SHARE
from ..backends.specs import Array, Paths
from ..contracts.date_grid import date_grid
from ..contracts.terms import Contract, Terms, payment_discounts
from ..greeks.parameters import NOISE_OF_A_BIAS
from ..greeks.valuation import Valuation, valuation_of, value_on, weighted
from ..methods.base import ExercisePolicy
from ..models.base import Model
from ..multilevel.step_level import STREAMED_SHARE
from ..problems.problem import Problem
from ..simulation.learning import with_control_like
from ..simulation.sampling import driven_by
from ..simulation.stopping import path_bytes, path_work
from .request import Request


class Start(NamedTuple):
    """Where paths set out, and what today's events have paid the holder."""

    state: np.ndarray
    paid: float


class Term(NamedTuple):
    """Of a case's multilevel sum. `values` gives (rows, paths): the term, and then any parts of its dates' bias."""

    problem: Problem
    values: Callable[[Paths], Array]
    rows: int
    path_cost: float
    path_work: float
    path_bytes: float


class Case:
    """The value of holding one contract under one model, with what it pays today, to the holder and in money.

    `doubt` is how far the bias of its policy may be from that of the base's.
    """

    def __init__(
        self, valuation: Valuation, doubt: float = 0.0, shortfall: str | None = None, start: Start | None = None
    ) -> None:
        self.valuation = valuation
        self.doubt = doubt
        self.shortfall = shortfall
        self.problem = problem = valuation.policies[0].problem
        self.start = start or Start(problem.host_start, problem.paid_today)
        self.work = problem.budget.work  # so far: of the base, that of its pricing
        self.stake = valuation.stake * problem.unit
        self._state = problem.backend.asarray(self.start.state[:, None])
        self._mean = problem.control.mean
        if start and not problem.control.is_absent:
            self._mean = float(problem.simulator.observe(0, self._state).martingale[0])

    def _value(self, policy: ExercisePolicy, paths: Paths) -> Array:
        value = value_on(policy, paths._replace(starts=self._state), self.valuation.control_weight, self._mean)
        return value * (self.problem.sign * self.problem.unit)

    def _on_the_coarsest_steps(self, paths: Paths) -> Array:
        valuation = self.valuation
        values = [self._value(policy, paths) for policy in valuation.policies]
        doubts = [weighted(weights, values) for weights in valuation.doubts.tolist()]
        return self.problem.backend.xp.stack([weighted(valuation.weights, values) + self.start.paid, *doubts])

    def _of_a_halving(self, coarse: ExercisePolicy, fine: ExercisePolicy, paths: Paths) -> Array:
        """The paths have their normals stored."""
        longer = driven_by(paths, fine.problem.on_longer_steps(paths.noise.shocks))
        return (self._value(fine, paths) - self._value(coarse, longer))[None]

    def term(self, level: int) -> Term:
        """Its value on the steps that it was trained on, or what that halving of them adds."""
        valuation = self.valuation
        if level:
            policies = [valuation.halved(level), valuation.halved(level - 1)]
            values: Callable[[Paths], Array] = partial(self._of_a_halving, policies[1], policies[0])
        else:
            policies = list(valuation.policies)
            values = self._on_the_coarsest_steps
        problem = policies[0].problem
        stored = 12 * problem.noise_steps * problem.dynamics.factors * STREAMED_SHARE * bool(level)
        rows = 1 if level else 1 + len(valuation.doubts)
        cost = sum(policy.effort.path_cost for policy in policies)
        return Term(problem, values, rows, cost, path_work(policies), path_bytes(policies) + stored)

    def price(self, holding: float) -> float:
        """If that is its value: whoever may exercise today does so if that is better."""
        problem = self.problem
        paid = self.start.paid
        return paid + problem.sign * max(problem.sign * (holding - paid), problem.immediate, problem.least_value)


class Base:
    """A pricing that others are compared with."""

    def __init__(self, request: Request, problem: Problem, eps: float | None) -> None:
        self._request = request
        self._stated = problem
        settings = request.settings(problem, eps)
        self._first = exercise_dates.to_start_on(problem, settings)
        with problem.budget.part(1 / 2):
            self.estimate = schedule.run(problem, settings, Interim())
        assert self.estimate.eps is not None
        self.eps = self.estimate.eps * problem.unit

    @cached_property
    def case(self) -> Case:
        return Case(valuation_of(self.estimate, self.estimate.dates))

    @property
    def holding(self) -> float:
        problem = self._stated
        return problem.paid_today + problem.sign * self.estimate.multilevel.value * problem.unit

    def case_of(self, option: Contract, model: Model, terms: Terms) -> Case | None:
        """None if it is clearly best exercised today."""
        if start := self._start_of(model, terms):
            return Case(self.case.valuation, start=start)
        problem = self._request.problem(option, model.driven_like(self._stated.model), terms)
        settings = self._request.settings(problem, self.eps)
        if case := self._alike(exercise_dates.to_start_on(problem, settings)):
            return case
        estimate = schedule.planned(problem, settings)
        if estimate.dates.is_exercised_today:
            return None
        valuation = valuation_of(estimate, estimate.dates)
        return Case(valuation, max(_bias(valuation), _bias(self.case.valuation)), estimate.shortfall)

    def _start_of(self, model: Model, terms: Terms) -> Start | None:
        """Where the base's own paths serve from other spots. That needs no new problem, and no policy."""
        base = self.case.problem
        is_the_same = model.law == self._stated.model.law and terms.program.is_like(base.program)
        if not is_the_same or base.has_a_choice or base.exercise_now:
            return None
        dynamics = base.dynamics
        state = dynamics.encode(np.append(model.spot, dynamics.start[dynamics.assets :])[None])[:, 0]
        if base.path is None:
            return Start(state, 0.0)
        today = terms.today(model)
        paid = float(today.total[0] * payment_discounts(base.program, model, np.zeros(())))
        return Start(np.concatenate([state, today.memory[:, 0], [1, 0]]), paid)

    def _alike(self, problem: Problem) -> Case | None:
        """On the base's dates, steps, control and training paths. None unless its policy is about as good."""
        estimate = self.estimate
        valuation = self.case.valuation
        model = valuation.policies[0]
        if _kind(problem) != _kind(self._first) or estimate.gap is None:
            return None
        problem = with_control_like(self._on_like_steps(problem, model.problem), model.problem.control, valuation.seed)
        policy = training.fit(problem, model.method, model.train, valuation.seed)
        gap = estimate.gaps.like(estimate.gap, policy)
        if gap is None:
            return None
        excess = gap.bias * problem.unit - estimate.gap.bias * model.problem.unit
        if excess > SHARE * self.eps / 2:
            return None
        dates = estimate.dates.like(policy, valuation.seed)
        valuation = replace(valuation.on(dates), policy_bias=math.hypot(gap.bias, gap.bias_error))
        shared = NOISE_OF_A_BIAS * max(_bias(valuation), _bias(self.case.valuation))
        return Case(valuation, math.hypot(shared, excess))

    def _on_like_steps(self, problem: Problem, like: Problem) -> Problem:
        if np.array_equal(problem.dynamics.grid, self._first.dynamics.grid):
            problem = problem if like.grid is self._first.grid else problem.varied(grid=like.grid)
        elif problem.grid.wanted is not None and like.last != self._first.last:
            problem = problem.varied(grid=date_grid(problem.terms, problem.model, like.last, graded=True))
        if np.array_equal(problem.dynamics.grid, like.dynamics.grid) and problem.steps <= like.steps:
            return problem.varied(steps=like.time_steps.of_intervals)
        while problem.has_step_bias and problem.steps / problem.times[-1] < like.steps / like.times[-1] / 1.5:
            problem = problem.varied(steps=problem.time_steps.halved)
        return problem


def _kind(problem: Problem) -> tuple[object, ...]:
    """The same for problems that one plan can serve."""
    return (
        type(problem.model),
        type(problem.control),
        problem.rows,
        problem.has_a_choice,
        problem.has_step_bias,
        problem.grid.wanted is None,
    )


def _bias(valuation: Valuation) -> float:
    """Of its policy, in money."""
    return valuation.policy_bias * valuation.policies[0].problem.unit
