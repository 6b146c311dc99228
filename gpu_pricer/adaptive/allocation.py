"""Which levels to use, and how many testing paths each gets."""

import math
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from ..backends.specs import Array, Paths, Purpose, Stream
from ..bounds.dual import GapSampler
from ..budget import Budget
from ..methods.base import ExercisePolicy
from ..multilevel.estimator import Level, MultilevelSum
from ..simulation.average import Average
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import SOBOL_RUN, Sampler, sobol_fits
from .training import FEWEST_TRAIN, Trainer

PILOT_PATHS = 4096
FEWEST_PATHS = 1024
FEWEST_IF_LEARNED = 4096  # what a learned control leaves lies mostly in rare paths, which a smaller sample may miss
SPACING, MOST_CANDIDATES = 6, 5
WORTH_A_PILOT = 1.5  # the least ratio of the finest policy's work to the coarsest's at which levels could pay
GROWTH = 8  # the most that a level grows on one estimate of its variance
MARGIN = 1.1


class Pilot:
    """The variance of every policy's value and of every difference of two, from common paths.

    The last two quantities of its `average` are the finest policy's control and its plain payoff.
    """

    def __init__(
        self, policies: Sequence[ExercisePolicy], stream: Stream, sampling: str, control: OuterControl, budget: Budget
    ) -> None:
        problem, self.policies, self.control, self._sampling = policies[0].problem, policies, control, sampling
        self._terms = [term for size in (1, 2) for term in combinations(range(len(policies)), size)]

        def quantity(paths: Paths) -> Array:
            values, stops = control.follow(policies, paths)
            differences = [values[b] - values[a] for a, b in self._terms[len(policies) :]]
            return problem.backend.xp.stack([*values, *differences, stops[-1].payoff - values[-1], stops[-1].payoff])

        cost, work = sum(policy.effort.path_cost for policy in policies), control.path_work(policies)
        paths = max(32, int(min(PILOT_PATHS, budget.room(cost, work) / 10)))
        use_sobol = sampling == "sobol" or (sampling == "auto" and sobol_fits(problem) and paths >= 2 * SOBOL_RUN)
        size = control.path_bytes(policies) + 16 * len(self._terms)
        self.average = Average(Sampler(problem, stream, use_sobol), quantity, cost, work, size).extend(paths)
        self._unseen = self.average.event_size or problem.dynamics.move
        self.value = float(self.average.means[len(policies) - 1]) + control.mean(problem)
        self.spread = math.sqrt(self.average.variances[len(policies) - 1])
        self.payoff_spread = math.sqrt(self.average.variances[-1])

    def best(self, term: tuple[int, ...]) -> tuple[float, float, bool]:
        """A level's variance for each path and its work under the better sampling, and whether that is Sobol."""
        average, index = self.average, self._terms.index(term)
        # A pilot that saw no difference has not shown a variance of 0.
        floor = average.is_sparse[index] * self._unseen**2 / average.paths
        work = self.control.path_work([self.policies[member] for member in term])
        options = [] if self._sampling == "sobol" else [(average.variances[index] + floor, work, False)]
        if average.sampler.use_sobol:
            options.append((average.errors[index] ** 2 * average.paths + floor, work + average.sampler.path_work, True))
        return min(options, key=lambda option: option[0] * option[1])


def choose_levels(
    finest: ExercisePolicy, gaps: GapSampler, estimator: str, sampling: str, control: OuterControl
) -> MultilevelSum:
    """The subset of coarser policies that makes the sum cheapest. A single level is one of the choices."""
    problem, method, seed, trainer = finest.problem, finest.method, gaps.seed, Trainer(finest.problem, gaps)
    coarser = [k for power in range(MOST_CANDIDATES, 0, -1) if (k := finest.train // SPACING**power) >= FEWEST_TRAIN]
    if estimator == "multilevel":
        coarser = coarser or [max(finest.train // 2, 1)]
    elif estimator == "standard" or finest.effort.path_work < WORTH_A_PILOT * method.effort(problem, 1).path_work:
        coarser = []
    if not coarser:  # then the first pilot's choice of sampling stands
        sampler = Sampler(problem, Stream.of(seed, Purpose.TEST), gaps.use_sobol and sobol_fits(problem))
        return MultilevelSum(problem, [Level(sampler, [finest], control)], control)
    policies = [*(trainer.fit(method, train) for train in coarser), finest]
    pilot = Pilot(policies, Stream.of(seed, Purpose.PILOT, 1), sampling, control, trainer.budget)
    plans = [
        [chain[:1], *pairwise(chain)]
        for size in range(estimator == "multilevel", len(policies))
        for chain in ((*subset, len(coarser)) for subset in combinations(range(len(coarser)), size))
    ]
    plan = min(plans, key=lambda terms: sum(math.sqrt(math.prod(pilot.best(term)[:2])) for term in terms))
    levels = [
        Level(
            Sampler(problem, Stream.of(seed, Purpose.TEST, index), pilot.best(term)[2]),
            [policies[i] for i in term],
            control,
        )
        for index, term in enumerate(plan)
    ]
    return MultilevelSum(problem, levels, control)


def sample(multilevel: MultilevelSum, target: float, budget: Budget) -> bool:
    """Add paths, where they cut the variance most cheaply, until the standard error is within `target`.

    Return whether it is. No more are taken once exercise at t = 0 is clearly better than holding.
    """
    levels, problem = multilevel.levels, multilevel.problem
    costs, works = np.array([[level.path_cost, level.path_work] for level in levels]).T
    have = np.array([level.paths for level in levels], float)
    wanted = np.maximum(have, FEWEST_PATHS)
    if problem.control.follows_path:
        wanted[0] = max(wanted[0], FEWEST_IF_LEARNED)
    while True:
        room = budget.room((wanted - have) @ costs, (wanted - have) @ works)
        counts = [level.rounded(paths) for level, paths in zip(levels, wanted, strict=True)]
        if budget.room((counts - have) @ costs, (counts - have) @ works) < 1:
            grains = [level.sampler.groups * level.sampler.align for level in levels]
            counts = np.maximum((have + (wanted - have) * min(room, 1)) // grains * grains, 32).astype(int).tolist()
            room = 0
        problem.progress.stage("testing paths", (counts - have) @ works)
        have = np.array([level.extend(paths).paths for level, paths in zip(levels, counts, strict=True)], float)
        if multilevel.error <= target or multilevel.value + 6 * multilevel.error < problem.immediate / problem.unit:
            return True
        if room == 0:
            return False
        variances = np.square(multilevel.errors) * have
        needed = MARGIN * np.sqrt(variances / works) * np.sqrt(variances * works).sum() / target**2
        # The error of a level that has seen no events falls as 1 / n, and Sobol points beat 1 / sqrt(n) too.
        hopeful = np.where([level.is_sparse[0] for level in levels], np.sqrt(needed * have), needed / GROWTH)
        if budget.room(hopeful @ costs, hopeful @ works) < 1:
            budget.give_up()
        wanted = np.clip(needed, have, GROWTH * have)
