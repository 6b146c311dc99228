"""How fine a model's time steps must be. Most paths take coarse ones, and levels add what finer ones change.

The schemes have weak order 1, so the change from halving the steps equals the bias that is then left.
"""

import math
from typing import NamedTuple

from ..backends.specs import Purpose, Stream
from ..methods.base import ExercisePolicy
from ..multilevel.step_level import StepLevel
from ..problem import Problem
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler, sobol_fits

FIRST_PATHS = 1024
UNSEEN = 3  # at 95% confidence
FALL = 0.6  # a halving is trusted to leave this share of the bias, not a half
POLICY_LOSS = 4.0  # a policy trained on steps whose bias is b loses about this times b^2 / price on exact ones


class Refinement(NamedTuple):
    """`bias` is what the levels leave. It is infinite if the budget ended before one was measured."""

    levels: list[StepLevel]
    bias: float


def steps_to_train_on(policy: ExercisePolicy, seed: int, price: float, target: float) -> Problem:
    """The coarsest steps on which a policy is as good as on exact ones, to within a third of `target`."""
    allowed = math.sqrt(max(price, target) * target / (3 * POLICY_LOSS))
    while True:
        fine = policy.problem.with_halved_steps()
        sampler = Sampler(fine, Stream.of(seed, Purpose.TIME_STEPS, fine.steps.bit_length()), False)
        change = StepLevel(sampler, policy, OuterControl())
        if not _resolve(change, allowed / 4) or 2 * abs(change.means[0]) <= allowed:
            return policy.problem
        (policy,) = change.policies


def refine(
    policy: ExercisePolicy,
    seed: int,
    target: float,
    spread: float,
    sampling: str,
    control: OuterControl,
    extrapolate: bool,
) -> Refinement:
    """Add levels until the bias is within `target` or the budget ends.

    One change can be small by accident while the steps are coarse, so two are always measured. Differences are too
    rough for Sobol points to repay their work, so they are used only on request.

    Under continuous monitoring the change lies in the few paths that touch a barrier on one grid alone. Each is about
    as large as the `spread` of the payoffs, and a sample that has missed them all leaves room for UNSEEN of them.
    """
    fewest = math.ceil(UNSEEN * spread / target) if policy.problem.program.watch else 0
    levels: list[StepLevel] = []
    bias = math.inf
    while len(levels) < 2 or bias > target:
        fine = policy.problem.with_halved_steps()
        stream = Stream.of(seed, Purpose.STEP_LEVELS, len(levels))
        level = StepLevel(Sampler(fine, stream, sampling == "sobol" and sobol_fits(fine)), policy, control)
        if not _resolve(level, target, fewest=fewest):
            return Refinement(levels, bias if len(levels) > 1 else math.inf)
        levels.append(level)
        (policy,) = level.policies
        bias = max(level.size(), FALL * levels[-2].size() if len(levels) > 1 else 0)
        if (
            extrapolate
            and len(levels) > 1
            and bias > 2 * target
            and (left := _beyond_first_order(levels, target)) <= target
        ):
            level.extrapolate()
            return Refinement(levels, left)
    return Refinement(levels, bias)


def _beyond_first_order(levels: list[StepLevel], target: float) -> float:
    """The bias that Richardson's extrapolation leaves, from how far the last change is from half the one before."""
    coarse, fine = levels[-2:]
    if not (_resolve(coarse, target, roughly=False) and _resolve(fine, target / 2, roughly=False)):
        return math.inf
    return FALL * max(abs(2 * fine.means[0] - coarse.means[0]), math.hypot(2 * fine.errors[0], coarse.errors[0]))


def _resolve(change: StepLevel, target: float, roughly: bool = True, fewest: int = 0) -> bool:
    """Sample until the error is within the target, or `roughly` small beside the change. False if the budget ends."""
    paths, budget = max(change.paths, FIRST_PATHS, fewest), change.sampler.problem.budget
    while budget.room((paths - change.paths) * change.path_cost, (paths - change.paths) * change.path_work) >= 3:
        change.extend(paths)
        wanted = max(target, abs(change.means[0]) / 5) if roughly else target
        if change.errors[0] <= wanted:
            return True
        paths = math.ceil(change.paths * min(1.2 * (change.errors[0] / wanted) ** 2, 4))
    return False
