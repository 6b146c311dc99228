"""A small sample that shows the variances by which a run is planned."""

import math
from collections.abc import Sequence
from itertools import combinations

from ..backends.specs import Array, Paths, Stream
from ..methods.base import ExercisePolicy
from ..multilevel.estimator import Level, stake_of
from ..simulation.average import Average
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import SOBOL_RUN, Sampler, sobol_fits
from ..simulation.sequential import FEWEST_PATHS
from ..simulation.stopping import path_bytes, path_work

PILOT_PATHS = 4096
PILOT_RESERVE = 10  # a pilot may take this fraction of what is left of the budget
CONTROL, PAYOFF = -2, -1  # the last two of a pilot's quantities, which are those of its finest policy
EVENTS_FOR_A_FIT, LEAST_SAVING = 100, 0.1  # for a weight of the control other than 1; and of the variance, by it


class Pilot(Average):
    """The value of each policy and each difference of two, on common paths. Then the control and the plain payoff."""

    def __init__(
        self, policies: Sequence[ExercisePolicy], stream: Stream, sampling: str, control: OuterControl
    ) -> None:
        problem = policies[0].problem
        self.policies, self.control, self._sampling = policies, control, sampling
        self._terms = [term for size in (1, 2) for term in combinations(range(len(policies)), size)]

        def quantity(paths: Paths) -> Array:
            values, stops = control.follow(policies, paths)
            differences = [values[b] - values[a] for a, b in self._terms[len(policies) :]]
            return problem.backend.xp.stack([*values, *differences, stops[-1].payoff - values[-1], stops[-1].payoff])

        cost = sum(policy.effort.path_cost for policy in policies)
        work = path_work(policies)
        paths = max(FEWEST_PATHS, int(min(PILOT_PATHS, problem.budget.room(cost, work) / PILOT_RESERVE)))
        use_sobol = sampling == "sobol" or (sampling == "auto" and sobol_fits(problem) and paths >= 2 * SOBOL_RUN)
        size = path_bytes(policies) + 16 * len(self._terms)
        super().__init__(Sampler(problem, stream, use_sobol), quantity, cost, work, size)
        self.extend(paths)
        self.value = float(self.means[len(policies) - 1]) + control.mean(problem)
        self.spread = math.sqrt(self.variances[len(policies) - 1])
        self.stake = stake_of(problem, self, PAYOFF)
        self.error = float(self.errors(self.stake)[len(policies) - 1])

    def as_level(self) -> Level:
        """Of its first policy, with the paths that it has."""
        level = Level(self.sampler, self.policies[:1], self.control)
        level.tally = self.only(0).tally
        return level

    def fitted_control(self) -> OuterControl:
        """With its weight by least squares, where that clearly pays. It is for other paths than these.

        Under time steps the control is a martingale only up to their bias, which is measured at a weight of 1.
        """
        rest, control, payoff = self.variances[[len(self.policies) - 1, CONTROL, PAYOFF]]
        has_evidence = self.tally.nonzero[0] >= EVENTS_FOR_A_FIT and min(control, rest) > 1e-9 * payoff > 0
        if not (self.control.weight and has_evidence and self.sampler.problem.dynamics.exact):
            return self.control
        covariance = (payoff - control - rest) / 2
        if covariance**2 <= LEAST_SAVING * control * rest:
            return self.control
        return OuterControl(float(1 + covariance / control))

    def share_not_zero(self, term: tuple[int, ...]) -> float:
        """Of its paths, of which at least one counts. For two policies, that on which they part."""
        return max(float(self.tally.nonzero[self._terms.index(term)]), 1) / self.paths

    def best(self, term: tuple[int, ...] = (0,)) -> tuple[float, float, bool]:
        """A level's variance for each path and its work under the better sampling, and whether that is Sobol."""
        index = self._terms.index(term)
        # A pilot that saw no difference has not shown a variance of 0.
        floor = self.is_sparse[index] * (self.spread or self.stake) ** 2 / self.paths
        work = path_work([self.policies[member] for member in term])
        options = [] if self._sampling == "sobol" else [(self.variances[index] + floor, work, False)]
        if self.sampler.use_sobol:
            options.append((self.sample_errors[index] ** 2 * self.paths + floor, work + self.sampler.path_work, True))
        return min(options, key=lambda option: option[0] * option[1])
