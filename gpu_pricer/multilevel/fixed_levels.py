"""Levels that are given in advance, by the paper's formulas or by the user: what they will take, and their run."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..backends.specs import Purpose, Stream
from ..common import checks
from ..errors import InputError
from ..methods.base import Method
from ..problems.problem import Problem
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler
from ..simulation.sequential import FIRST_PATHS
from ..theory import Schedule
from .estimator import Level, MultilevelSum

MEMORY_SHARE = 0.7
MANY_PATHS = 64  # times the first ones; fewer are taken at one go, which spares launches


@dataclass(frozen=True)
class Forecast:
    cost: float
    work: float
    memory: float


def forecast(problem: Problem, method: Method, schedule: Schedule) -> Forecast:
    """What a schedule will take. One past the stated limits is refused."""
    size = f"train = {schedule.train[-1]:.3g} and paths = {max(schedule.paths):.3g}"
    if schedule.train[-1] > checks.MAX_TRAIN or max(schedule.paths) > checks.MAX_PATHS:
        limits = f"{checks.MAX_TRAIN:.0e} and {checks.MAX_PATHS:.0e}"
        raise InputError(f"the job is too large: {size} are past the limits of {limits}; raise eps or ask for fewer")
    efforts = [method.effort(problem, train) for train in schedule.train]
    cost = work = coarser = 0.0
    for effort, paths in zip(efforts, schedule.paths, strict=True):
        cost += effort.train_cost + paths * effort.path_cost
        work += effort.train_work + paths * (effort.path_work + coarser)
        coarser = effort.path_work
    memory = sum(effort.memory for effort in efforts)
    free = problem.backend.free_memory()
    if work > checks.MAX_WORK:
        days, limit = work / 864e11, checks.MAX_WORK / 864e11
        raise InputError(
            f"the job is too large: {size} cost {cost:.3g}, about {days:,.0f} days of one core, "
            f"past the limit of {limit:.0f}; raise eps or ask for fewer"
        )
    if memory > MEMORY_SHARE * free:
        raise InputError(
            f"the job is too large: {size} need {memory / 2**30:,.1f} GiB, past the limit of "
            f"{MEMORY_SHARE * free / 2**30:,.1f} for this process; raise eps, ask for fewer, or run fewer workers"
        )
    return Forecast(cost, work, memory)


def partial_sums(
    problem: Problem,
    method: Method,
    schedule: Schedule,
    seed: int,
    max_cost: float | None,
    *,
    use_sobol: bool,
    outer_control: bool = True,
    shared: bool = True,
) -> Iterator[MultilevelSum]:
    """Train and test given levels. Each sum is yielded once its last level has some paths, and then gets the rest.

    Unless `shared`, each level trains both its policies on paths of its own.
    """
    expected = forecast(problem, method, schedule)
    if max_cost is not None and expected.cost > max_cost:
        raise InputError(
            f"max_cost is {max_cost:g}, but these fixed levels cost {expected.cost:.3g}; raise it or leave it out"
        )
    problem.progress.stage("pricing", expected.work)
    levels: list[Level] = []
    control = OuterControl(float(outer_control))
    for index, (train, paths) in enumerate(zip(*schedule, strict=True)):
        stream = Stream.of(seed, Purpose.TRAIN, 0 if shared else index)
        policies = [method.fit(problem, stream, train)]
        if levels:
            coarse = levels[-1].policies[-1]
            policies.insert(0, coarse if shared else method.fit(problem, stream, coarse.train))
        levels.append(Level(Sampler(problem, Stream.of(seed, Purpose.TEST, index), use_sobol), policies, control))
        levels[-1].extend(paths if paths < MANY_PATHS * FIRST_PATHS else FIRST_PATHS)
        yield MultilevelSum(problem, list(levels), control)
        levels[-1].extend(paths)
