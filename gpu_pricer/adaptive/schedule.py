"""The schedule that delivers a root mean square error: sampling error and bias each get 0.7 eps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .. import methods
from ..backends.specs import Purpose, Stream
from ..bounds.dual import Gap, GapSampler
from ..errors import InputError
from ..methods.base import ExercisePolicy, Method
from ..multilevel.estimator import MultilevelSum
from ..problem import Problem
from ..simulation.outer_control import OuterControl
from . import time_steps
from .allocation import Pilot, choose_levels, sample
from .fitted_control import fitted_control
from .training import Checked, Trainer

SHARE = 0.7  # of eps, for the standard error and again for the bias
STEP_SHARE = 0.3  # of eps, taken from the bias's share for time steps
RELATIVE_EPS, FINEST_DEFAULT = 1e-3, 1e-6  # the default eps, as shares of the price and of the largest spot
PER_ASSET = methods.Regression(per_asset=True)
MOST_ASSETS_APART = 500  # more would pass the limit on terms
PILOT_RESERVE = 10
SAMPLING_RESERVE = 4  # the testing paths can count on this fraction of the budget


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


@dataclass(frozen=True)
class FirstLook:
    """What a small first run shows. `eps` is the target, and `reachable` the finest accuracy that fits the budget."""

    policy: ExercisePolicy
    pilot: Pilot
    eps: float
    reachable: float

    def first_train(self, method: Method) -> int:
        return method.first_train(self.pilot.spread / self.reachable)


def candidates(method: Method | str | None, problem: Problem) -> list[Method]:
    """The user's method; or regression, the cheapest, and then one that needs no basis in case that stalls."""
    first = methods.resolve(method)
    if method not in (None, "auto"):
        return [first]
    try:
        methods.Mesh().check(problem)
    except InputError:
        return [first, methods.LocalRegression()]
    return [first, methods.Mesh()]


def first_look(trainer: Trainer, method: Method, eps: float | None, sampling: str, outer_control: bool) -> FirstLook:
    problem, budget = trainer.problem, trainer.budget
    policy = trainer.fit(method, trainer.largest(method, method.first_train(0), PILOT_RESERVE))
    pilot = Pilot(
        [policy], Stream.of(trainer.seed, Purpose.PILOT), sampling, OuterControl(float(outer_control)), budget
    )
    if eps is None:
        eps = max(RELATIVE_EPS * max(pilot.value, problem.immediate / problem.unit), FINEST_DEFAULT)
    variance, work, _ = pilot.best((0,))

    def finest() -> float:
        return math.sqrt(variance * SAMPLING_RESERVE / max(budget.room(policy.effort.path_cost, work), 1)) / SHARE

    # Sobol points do better than a small pilot shows, so only a target far beyond the forecast is dropped.
    if finest() <= 3 * eps or pilot.average.is_sparse[0]:
        return FirstLook(policy, pilot, eps, eps)
    budget.give_up()
    return FirstLook(policy, pilot, eps, finest())


def run(
    problem: Problem,
    choices: Sequence[Method],
    eps: float | None,
    seed: int,
    *,
    estimator: str,
    sampling: str,
    outer_control: bool,
) -> Estimate:
    trainer = Trainer(problem, GapSampler(seed, False))
    first = first_look(trainer, choices[0], eps, sampling, outer_control)
    budget = problem.budget
    eps, working, step_bias = first.eps, first.reachable, 0.0
    shortfall = None if working == eps else f"eps cannot be reached within {budget.name}"
    if not problem.dynamics.exact and not problem.is_certain:
        problem.progress.stage("time steps", math.inf)
        problem, step_bias = time_steps.refine(first.policy, seed, STEP_SHARE * working, budget)
        if step_bias > STEP_SHARE * working:
            shortfall = f"the bias of the time steps cannot be shown to fit within {budget.name}"
    trainer = Trainer(problem, GapSampler(seed, first.pilot.best((0,))[2]))
    target = SHARE * working - min(step_bias, STEP_SHARE * working)

    best = _best_policy(trainer, choices, first, target)
    control = fitted_control(first.policy, first.pilot, seed, budget)
    multilevel = choose_levels(trainer, best.policy, estimator, sampling, control)
    # Under a bias that does not fit, a much smaller sampling error would be wasted.
    wanted = max(SHARE * eps, best.bias / 4) if best.shortfall and best.gap else SHARE * eps
    if not sample(multilevel, wanted, budget):
        shortfall = shortfall or f"the sampling error cannot be brought within eps under {budget.name}"
    enriched = best.policy.method == PER_ASSET != choices[0]
    notes = ("terms for each asset improved the regression, and were added (per_asset)",) if enriched else ()
    return Estimate(multilevel, trainer.gaps, eps, best.gap, step_bias, shortfall or best.shortfall, notes)


def _best_policy(trainer: Trainer, choices: Sequence[Method], first: FirstLook, target: float) -> Checked:
    """Improve each method in turn until one does not stall."""
    problem, tried = trainer.problem, []
    for method in choices:
        train = trainer.largest(method, first.first_train(method))
        reuse = method is first.policy.method and problem is first.policy.problem and train <= first.policy.train
        policy = first.policy if reuse else trainer.fit(method, train)
        enrich = method == methods.Regression() and problem.features.blurs_assets and problem.rows <= MOST_ASSETS_APART
        tried.append(trainer.improve(policy, first.pilot.spread, target, PER_ASSET if enrich else None))
        if not tried[-1].stalled:
            break
        trainer.budget.give_up()  # the next method is a long shot
    return min(tried, key=lambda checked: (checked.shortfall is not None, checked.bias))
