"""Where a payoff jumps as one price passes a level, as at a barrier. A fit would not find so sharp an edge."""

from typing import NamedTuple

import numpy as np

from ...models.dynamics import Dynamics
from .inputs import Layout
from .layouts import Pay

POINTS, REACH = 1001, 4  # of the scan, and its half-width in usual moves of a price
STEEPER, LEAST_SHARE = 20, 0.02  # a jump is that much steeper than its neighbours, and that share of the payoff's range
MOST_JUMPS, JUMPING_RANKS = 2, 3
ZOOMS = 3


class Jump(NamedTuple):
    input: int
    level: float


def find_jumps(pay: Pay, dynamics: Dynamics, layout: Layout) -> list[Jump]:
    """Of the inputs that are single prices."""
    found = []
    for index, row in enumerate(layout.rows.tolist()):
        found += [Jump(index, level) for level in (_levels(pay, dynamics, row) if row < dynamics.assets else ())]
    for level in _levels(pay, dynamics, 0) if layout.ranks else ():
        score = layout.side * (level - layout.offsets[0])
        found += [Jump(len(layout.rows) + rank, score) for rank in range(min(layout.ranks, JUMPING_RANKS))]
    return found


def _levels(pay: Pay, dynamics: Dynamics, asset: int) -> list[float]:
    """As the stand-in measures them. A level that moves with the other prices is no jump in this one alone."""
    spots = np.array(dynamics.model.spot)
    prices = spots[asset] * np.exp(np.linspace(-REACH, REACH, POINTS) * min(max(dynamics.move, 0.01), 1))
    first, second = (_scan(pay, spots * factor, asset, prices) for factor in (1.0, 1.03))
    levels = np.array([price for price in first if np.isclose(price, second, rtol=1e-5).any()]) / dynamics.unit
    return (np.log(levels) if dynamics.logarithmic_rows[asset] else levels).tolist()


def _scan(pay: Pay, others: np.ndarray, asset: int, prices: np.ndarray) -> list[float]:
    def steps(prices: np.ndarray) -> np.ndarray:
        return np.abs(np.diff(pay(np.where(np.arange(len(others)) == asset, prices[:, None], others))))

    sizes, found = steps(prices), []
    neighbours = np.maximum(np.roll(sizes, 1), np.roll(sizes, -1))
    for place in np.argsort(-sizes, kind="stable")[:MOST_JUMPS]:
        if sizes[place] > max(STEEPER * neighbours[place], LEAST_SHARE * sizes.sum()):
            ends = prices[place : place + 2]
            for _ in range(ZOOMS):
                closer = np.linspace(ends[0], ends[1], 33)
                ends = closer[np.argmax(steps(closer)) :][:2]
            found.append(float(ends.mean()))
    return found
