"""Which levels to use, and how many testing paths each gets."""

import math
from itertools import combinations, pairwise

import numpy as np

from ..backends.specs import Purpose, Stream
from ..methods.base import ExercisePolicy
from ..multilevel.estimator import Level, MultilevelSum
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler, sobol_fits
from ..simulation.sequential import MOST_GROWTH, sample
from . import training
from .pilot import Pilot
from .settings import Settings

SPACING, MOST_CANDIDATES = 6, 5
WORTH_A_PILOT = 1.5  # the least ratio of the finest policy's work to the coarsest's at which levels could pay
DECISIVE = 6  # standard errors by which exercise today must lead for sampling to end
MOST_SHARPENING = 4  # of the standard error, to make a slight lead decisive


def single_level(policy: ExercisePolicy, control: OuterControl, seed: int, use_sobol: bool) -> Level:
    problem = policy.problem
    return Level(Sampler(problem, Stream.of(seed, Purpose.TEST), use_sobol and sobol_fits(problem)), [policy], control)


def cheapest_levels(finest: ExercisePolicy, control: OuterControl, settings: Settings, use_sobol: bool) -> list[Level]:
    """With the subset of coarser policies that makes the sum cheapest. A single level is one of the choices."""
    problem = finest.problem
    method = finest.method
    seed = settings.seed
    sizes = (finest.train // SPACING**power for power in range(MOST_CANDIDATES, 0, -1))
    coarser = [train for train in sizes if train >= training.FEWEST_TRAIN]
    could_pay = finest.effort.path_work >= WORTH_A_PILOT * method.effort(problem, 1).path_work
    if settings.estimator == "multilevel":
        coarser = coarser or [max(finest.train // 2, 1)]
    elif settings.estimator == "standard" or not could_pay or not coarser:
        return [single_level(finest, control, seed, use_sobol)]
    policies = [*(training.fit(problem, method, train, seed) for train in coarser), finest]
    pilot = Pilot(policies, Stream.of(seed, Purpose.PILOT, 1), settings.sampling, control)
    plans = [
        [chain[:1], *pairwise(chain)]
        for size in range(settings.estimator == "multilevel", len(policies))
        for chain in ((*subset, len(coarser)) for subset in combinations(range(len(coarser)), size))
    ]
    plan = min(plans, key=lambda terms: sum(math.sqrt(math.prod(pilot.best(term)[:2])) for term in terms))
    levels = []
    for index, term in enumerate(plan):
        sampler = Sampler(problem, Stream.of(seed, Purpose.TEST, index), pilot.best(term)[2])
        levels.append(Level(sampler, [policies[member] for member in term], control))
    return levels


def with_first_paths(multilevel: MultilevelSum) -> MultilevelSum:
    """So that each level has a mean."""
    sample(multilevel.levels, lambda: 0, "testing paths")
    return multilevel


def sample_levels(multilevel: MultilevelSum, error: float) -> bool:
    """Add paths until the standard error is within `error`, or exercise today is clearly best. False if neither."""
    problem = multilevel.problem
    budget = multilevel.problem.budget
    costs = np.array([level.path_cost for level in multilevel.levels])
    works = np.array([level.path_work for level in multilevel.levels])

    def wanted_error() -> float:
        lead = problem.immediate / problem.unit - multilevel.value
        return lead / DECISIVE if lead / DECISIVE > error / MOST_SHARPENING else error

    def needed() -> np.ndarray:
        paths = multilevel.paths_for(wanted_error())
        if budget.room(paths @ costs, paths @ works) * MOST_GROWTH < 1:  # even if Sobol points beat the forecast
            budget.give_up()
        return paths

    return sample(multilevel.levels, needed, "testing paths") or multilevel.error <= error
