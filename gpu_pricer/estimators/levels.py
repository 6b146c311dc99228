"""The telescoping sum: the coarsest rule's value, plus the gain of each finer rule over the one before."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .. import checks
from ..backends.specs import Array, Paths, Purpose, Stream
from ..errors import InputError
from ..methods.base import Method, Rule
from ..problem import Problem
from ..theory import Schedule
from .controls import Control
from .sampling import QUANTILE, Average, Sampler

MEMORY_SHARE = 0.7


class Level(Average):
    """The value of one rule less the control, or the difference of a coarse and a fine rule on common paths."""

    def __init__(self, sampler: Sampler, rules: Sequence[Rule], control: Control) -> None:
        self.rules = rules

        def quantity(paths: Paths) -> Array:
            values, _ = control.follow(rules, paths)
            return values[1] - values[0] if len(values) > 1 else values[0]

        sizes = rules[-1].effort.path_cost, control.path_work(rules), control.path_bytes(rules)
        super().__init__(sampler, quantity, *sizes)


@dataclass
class Telescope:
    """The value of holding the option past t = 0 under the finest rule."""

    problem: Problem
    levels: list[Level]
    control: Control

    @property
    def finest(self) -> Rule:
        return self.levels[-1].rules[-1]

    @property
    def means(self) -> list[float]:
        means = [float(level.means[0]) for level in self.levels]
        return [means[0] + self.control.mean(self.problem), *means[1:]]

    @property
    def errors(self) -> list[float]:
        problem = self.problem
        if problem.dynamics.move == 0 or (problem.is_certain and self.control.weight):
            return [0.0] * len(self.levels)
        unseen = self.levels[0].event_size or problem.dynamics.move
        return [float(level.guarded_errors(unseen)[0]) for level in self.levels]

    @property
    def value(self) -> float:
        return sum(self.means)

    @property
    def error(self) -> float:
        return math.hypot(*self.errors)

    @property
    def quantile(self) -> float:
        return QUANTILE[any(level.sampler.use_sobol for level in self.levels)]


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
    memory, free = sum(effort.memory for effort in efforts), problem.backend.free_memory()
    if work > checks.MAX_WORK:
        days, limit = work / 864e11, checks.MAX_WORK / 864e11
        raise InputError(
            f"the job is too large: {size} cost {cost:.3g}, about {days:,.0f} days of one core, "
            f"past the limit of {limit:.0f}; raise eps or ask for fewer"
        )
    if memory > MEMORY_SHARE * free:
        raise InputError(
            f"the job is too large: {size} need {memory / 2**30:,.1f} GiB, past the limit of "
            f"{MEMORY_SHARE * free / 2**30:,.1f} on this device; raise eps or ask for fewer"
        )
    return Forecast(cost, work, memory)


def run_schedule(
    problem: Problem,
    method: Method,
    schedule: Schedule,
    seed: int,
    max_cost: float | None,
    *,
    use_sobol: bool,
    outer_control: bool = True,
    shared: bool = True,
) -> Telescope:
    """Train and test given levels. Unless `shared`, each level trains both its rules on paths of its own."""
    expected = forecast(problem, method, schedule)
    if max_cost is not None and expected.cost > max_cost:
        raise InputError(
            f"max_cost is {max_cost:g}, but these fixed levels cost {expected.cost:.3g}; raise it or leave it out"
        )
    problem.meter.stage("pricing", expected.work)
    levels: list[Level] = []
    control = Control(float(outer_control))
    for index, (train, paths) in enumerate(zip(*schedule, strict=True)):
        stream = Stream.of(seed, Purpose.TRAIN, 0 if shared else index)
        rules = [method.fit(problem, stream, train)]
        if levels:
            coarse = levels[-1].rules[-1]
            rules.insert(0, coarse if shared else method.fit(problem, stream, coarse.train))
        levels.append(Level(Sampler(problem, Stream.of(seed, Purpose.TEST, index), use_sobol), rules, control))
        levels[-1].extend(paths)
    return Telescope(problem, levels, control)
