"""The implied vols that a local variance gives, by Crank and Nicolson's steps on one fine grid of strikes.

It shares nothing with the solver that the fit uses, so an error of that one shows here.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .local_variance import LocalVariance
from .quotes import Expiry
from .smile import LEAST_VALUE

NODE_SPACING = 0.004  # as a share of the distance from the money, or near it of twice the first deviation
REACH = 8.0  # in deviations of the highest vol
WIDEST = 30.0  # in moneyness
STEPS = 150  # as many would be even in the root of the time, from 0 to the end of each interval
FEWEST_STEPS = 12
# Of each interval. They are extrapolated implicit ones, as the payoff has a kink and the vol jumps with time.
DAMPED_STEPS = 2


def implied_vols(variance: LocalVariance, expiries: Sequence[Expiry]) -> list[np.ndarray]:
    """At the strikes of each expiry, in the order of time. NaN where an option has no price."""
    times = [expiry.years for expiry in expiries]
    nodes = _nodes(variance, times[0], times[-1])
    values = {0.0: np.zeros(len(nodes))}  # of the option that is out of the money, over the forward
    for start, end in pairwise(np.union1d([0, *times], variance.ends[variance.ends < times[-1]]).tolist()):
        variances = variance.of_period(variance.period_of(start), nodes)
        values[end] = _advance(values[start], np.exp(nodes), variances, start, end)
    return [_vols(expiry, nodes, values[expiry.years] * np.exp(-nodes / 2)) for expiry in expiries]


def _vols(expiry: Expiry, nodes: np.ndarray, time_values: np.ndarray) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    least = LEAST_VALUE * time_values.max()
    logs = np.log(np.maximum(time_values, least / 1000))
    puts, calls = (CubicSpline(nodes[side], logs[side]) for side in (nodes <= 0, nodes >= 0))
    floor = expiry.forward.floor
    is_above = expiry.strikes > floor
    above = expiry.only(is_above)
    moneyness = above.moneyness(floor).clip(nodes[0], nodes[-1])
    found = np.where(moneyness < 0, puts(moneyness), calls(moneyness))
    vols = np.full(len(expiry.strikes), np.nan)
    vols[is_above] = np.where(found > math.log(least), above.vols_of(found, floor), np.nan)
    return vols


def _nodes(variance: LocalVariance, first: float, last: float) -> np.ndarray:
    even = 2 * math.sqrt(first * variance.mean(variance.shares(0, first), np.zeros(1))[0])
    widest = math.sqrt(last * variance.mean(variance.shares(0, last), np.linspace(-3, 3, 61)).max())
    count = math.ceil(math.asinh(min(REACH * widest + widest**2 / 2, WIDEST) / even) / NODE_SPACING)
    return even * np.sinh(NODE_SPACING * np.arange(-count, count + 1))


def _advance(values: np.ndarray, strikes: np.ndarray, variances: np.ndarray, start: float, end: float) -> np.ndarray:
    """Dupire's equation for the call is dC/dt = variance K^2 C'' / 2. The payoff's kink becomes a source."""
    from scipy.linalg.lapack import dgtsv

    below = np.diff(strikes)[:-1]
    above = np.diff(strikes)[1:]
    speed = (variances * strikes**2)[1:-1] / (below + above)
    lower = speed / below
    upper = speed / above
    source = speed * (strikes[1:-1] == 1)

    def implicit(inner: np.ndarray, years: float) -> np.ndarray:
        return dgtsv(-years * lower[1:], 1 + years * (lower + upper), -years * upper[:-1], inner + years * source)[3]

    count = max(math.ceil(STEPS * (1 - math.sqrt(start / end))), FEWEST_STEPS)
    inner = values[1:-1]
    for step, years in enumerate(np.diff(np.linspace(math.sqrt(start), math.sqrt(end), count + 1) ** 2)):
        half = implicit(inner, years / 2)
        inner = 2 * implicit(half, years / 2) - implicit(inner, years) if step < DAMPED_STEPS else 2 * half - inner
    return np.pad(inner, 1)
