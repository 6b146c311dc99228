"""A 95% interval for the true price, from the lower bound and a duality gap on fresh paths."""

import math
from dataclasses import dataclass

from ..methods.base import ExercisePolicy
from ..multilevel.estimator import MultilevelSum
from .gap import GAP_QUANTILE, Gap
from .gap_sampler import GapSampler, GapSize

WIDEST = 5  # in eps
NOISE_SHARE = 0.3  # of eps: the part of the gap that inner noise should make up
TRIES = 3
RESERVE = 1.2  # the bracket comes last, so it may take nearly all that is left of the budget


@dataclass(frozen=True)
class Bracket:
    """For the value of holding past t = 0, in the problem's units."""

    low: float
    high: float
    upper_bound: float
    gap: Gap


def bracket(
    lower: MultilevelSum,
    policy: ExercisePolicy,
    gaps: GapSampler,
    eps: float,
    known: Gap | None,
    grid_bias: float,
    *,
    insist: bool,
) -> Bracket | None:
    """None if the budget has no room. With `insist`, a bracket that is wider than WIDEST eps is tried again.

    The `known` gap, which approved the policy, only sizes the new one: it was picked for being small.
    """
    if known is None:
        outer, inner = GapSize.to_resolve(math.sqrt(lower.levels[0].variances[0]) / eps)
        size = GapSize(outer, 2 * inner)
    else:
        size = GapSize(known.outer, known.inner * max(known.inner_noise / (NOISE_SHARE * eps), 1))
    found = None
    value = lower.value
    below = lower.quantile * lower.error
    for _ in range(TRIES):
        if (gap := gaps.at_most(policy, size, known, RESERVE)) is None:
            break
        above = gap.mean + math.hypot(below, GAP_QUANTILE * gap.error)
        found = Bracket(value - below - grid_bias, value + above + grid_bias, value + gap.mean, gap)
        known = gap
        if not insist or found.high - found.low <= WIDEST * eps:
            break
        size = GapSize(2 * gap.outer, 2 * gap.inner)
    return found
