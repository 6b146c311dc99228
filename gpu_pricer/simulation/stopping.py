"""Follow exercise policies along paths."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from ..backends.specs import NEVER, Array, NodePolicy, Paths, Stopped, Subset
from ..contracts.features import Observation
from ..methods.base import ExercisePolicy
from ..problem import Problem

COMPACTION = 0.9  # stopped paths are dropped once less than this share still runs


def follow(
    problem: Problem,
    policies: Sequence[ExercisePolicy],
    paths: Paths,
    *,
    keep_state: bool = False,
    only_controlled: bool = False,
) -> list[Stopped]:
    """Where each policy stops the same paths.

    `only_controlled` says that nothing is wanted but each payoff less its control. Under a European value that is 0 at
    maturity, so the last step can be left out.
    """
    backend, fused, count = problem.backend, problem.fused, len(paths.bases) * paths.repeat
    if fused and only_controlled and problem.control.european_value is not None:
        fused = fused._replace(skips_maturity=True)
    records = [
        backend.unstopped(count, problem.rows if keep_state or problem.control.work_at_stop else 0) for _ in policies
    ]
    stepwise, by_nodes, their_records = [], [], []
    for policy, record in zip(policies, records, strict=True):
        if fused is None or policy.fused is None or not backend.fuses(policy.fused, count):
            stepwise.append((policy, record))
        elif isinstance(policy.fused, NodePolicy):
            by_nodes.append(policy.fused)
            their_records.append(record)
        else:
            backend.walk(fused, policy.fused, paths, record)
    for first in range(0, len(by_nodes), 2):
        assert fused is not None
        backend.walk_nodes(fused, by_nodes[first : first + 2], paths, their_records[first : first + 2])
    if stepwise:
        _follow_stepwise(problem, stepwise, paths)
    return records


def controlled(problem: Problem, stopped: Stopped, weight: float = 1.0) -> Array:
    """Each path's discounted payoff less `weight` times its discounted control."""
    if not weight:
        return stopped.payoff
    control = problem.control.at_stops(stopped)
    return stopped.payoff - (control if weight == 1 else weight * control)


def path_bytes(problem: Problem, policies: Sequence[ExercisePolicy]) -> float:
    """Roughly the memory that `follow` needs for one path."""
    backend = problem.backend
    if all(policy.fused is not None and backend.fuses(policy.fused, 2**30) for policy in policies):
        states = 4 if problem.control.work_at_stop else 1
        return 48 * len(policies) + states * problem.rows * backend.dtype.itemsize
    return (320 if problem.control.follows_path else 160) + 48 * len(policies) + 24 * problem.rows


class _Running(NamedTuple):
    """Paths under way: each one's place in the records, the address of its random numbers, and its state."""

    slots: Array
    ids: Array
    state: Array
    carried: Array  # of the control, or None

    def joined(self, xp: Any, others: "_Running") -> "_Running":
        return _Running(
            *(None if a is None else xp.concatenate([a, b], axis=-1) for a, b in zip(self, others, strict=True))
        )


def _starting(problem: Problem, paths: Paths, date: int) -> _Running | None:
    xp, (first, last) = problem.backend.xp, np.searchsorted(paths.dates, [date, date + 1]).tolist()
    if first == last:
        return None
    slots = xp.arange(first * paths.repeat, last * paths.repeat)
    ids = (paths.bases[first:last, None] + xp.arange(paths.repeat)).ravel()
    state = xp.repeat(paths.starts[:, first:last], paths.repeat, axis=1)
    return _Running(slots, ids, state, xp.zeros(len(ids)) if problem.control.follows_path else None)


def _follow_stepwise(problem: Problem, runs: list[tuple[ExercisePolicy, Stopped]], paths: Paths) -> None:
    """The plain version of the fused kernels: all paths move a date at a time, by array operations."""
    backend, xp, count = problem.backend, problem.backend.xp, len(runs[0][1].date)
    gathers = backend.gathers(count * sum(policy.effort.path_work for policy, _ in runs) / problem.last)
    running = None
    for date in range(int(paths.dates[0]) + 1, problem.last + 1):
        if joining := _starting(problem, paths, date - 1):
            running = running.joined(xp, joining) if running else joining
        if running is None:
            continue
        unstopped = [record.date[running.slots] == 0 for _, record in runs] if gathers else []
        if gathers and len(alive := xp.flatnonzero(reduce(or_, unstopped))) < COMPACTION * len(running.slots):
            if not len(alive):
                running = None
                continue
            running = _Running(*map(Subset(alive).take, running))
            unstopped = [mask[alive] for mask in unstopped]
        slots, ids = running.slots, running.ids
        running = _Running(
            slots, ids, *problem.advance_carrying(date, running.state, running.carried, paths.noise, ids)
        )
        observed = problem.observe(date, running.state, problem.repetition(count, slots), running.carried)
        if gathers and date < problem.last:
            masks = [
                mask & policy.may_exercise(date, observed) for mask, (policy, _) in zip(unstopped, runs, strict=True)
            ]
            masks += [] if observed.running is None else [~observed.running]
            near = Subset(xp.flatnonzero(reduce(or_, masks)))
            slots, observed = near.take(slots), observed.only(near)
        _stop(problem, runs, date, slots, problem.with_baseline(date, observed))
    problem.features.check()


def _stop(
    problem: Problem, runs: list[tuple[ExercisePolicy, Stopped]], date: int, slots: Array, observed: Observation
) -> None:
    """Record the paths that each policy exercises, and those that have ended by themselves."""
    backend, xp, collected = problem.backend, problem.backend.xp, observed.collected
    recorded = problem.control.martingale(date, observed) if problem.control.follows_path else observed.baseline
    now = Stopped(date, observed.payoff if collected is None else observed.payoff + collected, recorded, observed.state)
    for policy, record in (run for run in runs if run[0].allowed[date]):
        threshold = policy.threshold(date, observed) if date < problem.last else xp.full(len(observed), -NEVER)
        if collected is not None:
            threshold = threshold + collected
        if observed.running is not None:
            threshold = xp.where(observed.running, threshold, -NEVER)
        backend.stop(record, slots, now, threshold, float(problem.discounts[date]))
