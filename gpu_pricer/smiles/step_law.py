"""The law of one time step under a local variance, as a table against the moneyness.

The moneyness moves by slope * Z + bend * Z^2 for a standard normal Z, less what keeps the price a martingale. On a
smooth vol this is Milstein's step, with the further terms of weak order 2. But a vol that was fitted to real quotes has
spikes, which a step that reads its derivatives overshoots. So the bend comes from where a deviation each way leads in
Lamperti's scale, in which the vol is 1. The size is then set so that a path takes the step's time, on average, to get
to its end. That time is an integral of 1 / vol^2, to which a spike adds little.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e, legendre

from .local_variance import LocalVariance

# A table's nodes are even in y / (|y| + scale), for the moneyness y. The middle one is at the money.
HALF = 128
NODES = 2 * HALF + 1
SCALE = 2.0  # in widths of the local variance
_EVEN = np.linspace(-1, 1, NODES).clip(-0.999, 0.999)
UNSCALED = _EVEN / (1 - np.abs(_EVEN))

MOST_BEND = 0.25  # as a share of the slope, and by itself. More is met only on steps that are far too long
MOST_SLOPE = 2.0  # the same
ROUNDS = 2  # of setting the size
SHOCKS, CHANCES = hermite_e.hermegauss(6)
CHANCES = CHANCES / CHANCES.sum()
WAYS, WEIGHTS = legendre.leggauss(3)
WAYS = (WAYS[:, None, None] + 1) / 2  # shares of a move


class StepLaw(NamedTuple):
    """At each of the nodes `scale` * UNSCALED."""

    scale: float
    slopes: np.ndarray
    bends: np.ndarray


@lru_cache(maxsize=4096)
def step_law(variance: LocalVariance, shares: tuple[float, ...], years: float) -> StepLaw:
    """Of a step that has these shares of its years in each period."""
    scale = SCALE * variance.width(int(np.flatnonzero(shares)[-1]))
    nodes = scale * UNSCALED
    variances = variance.mean(np.array(shares), nodes) * years
    if not np.ptp(variances):
        return StepLaw(scale, np.sqrt(variances), np.zeros(NODES))
    deviations = np.sqrt(variances)
    lamperti = np.append(0, np.cumsum(2 * np.diff(nodes) / (deviations[1:] + deviations[:-1])))
    up, down = (np.interp(lamperti + side, lamperti, nodes) - nodes for side in (1, -1))
    up[-1] = -down[-1]
    down[0] = -up[0]
    slopes, bends = _bounded((up - down) / 2, (up + down) / 2)
    for _ in range(ROUNDS):
        taken = _time_taken(nodes, _for_lines(1 / variances), slopes, bends)
        slopes, bends = _bounded(slopes / np.sqrt(taken), bends / taken)
    return StepLaw(scale, _for_lines(slopes), bends)


def _bounded(slopes: np.ndarray, bends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    limits = MOST_BEND * np.minimum(slopes, 1)
    return np.minimum(slopes, MOST_SLOPE), np.clip(bends, -limits, limits)


def _for_lines(values: np.ndarray) -> np.ndarray:
    """Positive values, moved so that straight lines between them miss their curve by 0 on average."""
    return np.maximum(values - np.pad(np.diff(values, 2), 1) / 12, values / 2)


def _time_taken(nodes: np.ndarray, inverse_variances: np.ndarray, slopes: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """As a share of the step's: by Ito's formula, the mean change of a G whose G'' is 2 / (vol * price)^2."""
    shocks = SHOCKS[:, None]
    moves = (slopes + bends * shocks) * shocks - slopes**2 / (2 - 4 * bends) + np.log1p(-2 * bends) / 2
    integrand = np.expm1((1 - WAYS) * moves) * np.interp(nodes + WAYS * moves, nodes, inverse_variances)
    return CHANCES @ (moves * np.tensordot(WEIGHTS, integrand, 1))
