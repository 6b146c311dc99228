"""What to do next about a policy's bias. It is a function of the evidence so far, and takes no paths.

Of the steps that could help, it is the one that is forecast to take the least work. Each step makes itself dearer, so a
step that does not help soon gives way to another.
"""

import math
from collections.abc import Sequence
from enum import Enum
from statistics import NormalDist
from typing import NamedTuple

LEAST_GROWTH, MOST_GROWTH = 2, 8  # of the training paths, or of a gap's paths, in one step
AIM = 0.75  # a bias is brought to this share of what is allowed, which leaves the rest for its error
# A bias usually falls as this power of the training paths, give or take that much. It is slower where the basis binds.
USUAL_RATE, RATE_SPREAD, LEAST_RATE = 0.5, 0.2, 0.1
STALL_GROWTH, STALL_GAIN = 30, 0.7  # training has stalled if that many times the paths leave this share of the bias
LEAST_CHANCE = 0.1  # that the bias fits, for a closer look at it


class Step(Enum):
    ACCEPT = "the bias fits"
    MORE_INNER_PATHS = "the gap is mostly their noise"
    MORE_OUTER_PATHS = "the gap is too uncertain"
    MORE_TRAINING = "the bias may be that of too few paths"
    LEARN = "the bias may be that of the basis, or the noise that of the control"
    GIVE_UP = "nothing is left to try"


class Evidence(NamedTuple):
    """Of one policy: what its gap shows, and what its training and that gap took."""

    train: int
    bias: float
    error: float
    inner_noise: float
    train_work: float
    gap_work: float


def _has_stalled(history: Sequence[Evidence]) -> bool:
    last = history[-1]
    earlier = [each.bias for each in history if each.train * STALL_GROWTH <= last.train]
    return bool(earlier) and last.bias - last.error > STALL_GAIN * earlier[-1]


def _rate(history: Sequence[Evidence]) -> float:
    """The usual one, moved towards that since the last policy of fewer paths, by the weight of that evidence."""
    last = history[-1]
    before = next((each for each in reversed(history) if each.train < last.train), None)
    if before is None or min(before.bias, last.bias) <= 0:
        return USUAL_RATE
    span = math.log(last.train / before.train)
    seen = math.log(before.bias / last.bias) / span
    noise = math.hypot(before.error / before.bias, last.error / last.bias) / span
    return max(USUAL_RATE + (seen - USUAL_RATE) / (1 + (noise / RATE_SPREAD) ** 2), LEAST_RATE)


class _Option(NamedTuple):
    work: float  # a forecast
    step: Step
    growth: float = 1.0


def next_step(history: Sequence[Evidence], allowed: float, learning_work: float) -> tuple[Step, float]:
    """With the factor by which it grows its paths. The `history` is that under the present control.

    `learning_work` is that of the next control, and infinite if there is none.
    """
    last = history[-1]
    if math.hypot(last.bias, last.error) <= allowed:
        return Step.ACCEPT, 1
    options = [_Option(learning_work + last.train_work + last.gap_work, Step.LEARN)]
    if last.inner_noise > max(allowed, last.bias / 2):
        growth = max(2 * last.inner_noise / allowed, LEAST_GROWTH**2)
        options.append(_Option(math.sqrt(growth) * last.gap_work, Step.MORE_INNER_PATHS, growth))
    elif last.bias < AIM * allowed / 2:
        options = [_closer_look(last, allowed)]
    else:
        options.append(_closer_look(last, allowed))
        if not _has_stalled(history):
            growth = max((last.bias / (AIM * allowed)) ** (1 / _rate(history)), LEAST_GROWTH)
            options.append(_Option(growth * last.train_work + last.gap_work, Step.MORE_TRAINING, growth))
    best = min(options, key=lambda option: option.work)
    if best.work == math.inf:
        return Step.GIVE_UP, 1
    return best.step, min(max(best.growth, LEAST_GROWTH), MOST_GROWTH)


def _closer_look(last: Evidence, allowed: float) -> _Option:
    """More outer paths help only if the bias does fit, so their work counts over the chance of that."""
    wanted_error = math.sqrt(allowed**2 - min(last.bias, AIM * allowed) ** 2)
    growth = min(max((last.error / wanted_error) ** 2, LEAST_GROWTH), MOST_GROWTH)
    chance = NormalDist(last.bias, max(last.error, 1e-9 * allowed)).cdf(allowed)
    work = (growth - 1) * last.gap_work / chance if chance > LEAST_CHANCE else math.inf
    return _Option(work, Step.MORE_OUTER_PATHS, growth)
