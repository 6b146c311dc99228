"""The duality gap of Andersen and Broadie (2004): how far the true price can lie above a rule's value.

Along an outer path the gap is the largest, over dates, of what was lost by the rule's earlier exercises plus what
exercise would gain now. Inner paths estimate the rule's continuation value, and only at dates where exercise is
not proven wrong (Broadie and Cao, 2008). Their noise can only raise the gap's mean, so the bound stays valid.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..backends.specs import SOBOL_ALIGNMENT, Array, Paths, Purpose, Stream
from ..methods.base import Rule
from .sampling import FEW_EVENTS, SCRAMBLINGS, Sampler
from .stopping import controlled, follow, path_bytes

# Outer paths fall into groups. With Sobol points a group's paths share their inner points, one scrambling for each
# half of them, so only the groups are independent.
GROUPS = SCRAMBLINGS // 2
GAP_QUANTILE = 2.131450  # 97.5% of Student's law for that many groups
OUTER_VALUES = 2**22  # state entries held at once


@dataclass(frozen=True)
class Gap:
    """`mean` bounds the rule's bias. `bias` estimates it, by taking out the part that more inner paths would remove."""

    mean: float
    error: float
    bias: float
    bias_error: float
    outer: int
    inner: int
    paths: float  # what it took, in whole testing paths


def gap_sizes(spread_over_target: float) -> tuple[float, float]:
    """The outer and inner paths that can usually resolve a gap of some target size, given a path's standard deviation.

    A gap comes from rare mistakes, each a fraction of that deviation in size, so both counts grow in step with it.
    """
    return 1.5 * spread_over_target, spread_over_target / 8


def _rounded(outer: float, inner: float) -> tuple[int, int]:
    return math.ceil(max(outer, 256) / GROUPS) * GROUPS, 1 << round(math.log2(max(inner, 2 * SOBOL_ALIGNMENT)))


def gap_paths(rule: Rule, outer: float, inner: float, known: Gap | None) -> float:
    """About how many whole testing paths a gap of this size is worth, scaled from a known one if there is any."""
    each = (rule.problem.last - 1) / 6 if known is None else known.paths / (known.outer * known.inner)
    return math.prod(_rounded(outer, inner)) * each


def duality_gap(rule: Rule, seed: int, attempt: int, outer: float, inner: float, use_sobol: bool) -> Gap:
    """The counts are rounded to what the sampler can take. Each `attempt` has fresh paths."""
    problem, (outer, inner) = rule.problem, _rounded(outer, inner)
    backend, xp, meter = problem.backend, problem.backend.xp, problem.meter
    sampler = Sampler(problem, Stream.of(seed, Purpose.DUAL_INNER, attempt), use_sobol)
    chunk, before = max(OUTER_VALUES // problem.rows // GROUPS, 1) * GROUPS, meter.work
    sums, events = np.zeros((3, GROUPS)), 0
    for first in range(0, outer, chunk):
        count = min(chunk, outer - first)
        # Rows: with all inner paths, with the first half, with the second half.
        lost, largest = xp.zeros((3, count)), xp.full((3, count), -np.inf)
        states = problem.simulate(Stream.of(seed, Purpose.DUAL_OUTER, attempt), first, count)
        for date, state in zip(range(1, problem.last), states, strict=False):
            points = problem.guided(date, problem.observe(date, state))
            exercises = rule.exercises(date, points)
            live = xp.flatnonzero(exercises | problem.worth_exercising(points))
            if not len(live):
                continue
            points, exercises = points.take(live), exercises[live]
            halves = _inner_means(sampler, rule, date, points.state, live + first, inner // 2)
            margin = (points.payoff - problem.control(date, points)) * float(problem.discounts[date])
            margin = margin - xp.concatenate([halves.mean(axis=0)[None], halves])
            largest[:, live] = xp.maximum(largest[:, live], lost[:, live] + margin * ~exercises)
            lost[:, live] -= margin * exercises
        gaps = backend.to_host(xp.maximum(largest, lost))
        sums += gaps.reshape(3, -1, GROUPS).sum(axis=1)
        events += int(np.count_nonzero(gaps[0]))
        meter.spend(count * rule.effort.path_cost, count * (rule.effort.path_work + problem.last * problem.guide.work))
    whole, halved = sums[0] * GROUPS / outer, sums[1:].mean(axis=0) * GROUPS / outer
    # A sample in which hardly any path shows a gap has not shown that there is none.
    unseen = 0.01 * problem.dynamics.move / outer * (events < FEW_EVENTS and problem.last > 1)

    def summary(groups: np.ndarray) -> tuple[float, float]:
        return max(float(groups.mean()), 0), math.hypot(groups.std(ddof=1) / math.sqrt(GROUPS), unseen)

    return Gap(
        *summary(whole), *summary(2 * whole - halved), outer, inner, (meter.work - before) / rule.effort.path_work
    )


def _inner_means(sampler: Sampler, rule: Rule, date: int, state: Array, outer_ids: Array, half: int) -> Array:
    """(2, points) independent estimates of the continuation value less the control, discounted to t = 0."""
    problem, backend, xp = sampler.problem, sampler.problem.backend, sampler.problem.backend.xp
    starts, sides = xp.repeat(state, 2, axis=1), xp.arange(2)
    totals, size = xp.zeros(starts.shape[1]), path_bytes(problem, [rule])
    share = (problem.last - date) / problem.last
    cost, work = rule.effort.path_cost * share, rule.effort.path_work * share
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
            start: int, points: int, noise: Array = noise, bases: Array = bases, count: int = count
        ) -> tuple[slice, Array]:
            part = slice(start, start + points)
            (stopped,) = follow(
                problem, [rule], Paths(date, backend.asarray(starts[:, part]), bases[part], count, noise)
            )
            return part, controlled(problem, stopped).reshape(points, count).sum(axis=1)

        for part, sums in backend.batches(run, 0, len(totals), size * count, work * count, paths_per_item=count):
            totals[part] += sums
            problem.meter.spend(len(sums) * count * cost, len(sums) * count * work)
    return totals.reshape(-1, 2).T / half
