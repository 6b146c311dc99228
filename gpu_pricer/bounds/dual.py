"""The duality gap of Andersen and Broadie (2004): how far the true price can lie above a policy's value.

Along an outer path the gap is the largest, over dates, of what was lost by the policy's earlier exercises plus what
exercise would gain now. Inner paths estimate the policy's continuation value, and only at dates where exercise is
not proven wrong (Broadie and Cao, 2008). Their noise can only raise the gap's mean, so the bound stays valid.

Among many dates, few can give a path's largest value, and the policy's own fit shows which. Most paths get inner paths
at those dates alone. The others get them at all dates, and what that adds is counted for the rest too. So the mean is
the same, for a fraction of the work.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..backends.specs import NEVER, SOBOL_ALIGNMENT, Paths, Purpose, Stream
from ..compiler.routes import Action, Route
from ..contracts.observation import BASELINE, EXERCISABLE, PAYOFF, SIZE
from ..controls.base import CARRIED
from ..methods.base import THRESHOLD, ExercisePolicy, not_proven_wrong
from ..problem import Problem
from ..simulation.average import FEW_EVENTS
from ..simulation.sampling import SCRAMBLINGS, Sampler
from ..simulation.stopping import CONTROL, VALUE, controlled, deciding, follow, path_bytes

# Outer paths fall into groups. With Sobol points a group's paths share their inner points, one scrambling for each
# half of them, so only the groups are independent.
GROUPS = SCRAMBLINGS // 2
GAP_QUANTILE = 2.131450  # 97.5% of Student's law for that many groups
FEWEST_OUTER, FEWEST_OUTER_WITH_MEMORY = 256, 512  # paths; at a barrier the mistakes are rarer and larger
OUTER_VALUES = 2**23  # numbers held at once for the outer paths
UNSEEN_GAP = 0.01  # the gap of a path that the sample missed, as a share of the usual move of a price
LEAST_BIAS = 1 / 3  # of a gap. Rare large noise makes the extrapolation in the inner paths take out too much.
FEWEST_LIKELY_DATES, MOST_STRIDE = 2.5, 8  # for each path; and the most paths that one with all its dates stands for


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


def _rounded(problem: Problem, outer: float, inner: float) -> tuple[int, int]:
    outer = max(outer, FEWEST_OUTER_WITH_MEMORY if problem.path else FEWEST_OUTER)
    return math.ceil(outer / GROUPS) * GROUPS, 1 << round(math.log2(max(inner, 2 * SOBOL_ALIGNMENT)))


def gap_paths(policy: ExercisePolicy, outer: float, inner: float, known: Gap | None) -> float:
    """About how many whole testing paths a gap of this size is worth, scaled from a known one if there is any."""
    each = (
        min((policy.problem.last - 1) / 6, 2 + policy.problem.last / 24)
        if known is None
        else known.paths / (known.outer * known.inner)
    )
    return math.prod(_rounded(policy.problem, outer, inner)) * each


def duality_gap(policy: ExercisePolicy, seed: int, attempt: int, outer: float, inner: float, use_sobol: bool) -> Gap:
    """The counts are rounded to what the sampler can take. Each `attempt` has fresh paths."""
    problem, budget = policy.problem, policy.problem.budget
    outer, inner = _rounded(problem, outer, inner)
    sampler = Sampler(problem, Stream.of(seed, Purpose.DUAL_INNER, attempt), use_sobol)
    chunk, before = max(OUTER_VALUES // ((problem.rows + 16) * problem.last * GROUPS), 1) * GROUPS, budget.work
    sums, events, usual_size = np.zeros((3, GROUPS)), 0, 0.0
    for first in range(0, outer if problem.has_a_choice else 0, chunk):
        count, stream = min(chunk, outer - first), Stream.of(seed, Purpose.DUAL_OUTER, attempt)
        paths = _outer_paths(problem, _outer_route(policy), problem.paths(stream, first, count))
        likely, is_whole = _likely_dates(paths)
        dates, members = np.nonzero(np.where(is_whole, paths.is_open, likely))
        states = paths.states[:, dates, members]
        halves = _inner_means(sampler, policy, dates + 1, states, members + first, inner // 2)
        # Rows: with all inner paths, with the first half, with the second half.
        advantages = np.zeros((3, *paths.is_open.shape))
        advantages[:, dates, members] = paths.margins[dates, members] - np.vstack([halves.mean(axis=0), halves])
        gaps = pathwise_gaps(advantages, paths.exercises, likely)
        gaps += (pathwise_gaps(advantages, paths.exercises, paths.is_open) - gaps) * is_whole / is_whole.mean()
        usual_size = max(usual_size, min(problem.dynamics.move, np.abs(paths.payoffs).max() or math.inf))
        sums += gaps.reshape(3, -1, GROUPS).sum(axis=1)
        events += int(np.count_nonzero(gaps[0]))
        path_work = policy.effort.path_work + problem.last * problem.control.work
        budget.spend(count * policy.effort.path_cost, count * path_work)
    whole, halved = sums[0] * GROUPS / outer, sums[1:].mean(axis=0) * GROUPS / outer
    # A sample in which hardly any path shows a gap has not shown that there is none.
    unseen = UNSEEN_GAP * usual_size / outer if events < FEW_EVENTS else 0

    def summary(groups: np.ndarray) -> tuple[float, float]:
        return max(float(groups.mean()), 0), math.hypot(groups.std(ddof=1) / math.sqrt(GROUPS), unseen)

    spent = (budget.work - before) / policy.effort.path_work
    (mean, error), (bias, bias_error) = summary(whole), summary(2 * whole - halved)
    return Gap(mean, error, max(bias, LEAST_BIAS * mean), bias_error, outer, inner, spent)


def pathwise_gaps(advantages: np.ndarray, exercises: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    """Each path's gap, from the (..., dates, paths) advantages of exercise over the policy's continuation value.

    It counts the dates whose advantage `is_known`, until the first exercise whose advantage is not.
    """
    lost = -np.cumsum(np.where(exercises, advantages, 0), axis=-2)
    unknown_so_far = np.cumsum(exercises & ~is_known, axis=-2)
    counts = np.where(exercises & ~is_known, unknown_so_far == 1, is_known & (unknown_so_far == 0))
    # Where the policy exercises, this is what it had lost before. Where it holds, it also loses the advantage.
    at_each_date = np.where(counts, lost + advantages, -np.inf)
    return np.maximum(at_each_date.max(axis=-2), np.where(unknown_so_far[-1] == 0, lost[..., -1, :], -np.inf))


def _likely_dates(paths: "_OuterPaths") -> tuple[np.ndarray, np.ndarray]:
    """The (dates, paths) that are likely to decide a gap, and the paths that are to have all their dates."""
    (dates, count), exercises = paths.is_open.shape, paths.exercises
    each = max(FEWEST_LIKELY_DATES, math.sqrt(dates) / 2)
    if (stride := min(int(paths.is_open.sum() / (each * count)), MOST_STRIDE)) < 3:
        return paths.is_open, np.ones(count, bool)
    # How far the policy's own fit puts each date below the gap, once any exercise there is counted.
    fitted = np.where(paths.is_open, paths.payoffs - paths.thresholds, -np.inf)
    shortfalls = np.cumsum(np.where(exercises, fitted, 0), axis=0) - np.where(exercises, 0, fitted)
    likely = shortfalls <= min(np.partition(shortfalls.ravel(), int(each * count))[int(each * count)], NEVER / 1e10)
    return likely, np.arange(count) // GROUPS % stride == 0


class _OuterPaths(NamedTuple):
    """At each date between the first and the last. All are (dates, paths), and on the host."""

    states: np.ndarray  # with their rows on a first axis
    margins: np.ndarray  # the payoff less the control, discounted to t = 0
    payoffs: np.ndarray  # discounted too, as are the policy's thresholds
    thresholds: np.ndarray
    exercises: np.ndarray
    is_open: np.ndarray  # the policy exercises, or exercise is not proven wrong


def _outer_route(policy: ExercisePolicy) -> Route:
    problem, simulator = policy.problem, policy.problem.simulator
    tasks = [*deciding(problem, policy, on_all_paths=True), *simulator.on(np.arange(1, problem.last), Action.RECORD)]
    amounts = [PAYOFF, BASELINE, THRESHOLD, VALUE, CONTROL, *[CARRIED] * problem.control.follows_path]
    return simulator.route(tasks, [EXERCISABLE, SIZE, *simulator.state_slots, *amounts])


def _outer_paths(problem: Problem, route: Route, paths: Paths) -> _OuterPaths:
    records = problem.simulator.records(route, paths, problem.last - 1, problem.last - 1)
    working, precise = (problem.backend.to_host(bank).swapaxes(0, 1) for bank in records)
    problem.faults.check()
    (exercisable, size), (payoff, baseline, threshold, value, control, *carried) = working[:2], precise
    exercises, discounts = payoff >= threshold, problem.discounts[1:-1, None]
    is_open = exercises | (exercisable > 0) & not_proven_wrong(
        payoff, baseline, size.astype(float), problem.least_premium
    )
    margins = value - (control - sum(carried))  # as inner paths start, with nothing carried
    return _OuterPaths(working[2:], margins, payoff * discounts, threshold * discounts, exercises, is_open)


def _inner_means(
    sampler: Sampler, policy: ExercisePolicy, dates: np.ndarray, states: np.ndarray, outer_ids: np.ndarray, half: int
) -> np.ndarray:
    """(2, states) independent estimates of the continuation value less the control, discounted to t = 0.

    The inner paths of all dates run together, so that the count of array operations grows only in step with the dates.
    """
    problem, backend = sampler.problem, sampler.problem.backend
    starts, dates, sides = np.repeat(states, 2, axis=1), np.repeat(dates, 2).astype(np.int32), np.arange(2)
    totals, size, lives = np.zeros(len(dates)), path_bytes(problem, [policy]), 1 - dates / problem.last
    # Inner points are taken a slice at a time, so that the Sobol normals of a slice stay small.
    room = 16 * backend.working_bytes / max(sampler.path_bytes * SCRAMBLINGS, size)
    width = min(half, max(1, int(room / SOBOL_ALIGNMENT)) * SOBOL_ALIGNMENT)
    for first in range(0, half if len(dates) else 0, width):
        count = min(width, half - first)
        if sampler.use_sobol:
            bases = ((outer_ids % GROUPS * 2)[:, None] + sides).ravel() * count
        else:
            bases = (((outer_ids * problem.last + dates[::2]) * 2)[:, None] + sides).ravel() * half + first
        paths = Paths(dates, starts, backend.asarray(bases, np.int64), count, sampler.noise(first, count))
        work = count * policy.effort.path_work * lives.mean()
        for part, sums in backend.batches(
            partial(_sums, policy, paths), 0, len(dates), size * count, work, paths_per_item=count
        ):
            totals[part] += sums
            whole_paths = count * lives[part].sum()
            problem.budget.spend(whole_paths * policy.effort.path_cost, whole_paths * policy.effort.path_work)
    return totals.reshape(-1, 2).T / half


def _sums(policy: ExercisePolicy, paths: Paths, first: int, groups: int) -> tuple[slice, np.ndarray]:
    """For some groups of the paths: the sum of each one's controlled payoffs."""
    problem, part = policy.problem, slice(first, first + groups)
    starts = problem.backend.asarray(paths.starts[:, part])
    some = paths._replace(dates=paths.dates[part], starts=starts, bases=paths.bases[part])
    (stopped,) = follow(problem, [policy], some, only_controlled=True)
    return part, problem.backend.totals(controlled(stopped).reshape(groups, -1))[0]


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
