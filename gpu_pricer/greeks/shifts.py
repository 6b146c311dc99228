"""How far the vols, the rate and the correlations are moved for their Greeks."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..models.base import Model
from ..problems.problem import Problem
from ..times import SAME_TIME

# A bump is a share of a vol, or of twice the room that the correlations have. The rate moves the forward by that share
# of half a standard deviation.
BUMP, WIDEST_BUMP = 0.05, 0.2
LEAST_VOL = 0.02  # a smaller vol is moved as far as this one is
# One expiry's quotes move by this share of the vol, times the room that its neighbours leave, which has this floor.
EXPIRY_BUMP, LEAST_ROOM = 0.1, 0.05
MOST_RATE_BUMP = 0.004  # near the exercise boundary, rho changes on a scale of about a percent
LEAST_CORRELATION_ROOM = 1e-5  # with less, the matrix counts as singular


class Shift(NamedTuple):
    """Two models whose parameter is `width` apart.

    A central difference errs by the third derivative. That is judged as this share, `doubt`, of the second difference.
    """

    low: Model
    high: Model
    width: float
    doubt: float


def bump_across_jumps(paths: float) -> float:
    """Its variance is then about 1 / (paths * bump) and its bias bump^2, each in the usual size of the Greek.

    So the best one falls as the fifth root of the paths (Glasserman, 2004, section 7.1).
    """
    return min(max(max(paths, 1) ** -0.2, BUMP), WIDEST_BUMP)


def rate_shift(problem: Problem, bump: float) -> Shift:
    life = float(problem.times[-1])
    step = bump * max(problem.dynamics.move, LEAST_VOL * math.sqrt(life)) / (2 * life)
    if bump == BUMP:
        step = min(step, MOST_RATE_BUMP)
    # Early exercise hangs on the rate, so near 0 the rate itself is the scale on which rho changes.
    doubt = max(bump, problem.has_a_choice * step / max(abs(problem.rate_now), step) / 2)
    return Shift(problem.model.shifted(rate=-step), problem.model.shifted(rate=step), 2 * step, doubt)


def vol_shift(problem: Problem, asset: int | None, bump: float) -> Shift:
    """Of one asset's vol, or with None of all vols in proportion, in which case the parameter is their logarithm."""
    vols = problem.model.least_vols
    if asset is None:
        return Shift(problem.model.shifted(vol=-bump * vols), problem.model.shifted(vol=bump * vols), 2 * bump, bump)
    up = bump * max(vols[asset], LEAST_VOL)
    down = min(up, vols[asset])
    own = np.arange(len(vols)) == asset
    doubt = bump if up == down else 1.0
    return Shift(problem.model.shifted(vol=-down * own), problem.model.shifted(vol=up * own), up + down, doubt)


def has_a_correlation_slope(model: Model) -> bool:
    """At a singular matrix the correlations cannot move both ways, and the slope may be infinite."""
    return model.correlation_room > LEAST_CORRELATION_ROOM


def correlation_shift(model: Model, bump: float) -> Shift:
    """A price bends as the square root of the room does, as the matrix nears a singular one."""
    step = 2 * bump * min(model.correlation_room, 0.5)
    return Shift(model.with_correlations_moved(-step), model.with_correlations_moved(step), 2 * step, bump)


def expiry_shifts(problem: Problem, asset: int) -> list[Shift]:
    """Of the quotes of each expiry, up to the first that the contract does not outlast. The later ones move with that.

    A shift is a share of the forward variance on each side of its expiry, so that it makes no arbitrage with them.
    """
    model = problem.model
    expiries = model.quotes[asset].expiries
    count = min(sum(each.years < problem.times[-1] - SAME_TIME for each in expiries) + 1, len(expiries))
    totals = np.array([each.smile().deviation ** 2 for each in expiries[:count]])
    forwards = np.diff(totals, prepend=0)
    rooms = np.maximum(np.minimum(forwards, np.append(forwards[1:], np.inf)) / totals, LEAST_ROOM)
    shifts = []
    for place, room in enumerate(rooms.tolist()):
        moved = np.minimum(np.arange(len(expiries)), count - 1) == place
        step = EXPIRY_BUMP * room * min(each.vols.min() for each in itertools.compress(expiries, moved))
        low, high = (
            model.shifted(vol=[side * step * moved if other == asset else 0.0 for other in range(len(model.spot))])
            for side in (-1, 1)
        )
        shifts.append(Shift(low, high, 2 * step, EXPIRY_BUMP))
    return shifts
