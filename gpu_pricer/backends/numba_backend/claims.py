"""Payoffs, features and European formulas, on the LANES columns of a padded block `x` that begin at `at`."""

import numpy as np

from .. import specs as s
from ..specs import Array, Claim
from .simd import (
    LANES,
    Vector,
    gather,
    inline,
    kernel,
    lane_numbers,
    like,
    load,
    maximum,
    minimum,
    read,
    store,
    where,
    write,
)
from .special import absolute, exp, ndtr, sqrt


@inline
def payoff(claim: Claim, x: Array, at: int) -> Vector:
    """In float64, whatever the type of `x`."""
    exact = claim.exact
    level = like(exact, 0.0)
    if claim.shape == s.LINEAR:
        for asset in range(len(x)):
            level += exact[2 + asset] * exp(like(exact, load(x, asset, at)))
    elif claim.shape == s.GEOMETRIC:
        for asset in range(len(x)):
            level += exact[2 + asset] * like(exact, load(x, asset, at))
        level = exp(level)
    else:
        side = 1.0 if claim.shape == s.MAXIMUM else -1.0
        top = like(x, -1e30)
        for asset in range(len(x)):
            top = maximum(top, side * load(x, asset, at))
        level = exp(like(exact, side * top))
    return maximum(exact[0] * (level - exact[1]), 0.0)


@inline
def _threats(claim: Claim, x: Array, at: int, side: float, top: Vector, width: float) -> tuple[Vector, Vector]:
    """The leader's strongest rival and the sum of the others, each by the vol of its own ratio to the leader."""
    leader, largest, total = lane_numbers() & 0, like(x, 0.0), like(x, 0.0)
    for asset in range(len(x) - 1, -1, -1):
        leader = where(side * load(x, asset, at) >= top, asset, leader)
    for asset in range(len(x)):
        vol = gather(claim.pairs, asset, leader)
        threat = vol * exp((side * load(x, asset, at) - top) / maximum(vol * width, s.TINY))
        largest, total = maximum(largest, threat), total + threat
    return largest, total - largest


@inline
def features(claim: Claim, x: Array, at: int, left: float) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    table, terms = claim.table, claim.terms
    level = gross = a = b = c = like(x, 0.0)
    if claim.shape == s.LINEAR:
        for asset in range(len(x)):
            part = table[s.WEIGHT, asset] * exp(load(x, asset, at))
            level += part
            gross += absolute(part)
            a += table[s.TRAIT_A, asset] * part * part
            b += table[s.TRAIT_B, asset] * part
            c += table[s.TRAIT_C, asset] * part
        inverse = 1.0 / gross
        a, b, c = a * inverse * inverse, b * inverse, c * inverse
    elif claim.shape == s.GEOMETRIC:
        for asset in range(len(x)):
            level += table[s.WEIGHT, asset] * load(x, asset, at)
        level = gross = exp(level)
    else:
        side = 1.0 if claim.shape == s.MAXIMUM else -1.0
        top = second = third = like(x, -1e20)
        for asset in range(len(x)):
            value = side * load(x, asset, at)
            c = where(value > top, table[s.TRAIT_A, asset], c)
            third = maximum(third, minimum(second, value))
            second = maximum(second, minimum(top, value))
            top = maximum(top, value)
        level = gross = exp(side * top)
        width = terms[s.GAP_VOL] * np.sqrt(left)
        if claim.pairs.size:
            a, b = _threats(claim, x, at, side, top, width)
        else:
            decay = 1.0 / max(width, s.TINY)
            a, b = exp((second - top) * decay), exp((third - top) * decay)
    size = gross + abs(terms[s.STRIKE])
    return terms[s.SIGN] * (level - terms[s.STRIKE]) / size, size, a, b, c


@inline
def _black(terms: Array, mean: Vector, common: Vector) -> Vector:
    sign, d = terms[s.SIGN], (mean - terms[s.THRESHOLD]) / common
    return sign * (exp(mean + 0.5 * common * common) * ndtr(sign * (d + common)) - terms[s.STRIKE] * ndtr(sign * d))


@inline
def _extreme(claim: Claim, x: Array, at: int, left: Vector, root: Vector, common: Vector) -> Vector:
    table, terms, nodes = claim.table, claim.terms, claim.nodes
    side = 1.0 if claim.shape == s.MAXIMUM else -1.0
    sign, reach = terms[s.SIGN], terms[s.REACH]
    low = high = like(x, -1e30)
    for asset in range(len(x)):
        mean, spread = side * (load(x, asset, at) + table[s.DRIFT, asset] * left), table[s.OWN_VOL, asset] * root
        low = maximum(low, mean - reach * spread)
        high = maximum(high, mean + (reach + spread) * spread)
    kink, blur = side * terms[s.THRESHOLD], (reach + common) * common
    if sign == side:
        low = maximum(low, kink - blur)
    else:
        high = minimum(high, kink + blur)
    span, scale, total = side * maximum(high - low, 0.0), side / root, like(x, 0.0)
    low = side * low
    # Two nodes at a time give the processor independent chains of multiplications to overlap.
    for node in range(0, nodes.shape[1], 2):
        y, z = low + span * nodes[0, node], low + span * nodes[0, node + 1]
        beyond_y = beyond_z = like(x, 0.0)
        for asset in range(len(x)):
            mean, precision = load(x, asset, at) + table[s.DRIFT, asset] * left, table[s.PRECISION, asset] * scale
            beyond_y += (1.0 - beyond_y) * ndtr((mean - y) * precision)
            beyond_z += (1.0 - beyond_z) * ndtr((mean - z) * precision)
        if terms[s.COMMON_VOL] > 0:
            beyond_y *= ndtr(sign * ((y - terms[s.THRESHOLD]) / common + common))
            beyond_z *= ndtr(sign * ((z - terms[s.THRESHOLD]) / common + common))
        total += nodes[1, node] * exp(y) * beyond_y + nodes[1, node + 1] * exp(z) * beyond_z
    return _black(terms, low, common) + sign * span * exp(0.5 * common * common) * total


@inline
def european(claim: Claim, x: Array, at: int, left: Vector) -> Vector:
    table, terms = claim.table, claim.terms
    root = sqrt(maximum(left, s.TINY**2))
    sign, common = terms[s.SIGN], maximum(terms[s.COMMON_VOL] * root, s.TINY)
    if claim.shape < s.LINEAR:
        value = _extreme(claim, x, at, left, root, common)
    else:
        mean = like(x, 0.0)
        for asset in range(len(x)):
            mean += table[s.DIRECTION, asset] * (load(x, asset, at) + table[s.DRIFT, asset] * left)
        if claim.shape == s.GEOMETRIC:
            value = _black(terms, mean, common)
        else:
            d = (mean - terms[s.THRESHOLD]) / common
            value = -terms[s.STRIKE] * ndtr(sign * d)
            for asset in range(len(x)):
                forward = table[s.WEIGHT, asset] * exp(load(x, asset, at) + table[s.CARRY, asset] * left)
                value += forward * ndtr(sign * (d + table[s.OWN_VOL, asset] * root))
            value *= sign
    return exp(-terms[s.RATE] * left) * value


@inline
def _fetch(state: Array, start: int, x: Array) -> None:
    for asset in range(len(x)):
        store(x, asset, 0, read(state, asset, start))


@kernel
def observe_all(
    first: int, last: int, x: Array, claim: Claim, state: Array, left: float, payoffs: Array, out: Array
) -> None:
    for start in range(first, last, LANES):
        _fetch(state, start, x)
        write(payoffs, 0, start, payoff(claim, x, np.intp(0)))
        rows = features(claim, x, np.intp(0), left)
        for row in range(s.FEATURES):
            write(out, row, start, rows[row])


@kernel
def european_all(first: int, last: int, x: Array, claim: Claim, state: Array, left: Array, out: Array) -> None:
    for start in range(first, last, LANES):
        _fetch(state, start, x)
        write(out, 0, start, european(claim, x, np.intp(0), read(left, 0, start)))
