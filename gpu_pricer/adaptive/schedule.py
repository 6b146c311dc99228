"""The schedule that delivers a root mean square error: choose a control, train until the bias fits, then sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .. import checks, methods
from ..bounds.dual import Gap, GapSampler
from ..errors import InputError
from ..methods.base import ExercisePolicy, Method
from ..multilevel.estimator import Level, MultilevelSum
from ..problem import Problem
from ..simulation.learning import Learner
from ..simulation.outer_control import OuterControl
from . import time_steps
from .allocation import choose_levels, sample
from .control_choice import cheapest
from .exercise_dates import DATES_FOR_GREEKS, FIRST_DATES, MOST_DIRECT_DATES, Extrapolation, extrapolate
from .first_look import FirstLook, first_look
from .fitted_control import fitted_control
from .shares import SHARE, Shares
from .training import Checked, Trainer

# Shares of eps, which are taken from the bias's. An extrapolation in the dates also magnifies the policy's bias.
STEP_SHARE, DATES_SHARE = 0.2, 0.3
PER_ASSET = methods.Regression(per_asset=True)
MOST_ASSETS_APART = 500  # more would pass the limit on terms


@dataclass(frozen=True)
class Estimate:
    """A schedule's estimate of holding past t = 0, in the problem's units."""

    multilevel: MultilevelSum
    gaps: GapSampler
    eps: float | None = None
    gap: Gap | None = None
    step_bias: float = 0.0  # infinite if the budget ended before it was measured
    shortfall: str | None = None
    notes: tuple[str, ...] = ()
    dates: Extrapolation = field(default_factory=Extrapolation)

    @property
    def policy(self) -> ExercisePolicy:
        """The best one, on the time steps that it was trained on."""
        levels = [level for level in self.multilevel.levels if isinstance(level, Level)]
        return levels[-2 if self.dates.policies else -1].policies[-1]

    @property
    def grid_bias(self) -> float:
        """Of the time steps and the exercise dates together."""
        return self.step_bias + self.dates.bias


@dataclass(frozen=True)
class Settings:
    """The user's choices, as `gp.price` names them."""

    estimator: str = "auto"
    sampling: str = "auto"
    outer_control: bool = True
    control: str = "auto"
    greeks: bool = False


def candidates(method: Method | str | None, problem: Problem) -> list[Method]:
    """The user's method; or regression, the cheapest, and then one that needs no basis in case that stalls."""
    first = methods.resolve(method)
    if method not in (None, "auto") or problem.path:
        return [first]
    try:
        methods.Mesh().check(problem)
    except InputError:
        return [first, methods.LocalRegression()]
    return [first, methods.Mesh()]


class Trained(NamedTuple):
    """A policy whose bias was checked, and what its testing needs. `room` is the bias that is left for other causes.

    `spread` is the standard deviation of a path's payoff, under no control.
    """

    best: Checked
    trainer: Trainer
    control: OuterControl
    eps: float
    shares: Shares
    policy_bias: float
    shortfall: str | None
    spread: float

    @property
    def room(self) -> float:
        return self.shares.bias - self.policy_bias


def run(problem: Problem, choices: Sequence[Method], eps: float | None, seed: int, settings: Settings) -> Estimate:
    trained, dates = _on_enough_dates(problem, choices, eps, seed, settings)
    best, trainer, control, eps, shares, policy_bias, shortfall, spread = trained
    policy, budget, sampling, steps = best.policy, problem.budget, settings.sampling, time_steps.Refinement([], 0.0)
    if _has_steps(policy.problem):
        problem.progress.stage("time steps", math.inf)
        allowed, one_level = max(trained.room - dates.bias, trained.room / 2), settings.estimator == "standard"
        steps = time_steps.refine(policy, seed, allowed, spread, sampling, control, extrapolate=not one_level)
        if steps.bias > allowed:
            shortfall = f"the bias of the time steps cannot be shown to fit within {budget.name}"
        if one_level and steps.levels:
            policy, steps = steps.levels[-1].policies[0], steps._replace(levels=[])
    multilevel = choose_levels(policy, trainer.gaps, settings.estimator, sampling, control)
    multilevel.levels = [*multilevel.levels, *dates.levels(seed, sampling == "sobol", control), *steps.levels]
    wanted = SHARE * eps if shortfall or best.shortfall else shares.error(policy_bias + dates.bias + steps.bias)
    if best.shortfall and best.gap:  # under a bias that does not fit, a much smaller sampling error would be wasted
        wanted = max(wanted, best.bias / 4)
    if not sample(multilevel, wanted, budget):
        shortfall = shortfall or f"the sampling error cannot be brought within eps under {budget.name}"
    enriched = best.policy.method == PER_ASSET != choices[0]
    notes = ("terms for each asset improved the regression, and were added (per_asset)",) if enriched else ()
    return Estimate(multilevel, trainer.gaps, eps, best.gap, steps.bias, shortfall or best.shortfall, notes, dates)


def _has_steps(problem: Problem) -> bool:
    return not problem.has_exact_steps and not problem.is_certain


def _on_enough_dates(
    problem: Problem, choices: Sequence[Method], eps: float | None, seed: int, settings: Settings
) -> tuple[Trained, Extrapolation]:
    """Train on the option's own dates, or on ever more that stand in for them, until the rest can be extrapolated."""
    if european := problem.without_early_exercise():
        return _train(european, choices, eps, seed, settings), Extrapolation()
    has_few = problem.last <= MOST_DIRECT_DATES or settings.estimator == "standard"
    if has_few and not problem.terms.is_american:
        return _train(problem, choices, eps, seed, settings), Extrapolation()
    count = DATES_FOR_GREEKS if settings.greeks and len(problem.model.spot) <= 2 else FIRST_DATES
    while True:
        trained = _train(problem.on_dates(count), choices, eps, seed, settings)
        allowed = trained.room / 2 if _has_steps(problem) else trained.room
        dates = extrapolate(trained.best.policy, trained.trainer, allowed, trained.control)
        if dates.bias <= allowed or trained.shortfall or trained.best.shortfall:
            return trained, dates
        eps, growth, budget = trained.eps, dates.growth(allowed), problem.budget
        if count * growth > checks.MAX_DATES or budget.room(budget.cost, budget.work) < growth**2:
            reason = f"the bias of the exercise dates cannot be shown to fit within {budget.name}"
            return trained._replace(shortfall=reason), dates
        count *= growth


def _train(problem: Problem, choices: Sequence[Method], eps: float | None, seed: int, settings: Settings) -> Trained:
    budget = problem.budget
    first, learner = _look_ahead(Trainer(problem, GapSampler(seed, False)), choices[0], eps, settings)
    working, shortfall = first.eps, None
    if first.is_out_of_reach:
        budget.give_up()
        working, shortfall = first.reachable, f"eps cannot be reached within {budget.name}"

    problem = first.policy.problem
    if _has_steps(problem):
        problem.progress.stage("time steps", math.inf)
        problem = time_steps.steps_to_train_on(first.policy, seed, abs(first.pilot.value), STEP_SHARE * working)
    reserved = math.hypot(STEP_SHARE if _has_steps(problem) else 0, 0 if problem.grid.wanted is None else DATES_SHARE)
    shares = Shares(working, first.sampling_work, budget, reserved)
    trainer = Trainer(problem, GapSampler(seed, first.pilot.best((0,))[2]), learner)
    best, control = _best_policy(trainer, choices, first, shares), first.pilot.control
    policy_bias = best.gap.bias + best.gap.bias_error if best.gap and not best.shortfall else shares.policy_bias
    if best.policy.problem.control is first.policy.problem.control:
        control = fitted_control(first.policy, first.pilot, seed, budget)
    return Trained(best, trainer, control, first.eps, shares, policy_bias, shortfall, first.pilot.payoff_spread)


def _look_ahead(
    trainer: Trainer, method: Method, eps: float | None, settings: Settings
) -> tuple[FirstLook, Learner | None]:
    """Under the cheapest control. There is a learner if the settings allow one."""
    first = first_look(trainer, method, eps, settings.sampling, settings.outer_control)
    if settings.control == "formula" or (settings.control == "auto" and not settings.outer_control):
        return first, None
    learner = Learner(trainer.problem, trainer.seed, settings.control)
    return cheapest(first, learner, trainer, eps, settings.sampling, settings.control != "auto"), learner


def _best_policy(trainer: Trainer, choices: Sequence[Method], first: FirstLook, shares: Shares) -> Checked:
    """Improve each method in turn until one does not stall."""
    problem, tried = trainer.problem, []
    for method in choices:
        train = trainer.largest(method, method.first_train(first.pilot.spread / shares.eps))
        policy: ExercisePolicy = first.policy
        if method is not policy.method or trainer.problem is not policy.problem or train > policy.train:
            policy = trainer.fit(method, train)
        # What an approximate baseline gets wrong differs from asset to asset, and a term for each is the cheapest mend.
        is_rough = problem.features.blurs_assets and not (problem.control.is_floor or problem.control.follows_path)
        enrich = method == methods.Regression() and is_rough and problem.rows <= MOST_ASSETS_APART
        tried.append(trainer.improve(policy, first.pilot.spread, shares, PER_ASSET if enrich else None))
        if not tried[-1].stalled:
            break
        trainer.budget.give_up()  # the next method is a long shot
    return min(tried, key=lambda checked: (checked.shortfall is not None, checked.bias))
