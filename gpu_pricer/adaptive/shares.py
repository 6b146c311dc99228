"""How the mean square error is shared between the bias and the standard error."""

import math
from dataclasses import dataclass

from ..effort import work
from ..effort.budget import Budget
from ..problems.problem import Problem

SHARE = 0.7  # of eps, for the standard error and again for the bias
MOST_FOR_BIAS = 0.9
# Shares of eps, which are taken from the bias's. An extrapolation in the dates also magnifies the policy's bias.
STEP_SHARE, DATES_SHARE = 0.2, 0.3


@dataclass(frozen=True)
class Shares:
    """The shares start even. In a long run whose policy is slow to improve, more testing paths make room for bias.

    `sampling_work` is a forecast for the even share. `reserved` is the share of eps for biases besides the policy's.
    """

    eps: float
    sampling_work: float
    budget: Budget
    reserved: float

    @staticmethod
    def of(problem: Problem, eps: float, sampling_work: float) -> "Shares":
        reserved = math.hypot(STEP_SHARE * problem.has_step_bias, DATES_SHARE * (problem.grid.wanted is not None))
        return Shares(eps, sampling_work, problem.budget, reserved)

    @property
    def bias(self) -> float:
        """All that is allowed now: as much as further paths make up for, at the work that was spent so far."""
        growth = 1 + max(self.budget.work - work.SECOND, 0) / max(self.sampling_work, 1)
        return self.eps * min(SHARE * math.sqrt(2 - 1 / growth), MOST_FOR_BIAS)

    @property
    def policy_bias(self) -> float:
        return self.bias - self.reserved * self.eps

    def room_beside(self, policy_bias: float) -> float:
        """For the other biases."""
        return self.bias - min(policy_bias, self.policy_bias)

    def error(self, bias: float) -> float:
        """The standard error that goes with a bias."""
        share = min(max(bias / self.eps, SHARE), MOST_FOR_BIAS)
        return self.eps * math.sqrt(2 * SHARE**2 - share**2)
