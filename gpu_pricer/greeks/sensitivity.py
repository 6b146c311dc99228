"""What the estimators of the Greeks share: a sum over policies, sampled until it is sharp enough."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from ..adaptive import training
from ..backends.specs import Array, Paths, Purpose, Stream
from ..effort import work
from ..methods.base import ExercisePolicy
from ..problems.problem import Problem
from ..simulation.average import Average
from ..simulation.sampling import Sampler, driven_by
from ..simulation.sequential import MARGIN, sample
from ..simulation.stopping import path_bytes
from ..simulation.unseen_paths import MISSED_PATHS
from .result import Estimates
from .valuation import Valuation, refined, weighted

LAST_MOMENT = 0.9  # of the time that is left: sampling ends then, so that its Greeks are not lost
NEAR_ZERO = 0.15  # a Greek below this share of its usual size is held to the accuracy of one at it
RESOLUTION = 1e-4  # no Greek claims a smaller relative error, since its differences are not exact


# For a batch of paths under one policy: each path's (Greeks, paths) estimates, and any of their bias.
Estimator = Callable[[Paths], tuple[Array, Array]]


def squared_biases(means: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Their sum over the rows. Each counts as far as it stands out of its noise."""
    return np.maximum(means**2 - 2 * errors**2, 0).sum(axis=0)


class Sensitivity(ABC):
    """Some derivatives of the value of holding, in the user's money."""

    number: int  # which gives it random numbers of its own
    passes: int  # over each path, for each policy
    scales: np.ndarray  # each derivative's usual size, per unit of the option's value
    bias_slopes: np.ndarray  # its usual error, per unit of the policy's bias
    leverages: np.ndarray  # and how far a rare path's estimate of it strays, per unit by which that path's value does
    # A difference of two moved paths jumps only on the few that straddle a barrier. The rest say nothing of those.
    hides_jumps = False
    resolution = RESOLUTION

    def __init__(self, valuation: Valuation) -> None:
        self.valuation = valuation
        self.problem = valuation.policies[0].problem
        finest = valuation.finest
        stream = Stream.of(valuation.seed, Purpose.GREEKS, self.number)
        self.sampler = Sampler(finest.problem, stream, valuation.use_sobol)
        trained = self.trained(valuation.policies)
        estimators = [self.estimator(*(refined(each, valuation.halvings) for each in own)) for own in trained]
        on_longer_steps = None  # a Greek may have a bias from the time steps where the price has none
        if valuation.halvings:
            on_longer_steps = self.estimator(*(refined(each, valuation.halvings - 1) for each in trained[0]))

        def quantity(paths: Paths) -> Array:
            """The estimates, and then each part of their bias."""
            paths = self.sampler.stored(paths) if on_longer_steps else paths
            rows, biases = zip(*(estimator(paths) for estimator in estimators), strict=True)
            parts = [weighted(weights, rows) for weights in (valuation.weights, *valuation.doubts.tolist())]
            if biases[0] is not None:
                parts.append(weighted(valuation.weights, biases))
            if on_longer_steps:
                coarse, _ = on_longer_steps(driven_by(paths, finest.problem.on_longer_steps(paths.noise.shocks)))
                parts.append(rows[0] - coarse)
            return parts[0] if len(parts) == 1 else self.problem.backend.xp.concatenate(parts)

        passes = self.passes * (len(estimators) + bool(on_longer_steps) / 2)
        rows = len(self.scales)
        path_work = passes * finest.effort.path_work + len(estimators) * work.GREEK * rows
        size = path_bytes([finest]) + 8 * self.sampler.dimensions + 64 * rows + 16 * passes
        self._average = Average(self.sampler, quantity, passes * finest.effort.path_cost, path_work, size)

    def trained(self, policies: Sequence[ExercisePolicy]) -> list[list[ExercisePolicy]]:
        """For each of the valuation's policies, those that its estimator takes."""
        return [[policy] for policy in policies]

    def retrained(
        self, policies: Sequence[ExercisePolicy], problems: Sequence[Problem], growth: int = 1
    ) -> list[list[ExercisePolicy]]:
        """Each policy's like in each problem, on `growth` times the paths. Those of one kind are trained together."""
        found: list[ExercisePolicy] = []
        for (method, train), group in groupby(policies, lambda policy: (policy.method, growth * policy.train)):
            variants = [problem.varied(allowed=policy.allowed) for policy in group for problem in problems]
            found += training.fit_all(variants, method, train, self.valuation.seed)
        return [found[first : first + len(problems)] for first in range(0, len(found), len(problems))]

    @abstractmethod
    def estimator(self, policy: ExercisePolicy, *others: ExercisePolicy) -> Estimator:
        """Of one of the valuation's policies, and of the others that were `trained` for it."""

    @property
    def means(self) -> np.ndarray:
        return self._average.means[: len(self.scales)]

    @property
    def _stakes(self) -> np.ndarray:
        """Of each quantity of the average. Those of the biases do not matter."""
        stakes = self.leverages * self.valuation.stake * self.problem.unit
        return np.pad(stakes, (0, len(self._average.means) - len(stakes)))

    @property
    def _missed_jumps(self) -> np.ndarray:
        """The least error of each derivative, times the paths."""
        return self.hides_jumps * MISSED_PATHS * self._stakes[: len(self.scales)]

    @property
    def errors(self) -> np.ndarray:
        """They cover the sampling, the differences, the policy, any time steps and any extrapolation in the dates."""
        means, errors = (
            each.reshape(-1, len(self.scales)) for each in (self._average.means, self._average.errors(self._stakes))
        )
        measured_biases = squared_biases(means[1:], errors[1:])
        of_the_value = np.hypot(self.bias_slopes * self.valuation.policy_bias, self.scales * self.valuation.step_bias)
        other_biases = (of_the_value * self.problem.unit) ** 2 + (self.resolution * self.means) ** 2
        of_sampling = np.maximum(errors[0], self._missed_jumps / self._average.paths)
        return np.sqrt(of_sampling**2 + measured_biases + other_biases)

    @property
    def estimates(self) -> Estimates:
        return Estimates(self.means, self.errors, self._average.parts[: len(self.scales)])

    def sharpen(self, tolerances: np.ndarray, allowed_work: float) -> None:
        """Sample until each relative error is within its tolerance, or the work, the budget or the time is spent."""
        average = self._average
        budget = self.problem.budget
        count = len(self.scales)
        near_zero = NEAR_ZERO * abs(self.valuation.value) * self.problem.unit * self.scales + 1e-300

        def needed() -> float:
            wanted = np.full(len(average.means), np.inf)
            wanted[:count] = tolerances * np.maximum(np.abs(self.means), near_zero)
            paths = max(average.paths_for(wanted, self._stakes).max(), (self._missed_jumps / wanted[:count]).max())
            return min(paths, allowed_work / average.path_work) / MARGIN

        with budget.until_time_is_up(LAST_MOMENT):
            sample([average], needed, "Greeks")
