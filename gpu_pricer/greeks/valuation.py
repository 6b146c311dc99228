"""A finished pricing as a recipe: the policies whose values on any one path add up to an estimate of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..adaptive.estimate import Estimate
from ..adaptive.exercise_dates import Extrapolation, alone
from ..backends.specs import Array, Paths
from ..methods.base import ExercisePolicy
from ..multilevel.step_level import StepLevel
from ..programs import reading
from ..simulation.stopping import controlled, follow


@dataclass(frozen=True, eq=False)
class Valuation:
    """The value of holding, as the policies' values times `weights`. Amounts are in the problem's units.

    Times each row of `doubts`, the values show a part of the bias of an extrapolation in the dates.
    """

    policies: Sequence[ExercisePolicy]
    weights: Sequence[float]
    doubts: np.ndarray
    value: float
    stake: float  # how far the value of a rare path may stray
    policy_bias: float
    step_bias: float  # of the value on the finest time steps
    steps_are_extrapolated: bool  # by counting the last halving twice
    control_weight: float
    halvings: int  # of the time steps that the policies were trained on
    seed: int
    use_sobol: bool

    def on(self, dates: Extrapolation) -> "Valuation":
        return replace(self, **_of_the_dates(dates))

    @cached_property
    def may_jump(self) -> bool:
        return reading.may_jump(self.policies[0].problem.program)

    @cached_property
    def _halved(self) -> list[ExercisePolicy]:
        return [self.policies[0]]

    def halved(self, times: int) -> ExercisePolicy:
        """The first policy, on steps that were halved so many times."""
        while len(self._halved) <= times:
            self._halved.append(refined(self._halved[-1], 1))
        return self._halved[times]

    @property
    def finest(self) -> ExercisePolicy:
        return self.halved(self.halvings)


def _of_the_dates(dates: Extrapolation) -> dict:
    return {"policies": dates.policies, "weights": [1 + dates.weights[0], *dates.weights[1:]], "doubts": dates.doubts}


def valuation_of(estimate: Estimate, dates: Extrapolation) -> Valuation:
    """By the policies of these dates, or else by the estimate's own."""
    multilevel = estimate.multilevel
    problem = multilevel.problem
    dates = dates if dates.policies else alone(estimate.policy)
    last_level = multilevel.levels[-1]
    halvings = round(math.log2(multilevel.finest.problem.steps / dates.policies[0].problem.steps))
    return Valuation(
        **_of_the_dates(dates),
        value=multilevel.value,
        stake=0.0 if problem.is_certain else multilevel.stake,
        policy_bias=math.hypot(estimate.gap.bias, estimate.gap.bias_error) if estimate.gap else 0.0,
        step_bias=last_level.bias_left if isinstance(last_level, StepLevel) else 0.0,
        steps_are_extrapolated=isinstance(last_level, StepLevel) and last_level.is_extrapolated,
        control_weight=multilevel.control.weight or 1.0,
        halvings=max(halvings, 0) * problem.has_step_bias,
        seed=estimate.gaps.seed,
        use_sobol=multilevel.levels[0].sampler.use_sobol,
    )


def refined(policy: ExercisePolicy, halvings: int) -> ExercisePolicy:
    for _ in range(halvings):
        policy = policy.on(policy.problem.varied(steps=policy.problem.time_steps.halved))
    return policy


def weighted(weights: Sequence[float], arrays: Sequence[Array]) -> Array:
    first, *others = (each if weight == 1 else weight * each for weight, each in zip(weights, arrays, strict=True))
    return sum(others, first)


def value_on(policy: ExercisePolicy, paths: Paths, weight: float, mean: float | None = None) -> Array:
    """With the control at that weight. Its `mean` is given where paths do not set out from the problem's start."""
    problem = policy.problem
    (stopped,) = follow(problem, [policy], paths, only_controlled=weight == 1)
    return controlled(stopped, weight) + weight * (problem.control.mean if mean is None else mean)
