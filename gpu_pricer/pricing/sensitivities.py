"""The Greeks of a finished pricing: of holding, of exercise at t = 0, or of both where that is too close to call."""

import math
from dataclasses import replace

from ..adaptive import exercise_dates, training
from ..adaptive.estimate import Estimate
from ..adaptive.exercise_dates import Extrapolation, alone
from ..adaptive.first_look import RELATIVE_EPS
from ..adaptive.levels import sample_levels
from ..adaptive.shares import SHARE
from ..bounds.gap_sampler import GapSize
from ..effort.work import SECOND
from ..greeks import estimator
from ..greeks.result import Greeks
from ..greeks.valuation import valuation_of
from ..methods.base import ExercisePolicy
from ..methods.regression import Regression
from ..simulation.learning import Learner

CLEAR = 4  # standard errors by which one choice at t = 0 must win to be certain
SHARPER, SHARPENINGS = 2.5, 2  # how often, and by what factor, a close call's standard error is cut
DATES_FOR_FEW_ASSETS = 96  # whose gamma is sharp enough to show the first dates' spacing


def chance_of_exercise(estimate: Estimate) -> float:
    """That exercise at t = 0 is best, given the estimate of holding and all that is known of its errors."""
    if estimate.dates.is_exercised_today:
        return 1.0
    multilevel = estimate.multilevel
    gap = estimate.gap
    problem = estimate.multilevel.problem
    grid_bias = estimate.grid_bias if math.isfinite(estimate.grid_bias) else 0.0
    # The policy's bias only adds to the value of holding.
    least_value = multilevel.value - CLEAR * math.hypot(multilevel.error, grid_bias)
    if problem.immediate <= max(least_value * problem.unit, problem.least_value):
        return 0.0
    margin = problem.immediate / problem.unit - multilevel.value - (gap.bias if gap else 0)
    error = math.hypot(multilevel.error, grid_bias, *((gap.bias / 2, gap.bias_error) if gap else ()))
    if abs(margin) >= CLEAR * error:
        return float(margin >= 0)
    return math.erfc(-margin / error / math.sqrt(2)) / 2


def prepared(estimate: Estimate) -> Estimate:
    """With what the Greeks need: a measure of the policy's bias, and more paths behind a close call at t = 0."""
    multilevel, policy = estimate.multilevel, estimate.policy
    if estimate.gap is None:
        size = GapSize.to_resolve(math.sqrt(multilevel.levels[0].variances[0]) / max(multilevel.error, 1e-12))
        if size.paths(policy.problem.last) * policy.effort.path_work < 2 * policy.problem.budget.work + SECOND:
            estimate = replace(estimate, gap=estimate.gaps.at_most(policy, size, None, 2))
    if estimate.gap is None:
        note = "the policy's bias was not measured, so the Greeks' standard errors leave it out"
        return replace(estimate, notes=(*estimate.notes, note))
    for _ in range(SHARPENINGS if estimate.eps and not estimate.shortfall else 0):
        if 0 < chance_of_exercise(estimate) < 1:
            sample_levels(multilevel, multilevel.error / SHARPER)
    return estimate


def _with_a_control(policy: ExercisePolicy, seed: int) -> ExercisePolicy:
    """Paths that are moved stop on other dates. A control that did not pay for the price removes most of that noise."""
    problem = policy.problem
    if not (problem.control.is_absent and problem.has_a_choice and isinstance(policy.method, Regression)):
        return policy
    learner = Learner(problem, seed, "auto")
    if learner.next_work > estimator.allowed_work(problem) / 2 or (control := learner.next()) is None:
        return policy
    return training.fit(problem.varied(control=control), policy.method, policy.train, seed)


def _dates_for_the_greeks(estimate: Estimate) -> tuple[Extrapolation, Extrapolation]:
    """The pricing's own, and even ones.

    The first step blurs the derivatives in the spots if it is long, and makes them noisy if it is very short.
    """
    dates = estimate.dates
    seed = estimate.gaps.seed
    first = dates.policies[0] if dates.policies else estimate.policy
    policy = _with_a_control(first, seed) if estimate.may_learn else first
    if not dates.policies:
        return alone(policy), alone(policy)
    has_few = len(policy.problem.model.spot) <= estimator.FEW_ASSETS
    count = max(DATES_FOR_FEW_ASSETS if has_few else exercise_dates.FIRST_DATES, policy.problem.last)
    even = exercise_dates.on_other_dates(policy, count, seed, graded=False)
    return dates if policy is first else dates.like(policy, seed), dates.like(even, seed)


def greeks_of(estimate: Estimate, by_expiry: bool) -> Greeks:
    multilevel = estimate.multilevel
    problem = estimate.multilevel.problem
    chance = chance_of_exercise(estimate)
    if chance == 1:
        return estimator.as_greeks(estimator.of_exercise(problem.model, problem.pay_now), problem.model, problem.sign)
    valuation, on_even_dates = (valuation_of(estimate, each) for each in _dates_for_the_greeks(estimate))
    accuracy = (estimate.eps or multilevel.error / SHARE) / max(abs(multilevel.value), 1e-300)
    sharpness = min(max(accuracy / RELATIVE_EPS, 0.01), 10)
    allowed = estimator.allowed_work(problem)
    with problem.budget.part(1 / 2 if by_expiry else 1):
        found = estimator.of_holding(valuation, on_even_dates, sharpness, allowed)
    if by_expiry:
        found["vega_by_expiry"] = estimator.by_expiry(valuation, sharpness, allowed)
    if chance:
        found = estimator.mixed(found, estimator.of_exercise(problem.model, problem.pay_now), chance)
    return estimator.as_greeks(found, problem.model, problem.sign)
