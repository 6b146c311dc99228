"""Which levels to use, and how many testing paths each gets."""

import math
from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from ..backends.specs import Array, Paths, Purpose, Stream
from ..methods.base import Rule
from .budget import Budget
from .controls import Control
from .levels import Level, Telescope
from .quality import Trainer
from .sampling import SOBOL_RUN, Average, Sampler, sobol_fits

PILOT_PATHS = 4096
FEWEST_PATHS = 1024
SPACING, MOST_CANDIDATES, FEWEST_TRAIN = 6, 5, 16
WORTH_A_PILOT = 1.5  # the least ratio of the finest rule's work to the coarsest's at which levels could pay
GROWTH = 8  # the most that a level grows on one estimate of its variance
MARGIN = 1.1


class Pilot:
    """The variance of every rule's value and of every difference of two, from common paths.

    The last two quantities of its `average` are the finest rule's control and its plain payoff.
    """

    def __init__(self, rules: Sequence[Rule], stream: Stream, sampling: str, control: Control, budget: Budget) -> None:
        problem, self.rules, self.control, self._sampling = rules[0].problem, rules, control, sampling
        self._terms = [term for size in (1, 2) for term in combinations(range(len(rules)), size)]

        def quantity(paths: Paths) -> Array:
            values, stops = control.follow(rules, paths)
            differences = [values[b] - values[a] for a, b in self._terms[len(rules) :]]
            return problem.backend.xp.stack([*values, *differences, stops[-1].payoff - values[-1], stops[-1].payoff])

        cost, work = sum(rule.effort.path_cost for rule in rules), control.path_work(rules)
        paths = max(32, int(min(PILOT_PATHS, budget.room(cost, work) / 10)))
        use_sobol = sampling == "sobol" or (sampling == "auto" and sobol_fits(problem) and paths >= 2 * SOBOL_RUN)
        size = control.path_bytes(rules) + 16 * len(self._terms)
        self.average = Average(Sampler(problem, stream, use_sobol), quantity, cost, work, size).extend(paths)
        self._unseen = self.average.event_size or problem.dynamics.move
        self.value = float(self.average.means[len(rules) - 1]) + control.mean(problem)
        self.spread = math.sqrt(self.average.variances[len(rules) - 1])

    def best(self, term: tuple[int, ...]) -> tuple[float, float, bool]:
        """A level's variance for each path and its work under the better sampling, and whether that is Sobol."""
        average, index = self.average, self._terms.index(term)
        # A pilot that saw no difference has not shown a variance of 0.
        floor = average.is_sparse[index] * self._unseen**2 / average.paths
        work = self.control.path_work([self.rules[member] for member in term])
        options = [] if self._sampling == "sobol" else [(average.variances[index] + floor, work, False)]
        if average.sampler.use_sobol:
            options.append((average.errors[index] ** 2 * average.paths + floor, work + average.sampler.path_work, True))
        return min(options, key=lambda option: option[0] * option[1])


def choose_levels(trainer: Trainer, finest: Rule, estimator: str, sampling: str, control: Control) -> Telescope:
    """The subset of coarser rules that makes the sum cheapest. A single level is one of the choices."""
    problem, method, seed = finest.problem, finest.method, trainer.seed
    coarser = [k for power in range(MOST_CANDIDATES, 0, -1) if (k := finest.train // SPACING**power) >= FEWEST_TRAIN]
    if estimator == "multilevel":
        coarser = coarser or [max(finest.train // 2, 1)]
    elif estimator == "standard" or finest.effort.path_work < WORTH_A_PILOT * method.effort(problem, 1).path_work:
        coarser = []
    rules = [*(trainer.fit(method, train) for train in coarser), finest]
    pilot = Pilot(rules, Stream.of(seed, Purpose.PILOT, 1), sampling, control, trainer.budget)
    plans = [
        [chain[:1], *pairwise(chain)]
        for size in range(estimator == "multilevel", len(rules))
        for chain in ((*subset, len(coarser)) for subset in combinations(range(len(coarser)), size))
    ]
    plan = min(plans, key=lambda terms: sum(math.sqrt(math.prod(pilot.best(term)[:2])) for term in terms))
    levels = [
        Level(
            Sampler(problem, Stream.of(seed, Purpose.TEST, index), pilot.best(term)[2]),
            [rules[i] for i in term],
            control,
        )
        for index, term in enumerate(plan)
    ]
    return Telescope(problem, levels, control)


def sample(telescope: Telescope, target: float, budget: Budget) -> bool:
    """Add paths, where they cut the variance most cheaply, until the standard error is within `target`.

    Return whether it is. No more are taken once exercise at t = 0 is clearly better than holding.
    """
    levels, problem = telescope.levels, telescope.problem
    costs, works = np.array([[level.path_cost, level.path_work] for level in levels]).T
    wanted, have = np.full(len(levels), float(FEWEST_PATHS)), np.zeros(len(levels))
    while True:
        room = budget.room((wanted - have) @ costs, (wanted - have) @ works)
        counts = [level.rounded(paths) for level, paths in zip(levels, wanted, strict=True)]
        if budget.room((counts - have) @ costs, (counts - have) @ works) < 1:
            grains = [level.sampler.groups * level.sampler.align for level in levels]
            counts = np.maximum((have + (wanted - have) * min(room, 1)) // grains * grains, 32).astype(int).tolist()
            room = 0
        problem.meter.stage("testing paths", (counts - have) @ works)
        have = np.array([level.extend(paths).paths for level, paths in zip(levels, counts, strict=True)], float)
        if telescope.error <= target or telescope.value + 6 * telescope.error < problem.immediate / problem.unit:
            return True
        if room == 0:
            return False
        variances = np.square(telescope.errors) * have
        needed = MARGIN * np.sqrt(variances / works) * np.sqrt(variances * works).sum() / target**2
        # The error of a level that has seen no events falls as 1 / n, and Sobol points beat 1 / sqrt(n) too.
        hopeful = np.where([level.is_sparse[0] for level in levels], np.sqrt(needed * have), needed / GROWTH)
        if budget.room(hopeful @ costs, hopeful @ works) < 1:
            budget.give_up()
        wanted = np.clip(needed, have, GROWTH * have)
