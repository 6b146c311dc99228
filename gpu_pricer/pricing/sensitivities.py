"""The Greeks of a finished pricing: of holding, of exercise at t = 0, or of both where that is too close to call."""

import math
from dataclasses import replace

from ..adaptive.allocation import sample
from ..adaptive.first_look import RELATIVE_EPS
from ..adaptive.schedule import Estimate
from ..adaptive.shares import SHARE
from ..bounds.dual import gap_paths, gap_size
from ..greeks import estimator
from ..greeks.result import Greeks
from ..greeks.sensitivity import Valuation
from ..multilevel.step_level import StepLevel
from ..work import SECOND

CLEAR = 4  # standard errors by which one choice at t = 0 must win to be certain
SHARPER, SHARPENINGS = 2.5, 2  # how often, and by what factor, a close call's standard error is cut


def chance_of_exercise(estimate: Estimate) -> float:
    """That exercise at t = 0 is best, given the estimate of holding and all that is known of its errors."""
    multilevel, gap = estimate.multilevel, estimate.gap
    problem, grid_bias = multilevel.problem, estimate.grid_bias if math.isfinite(estimate.grid_bias) else 0.0
    least_value = multilevel.value - CLEAR * math.hypot(
        multilevel.error, grid_bias
    )  # the policy's bias only adds to it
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
        size = gap_size(math.sqrt(multilevel.levels[0].variances[0]) / max(multilevel.error, 1e-12))
        work = gap_paths(policy, *size, None) * policy.effort.path_work
        if work < 2 * policy.problem.budget.work + SECOND:
            estimate = replace(estimate, gap=estimate.gaps.at_most(policy, size, None, 2))
    if estimate.gap is None:
        note = "the policy's bias was not measured, so the Greeks' standard errors leave it out"
        return replace(estimate, notes=(*estimate.notes, note))
    for _ in range(SHARPENINGS if estimate.eps and not estimate.shortfall else 0):
        if 0 < chance_of_exercise(estimate) < 1:
            sample(multilevel, multilevel.error / SHARPER, policy.problem.budget)
    return estimate


def greeks_of(estimate: Estimate) -> Greeks:
    multilevel, policy, dates, chance = (
        estimate.multilevel,
        estimate.policy,
        estimate.dates,
        chance_of_exercise(estimate),
    )
    problem = multilevel.problem
    if chance == 1:
        return estimator.as_greeks(estimator.of_exercise(problem.model, problem.pay_now), problem.model, problem.sign)
    terms = {policy: [1.0, 0.0]}
    for each, weight, misfit in zip(dates.policies, dates.weights, dates.misfits, strict=True):
        terms[each] = [weight + (1.0 if each is policy else 0.0), misfit]
    valuation = Valuation(
        policies=list(terms),
        weights=[weight for weight, _ in terms.values()],
        misfits=[misfit for _, misfit in terms.values()],
        value=multilevel.value,
        policy_bias=math.hypot(estimate.gap.bias, estimate.gap.bias_error) if estimate.gap else 0.0,
        step_bias=last.bias_left if isinstance(last := multilevel.levels[-1], StepLevel) else 0.0,
        control_weight=multilevel.control.weight
        if multilevel.control.weight and not multilevel.control.maturities
        else 1.0,
        halvings=round(math.log2(multilevel.finest.problem.steps / policy.problem.steps)),
        seed=estimate.gaps.seed,
        use_sobol=multilevel.levels[0].sampler.use_sobol,
    )
    accuracy = (estimate.eps or multilevel.error / SHARE) / max(abs(multilevel.value), 1e-300)
    found = estimator.of_holding(valuation, min(max(accuracy / RELATIVE_EPS, 0.01), 10))
    if chance:
        found = estimator.mixed(found, estimator.of_exercise(problem.model, problem.pay_now), chance)
    return estimator.as_greeks(found, problem.model, problem.sign)
