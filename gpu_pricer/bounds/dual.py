"""The duality gap of Andersen and Broadie (2004): how far the true price can lie above a policy's value.

Along an outer path the gap is the largest, over dates, of what was lost by the policy's earlier exercises plus what
exercise would gain now. Inner paths estimate the policy's continuation value, and only at dates where exercise is
not proven wrong (Broadie and Cao, 2008). Their noise can only raise the gap's mean, so the bound stays valid.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backends.specs import SOBOL_ALIGNMENT, Array, Paths, Purpose, Stream, Subset
from ..methods.base import ExercisePolicy
from ..problem import worth_exercising
from ..simulation.average import FEW_EVENTS
from ..simulation.sampling import SCRAMBLINGS, Sampler
from ..simulation.stopping import controlled, follow, path_bytes

# Outer paths fall into groups. With Sobol points a group's paths share their inner points, one scrambling for each
# half of them, so only the groups are independent.
GROUPS = SCRAMBLINGS // 2
GAP_QUANTILE = 2.131450  # 97.5% of Student's law for that many groups
OUTER_VALUES = 2**22  # state entries held at once


@dataclass(frozen=True)
class Gap:
    """`mean` bounds the policy's bias. `bias` estimates it, by taking out what more inner paths would remove."""

    mean: float
    error: float
    bias: float
    bias_error: float
    outer: int
    inner: int
    paths: float  # what it took, in whole testing paths


class GapSize(NamedTuple):
    """Counts of paths, which are yet to be rounded."""

    outer: float
    inner: float


def gap_size(spread_over_target: float) -> GapSize:
    """The outer and inner paths that can usually resolve a gap of some target size, given a path's standard deviation.

    A gap comes from rare mistakes, each a fraction of that deviation in size, so both counts grow in step with it.
    """
    return GapSize(1.5 * spread_over_target, spread_over_target / 8)


def _rounded(outer: float, inner: float) -> tuple[int, int]:
    return math.ceil(max(outer, 256) / GROUPS) * GROUPS, 1 << round(math.log2(max(inner, 2 * SOBOL_ALIGNMENT)))


def gap_paths(policy: ExercisePolicy, outer: float, inner: float, known: Gap | None) -> float:
    """About how many whole testing paths a gap of this size is worth, scaled from a known one if there is any."""
    each = (policy.problem.last - 1) / 6 if known is None else known.paths / (known.outer * known.inner)
    return math.prod(_rounded(outer, inner)) * each


def duality_gap(policy: ExercisePolicy, seed: int, attempt: int, outer: float, inner: float, use_sobol: bool) -> Gap:
    """The counts are rounded to what the sampler can take. Each `attempt` has fresh paths."""
    problem, (outer, inner) = policy.problem, _rounded(outer, inner)
    backend, xp, budget = problem.backend, problem.backend.xp, problem.budget
    sampler = Sampler(problem, Stream.of(seed, Purpose.DUAL_INNER, attempt), use_sobol)
    chunk, before = max(OUTER_VALUES // problem.rows // GROUPS, 1) * GROUPS, budget.work
    sums, events = np.zeros((3, GROUPS)), 0
    for first in range(0, outer, chunk):
        count = min(chunk, outer - first)
        # Rows: with all inner paths, with the first half, with the second half.
        lost, largest = xp.zeros((3, count)), xp.full((3, count), -np.inf)
        states = problem.simulate(Stream.of(seed, Purpose.DUAL_OUTER, attempt), first, count)
        for date, state in zip(range(1, problem.last), states, strict=False):
            observed = problem.with_baseline(date, problem.observe(date, state))
            exercises = observed.payoff >= policy.threshold(date, observed)
            live = xp.flatnonzero(
                exercises
                | worth_exercising(xp, observed.payoff, observed.baseline, observed.size, problem.least_premium)
            )
            if not len(live):
                continue
            observed, exercises = observed.only(Subset(live)), exercises[live]
            halves = _inner_means(sampler, policy, date, observed.state, live + first, inner // 2)
            margin = (observed.payoff - problem.control.martingale(date, observed)) * float(problem.discounts[date])
            margin = margin - xp.concatenate([halves.mean(axis=0)[None], halves])
            largest[:, live] = xp.maximum(largest[:, live], lost[:, live] + margin * ~exercises)
            lost[:, live] -= margin * exercises
        gaps = backend.to_host(xp.maximum(largest, lost))
        sums += gaps.reshape(3, -1, GROUPS).sum(axis=1)
        events += int(np.count_nonzero(gaps[0]))
        budget.spend(
            count * policy.effort.path_cost, count * (policy.effort.path_work + problem.last * problem.control.work)
        )
    whole, halved = sums[0] * GROUPS / outer, sums[1:].mean(axis=0) * GROUPS / outer
    # A sample in which hardly any path shows a gap has not shown that there is none.
    unseen = 0.01 * problem.dynamics.move / outer * (events < FEW_EVENTS and problem.last > 1)

    def summary(groups: np.ndarray) -> tuple[float, float]:
        return max(float(groups.mean()), 0), math.hypot(groups.std(ddof=1) / math.sqrt(GROUPS), unseen)

    return Gap(
        *summary(whole), *summary(2 * whole - halved), outer, inner, (budget.work - before) / policy.effort.path_work
    )


def _inner_means(
    sampler: Sampler, policy: ExercisePolicy, date: int, state: Array, outer_ids: Array, half: int
) -> Array:
    """(2, observed) independent estimates of the continuation value less the control, discounted to t = 0."""
    problem, backend, xp = sampler.problem, sampler.problem.backend, sampler.problem.backend.xp
    starts, sides = xp.repeat(state, 2, axis=1), xp.arange(2)
    totals, size = xp.zeros(starts.shape[1]), path_bytes(problem, [policy])
    share = (problem.last - date) / problem.last
    cost, work = policy.effort.path_cost * share, policy.effort.path_work * share
    # Inner points are taken a slice at a time, so that the Sobol normals of a slice stay small.
    room = 16 * backend.working_bytes / max(sampler.path_bytes * SCRAMBLINGS, size)
    width = min(half, max(1, int(room / SOBOL_ALIGNMENT)) * SOBOL_ALIGNMENT)
    for first in range(0, half, width):
        count = min(width, half - first)
        noise = sampler.noise(first, count, date)
        if sampler.use_sobol:
            bases = ((outer_ids % GROUPS * 2)[:, None] + sides).ravel() * count
        else:
            bases = (((outer_ids * problem.last + date) * 2)[:, None] + sides).ravel() * half + first

        def run(
            start: int, observed: int, noise: Array = noise, bases: Array = bases, count: int = count
        ) -> tuple[slice, Array]:
            part = slice(start, start + observed)
            (stopped,) = follow(
                problem,
                [policy],
                Paths(np.full(observed, date, np.int32), backend.asarray(starts[:, part]), bases[part], count, noise),
            )
            return part, controlled(problem, stopped).reshape(observed, count).sum(axis=1)

        for part, sums in backend.batches(run, 0, len(totals), size * count, work * count, paths_per_item=count):
            totals[part] += sums
            problem.budget.spend(len(sums) * count * cost, len(sums) * count * work)
    return totals.reshape(-1, 2).T / half


class GapSampler:
    """Measures the gaps of one run, each on fresh paths and within the budget."""

    def __init__(self, seed: int, use_sobol: bool) -> None:
        self.seed, self.use_sobol = seed, use_sobol
        self._attempts = 0

    def exactly(self, policy: ExercisePolicy, size: GapSize, known: Gap | None, reserve: float) -> Gap | None:
        """None unless the budget has room for `reserve` such gaps."""
        problem, paths = policy.problem, gap_paths(policy, *size, known)
        if problem.budget.room_to_test(policy.effort, paths) < reserve:
            return None
        self._attempts += 1
        problem.progress.stage("duality gap", paths * policy.effort.path_work)
        return duality_gap(policy, self.seed, self._attempts, *size, self.use_sobol)

    def at_most(self, policy: ExercisePolicy, size: GapSize, known: Gap | None, reserve: float) -> Gap | None:
        """The same, on fewer paths if need be."""
        while (gap := self.exactly(policy, size, known, reserve)) is None and max(size) > GROUPS:
            size = GapSize(size.outer * 0.7, size.inner * 0.7)
        return gap
