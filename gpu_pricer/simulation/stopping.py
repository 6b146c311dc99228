"""Follow exercise policies along paths."""

from collections.abc import Sequence

import numpy as np

from ..backends.specs import Array, Paths, PolynomialPolicy, Stopped
from ..compiler.routes import FAULT, STOPS, Action, Route, Task
from ..compiler.routines import Routine, by_place, fixed, slot
from ..contracts.observation import COLLECTED, MARTINGALE, PAYOFF
from ..methods.base import IS_EXERCISABLE, THRESHOLD, ExercisePolicy
from ..problems.problem import Problem
from ..programs import expressions as ex
from ..programs.program import NOBODY

# Of a path that stops, discounted to t = 0: all that it has been paid, and the control's martingale.
VALUE, CONTROL = slot("value at the stop", is_precise=True), slot("control at the stop", is_precise=True)


def deciding(problem: Problem, policy: ExercisePolicy, *, on_all_paths: bool = False) -> list[Task]:
    """The tasks that set STOPS on each date, and VALUE and CONTROL for the paths that stop, or `on_all_paths`."""
    simulator = problem.simulator
    control = problem.control
    has_a_choice = problem.program.exercised_by != NOBODY
    dates = np.flatnonzero(policy.allowed[1:-1]) + 1
    everywhere = fixed(on_all_paths)
    is_valued = IS_EXERCISABLE & everywhere | policy.may_exercise if has_a_choice else 0.0
    looks = [simulator.screening(is_valued)]
    # A martingale that is a formula of its own is computed only where paths stop, unless the policy reads it.
    is_put_off = bool(control.work_at_stop) and not any(MARTINGALE in routine.reads for routine in policy.deciding)
    if has_a_choice:
        looks += [*simulator.valuing(with_martingale=not is_put_off), *policy.deciding]
    discounts, is_last = by_place(problem.discounts), by_place(np.arange(problem.last + 1) == problem.last)
    is_exercised = PAYOFF >= THRESHOLD if has_a_choice else ex.FALSE
    stops = is_exercised | ~simulator.runs | ex.truth(FAULT) | (is_last | everywhere)
    stopping = Routine({STOPS: stops, VALUE: (PAYOFF + COLLECTED) * discounts, CONTROL: MARTINGALE * discounts})
    all_dates = np.append(dates, problem.last)
    tasks = [*simulator.observing(all_dates), *simulator.on(dates, *looks), *simulator.valuing_at_maturity]
    tasks += simulator.on(all_dates, stopping)
    if is_put_off:
        tasks += simulator.on(
            dates, Routine({CONTROL: control.values.martingale * by_place(problem.discounts[:-1])}, STOPS)
        )
    return tasks


def _route(problem: Problem, policy: ExercisePolicy, keep_state: bool, ends_early: bool) -> Route:
    simulator = problem.simulator
    routes = policy.routes
    if (simulator, keep_state, ends_early) not in routes:
        if simulator not in routes:
            dates = np.append(np.flatnonzero(policy.allowed[1:-1]) + 1, problem.last)
            routes[simulator] = [*deciding(problem, policy), *simulator.on(dates, Action.STOP)]
        recorded = [VALUE, CONTROL, *(simulator.state_slots if keep_state else ())]
        routes[simulator, keep_state, ends_early] = simulator.route(routes[simulator], recorded, ends_early=ends_early)
    return routes[simulator, keep_state, ends_early]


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
    ends_early = only_controlled and problem.control.european_value is not None
    fused = [policy for policy in policies if policy.fused and problem.backend.fuses(policy.fused, paths.total)]
    found = dict(zip(fused, _by_kernels(problem, fused, paths, keep_state, ends_early), strict=True))
    for policy in (policy for policy in policies if policy not in fused):
        route = _route(problem, policy, keep_state, ends_early)
        out = problem.backend.records(route, 1, paths.total)
        dates = problem.backend.xp.empty(paths.total, np.int32)
        problem.simulator.run(route, paths, out, problem.last, stop_dates=dates)
        found[policy] = Stopped(dates, out.precise[0, 0], out.precise[0, 1], out.working[0])
    problem.faults.check()
    return [found[policy] for policy in policies]


def _by_kernels(
    problem: Problem, policies: Sequence[ExercisePolicy], paths: Paths, keep_state: bool, ends_early: bool
) -> list[Stopped]:
    """The hand-written ones. They take one polynomial at a time, and two policies of nodes."""
    if not policies:
        return []
    backend = problem.backend
    xp = problem.backend.xp
    control = problem.control
    count = paths.total
    fused = policies[0].fused_problem._replace(skips_maturity=ends_early)
    rows = problem.rows if keep_state or control.work_at_stop else 0
    records, by_nodes = [], []
    for policy in policies:
        blank = xp.empty if isinstance(policy.fused, PolynomialPolicy) else xp.zeros
        records.append(
            Stopped(blank(count, np.int32), xp.empty(count), xp.empty(count), xp.empty((rows, count), backend.dtype))
        )
        if isinstance(policy.fused, PolynomialPolicy):
            backend.walk(fused, policy.fused, paths, records[-1])
        else:
            by_nodes.append((policy.fused, records[-1]))
    for first in range(0, len(by_nodes), 2):
        pair, outs = zip(*by_nodes[first : first + 2], strict=True)
        backend.walk_nodes(fused, pair, paths, outs)
    return [control.completed(stopped) for stopped in records]


def controlled(stopped: Stopped, weight: float = 1.0) -> Array:
    """Each path's discounted payoff less `weight` times its discounted control."""
    if not weight:
        return stopped.payoff
    return stopped.payoff - (stopped.control if weight == 1 else weight * stopped.control)


def path_work(policies: Sequence[ExercisePolicy]) -> float:
    """At most the work of `follow` on one path."""
    return sum(policy.effort.path_work for policy in policies)


def path_bytes(policies: Sequence[ExercisePolicy]) -> float:
    """Roughly the memory that `follow` needs for one path."""
    problem = policies[0].problem
    if problem.backend.compiles and problem.is_compiled and all(policy.is_compiled for policy in policies):
        return 48 * len(policies) + 2 * problem.rows * problem.backend.dtype.itemsize
    return (480 if problem.control.is_learned else 320) + 48 * len(policies) + 32 * problem.rows
