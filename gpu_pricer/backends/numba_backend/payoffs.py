"""The built-in payoffs and their features, on the LANES columns of a padded block `x` that begin at `at`."""

import numpy as np

from .. import specs as s
from ..specs import Array, PayoffTerms
from .simd import Vector, gather, inline, lane_numbers, like, load, maximum, minimum, where
from .special import absolute, exp


@inline
def payoff_of(payoff: PayoffTerms, x: Array, at: int) -> Vector:
    """In float64, whatever the type of `x`."""
    exact = payoff.exact
    level = like(exact, 0.0)
    if payoff.shape == s.LINEAR:
        for asset in range(len(x)):
            level += exact[2 + asset] * exp(like(exact, load(x, asset, at)))
    elif payoff.shape == s.GEOMETRIC:
        for asset in range(len(x)):
            level += exact[2 + asset] * like(exact, load(x, asset, at))
        level = exp(level)
    else:
        side = 1.0 if payoff.shape == s.MAXIMUM else -1.0
        top = like(x, -1e30)
        for asset in range(len(x)):
            top = maximum(top, side * load(x, asset, at))
        level = exp(like(exact, side * top))
    return maximum(exact[0] * (level - exact[1]), 0.0)


@inline
def _threats(payoff: PayoffTerms, x: Array, at: int, side: float, top: Vector, width: float) -> tuple[Vector, Vector]:
    """The leader's strongest rival and the sum of the others, each by the vol of its own ratio to the leader."""
    leader = lane_numbers() & 0
    largest = like(x, 0.0)
    total = like(x, 0.0)
    for asset in range(len(x) - 1, -1, -1):
        leader = where(side * load(x, asset, at) >= top, asset, leader)
    for asset in range(len(x)):
        vol = gather(payoff.pair_vols, asset, leader)
        threat = vol * exp((side * load(x, asset, at) - top) / maximum(vol * width, s.TINY))
        largest = maximum(largest, threat)
        total = total + threat
    return largest, total - largest


@inline
def features_of(payoff: PayoffTerms, x: Array, at: int, left: float) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """The moneyness, the size, and the three features that depend on the shape."""
    table = payoff.table
    zero = like(x, 0.0)
    level = gross = zero
    if payoff.shape == s.LINEAR:
        concentration = carry = loading = zero
        for asset in range(len(x)):
            part = table[s.SHARE, asset] * exp(load(x, asset, at))
            level += part
            gross += absolute(part)
            concentration += table[s.VARIANCE, asset] * part * part
            carry += table[s.RELATIVE_CARRY, asset] * part
            loading += table[s.RELATIVE_LOADING, asset] * part
        inverse = 1.0 / gross
        of_shape = concentration * inverse * inverse, carry * inverse, loading * inverse
    elif payoff.shape == s.GEOMETRIC:
        for asset in range(len(x)):
            level += table[s.SHARE, asset] * load(x, asset, at)
        level = gross = exp(level)
        of_shape = zero, zero, zero
    else:
        side = 1.0 if payoff.shape == s.MAXIMUM else -1.0
        mark = zero
        top = second = third = like(x, -1e20)
        for asset in range(len(x)):
            value = side * load(x, asset, at)
            mark = where(value > top, table[s.LEADER_MARK, asset], mark)
            third = maximum(third, minimum(second, value))
            second = maximum(second, minimum(top, value))
            top = maximum(top, value)
        level = gross = exp(side * top)
        width = payoff.gap_vol * np.sqrt(left)
        if payoff.pair_vols.size:
            nearest_rival, other_rivals = _threats(payoff, x, at, side, top, width)
        else:
            decay = 1.0 / max(width, s.TINY)
            nearest_rival, other_rivals = exp((second - top) * decay), exp((third - top) * decay)
        of_shape = nearest_rival, other_rivals, mark
    sign, strike = payoff.exact[0], payoff.exact[1]
    size = gross + abs(strike)
    return sign * (level - strike) / size, size, of_shape[0], of_shape[1], of_shape[2]
