"""Which inputs suit a contract, given what it depends on."""

from typing import NamedTuple

import numpy as np

from ...models.dynamics import Dynamics
from .inputs import MOST_LEADERS, Layout

MOST_ROWS = 12  # of the state, to be taken as they are
FEW_ASSETS = 6  # up to this many, all are ranked
RANKS_OF_MANY = 5
SOFT_MAXIMUM_POWERS = (2.0,)  # over the usual move of a price in the option's life
MOST_DIRECTIONS = 6
EXPLAINED = 0.995  # the share of the slopes' squares that a set of directions, or of ranks, must hold


class Dependence(NamedTuple):
    """How a contract depends on three or more prices.

    `slopes` are (any number, assets) typical slopes in the prices, and `log_slopes` in their logarithms. If it treats
    all assets alike once their prices are divided by `scales`, `by_rank` weighs each rank, the highest first.
    """

    slopes: np.ndarray
    log_slopes: np.ndarray
    scales: np.ndarray | None
    by_rank: np.ndarray


def plain_layout(dynamics: Dynamics) -> Layout:
    """Every price, and some of the model's other variables, as they are."""
    assets = dynamics.assets
    nothing = np.zeros((0, dynamics.assets))
    rows = np.arange(min(len(dynamics.start), assets + MOST_ROWS // 2))
    return Layout(rows, 0, 1.0, np.zeros(assets), np.zeros(0), nothing, nothing)


def has_log_prices(dynamics: Dynamics) -> bool:
    return bool(dynamics.logarithmic_rows[: dynamics.assets].all())


def choose_layout(dependence: Dependence, dynamics: Dynamics) -> Layout:
    plain = plain_layout(dynamics)
    assets = dynamics.assets
    logs = has_log_prices(dynamics)
    others = plain.rows[assets:]
    nothing = plain.baskets
    baskets = _directions(dependence.slopes)
    geometric = _directions(dependence.log_slopes) if logs else nothing
    if 0 < len(geometric) < len(baskets):
        sums = {"baskets": nothing, "geometric": geometric}
    else:
        sums = {"baskets": baskets, "geometric": nothing}
    is_ridge = sum(map(len, sums.values())) == 1
    if not is_ridge and dependence.scales is not None:
        ranks, side = _ranks(dependence.by_rank)
        soft_maxima = np.array(SOFT_MAXIMUM_POWERS if ranks < assets else ()) / max(dynamics.move, 0.01)
        if dynamics.holds_logs:  # Heston's variances would not be in the ranks' order; the leaders' vols stand for them
            others = others[:0]
        return Layout(others, ranks, side, np.log(dependence.scales), soft_maxima, nothing, nothing)
    # A basket's input leaves out its curvature in the log prices, which only many assets average away.
    if len(dynamics.start) <= (MOST_ROWS if not is_ridge else FEW_ASSETS if len(sums["baskets"]) and logs else 0):
        return plain
    return Layout(others, 0, 1.0, plain.offsets, plain.soft_maxima, **sums)


def _directions(slopes: np.ndarray) -> np.ndarray:
    """The few directions in which most slopes lie, each of absolute sum 1. With no slopes, the mean."""
    if not len(slopes):
        return np.full((1, slopes.shape[1]), 1 / slopes.shape[1])
    _, sizes, directions = np.linalg.svd(slopes / np.linalg.norm(slopes, axis=1, keepdims=True), full_matrices=False)
    count = min(int(np.searchsorted(np.cumsum(sizes**2), EXPLAINED * len(slopes))) + 1, MOST_DIRECTIONS)
    kept = directions[:count]
    signs = np.sign(kept @ np.linspace(1, 2, kept.shape[1]))  # which LAPACK leaves open
    return kept * (np.where(signs, signs, 1) / np.abs(kept).sum(axis=1))[:, None]


def _ranks(by_rank: np.ndarray) -> tuple[int, float]:
    """How many assets to rank, and from which end: that which the contract leans on."""
    assets = len(by_rank)
    side = 1.0 if by_rank @ np.linspace(1, -1, assets) >= -1e-9 * by_rank.sum() else -1.0
    if assets <= FEW_ASSETS:
        return assets, side
    deepest = int(np.searchsorted(np.cumsum(by_rank[:: int(side)]), EXPLAINED * by_rank.sum()))
    return min(deepest + RANKS_OF_MANY, MOST_LEADERS, assets), side
