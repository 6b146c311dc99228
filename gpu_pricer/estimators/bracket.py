"""A 95% interval for the true price, from the lower bound and a duality gap on fresh paths."""

import math
from dataclasses import dataclass

from .adaptive import SHARE, Outcome
from .dual import GAP_QUANTILE, Gap, gap_sizes

WIDEST = 5  # in eps
NOISE_SHARE = 0.3  # of eps: the part of the gap that inner noise should make up
TRIES = 3


@dataclass(frozen=True)
class Bracket:
    """For the value of holding past t = 0, in the problem's units."""

    low: float
    high: float
    upper_bound: float
    gap: Gap


def bracket(outcome: Outcome) -> Bracket | None:
    """None if the budget has no room. The gap that approved the rule is not reused: it was picked for being small."""
    telescope, known = outcome.telescope, outcome.gap
    eps = max(outcome.eps or 0, telescope.error / SHARE, 1e-12)
    if known is None:
        outer, inner = gap_sizes(math.sqrt(telescope.levels[0].variances[0]) / eps)
        inner *= 4
    else:
        outer, inner = known.outer, known.inner * max((known.mean - known.bias) / (NOISE_SHARE * eps), 1)
    found = None
    for _ in range(TRIES):
        gap = outcome.trainer.any_gap(telescope.finest, outer, inner, known, reserve=1.2)
        if gap is None:
            break
        below = telescope.quantile * telescope.error
        above = gap.mean + math.hypot(below, GAP_QUANTILE * gap.error)
        value, steps = telescope.value, outcome.step_bias if math.isfinite(outcome.step_bias) else 0
        found, known = Bracket(value - below - steps, value + above + steps, value + gap.mean, gap), gap
        if outcome.eps is None or outcome.shortfall or found.high - found.low <= WIDEST * eps:
            break
        outer, inner = 2 * gap.outer, 2 * gap.inner
    return found
