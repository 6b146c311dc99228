"""The telescoping sum: the coarsest policy's value, plus the gain of each finer policy over the one before."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..backends.specs import Array, Paths
from ..methods.base import ExercisePolicy
from ..problem import Problem
from ..simulation.average import Average
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import QUANTILE, Sampler
from .step_level import StepLevel


class Level(Average):
    """The value of one policy less the control, or the difference of a coarse and a fine policy on common paths."""

    def __init__(
        self, sampler: Sampler, policies: Sequence[ExercisePolicy], control: OuterControl, weight: float = 1.0
    ) -> None:
        self.policies = policies

        def quantity(paths: Paths) -> Array:
            values, _ = control.follow(policies, paths, values_only=True)
            return (values[1] - values[0]) * weight if len(values) > 1 else values[0]

        sizes = policies[-1].effort.path_cost, control.path_work(policies), control.path_bytes(policies)
        super().__init__(sampler, quantity, *sizes)


@dataclass
class MultilevelSum:
    """The value of holding the option past t = 0 under the finest policy, on the finest time steps."""

    problem: Problem
    levels: Sequence[Level | StepLevel]
    control: OuterControl

    @property
    def finest(self) -> ExercisePolicy:
        return self.levels[-1].policies[-1]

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
