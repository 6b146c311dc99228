"""How fine a model's time steps must be. Most paths take coarse ones, and levels add what finer ones change.

The schemes have weak order 1, so the change from halving the steps equals the bias that is then left.
"""

import math
from typing import NamedTuple

from ..backends.specs import Purpose, Stream
from ..methods.base import ExercisePolicy
from ..multilevel.step_level import StepLevel
from ..problems.problem import Problem
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler, sobol_fits
from ..simulation.sequential import sample
from .first_look import FirstLook
from .settings import Settings
from .training import RESERVE

FALL = 0.6  # a halving is trusted to leave this share of the bias, not a half
POLICY_LOSS = 4.0  # a policy trained on steps whose bias is b loses about this times b^2 / price on exact ones
ROUGHLY = 1 / 5  # a large change need be known only to this share of itself


class Refinement(NamedTuple):
    """`bias` is what the levels leave. It is infinite if the budget ended before one was measured."""

    levels: list[StepLevel]
    bias: float


def to_train_on(look: FirstLook, target: float, seed: int) -> Problem:
    """On the coarsest steps on which a policy is as good as on exact ones, to within a third of `target`."""
    policy = look.policy
    allowed = math.sqrt(max(abs(look.pilot.value), target) * target / (3 * POLICY_LOSS))
    while True:
        fine = policy.problem.varied(steps=policy.problem.time_steps.halved)
        sampler = Sampler(fine, Stream.of(seed, Purpose.TIME_STEPS, fine.steps.bit_length()), False)
        change = StepLevel(sampler, policy, OuterControl())
        if not _resolve(change, allowed / 4, 0) or 2 * abs(change.means[0]) <= allowed:
            return policy.problem
        (policy,) = change.policies


def refine(
    policy: ExercisePolicy, control: OuterControl, stake: float, target: float, settings: Settings
) -> Refinement:
    """Add levels until the bias is within `target` or the budget ends.

    One change can be small by accident while the steps are coarse, so two are always measured. Differences are too
    rough for Sobol points to repay their work, so they are used only on request.
    """
    levels: list[StepLevel] = []
    bias = math.inf
    while bias > target:
        fine = policy.problem.varied(steps=policy.problem.time_steps.halved)
        stream = Stream.of(settings.seed, Purpose.STEP_LEVELS, len(levels))
        level = StepLevel(Sampler(fine, stream, settings.sampling == "sobol" and sobol_fits(fine)), policy, control)
        if not _resolve(level, target, stake):
            break
        levels.append(level)
        (policy,) = level.policies
        if len(levels) == 1:
            continue
        bias = max(level.size(stake), FALL * levels[-2].size(stake))
        may_extrapolate = settings.estimator != "standard" and bias > 2 * target
        if may_extrapolate and (left := _beyond_first_order(levels[-2], level, target, stake)) <= target:
            level.extrapolate()
            bias = left
    return Refinement(levels, bias)


def _beyond_first_order(coarse: StepLevel, fine: StepLevel, target: float, stake: float) -> float:
    """The bias that Richardson's extrapolation leaves, from how far the last change is from half the one before."""
    if not (_resolve(coarse, target, stake, share=0) and _resolve(fine, target / 2, stake, share=0)):
        return math.inf
    noise = math.hypot(2 * fine.errors(stake)[0], coarse.errors(stake)[0])
    return FALL * max(abs(2 * fine.means[0] - coarse.means[0]), noise)


def _resolve(change: StepLevel, target: float, stake: float, share: float = ROUGHLY) -> bool:
    """Sample until the error is within the target, or within a share of the change. False if the budget ends."""
    return sample(
        [change], lambda: change.paths_for(max(target, share * abs(change.means[0])), stake), "time steps", RESERVE
    )
