"""How a root mean square error of eps is reached. Half of its square is for bias, and half for sampling error.

1. A first look sets the default eps, and chooses a control variate and the time steps to train on.
2. The policy is improved until a duality gap shows that its bias fits.
3. Where some dates stand in for many, an extrapolation adds what the others would. If it leaves too much, step 2 is
   repeated on more dates.
4. Where time steps are inexact, levels on ever finer ones are added until what they leave fits.
5. Coarser policies become further levels if that saves work, and testing paths are added until their error fits.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from ..bounds.gap_sampler import GapSampler
from ..common import checks
from ..multilevel.estimator import Level, MultilevelSum
from ..multilevel.step_level import StepLevel
from ..problems.problem import Problem
from . import exercise_dates, time_steps
from .control_choice import Controls
from .estimate import Estimate, Interim
from .exercise_dates import Extrapolation
from .first_look import FirstLook, first_look, look_at
from .levels import cheapest_levels, sample_levels, single_level, with_first_paths
from .policy_search import Checked, PolicySearch
from .settings import Settings
from .shares import SHARE, STEP_SHARE, Shares

SEARCH_SHARE = 0.7  # of max_seconds, for all but the testing paths


def run(problem: Problem, settings: Settings, interim: Interim) -> Estimate:
    """The `interim` always has the best estimate so far, from the first look on."""
    budget = problem.budget
    look = first_look(exercise_dates.to_start_on(problem, settings), settings)
    interim.estimate = _unfinished(Checked(look.policy, look, None), look.eps, settings.seed)
    error = SHARE * look.eps
    with budget.until_time_is_up(SEARCH_SHARE):
        interim.estimate, error = _with_a_bias_that_fits(look, settings, interim)
    estimate = interim.estimate
    with budget.until_time_is_up():
        if not estimate.dates.is_exercised_today and not sample_levels(estimate.multilevel, error):
            reason = f"the sampling error cannot be brought within eps under {budget.name}"
            estimate = replace(estimate, shortfall=estimate.shortfall or reason)
    return replace(estimate, shortfall=budget.time_shortfall or estimate.shortfall, may_learn=settings.may_learn)


def planned(problem: Problem, settings: Settings) -> Estimate:
    """With a bias that fits, but only its first testing paths."""
    look = first_look(exercise_dates.to_start_on(problem, settings), settings)
    return _with_a_bias_that_fits(look, settings, Interim())[0]


def _with_a_bias_that_fits(look: FirstLook, settings: Settings, interim: Interim) -> tuple[Estimate, float]:
    """The levels with their first paths, and the standard error that their bias leaves room for."""
    budget = look.problem.budget
    shortfall = None
    controls = Controls(look.problem, settings)
    look = controls.cheapest(look)
    eps = look.eps
    if look.is_out_of_reach:
        budget.give_up()
        look = replace(look, eps=look.reachable)
        shortfall = f"eps cannot be reached within {budget.name}"
    settings = replace(settings, eps=look.eps)
    look = _on_steps_to_train_on(look, controls, settings)

    def report(checked: Checked, dates: Extrapolation | None = None) -> None:
        interim.estimate = _unfinished(checked, eps, settings.seed, dates)

    shares = Shares.of(look.problem, look.eps, look.sampling_work)
    search = PolicySearch(controls, GapSampler(settings.seed, look.use_sobol), shares)
    checked = search.improve(search.first_policy(look), report)
    checked, dates = _on_enough_dates(checked, search, settings, report)
    policy = checked.policy
    control = checked.look.control
    stake = checked.look.pilot.stake

    steps = time_steps.Refinement([], 0.0)
    if policy.problem.has_step_bias and not dates.is_exercised_today:
        report(checked, dates)
        room = shares.room_beside(checked.most_bias)
        allowed = max(room - dates.bias, room / 2, checked.look.harmless_bias)
        steps = time_steps.refine(policy, control, stake, allowed, settings)
        if steps.bias > allowed:
            shortfall = shortfall or f"the bias of the time steps cannot be shown to fit within {budget.name}"
        if settings.estimator == "standard" and steps.levels:
            policy = steps.levels[-1].policies[0]
            steps = steps._replace(levels=[])

    levels: list[Level | StepLevel] = [
        *cheapest_levels(policy, checked.look, settings),
        *dates.levels(settings.seed, settings.sampling == "sobol", control),
        *steps.levels,
    ]
    multilevel = with_first_paths(MultilevelSum(policy.problem, levels, control, stake))
    error = shares.error(checked.most_bias + dates.bias + steps.bias)
    if shortfall := shortfall or checked.shortfall:  # beside a large bias, a much smaller error would be wasted
        error = max(SHARE * look.eps, checked.gap.bias / 4 if checked.gap else 0)
    return Estimate(multilevel, search.gaps, eps, checked.gap, steps.bias, dates, shortfall), error


def _on_steps_to_train_on(look: FirstLook, controls: Controls, settings: Settings) -> FirstLook:
    if not (look.problem.has_step_bias and look.problem.has_a_choice):
        return look
    problem = time_steps.to_train_on(look, max(STEP_SHARE * look.eps, look.harmless_bias), settings.seed)
    if problem is look.problem:
        return look
    controls.move_to(problem)
    return first_look(problem, settings)


def _on_enough_dates(
    checked: Checked, search: PolicySearch, settings: Settings, report: Callable[[Checked, Extrapolation | None], None]
) -> tuple[Checked, Extrapolation]:
    while (problem := checked.policy.problem).grid.wanted is not None:
        allowed = search.shares.room_beside(checked.most_bias) / (2 if problem.has_step_bias else 1)
        allowed = max(allowed, checked.look.harmless_bias)
        dates = exercise_dates.extrapolate(checked.policy, checked.look.control, allowed, settings.seed)
        if dates.bias <= allowed or checked.shortfall:
            return checked, dates
        growth = dates.growth(allowed)
        budget = problem.budget
        if growth * problem.last > checks.MAX_DATES or budget.room(budget.cost, budget.work) < growth**2:
            reason = f"the bias of the exercise dates cannot be shown to fit within {budget.name}"
            return checked._replace(shortfall=reason), dates
        report(checked, dates)
        policy = exercise_dates.on_other_dates(checked.policy, growth * problem.last, settings.seed)
        search.controls.move_to(policy.problem)
        checked = search.improve(search.first_policy(look_at(policy, settings)))
    return checked, Extrapolation()


def _unfinished(checked: Checked, eps: float, seed: int, dates: Extrapolation | None = None) -> Estimate:
    """A policy's value on a few paths, with the bias of its time steps yet to be measured."""
    policy = checked.policy
    pilot = checked.look.pilot
    problem = checked.policy.problem
    use_sobol = checked.look.use_sobol
    level = pilot.as_level() if policy is checked.look.policy else single_level(policy, pilot.control, seed, use_sobol)
    dates = dates or Extrapolation(bias=0.0 if problem.grid.wanted is None else math.inf)
    levels = [level, *dates.levels(seed, False, pilot.control)]
    multilevel = with_first_paths(MultilevelSum(problem, levels, pilot.control, pilot.stake))
    step_bias = math.inf if problem.has_step_bias else 0.0
    return Estimate(multilevel, GapSampler(seed, use_sobol), eps, checked.gap, step_bias, dates)
