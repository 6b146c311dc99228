"""How large a gap's sample should be, what it takes, and its measurement within the budget."""

import math
from typing import NamedTuple

from ..backends.specs import SOBOL_ALIGNMENT
from ..methods.base import ExercisePolicy
from . import dual
from .gap import GROUPS, Gap

FEWEST_OUTER, FEWEST_INNER = 256, 2 * SOBOL_ALIGNMENT


class GapSize(NamedTuple):
    outer: float
    inner: float

    @staticmethod
    def to_resolve(spread_over_target: float) -> "GapSize":
        """What can usually resolve a gap of some target size, given a path's standard deviation.

        A gap comes from rare mistakes, each a fraction of that deviation in size, so both counts grow in step with it.
        """
        return GapSize(1.5 * spread_over_target, spread_over_target / 4)

    def rounded(self) -> tuple[int, int]:
        outer, inner = max(self.outer, FEWEST_OUTER), max(self.inner, FEWEST_INNER)
        return math.ceil(outer / GROUPS) * GROUPS, 1 << round(math.log2(inner))

    def paths(self, dates: int, known: Gap | None = None) -> float:
        """About how many whole testing paths it is worth, scaled from a known gap if there is any.

        Each round of inner paths has four times as many for half as many states.
        """
        outer, inner = self.rounded()
        if known is not None:
            return known.paths * outer / known.outer * math.sqrt(inner / known.inner)
        return outer * math.sqrt(FEWEST_INNER * inner) * min((dates - 1) / 6, 2 + dates / 24)


class GapSampler:
    """Measures the gaps of one run. Each needs room in the budget for `reserve` like it, or else it is None."""

    def __init__(self, seed: int, use_sobol: bool) -> None:
        self.seed = seed
        self.use_sobol = use_sobol
        self._attempts = 0

    def fresh(self, policy: ExercisePolicy, size: GapSize, known: Gap | None, reserve: float) -> Gap | None:
        """On new paths."""
        outer, inner = size.rounded()
        self._attempts += 1
        return self._sampled(Gap(self._attempts, inner), policy, outer, size.paths(policy.problem.last, known), reserve)

    def at_most(self, policy: ExercisePolicy, size: GapSize, known: Gap | None, reserve: float) -> Gap | None:
        """The same, on fewer paths if need be."""
        while (gap := self.fresh(policy, size, known, reserve)) is None and max(size) > GROUPS:
            size = GapSize(size.outer * 0.7, size.inner * 0.7)
        return gap

    def extended(self, gap: Gap, policy: ExercisePolicy, growth: float, reserve: float) -> Gap | None:
        """With that many times its outer paths."""
        outer, _ = GapSize(growth * gap.outer, gap.inner).rounded()
        return self._sampled(gap, policy, outer, (growth - 1) * gap.paths, reserve)

    def like(self, gap: Gap, policy: ExercisePolicy) -> Gap | None:
        """Of another problem's policy, on the same random numbers."""
        return self._sampled(Gap(gap.attempt, gap.inner), policy, gap.outer, gap.paths, 1)

    def _sampled(self, gap: Gap, policy: ExercisePolicy, outer: int, paths: float, reserve: float) -> Gap | None:
        if policy.problem.budget.room_to_test(policy.effort, paths) < reserve:
            return None
        policy.problem.progress.stage("duality gap", paths * policy.effort.path_work)
        return dual.extended(gap, policy, self.seed, outer, self.use_sobol)
