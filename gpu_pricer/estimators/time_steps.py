"""The bias of a model's time steps, from paths that are stepped twice with the same Brownian motion."""

import math
from itertools import count

from ..backends.specs import Array, Paths, Purpose, Stream
from ..methods.base import Rule
from ..problem import Problem
from .budget import Budget
from .sampling import Average, Sampler, sobol_fits
from .stopping import controlled, follow, path_bytes

FIRST_PATHS = 2048
# The last halvings are not measured, which would cost most. Each is taken to leave this share of the bias, not a half.
TRUSTED_HALVINGS, FALL = 3, 0.6


def refine(rule: Rule, seed: int, target: float, budget: Budget) -> tuple[Problem, float]:
    """Halve the steps until their bias is within `target` or the budget ends. Return that problem and the bias.

    The schemes have weak order 1, so the change from halving the steps equals the bias that is left.
    """
    coarse, bias = rule.problem, math.inf
    for attempt in count():
        fine = coarse.with_halved_steps()
        change = _change(coarse, fine, rule, Stream.of(seed, Purpose.TIME_STEPS, attempt))
        paths = FIRST_PATHS
        while True:
            if budget.room((paths - change.paths) * change.path_cost, (paths - change.paths) * change.path_work) < 3:
                return coarse, bias
            change.extend(paths)
            size, error = abs(float(change.means[0])), float(change.errors[0])
            bias = 2 * (size + error)
            if bias <= target:
                return coarse, bias
            if size + error <= target or error <= max(target, size) / 3:
                break
            paths *= 4
        coarse, bias = fine, bias / 2
        for _ in range(TRUSTED_HALVINGS if bias * FALL**TRUSTED_HALVINGS <= target else 0):
            if bias > target:
                coarse, bias = coarse.with_halved_steps(), bias * FALL
        if bias <= target:
            break
    return coarse, bias


def _change(coarse: Problem, fine: Problem, rule: Rule, stream: Stream) -> Average:
    backend, xp, factors = fine.backend, fine.backend.xp, fine.dynamics.factors

    def quantity(paths: Paths) -> Array:
        shocks = paths.noise.shocks
        if not shocks.size:
            ids = paths.bases + xp.arange(paths.repeat)
            shocks = xp.stack([backend.normals(paths.noise, step, ids, factors) for step in range(fine.steps)])
        values = []
        for problem, normals in ((fine, shocks), (coarse, (shocks[::2] + shocks[1::2]) * math.sqrt(0.5))):
            stored = paths._replace(bases=0 * paths.bases, noise=paths.noise._replace(shocks=normals))
            values.append(controlled(problem, follow(problem, [rule], stored)[0]))
        return values[0] - values[1]

    work = 2 * rule.effort.path_work + coarse.path_work() + fine.path_work()
    size = path_bytes(fine, [rule]) + 16 * fine.steps * factors
    return Average(Sampler(fine, stream, sobol_fits(fine)), quantity, 2 * rule.effort.path_cost, work, size)
