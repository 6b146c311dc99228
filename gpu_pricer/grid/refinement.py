"""Ever finer grids, until their differences show that the error fits. The Greeks are differences on the last two."""

import math
from typing import NamedTuple

import numpy as np

from ..contracts.date_grid import date_grid
from ..greeks.estimator import Estimates, Found
from ..models import curves
from .factors import Factors
from .induction import holding_value

# For one factor and for two: the points on an axis at first, and at least for the Greeks.
FIRST_POINTS, POINTS_FOR_GREEKS = {1: 256, 2: 48}, {1: 8192, 2: 384}
FIRST_DATES = 8  # of an American option
MOST_WORK = 1e9  # points times dates in one pass, which is some ten seconds
MOST_POINTS = 2**22
FALL = 0.35  # a refinement is trusted to leave this share of the error, not a quarter
LEFT_BY_EXTRAPOLATION = 0.01  # as a share of what it adds; errors in space and in time may hide each other
BUMP = 0.03  # of a standard deviation over the life, of a vol, or of the life


class Solution(NamedTuple):
    """The value of holding on the grid of this `level`, and an estimate of its error. `work` counts all the passes."""

    value: float
    error: float
    level: int
    work: float


def _dates(factors: Factors, level: int, fewer: int = 1) -> np.ndarray:
    count = FIRST_DATES * 2**level * (4 if factors.count == 1 else 1) if factors.terms.is_american else None
    grid = date_grid(factors.terms, factors.model, count)
    return (grid.times if fewer == 1 else grid.times[grid.coarser[0]])[1:]


def _points(factors: Factors, level: int) -> int:
    """Enough that a usual step spans more than one, or else the kinks of successive dates would not be smoothed."""
    steps = FIRST_DATES if factors.terms.is_american else len(factors.terms.exercise_times)
    first = max(FIRST_POINTS[factors.count], factors.reach * math.sqrt(steps))
    return (3 if factors.count == 2 else 2) * 2 ** (
        math.ceil(math.log2(first / (3 if factors.count == 2 else 2))) + level
    )


def _work(factors: Factors, level: int) -> float:
    return _points(factors, level) ** factors.count * (len(_dates(factors, level)) + len(factors.drops))


def _extrapolated(factors: Factors, level: int, like: Factors) -> tuple[float, float]:
    """The value, and how much of it an American option's extrapolation from two counts of dates has added."""
    value = holding_value(factors, _dates(factors, level), _points(like, level))
    if not factors.terms.is_american or len(factors.terms.exercise_times) == 1:
        return value, 0.0
    added = value - holding_value(factors, _dates(factors, level, 2), _points(like, level))
    return value + added, added


def _value(factors: Factors, level: int, like: Factors | None = None) -> float:
    """The grid's size may be taken from factors that are `like` these."""
    return _extrapolated(factors, level, like or factors)[0]


def solve(factors: Factors, eps: float | None, relative_eps: float, most_work: float = math.inf) -> Solution:
    """With no `eps`, the target is relative to the value. It makes three grids or more: two may agree by chance."""
    values, work, level = [_value(factors, level) for level in range(2)], _work(factors, 0) + _work(factors, 1), 1
    while True:
        level += 1
        value, added = _extrapolated(factors, level, factors)
        values.append(value)
        work, (earlier, later) = work + _work(factors, level), np.abs(np.diff(values[-3:]))
        # A jump in the payoff makes the error fall more slowly, and the rest of the series is then larger.
        ratio = min(later / earlier, 0.75) if earlier else 0.0
        error = max(later * max(ratio / (1 - ratio), 1), FALL**2 * earlier, LEFT_BY_EXTRAPOLATION * abs(added))
        error = max(error, 1e-12 * max(factors.model.spot))
        is_last = _points(factors, level + 1) ** factors.count > MOST_POINTS
        is_last |= _work(factors, level + 1) > min(MOST_WORK, most_work - work)
        if is_last or error <= (eps or max(relative_eps * abs(value), 1e-6 * max(factors.model.spot))):
            return Solution(value, float(error), level, work)


def greeks(factors: Factors, level: int) -> Found:
    """Of holding. Each is taken again with half the points and twice the step, and the difference is its error."""
    while _points(factors, level) < POINTS_FOR_GREEKS[factors.count] and _work(factors, level + 1) < MOST_WORK / 100:
        level += 1
    fine, coarse = _differences(factors, level, BUMP), _differences(factors, level - 1, 2 * BUMP)
    return {
        name: Estimates(fine[name], FALL * np.abs(fine[name] - coarse[name]) + 1e-4 * np.abs(fine[name]))
        for name in fine
    }


def _differences(factors: Factors, level: int, bump: float) -> dict[str, np.ndarray]:
    terms, model, centre = factors.terms, factors.model, _value(factors, level)
    spots, vols = np.array(model.spot), np.array([curves.least(vol) for vol in model.vol])
    deviations = np.maximum(model.between(0, terms.maturity).vol * math.sqrt(terms.maturity), 0.01)

    def shifted(**changes: object) -> float:
        return _value(Factors(terms, model.shifted(**changes)), level, factors)

    found: dict[str, list[float]] = {"delta": [], "gamma": [], "vega": []}
    for asset, own in enumerate(np.eye(len(spots))):
        step = bump * deviations[asset] * spots[asset]
        up, down = shifted(spot=step * own), shifted(spot=-step * own)
        found["delta"].append((up - down) / (2 * step))
        found["gamma"].append((up - 2 * centre + down) / step**2)
        rise = bump * max(vols[asset], 0.02)
        fall = min(rise, vols[asset])
        found["vega"].append((shifted(vol=rise * own) - shifted(vol=-fall * own)) / (rise + fall))
    step = bump * min(deviations.max() / terms.maturity, 0.1)
    found["rho"] = [(shifted(rate=step) - shifted(rate=-step)) / (2 * step)]
    first = min([_dates(factors, level)[0], *(drop.time for drop in factors.drops if drop.time)])
    step = min(bump * terms.maturity, 5 * bump * first)
    later, earlier = (_value(Factors(terms, model, now), level, factors) for now in (step, -step))
    return {name: np.array(each) for name, each in found.items()} | {
        "theta": np.array([(later - earlier) / (2 * step)])
    }
