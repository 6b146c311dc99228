"""Which inputs suit a payoff. Its slopes at some typical prices show what it depends on."""

from collections.abc import Callable

import numpy as np

from ...backends.specs import MOST_LEADERS
from ...models.dynamics import Dynamics
from .inputs import Layout

MOST_ROWS = 12  # of the state, to be taken as they are
FEW_ASSETS = 6  # up to this many, all are ranked
RANKS_OF_MANY = 5
CROWD_POWERS = (2.0,)  # over the usual move of a price in the option's life
MOST_DIRECTIONS = 6
EXPLAINED = 0.995  # the share of the slopes' squares that a set of directions, or of ranks, must hold
BUMPS = (1e-3, 0.1)  # of a price; the second is for payoffs that only jump
PROBED_PRICES = 2**23

Pay = Callable[[np.ndarray], np.ndarray]


def choose_layout(pay: Pay, dynamics: Dynamics, prices: np.ndarray) -> Layout:
    """`prices` is a (paths, assets) sample at maturity, and `pay` takes such prices on the host."""
    assets, rows = prices.shape[1], len(dynamics.start)
    others, nothing = np.arange(assets, min(rows, assets + MOST_ROWS // 2)), np.zeros((0, assets))
    plain = Layout(np.arange(min(rows, assets + len(others))), 0, 1.0, np.zeros(assets), np.zeros(0), nothing, nothing)
    if assets <= 2:
        return plain
    prices, logs = (
        prices[pay(prices) > 0][: max(min(256, PROBED_PRICES // assets**2), 2)],
        dynamics.logarithmic_rows[:assets].all(),
    )
    slopes, prices = _slopes(pay, prices)
    baskets, geometric = _directions(slopes), _directions(slopes * prices) if logs else nothing
    if 0 < len(geometric) < len(baskets):
        sums = {"baskets": nothing, "geometric": geometric}
    else:
        sums = {"baskets": baskets, "geometric": nothing}
    is_ridge = sum(map(len, sums.values())) == 1
    offsets = None if is_ridge else _symmetry(pay, prices, np.array(dynamics.model.spot), bool(logs))
    if offsets is not None:
        ranks, side = _ranks(np.abs(slopes), prices * np.exp(-offsets))
        crowds = np.array(CROWD_POWERS if ranks < assets else ()) / max(dynamics.move, 0.01)
        if dynamics.holds_logs:  # Heston's variances would not be in the ranks' order; the leaders' vols stand for them
            others = others[:0]
        return Layout(others, ranks, side, offsets, crowds, nothing, nothing)
    # A basket's input leaves out its curvature in the log prices, which only many assets average away.
    if rows <= (MOST_ROWS if not is_ridge else FEW_ASSETS if len(sums["baskets"]) and logs else 0):
        return plain
    return Layout(others, 0, 1.0, plain.offsets, plain.crowds, **sums)


def _slopes(pay: Pay, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(paths, assets) slopes of the payoff, and their prices, for the paths that have any."""
    for bump in BUMPS:
        slopes, moved, sizes = np.zeros_like(prices), prices.copy(), bump * np.abs(prices) + 1e-9
        for asset in range(prices.shape[1] if len(prices) else 0):
            for sign in (1, -1):
                moved[:, asset] = prices[:, asset] + sign * sizes[:, asset]
                slopes[:, asset] += sign * pay(moved) / sizes[:, asset]
            moved[:, asset] = prices[:, asset]
        if (sloped := slopes.any(axis=1)).sum() > len(prices) / 8:
            break
    return slopes[sloped], prices[sloped]


def _directions(slopes: np.ndarray) -> np.ndarray:
    """The few directions in which most slopes lie, each of absolute sum 1. With no slopes, the mean."""
    if not len(slopes):
        return np.full((1, slopes.shape[1]), 1 / slopes.shape[1])
    _, sizes, directions = np.linalg.svd(slopes / np.linalg.norm(slopes, axis=1, keepdims=True), full_matrices=False)
    count = min(int(np.searchsorted(np.cumsum(sizes**2), EXPLAINED * len(slopes))) + 1, MOST_DIRECTIONS)
    kept = directions[:count]
    signs = np.sign(kept @ np.linspace(1, 2, kept.shape[1]))  # which LAPACK leaves open
    return kept * (np.where(signs, signs, 1) / np.abs(kept).sum(axis=1))[:, None]


def _symmetry(pay: Pay, prices: np.ndarray, spots: np.ndarray, logs: bool) -> np.ndarray | None:
    """Log offsets after which the payoff treats all assets alike: none, or the spots'. None if neither does."""
    for scale in (np.ones_like(spots), spots / spots.max()) if logs else (np.ones_like(spots),):
        orders = np.roll(np.arange(len(spots)), 1), [1, 0, *range(2, len(spots))]  # these two generate every order
        if all(np.allclose(pay((prices / scale)[:, order] * scale), pay(prices), rtol=1e-9) for order in orders):
            return np.log(scale)
    return None


def _ranks(slopes: np.ndarray, prices: np.ndarray) -> tuple[int, float]:
    """How many assets to rank, and from which end: that which the payoff leans on."""
    assets = prices.shape[1]
    by_rank = np.take_along_axis(slopes, np.argsort(-prices, axis=1), axis=1).sum(axis=0)
    side = 1.0 if by_rank @ np.linspace(1, -1, assets) >= 0 else -1.0
    if assets <= FEW_ASSETS:
        return assets, side
    deepest = int(np.searchsorted(np.cumsum(by_rank[:: int(side)]), EXPLAINED * by_rank.sum()))
    return min(deepest + RANKS_OF_MANY, MOST_LEADERS, assets), side
