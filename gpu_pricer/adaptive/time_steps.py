"""The bias of a model's time steps, from paths that are stepped twice with the same Brownian motion."""

import math

from ..backends.specs import Array, Paths, Purpose, Stream
from ..budget import Budget
from ..methods.base import ExercisePolicy
from ..problem import Problem
from ..simulation.average import Average
from ..simulation.sampling import Sampler, sobol_fits
from ..simulation.stopping import controlled, follow, path_bytes

FIRST_PATHS = 2048
# The last halvings are not measured, which would cost most. Each is taken to leave this share of the bias, not a half.
TRUSTED_HALVINGS, FALL = 3, 0.6


def refine(policy: ExercisePolicy, seed: int, target: float, budget: Budget) -> tuple[Problem, float]:
    """Halve the steps until their bias is within `target` or the budget ends. Return that problem and the bias.

    The schemes have weak order 1, so the change from halving the steps equals the bias that is left. One change can
    be small by accident while the steps are coarse, so two are always measured, and the larger forecast counts.
    """
    problems, bias = [policy.problem], math.inf
    changes: list[float] = []
    while True:
        fine = problems[-1].with_halved_steps()
        change = _change(problems[-1], fine, policy, Stream.of(seed, Purpose.TIME_STEPS, len(changes)))
        if not _resolve(change, target, budget):
            return problems[-1], bias
        problems.append(fine)
        changes.append(float(change.means[0]))
        bias = abs(changes[-1]) + float(change.errors[0])
        if len(changes) < 2:
            continue
        bias = max(bias, abs(changes[-2]) / 2)
        for back in (2, 1, 0):
            if (total := bias + sum(map(abs, changes[len(changes) - back :]))) <= target:
                return problems[-1 - back], total
        falling = 0 < changes[-1] * changes[-2] < 0.75 * changes[-2] ** 2
        if (falling or abs(changes[-1]) < 2 * change.errors[0]) and bias * FALL**TRUSTED_HALVINGS <= target:
            while bias > target:
                fine, bias = fine.with_halved_steps(), bias * FALL
            return fine, bias


def _resolve(change: Average, target: float, budget: Budget) -> bool:
    """Sample until the error is within the target or small beside the change; false if the budget ends first."""
    paths = FIRST_PATHS
    while budget.room(paths * change.path_cost, paths * change.path_work) >= 3:
        change.extend(paths)
        if change.errors[0] <= max(target, abs(change.means[0]) / 5):
            return True
        paths *= 3
    return False


def _change(coarse: Problem, fine: Problem, policy: ExercisePolicy, stream: Stream) -> Average:
    backend, xp, factors = fine.backend, fine.backend.xp, fine.dynamics.factors

    def quantity(paths: Paths) -> Array:
        shocks = paths.noise.shocks
        if not shocks.size:
            ids = paths.bases + xp.arange(paths.repeat)
            shocks = xp.stack([backend.normals(paths.noise, step, ids, factors) for step in range(fine.steps)])
        values = []
        for problem, normals in ((fine, shocks), (coarse, (shocks[::2] + shocks[1::2]) * math.sqrt(0.5))):
            stored = paths._replace(bases=0 * paths.bases, noise=paths.noise._replace(shocks=normals))
            values.append(controlled(problem, follow(problem, [policy], stored)[0]))
        return values[0] - values[1]

    work = 2 * policy.effort.path_work + coarse.path_work() + fine.path_work()
    size = path_bytes(fine, [policy]) + 16 * fine.steps * factors
    return Average(Sampler(fine, stream, sobol_fits(fine)), quantity, 2 * policy.effort.path_cost, work, size)
