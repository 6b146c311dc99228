"""What a chain of prices tells by put-call parity: each expiry's forward and discount, and which prices are junk."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .surface import Surface

TICKS = (1, 0.5, 0.25, 0.1, 0.05, 0.01, 0.005, 0.001, 0.0005, 0.0001)
FEWEST_FOR_A_TICK = 8  # fewer prices may all be round by chance
FEWEST_TICKS = 2  # in a price that says more than that the option is nearly worthless
MOST_PAIRS = 200  # of which the robust line is found
FAR_OFF = 5.0  # a pair that misses parity by this many of the usual misses is junk,
HARMLESS = 1e-5  # unless that is under this share of the forward
USUAL_DISCOUNTS = (0.05, 1.5)


class Parity(NamedTuple):
    """Of one expiry: call - put = discount * (forward - strike), but for the strikes that are `off`."""

    forward: float
    discount: float
    off: np.ndarray


@lru_cache(maxsize=128)
def tick_of(chain: Surface) -> float:
    """The largest usual step of which all its prices are multiples; else 0."""
    prices = np.concatenate([chain.grid("calls"), chain.grid("puts")]).ravel()
    prices = prices[prices > 0]
    is_whole = {tick: np.allclose(prices / tick, np.round(prices / tick), rtol=0, atol=1e-6) for tick in TICKS}
    return next((tick for tick in TICKS if is_whole[tick] and len(prices) >= FEWEST_FOR_A_TICK), 0.0)


@lru_cache(maxsize=128)
def parities(chain: Surface, spot: float) -> list[Parity | None]:
    """Of each expiry. None where it has too few pairs of a call and a put, or they make no sense."""
    strikes = chain.strikes_at(spot)
    rows = zip(chain.grid("calls"), chain.grid("puts"), strict=True)
    return [_parity(strikes, calls, puts, tick_of(chain)) for calls, puts in rows]


def _parity(strikes: np.ndarray, calls: np.ndarray, puts: np.ndarray, tick: float) -> Parity | None:
    """By least squares on the pairs that lie near the line of Theil and Sen."""
    is_pair = np.minimum(calls, puts) > FEWEST_TICKS * tick
    if is_pair.sum() < 2:
        return None
    spreads = calls - puts
    nearest = np.flatnonzero(is_pair)[np.argsort(np.abs(spreads[is_pair]))[:MOST_PAIRS]]
    first, second = (nearest[each] for each in np.triu_indices(len(nearest), 1))
    slope = np.median((spreads[first] - spreads[second]) / (strikes[first] - strikes[second]))
    misses = spreads - slope * strikes
    misses = np.abs(misses - np.median(misses[is_pair]))
    usual = 1.48 * np.median(misses[is_pair])  # the standard deviation, if they are normal
    off = is_pair & (misses > max(FAR_OFF * usual, FEWEST_TICKS * tick, HARMLESS * strikes[nearest[0]]))
    slope, intercept = np.polyfit(strikes[is_pair & ~off], spreads[is_pair & ~off], 1)
    if not (USUAL_DISCOUNTS[0] < -slope < USUAL_DISCOUNTS[1] and intercept > 0):
        return None
    return Parity(float(-intercept / slope), float(-slope), off)
