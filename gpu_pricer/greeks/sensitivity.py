"""What the estimators of the Greeks share: a sum over policies, sampled until it is sharp enough."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .. import work
from ..backends.specs import Array, Paths, Purpose, Stream
from ..methods.base import ExercisePolicy
from ..problem import Problem
from ..simulation.average import Average
from ..simulation.sampling import Sampler
from ..simulation.stopping import path_bytes

FIRST_PATHS = 2048
GROWTH = 8  # the most that a sample grows on one estimate of its variance
NEAR_ZERO = 0.15  # a Greek below this share of its usual size is held to the accuracy of one at it
RESOLUTION = 1e-4  # no Greek claims a smaller relative error, since its differences are not exact


class Valuation(NamedTuple):
    """The value of holding, as the policies' values times `weights`. Amounts are in the problem's units.

    Times `misfits`, the values show the bias of an extrapolation in the dates.
    """

    policies: Sequence[ExercisePolicy]
    weights: Sequence[float]
    misfits: Sequence[float]
    value: float
    policy_bias: float
    step_bias: float  # of the value on the finest time steps
    control_weight: float
    halvings: int  # of the time steps that the policies were trained on
    seed: int
    use_sobol: bool

    def refined(self, policy: ExercisePolicy) -> ExercisePolicy:
        """On the finest time steps of the pricing."""
        for _ in range(self.halvings):
            policy = policy.on(policy.problem.with_halved_steps())
        return policy


# For a batch of paths under one policy: each path's (Greeks, paths) estimates, and any of their bias.
Estimator = Callable[[Paths], tuple[Array, Array]]


class Sensitivity(ABC):
    """Some derivatives of the value of holding, in the user's money."""

    number: int  # which gives it random numbers of its own
    passes: int  # over each path, for each policy
    scales: np.ndarray  # each derivative's usual size, per unit of the option's value
    fragility: np.ndarray  # and its usual error, per unit of the policy's bias

    def __init__(self, valuation: Valuation) -> None:
        self.valuation, self.problem = valuation, valuation.policies[0].problem
        finest = valuation.refined(valuation.policies[0])
        self.sampler = Sampler(
            finest.problem, Stream.of(valuation.seed, Purpose.GREEKS, self.number), valuation.use_sobol
        )
        estimators = [self.estimator(*own) for own in self.trained(valuation.policies)]

        def quantity(paths: Paths) -> Array:
            estimates = biases = 0.0
            for estimator, weight, misfit in zip(estimators, valuation.weights, valuation.misfits, strict=True):
                rows, own_biases = estimator(paths)
                estimates = estimates + weight * rows
                if misfit or own_biases is not None:
                    biases = biases + misfit * rows + (0.0 if own_biases is None else weight * own_biases)
            return estimates if isinstance(biases, float) else self.problem.backend.xp.concatenate([estimates, biases])

        passes, rows = self.passes * len(estimators), len(self.scales)
        path_work = passes * finest.effort.path_work + len(estimators) * work.GREEK * rows
        size = path_bytes(finest.problem, [finest]) + 8 * self.sampler.dimensions + 64 * rows + 16 * passes
        self._average = Average(self.sampler, quantity, passes * finest.effort.path_cost, path_work, size)

    def trained(self, policies: Sequence[ExercisePolicy]) -> list[list[ExercisePolicy]]:
        """For each of the valuation's policies, those that its estimator takes."""
        return [[policy] for policy in policies]

    def retrained(
        self, policies: Sequence[ExercisePolicy], problems: Sequence[Problem], growth: int = 1
    ) -> list[list[ExercisePolicy]]:
        """Each policy's like in each problem, on `growth` times the paths. Those of one kind are trained together."""
        stream, found = Stream.of(self.valuation.seed, Purpose.TRAIN), []
        for (method, train), group in groupby(policies, lambda policy: (policy.method, growth * policy.train)):
            variants = [problem.allowing(policy.allowed) for policy in group for problem in problems]
            self.problem.progress.stage("Greeks", sum(method.effort(each, train).train_work for each in variants))
            found += method.fit_all(variants, stream, train)
        return [found[first : first + len(problems)] for first in range(0, len(found), len(problems))]

    @abstractmethod
    def estimator(self, policy: ExercisePolicy, *others: ExercisePolicy) -> Estimator:
        """The policies are on the time steps that they were trained on."""

    @property
    def means(self) -> np.ndarray:
        return self._average.means[: len(self.scales)]

    @property
    def errors(self) -> np.ndarray:
        """They cover the sampling, the differences, the policy, any time steps and any extrapolation in the dates."""
        average, count = self._average, len(self.scales)
        squares = average.errors[:count] ** 2 + (RESOLUTION * self.means) ** 2
        if len(average.means) > count:
            squares += np.maximum(average.means[count:] ** 2 - 2 * average.errors[count:] ** 2, 0)
        biases = np.hypot(self.fragility * self.valuation.policy_bias, self.scales * self.valuation.step_bias)
        return np.sqrt(squares + (biases * self.problem.unit) ** 2)

    def sharpen(self, tolerances: np.ndarray, allowed_work: float) -> None:
        """Sample until each relative error is within its tolerance, or the work is spent."""
        average, paths = self._average, FIRST_PATHS
        near_zero = NEAR_ZERO * abs(self.valuation.value) * self.problem.unit * self.scales + 1e-300
        most = max(allowed_work / average.path_work, FIRST_PATHS)
        while paths > 1.1 * average.paths:
            self.problem.progress.stage("Greeks", (paths - average.paths) * average.path_work)
            errors = average.extend(average.rounded(paths)).errors[: len(self.scales)]
            excess = float(np.max(errors / (tolerances * np.maximum(np.abs(self.means), near_zero))))
            paths = int(min(average.paths * min(excess, GROWTH**0.5) ** 2, most))
