"""The telescoping sum: the coarsest policy's value, plus the gain of each finer policy over the one before."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backends.specs import Array, Paths
from ..methods.base import ExercisePolicy
from ..problems.problem import Problem
from ..simulation.average import Average
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import QUANTILE, Sampler
from ..simulation.stopping import path_bytes, path_work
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

        sizes = policies[-1].effort.path_cost, path_work(policies), path_bytes(policies)
        super().__init__(sampler, quantity, *sizes)


def stake_of(problem: Problem, payoffs: Average, quantity: int = 0) -> float:
    """How far the value of a rare path may stray: the payoff's spread, or a usual move of the prices if that is more.

    A contract's amounts need not be of the size of the prices, so the move is scaled to those that the sample has.
    """
    if payoffs.is_sparse[quantity]:
        return problem.dynamics.move
    amounts = math.sqrt(payoffs.tally.squares[quantity] / payoffs.tally.nonzero[quantity])
    return max(math.sqrt(payoffs.variances[quantity]), min(problem.dynamics.move, 1) * amounts)


@dataclass
class MultilevelSum:
    """The value of holding the option past t = 0 under the finest policy, on the finest time steps.

    A pilot of the plain payoffs may have found their `known_stake`.
    """

    problem: Problem
    levels: Sequence[Level | StepLevel]
    control: OuterControl
    known_stake: float | None = None

    @property
    def finest(self) -> ExercisePolicy:
        return self.levels[-1].policies[-1]

    @property
    def means(self) -> list[float]:
        means = [float(level.means[0]) for level in self.levels]
        return [means[0] + self.control.mean(self.problem), *means[1:]]

    @property
    def stake(self) -> float:
        if self.known_stake is not None:
            return self.known_stake
        # What a formula leaves of the payoffs does not show their size. Such payoffs move as the prices do.
        return self.problem.dynamics.move if self.control.mean(self.problem) else stake_of(self.problem, self.levels[0])

    @property
    def stakes(self) -> list[float]:
        """Of each level. Two policies that part ways differ by about what the control leaves of a payoff."""
        first = self.levels[0]
        of_differences = self.stake if first.is_sparse[0] else math.sqrt(first.variances[0])
        return [self.stake, *[of_differences] * (len(self.levels) - 1)]

    @property
    def is_certain(self) -> bool:
        return self.problem.dynamics.move == 0 or (self.problem.is_certain and bool(self.control.weight))

    @property
    def errors(self) -> list[float]:
        if self.is_certain:
            return [0.0] * len(self.levels)
        return [float(level.errors(stake)[0]) for level, stake in zip(self.levels, self.stakes, strict=True)]

    @property
    def value(self) -> float:
        return sum(self.means)

    @property
    def error(self) -> float:
        return math.hypot(*self.errors)

    @property
    def quantile(self) -> float:
        return QUANTILE[any(level.sampler.use_sobol for level in self.levels)]

    def paths_for(self, error: float) -> np.ndarray:
        """Of each level, to reach that standard error with the least work (Giles, 2008)."""
        paths = np.array([level.paths for level in self.levels])
        if self.error <= error:
            return paths
        works = np.array([level.path_work for level in self.levels])
        shares = np.maximum(self.errors, 1e-9 * error) * np.sqrt(paths * works)
        errors = error * np.sqrt(shares / shares.sum())
        triples = zip(self.levels, errors, self.stakes, strict=True)
        return np.array([level.paths_for(own, stake)[0] for level, own, stake in triples])
