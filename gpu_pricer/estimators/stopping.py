"""Follow exercise rules along paths."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from ..backends.specs import Array, Paths, Stopped
from ..methods.base import Rule
from ..problem import Problem

COMPACTION = 0.9  # stopped paths are dropped once less than this share still runs


def follow(problem: Problem, rules: Sequence[Rule], paths: Paths, *, keep_state: bool = False) -> list[Stopped]:
    """Where each rule stops the same paths."""
    backend, motion, claim = problem.backend, problem.dynamics.motion, problem.guide.claim
    rows = problem.rows if keep_state or not problem.guide.is_control else 0
    records = [backend.unstopped(len(paths.bases) * paths.repeat, rows) for _ in rules]
    stepwise = []
    for rule, record in zip(rules, records, strict=True):
        if rule.boundary is None or motion is None or claim is None:
            stepwise.append((rule, record))
        else:
            backend.walk(motion, claim, rule.boundary, problem.clock, paths, record)
    if stepwise:
        _follow_stepwise(problem, stepwise, paths)
    return records


def controlled(problem: Problem, stopped: Stopped, weight: float = 1.0) -> Array:
    """Each path's discounted payoff less `weight` times its discounted control."""
    control = stopped.guide
    if weight and not problem.guide.is_control:
        control = problem.guide.control(stopped.date, stopped.state) * problem.clock[1][stopped.date]
    return stopped.payoff - (control if weight == 1 else weight * control)


def path_bytes(problem: Problem, rules: Sequence[Rule]) -> float:
    """Roughly the memory that `follow` needs for one path."""
    if all(rule.boundary is not None for rule in rules):
        return 48 * len(rules) + problem.rows * problem.backend.dtype.itemsize * (1 if problem.guide.is_control else 4)
    return 160 + 48 * len(rules) + 24 * problem.rows


def _follow_stepwise(problem: Problem, runs: list[tuple[Rule, Stopped]], paths: Paths) -> None:
    backend, xp = problem.backend, problem.backend.xp
    ids = (paths.bases[:, None] + xp.arange(paths.repeat, dtype=np.int64)).ravel()
    slots, state = xp.arange(len(ids), dtype=np.int64), xp.repeat(paths.starts, paths.repeat, axis=1)
    for date in range(paths.date + 1, problem.last + 1):
        running = [record.date[slots] == 0 for _, record in runs]
        alive = xp.flatnonzero(reduce(or_, running))
        if not len(alive):
            break
        if len(alive) < COMPACTION * len(slots):
            slots, ids, state = slots[alive], ids[alive], state.take(alive, axis=1)
            running = [mask[alive] for mask in running]
        state = problem.advance(date, state, paths.noise, ids)
        points = problem.observe(date, state, problem.replica(len(paths.bases) * paths.repeat, slots))
        where, last = slots, date == problem.last
        if not last:
            running = [mask & rule.screen(date, points) for mask, (rule, _) in zip(running, runs, strict=True)]
            near = xp.flatnonzero(reduce(or_, running))
            points, where, running = points.take(near), slots[near], [mask[near] for mask in running]
        points = problem.guided(date, points)
        for mask, (rule, record) in zip(running, runs, strict=True):
            own, own_slots = points, where
            if not last:
                columns = xp.flatnonzero(mask & rule.eligible(date, points))
                own, own_slots = points.take(columns), where[columns]
            continuation = xp.zeros(len(own)) if last else rule.continuation(date, own)
            backend.stop(record, own_slots, own.payoff, continuation, own.guide, date, float(problem.discounts[date]))
            if len(record.state):
                now = xp.flatnonzero(record.date[own_slots] == date)
                record.state[:, own_slots[now]] = own.state[:, now]
