"""The duality gap of Andersen and Broadie (2004): how far the true price can lie above a policy's value.

Along an outer path the gap is the largest, over dates, of what was lost by the policy's earlier exercises plus what
exercise would gain now. Inner paths estimate the policy's continuation value, and only at dates where exercise is
not proven wrong (Broadie and Cao, 2008). Their noise can only raise the gap's mean, so the bound stays valid.

Two things spare most inner paths. They come in rounds, and a date that is clearly not its path's largest gets no more.
And among many dates, most outer paths get them only where the policy's own fit makes that likely. The others get them
at all dates, and what that adds is counted for the rest too.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..backends.specs import NEVER, SOBOL_ALIGNMENT, Paths, Purpose, Stream
from ..compiler.routes import Action, Route
from ..contracts.observation import BASELINE, EXERCISABLE, PAYOFF, SIZE
from ..controls.base import CARRIED
from ..methods.base import THRESHOLD, ExercisePolicy, not_proven_wrong
from ..problems.problem import Problem
from ..simulation.sampling import SCRAMBLINGS, Sampler
from ..simulation.stopping import CONTROL, VALUE, controlled, deciding, follow, path_bytes
from .gap import GROUPS, Gap

OUTER_VALUES = 2**23  # numbers held at once for the outer paths
FEWEST_LIKELY_DATES, MOST_STRIDE = 2.5, 8  # for each path; and the most paths that one with all its dates stands for
ROUND_GROWTH = 4  # of the inner paths, from round to round
CLEAR = 3  # standard errors by which a date must fall short of the gap to get no more of them


def extended(gap: Gap, policy: ExercisePolicy, seed: int, outer: int, use_sobol: bool) -> Gap:
    """The same sample with further outer paths, up to that count."""
    problem = policy.problem
    budget = policy.problem.budget
    if not problem.has_a_choice:
        return gap._replace(outer=outer)
    sampler = Sampler(problem, Stream.of(seed, Purpose.DUAL_INNER, gap.attempt), use_sobol)
    stream = Stream.of(seed, Purpose.DUAL_OUTER, gap.attempt)
    route = _outer_route(policy)
    chunk = max(OUTER_VALUES // ((problem.rows + 16) * problem.last * GROUPS), 1) * GROUPS
    for first in range(gap.outer, outer, chunk):
        count = min(chunk, outer - first)
        work_before = budget.work
        paths = _outer_paths(problem, route, problem.paths(stream, first, count))
        likely, is_whole = _likely_dates(paths)
        advantages = _advantages(sampler, policy, paths, np.where(is_whole, paths.is_open, likely), first, gap.inner)
        gaps = pathwise_gaps(advantages, paths.exercises, likely)
        gaps += (pathwise_gaps(advantages, paths.exercises, paths.is_open) - gaps) * is_whole / is_whole.mean()
        path_work = policy.effort.path_work + problem.last * problem.control.work
        budget.spend(count * policy.effort.path_cost, count * path_work)
        stake = min(problem.dynamics.move, np.abs(paths.payoffs).max() or math.inf)
        gap = gap.with_paths(gaps, stake, (budget.work - work_before) / policy.effort.path_work)
    return gap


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


def _losses(advantages: np.ndarray, exercises: np.ndarray) -> np.ndarray:
    """What the policy has lost by each date, once its choice there is counted. A path's gap is the most of these."""
    return np.where(exercises, 0, advantages) - np.cumsum(np.where(exercises, advantages, 0), axis=0)


class _OuterPaths(NamedTuple):
    """At each date between the first and the last. All are (dates, paths), and on the host."""

    states: np.ndarray  # with their rows on a first axis
    margins: np.ndarray  # the payoff less the control, discounted to t = 0
    payoffs: np.ndarray  # discounted too, as are the policy's thresholds
    thresholds: np.ndarray
    exercises: np.ndarray
    is_open: np.ndarray  # the policy exercises, or exercise is not proven wrong


def _likely_dates(paths: _OuterPaths) -> tuple[np.ndarray, np.ndarray]:
    """The (dates, paths) that are likely to decide a gap, and the paths that are to have all their dates."""
    dates, count = paths.is_open.shape
    wanted = int(count * max(FEWEST_LIKELY_DATES, math.sqrt(dates) / 2))
    if (stride := min(int(paths.is_open.sum()) // wanted, MOST_STRIDE)) < 3:
        return paths.is_open, np.ones(count, bool)
    shortfalls = -_losses(np.where(paths.is_open, paths.payoffs - paths.thresholds, -np.inf), paths.exercises)
    likely = shortfalls <= min(np.partition(shortfalls.ravel(), wanted)[wanted], NEVER / 1e10)
    return likely, np.arange(count) // GROUPS % stride == 0


def _outer_route(policy: ExercisePolicy) -> Route:
    problem = policy.problem
    simulator = policy.problem.simulator
    tasks = [*deciding(problem, policy, on_all_paths=True), *simulator.on(np.arange(1, problem.last), Action.RECORD)]
    amounts = [PAYOFF, BASELINE, THRESHOLD, VALUE, CONTROL, *[CARRIED] * problem.control.is_learned]
    return simulator.route(tasks, [EXERCISABLE, SIZE, *simulator.state_slots, *amounts])


def _outer_paths(problem: Problem, route: Route, paths: Paths) -> _OuterPaths:
    records = problem.simulator.records(route, paths, problem.last - 1, problem.last - 1)
    working, precise = (problem.backend.to_host(bank).swapaxes(0, 1) for bank in records)
    problem.faults.check()
    exercisable, size = working[:2]
    payoff, baseline, threshold, value, control, *carried = precise
    exercises = payoff >= threshold
    may_be_right = not_proven_wrong(payoff, baseline, size.astype(float), problem.least_premium)
    is_open = exercises | (exercisable > 0) & may_be_right
    margins = value - (control - sum(carried))  # as inner paths start, with nothing carried
    discounts = problem.discounts[1:-1, None]
    return _OuterPaths(working[2:], margins, payoff * discounts, threshold * discounts, exercises, is_open)


def _advantages(
    sampler: Sampler, policy: ExercisePolicy, paths: _OuterPaths, wanted: np.ndarray, first_id: int, inner: int
) -> np.ndarray:
    """(3, dates, paths), where they are `wanted`: by all inner paths, by their first half, and by their second."""
    advantages = np.zeros((3, *wanted.shape))
    dates, members = np.nonzero(wanted)
    sums = np.zeros((2, len(dates)))
    have = 0
    half = inner // 2
    while len(dates):
        points = range(have, min(max(ROUND_GROWTH * have, SOBOL_ALIGNMENT), half))
        sums += _inner_sums(
            sampler, policy, dates + 1, paths.states[:, dates, members], members + first_id, points, half
        )
        have = points.stop
        halves = paths.margins[dates, members] - sums / have
        if have == half:
            advantages[:, dates, members] = halves.mean(axis=0), *halves
            break
        advantages[:, dates, members] = halves.mean(axis=0)
        # Two halves say little of one state's noise, so that of all states is added to it.
        variances = (halves[0] - halves[1]) ** 2 / 4
        errors = np.sqrt(variances + variances.mean())
        may_matter = _losses(advantages[0], paths.exercises)[dates, members] + CLEAR * errors > 0
        dates = dates[may_matter]
        members = members[may_matter]
        sums = sums[:, may_matter]
    return advantages


def _inner_sums(
    sampler: Sampler,
    policy: ExercisePolicy,
    dates: np.ndarray,
    states: np.ndarray,
    outer_ids: np.ndarray,
    points: range,
    half: int,
) -> np.ndarray:
    """(2, states): over these of each half's inner paths, the sums of the payoff less the control, discounted to t = 0.

    The inner paths of all dates run together, so that the count of array operations grows only in step with the dates.
    """
    problem = sampler.problem
    backend = sampler.problem.backend
    starts = np.repeat(states, 2, axis=1)
    dates = np.repeat(dates, 2).astype(np.int32)
    totals = np.zeros(len(dates))
    lives = 1 - dates / problem.last
    sides = np.arange(2)
    size = path_bytes([policy])
    # Inner points are taken a slice at a time, so that the Sobol normals of a slice stay small.
    room = 16 * backend.working_bytes / max(sampler.path_bytes * SCRAMBLINGS, size)
    width = max(1, int(room / SOBOL_ALIGNMENT)) * SOBOL_ALIGNMENT
    for first in points[::width]:
        count = min(width, points.stop - first)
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
    return totals.reshape(-1, 2).T


def _sums(policy: ExercisePolicy, paths: Paths, first: int, groups: int) -> tuple[slice, np.ndarray]:
    """For some groups of the paths: the sum of each one's controlled payoffs."""
    problem = policy.problem
    part = slice(first, first + groups)
    starts = problem.backend.asarray(paths.starts[:, part])
    some = paths._replace(dates=paths.dates[part], starts=starts, bases=paths.bases[part])
    (stopped,) = follow(problem, [policy], some, only_controlled=True)
    return part, problem.backend.totals(controlled(stopped).reshape(groups, -1)).sums
