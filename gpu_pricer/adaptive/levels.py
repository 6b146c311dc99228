"""Which levels to use, and how many testing paths each gets."""

import math
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from ..backends.specs import Purpose, Stream
from ..effort.work import SECOND
from ..methods.base import ExercisePolicy
from ..multilevel.estimator import Level, MultilevelSum
from ..multilevel.nested_level import NestedLevel, Nesting
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler, sobol_fits
from ..simulation.sequential import MOST_GROWTH, sample
from . import training
from .first_look import FirstLook
from .pilot import Pilot
from .settings import Settings

SPACING, MOST_CANDIDATES = 6, 5
WORTH_A_PILOT = 1.5  # the least ratio of the finest policy's work to the coarsest's at which levels could pay
LEAST_PLANNED_WORK = SECOND / 20  # of the testing paths; a pilot would take more than it could save of less
DECISIVE = 6  # standard errors by which exercise today must lead for sampling to end
MOST_SHARPENING = 4  # of the standard error, to make a slight lead decisive


def single_level(policy: ExercisePolicy, control: OuterControl, seed: int, use_sobol: bool) -> Level:
    problem = policy.problem
    return Level(Sampler(problem, Stream.of(seed, Purpose.TEST), use_sobol and sobol_fits(problem)), [policy], control)


class _Choice(NamedTuple):
    """How to sample one level, with the variance and the work of a path."""

    variance: float
    work: float
    use_sobol: bool
    nesting: Nesting | None = None


def _levels_may_pay(look: FirstLook, train: int, settings: Settings) -> bool:
    """Whether a policy of so many training paths makes a long run's testing paths much dearer."""
    path_work, least = (look.policy.method.effort(look.problem, each).path_work for each in (train, 1))
    is_long = look.sampling_work * path_work / look.policy.effort.path_work >= LEAST_PLANNED_WORK
    return settings.estimator != "standard" and is_long and path_work >= WORTH_A_PILOT * least


def cheapest_levels(finest: ExercisePolicy, look: FirstLook, settings: Settings) -> list[Level]:
    """With the subset of coarser policies that makes the sum cheapest. A single level is one of the choices."""
    problem = finest.problem
    method = finest.method
    seed = settings.seed
    sizes = (finest.train // SPACING**power for power in range(MOST_CANDIDATES, 0, -1))
    coarser = [train for train in sizes if train >= training.FEWEST_TRAIN]
    if not coarser or not _levels_may_pay(look, finest.train, settings):
        return _unplanned(finest, look, settings)
    policies = [*(training.fit(problem, method, train, seed) for train in coarser), finest]
    pilot = Pilot(policies, Stream.of(seed, Purpose.PILOT, 1), settings.sampling, look.control)
    plans = [
        [chain[:1], *pairwise(chain)]
        for size in range(settings.estimator == "multilevel", len(policies))
        for chain in ((*subset, len(coarser)) for subset in combinations(range(len(coarser)), size))
    ]
    choices = {term: _cheapest(pilot, term, settings) for plan in plans for term in plan}
    plan = min(plans, key=lambda terms: sum(math.sqrt(choices[x].variance * choices[x].work) for x in terms))
    levels: list[Level] = []
    for index, term in enumerate(plan):
        choice = choices[term]
        sampler = Sampler(problem, Stream.of(seed, Purpose.TEST, index), choice.use_sobol)
        members = [policies[each] for each in term]
        if choice.nesting:
            levels.append(NestedLevel(sampler, members, look.control, choice.nesting))
        else:
            levels.append(Level(sampler, members, look.control))
    return levels


def _unplanned(finest: ExercisePolicy, look: FirstLook, settings: Settings) -> list[Level]:
    """One level; or two, if several are asked for. The coarser policy is then the first look's, where that serves."""
    if settings.estimator != "multilevel":
        return [single_level(finest, look.control, settings.seed, look.use_sobol)]
    coarse = look.policy
    if coarse.problem is not finest.problem or coarse.train >= finest.train:
        coarse = training.fit(finest.problem, finest.method, max(finest.train // 2, 1), settings.seed)
    first = single_level(coarse, look.control, settings.seed, look.use_sobol)
    use_sobol = settings.sampling == "sobol"
    sampler = Sampler(finest.problem, Stream.of(settings.seed, Purpose.TEST, 1), use_sobol)
    return [first, Level(sampler, [coarse, finest], look.control)]


def _cheapest(pilot: Pilot, term: tuple[int, ...], settings: Settings) -> _Choice:
    plain = _Choice(*pilot.best(term))
    if len(term) == 1 or settings.sampling == "sobol" or pilot.sampler.problem.control.is_learned:
        return plain
    nesting = Nesting(pilot.share_not_zero(term))
    nested = _Choice(plain.variance * nesting.variance, plain.work * nesting.work, False, nesting)
    return min(plain, nested, key=lambda choice: choice.variance * choice.work)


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
